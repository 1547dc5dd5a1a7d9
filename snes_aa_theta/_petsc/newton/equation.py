"""A SNES in the middle of a Newton solve, as the core's `Equation`."""

from __future__ import annotations

import math
from contextlib import ExitStack

import numpy as np
from petsc4py import PETSc

from ..._core.history.space import Array, Space
from ..._core.newton.equation import Point
from ..._core.newton.shortcut import LOOSEST
from ..ffi import capi
from ..ffi.errors import root_cause
from ..ffi.members import member, set_reason
from ..ffi.vectors import entries
from ..linear.old_matrix import follows_x, old_solves
from ..problem.function import has_objective


class SNESEquation:
    """Evaluates in the SNES's own vectors, as Newton does, because callbacks may keep them."""

    def __init__(self, snes: PETSc.SNES, space: Space, new_iterations: int, heeds: bool) -> None:
        self._snes, self._ksp, self.space = snes, snes.getKSP(), space
        self._x, self._f = snes.getSolution(), snes.getFunction()[0]
        self._new_iterations, self._has_objective = new_iterations, heeds and has_objective(snes)
        self._operator = snes.getJacobian()[0]
        self._null_space = self._operator.getNullSpace()
        self.first, self.follows_x = self._x.getOwnershipRange()[0], follows_x(self._operator)
        self._cleanup = ExitStack()
        self._work: list[PETSc.Vec] = []
        self._users_rtol: float | None = None  # once the KSP is set for an old matrix
        self.last: Array | None = None  # the x at which the program last saw F evaluated
        self.solves = self.iterations = 0
        self.flops = 0.0  # of the linear solves

    def point(self, norm: float) -> Point:
        """Return a copy of the SNES's x and F."""
        with entries(self._x, readonly=True) as x, entries(self._f, readonly=True) as f:
            return Point(np.array(x), np.array(f), norm)

    def show(self, point: Point) -> None:
        _write(point.x, self._x)
        _write(point.f, self._f)

    def function(self, x: Array, out: Array) -> bool:
        """Newton would not have come here, so an exception or a reason is only a refusal."""
        snes, self.last = self._snes, x
        _write(x, self._x)
        reason, domain_error = snes.getConvergedReason(), member(snes, "domain_error")
        try:
            with capi.unlocked_after_error(self._x):
                snes.computeFunction(self._x, self._f)
            succeeded = not domain_error.value and snes.getConvergedReason() == reason
        except Exception as error:
            _pass_on_interrupt(error)
            succeeded = False
        domain_error.value = False
        set_reason(snes, reason)
        _read(self._f, out)
        return succeeded

    def _vectors(self, source: Array) -> list[PETSc.Vec]:
        if not self._work:
            self._work = [self._f.duplicate(), self._x.duplicate()]
            for vector in self._work:
                self._cleanup.callback(vector.destroy)
        _write(source, self._work[0])
        return self._work

    def _move_operator(self) -> None:
        if self._operator.getType() == "mffd":
            self._operator.assemble()  # to the x at which F was last evaluated

    def solve(self, f: Array, out: Array, rtol: float) -> bool:
        snes, ksp = self._snes, self._ksp
        if self._users_rtol is None:
            forcing = [snes] * snes.getUseEW()
            self._users_rtol = min(ksp.getTolerances()[0], LOOSEST)
            self._cleanup.enter_context(old_solves(ksp, forcing, self._new_iterations))
        ksp.setTolerances(rtol=max(self._users_rtol, rtol))
        self._move_operator()
        right, step = self._vectors(f)
        step.zeroEntries()
        flops = PETSc.Log.getFlops()
        try:
            ksp.solve(right, step)
        except Exception as error:  # an inner solver may still be set to raise
            _pass_on_interrupt(error)
            return False
        self.flops += PETSc.Log.getFlops() - flops
        self.solves += 1
        self.iterations += ksp.getIterationNumber()
        _read(step, out)
        return bool(ksp.getConvergedReason() > 0)

    def multiply(self, vector: Array, out: Array) -> None:
        self._move_operator()
        source, image = self._vectors(vector)
        self._operator.mult(source, image)
        _read(image, out)

    def remove_null_space(self, vector: Array) -> bool:
        if self._null_space:
            self._null_space.remove(work := self._vectors(vector)[0])
            _read(work, vector)
        return bool(self._null_space)

    def objective(self, x: Array) -> float:
        if not self._has_objective:
            return 0.0
        _write(x, self._x)
        try:
            with capi.unlocked_after_error(self._x):
                return float(capi.get("SNESComputeObjective", capi.Real, self._snes, self._x))
        except Exception as error:
            _pass_on_interrupt(error)
            return math.nan

    def test(self, iteration: int, x_norm: float, step_norm: float, norm: float) -> int:
        evaluations = member(self._snes, "nfuncs")
        count, evaluations.value = evaluations.value, 0  # their limit is meant for Newton's
        reason = self._snes.callConvergenceTest(iteration, x_norm, step_norm, norm)
        evaluations.value = count
        return int(reason)

    def close(self) -> None:
        self._cleanup.close()


def _pass_on_interrupt(error: Exception) -> None:
    if not isinstance(root_cause(error), Exception):
        raise error


def _write(values: Array, vector: PETSc.Vec) -> None:
    with entries(vector) as out:
        out[:] = values


def _read(vector: PETSc.Vec, out: Array) -> None:
    with entries(vector, readonly=True) as values:
        out[:] = values
