"""A SNES in the middle of a Newton solve, as the core's `Equation`."""

from __future__ import annotations

import math
import time
from collections.abc import Callable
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
from ..linear.kept_matrix import clear_failure
from ..linear.old_matrix import follows_x, old_solves
from ..problem.function import has_objective


class SNESEquation:
    """Evaluates in the SNES's own vectors, as Newton does, because callbacks may keep them."""

    def __init__(self, snes: PETSc.SNES, space: Space, new_iterations: int, heeds: bool) -> None:
        self._snes, self._ksp, self.space = snes, snes.getKSP(), space
        self._x, self._f = snes.getSolution(), snes.getFunction()[0]
        self._new_iterations, self._has_objective = new_iterations, heeds and has_objective(snes)
        self.first = self._x.getOwnershipRange()[0]
        self.is_watched = bool(member(snes, "monitor_count").value > 1)
        self._take_operator()
        self._cleanup = ExitStack()
        self._work: list[PETSc.Vec] = []
        self._users_rtol: float | None = None  # once the KSP is set for an old matrix
        self.last: Array | None = None  # the x at which the program last saw F evaluated
        self.matrices = self.iterations = 0
        self._has_failed = False  # a linear solve
        self.work = np.zeros(4)  # solves with an old matrix; their flops, iterations and time
        self._is_new, self._function_seconds = False, 0.0

    def _take_operator(self) -> None:
        self._operator = self._snes.getJacobian()[0]
        self._null_space = self._operator.getNullSpace()
        self.has_null_space, self.follows_x = bool(self._null_space), follows_x(self._operator)

    def point(self, norm: float) -> Point:
        """Return a copy of the SNES's x and F."""
        with entries(self._x, readonly=True) as x, entries(self._f, readonly=True) as f:
            return Point(np.array(x), np.array(f), norm)

    def show(self, point: Point) -> None:
        _write(point.x, self._x)
        _write(point.f, self._f)

    def _attempt(self, action: Callable[[], object]) -> bool:
        """Newton would not have come here, so an exception or a reason is only a refusal."""
        snes, reason = self._snes, self._snes.getConvergedReason()
        flags = [member(snes, name) for name in ("domain_error", "jacobian_domain_error")]
        try:
            with capi.unlocked_after_error(self._x):
                action()
            succeeded = snes.getConvergedReason() == reason and not any(f.value for f in flags)
        except Exception as error:
            if not isinstance(root_cause(error), Exception):  # such as KeyboardInterrupt
                raise
            succeeded = False
        for flag in flags:
            flag.value = False
        set_reason(snes, reason)
        return bool(succeeded)

    def function(self, x: Array, out: Array) -> bool:
        self.last, began = x, time.perf_counter()
        _write(x, self._x)
        succeeded = self._attempt(lambda: self._snes.computeFunction(self._x, self._f))
        _read(self._f, out)
        self._function_seconds = time.perf_counter() - began
        return succeeded

    def assemble(self) -> bool:
        snes, self._is_new = self._snes, True
        self.matrices += 1
        succeeded = self._attempt(lambda: snes.computeJacobian(self._x, *snes.getJacobian()[:2]))
        self._ksp.setOperators(*snes.getJacobian()[:2])
        self._take_operator()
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
        flops, began = PETSc.Log.getFlops(), time.perf_counter()
        if self._is_new:
            capi.call("KSPSetReusePreconditioner", ksp, False)
        if not self._attempt(lambda: ksp.solve(right, step)):  # an inner solver may raise
            return False
        self.iterations += ksp.getIterationNumber()
        if not self._is_new:
            seconds = time.perf_counter() - began + self._function_seconds
            self.work += 1, PETSc.Log.getFlops() - flops, ksp.getIterationNumber(), seconds
        self._is_new = False
        _read(step, out)
        if ksp.getConvergedReason() > 0:
            return True
        self._has_failed = True
        return False

    def multiply(self, vector: Array, out: Array) -> None:
        self._move_operator()
        source, image = self._vectors(vector)
        self._operator.mult(source, image)
        _read(image, out)

    def remove_null_space(self, vector: Array) -> None:
        if self._null_space:
            self._null_space.remove(work := self._vectors(vector)[0])
            _read(work, vector)

    def objective(self, x: Array) -> float:
        if not self._has_objective:
            return 0.0
        _write(x, self._x)
        values: list[float] = []
        arguments = "SNESComputeObjective", capi.Real, self._snes, self._x
        return values[0] if self._attempt(lambda: values.append(capi.get(*arguments))) else math.nan

    def test(self, x_norm: float, step_norm: float, norm: float) -> int:
        evaluations = member(self._snes, "nfuncs")
        count, evaluations.value = evaluations.value, 0  # their limit is meant for Newton's
        reason = self._snes.callConvergenceTest(1, x_norm, step_norm, norm)
        evaluations.value = count
        return int(reason)

    def close(self) -> None:
        self._cleanup.close()
        if self._has_failed:
            clear_failure(self._ksp)


def _write(values: Array, vector: PETSc.Vec) -> None:
    with entries(vector) as out:
        out[:] = values


def _read(vector: PETSc.Vec, out: Array) -> None:
    with entries(vector, readonly=True) as values:
        out[:] = values
