"""The user's own map within bounds. Its fixed points solve the complementarity problem."""

from __future__ import annotations

from collections.abc import Iterator
from contextlib import ExitStack, contextmanager

import numpy as np
from petsc4py import PETSc

from ..._core.record import Finding
from ..._core.renewal.schedule import Plan
from ..ffi import capi
from ..ffi.line_search import LineSearch
from ..ffi.vectors import entries
from ..linear.kept_matrix import KeptMatrix
from ..linear.reduced import zero
from ..problem.function import Function
from ..problem.nesting import has_newton_type
from .base import Evaluation, Map, Preconditioner
from .linear_solves import LinearSolves

# These evaluate F only through their line search, or are the user's own code.
_PROJECTABLE = ("nrichardson", "qn", "ncg", "shell", "python")


def _is_projectable(npc: PETSc.SNES) -> bool:
    if npc.getType() != "ngs":
        return npc.getType() in _PROJECTABLE
    # Without a function of the user's, PETSc's secant sweeps evaluate F wherever they like.
    return any(capi.outputs("SNESGetNGS", npc, capi.OUT, None))


def _project(function: Function, residual: PETSc.Vec) -> None:
    """Turn x − g(x) into x − P(g(x))."""
    assert function.bounds is not None
    with entries(function.x, readonly=True) as x, entries(residual) as r, np.errstate(all="ignore"):
        # Clipping the difference keeps the digits of a small one. A NaN stays.
        finite = np.isfinite(r)
        np.clip(r.real, x.real - function.bounds.upper, x.real - function.bounds.lower, out=r.real)
        r[~finite] = np.nan


@contextmanager
def _only_assembling(owner: PETSc.SNES | None) -> Iterator[None]:
    """Have a Newton solver make its matrix and take a step of zero.

    Its own step would cost a factorisation, and leave the bounds.
    """
    if owner is None:
        yield
        return
    with ExitStack() as undo:
        idle = PETSc.KSP().create(owner.getComm())
        undo.callback(idle.destroy)
        idle.setType("richardson")
        idle.getPC().setType("none")
        idle.setNormType(PETSc.KSP.NormType.NONE)
        idle.setTolerances(max_it=1)
        capi.call("KSPRichardsonSetScale", idle, capi.Real(0))
        undo.callback(owner.setKSP, owner.getKSP())
        owner.setKSP(idle)
        if owner.getType() == "newtonls":
            undo.enter_context(LineSearch(owner).replaced(None))
            forced = capi.flag("SNESGetForceIteration", owner)
            undo.callback(capi.call, "SNESSetForceIteration", owner, forced)
            undo.callback(owner.setTolerances, atol=owner.getTolerances()[1])
            capi.call("SNESSetForceIteration", owner, True)
            owner.setTolerances(atol=PETSc.INFINITY)
        yield


class Projected(Map):
    """g(x) = P(x − (F(x) − b))."""

    is_own, solves_f = True, False  # w itself measures the complementarity problem

    def __init__(self, function: Function) -> None:
        super().__init__(function)
        self._residual = function.x.duplicate()

    def evaluate(self, plan: Plan) -> Evaluation:
        self.function.evaluate().copy(self._residual)
        _project(self.function, self._residual)
        return Evaluation(self._residual)

    def close(self) -> None:
        self._residual.destroy()


class BoundedPreconditioner(Preconditioner):
    """Projecting a preconditioner's result is not enough: it must leave out the active entries."""

    def __init__(self, function: Function, matrix: KeptMatrix) -> None:
        npc = function.snes.getNPC()
        if not (has_newton_type(npc) or _is_projectable(npc)):
            raise ValueError(
                f"-{npc.getOptionsPrefix() or ''}snes_type {npc.getType()} would leave the "
                f"variable bounds. Use a Newton type, ksponly, {', '.join(_PROJECTABLE)}, or ngs "
                "with a function of your own"
            )
        super().__init__(function, respect_line_search=False)
        self.runs_newton = self.solves_f and has_newton_type(npc)
        self._solves = LinearSolves(function, matrix)

    def evaluate(self, plan: Plan) -> Evaluation:
        npc = self.npc.snes
        found = self._newton(plan) if has_newton_type(npc) and self.solves_f else self._solve()
        if not found.finding.failure:
            _project(self.function, found.residual)
        return found

    def _newton(self, plan: Plan) -> Evaluation:
        npc, solves = self.npc.snes, self._solves
        found = solves.with_new_matrix(npc)
        if npc.getType().startswith("ksp") or plan.whole_steps:
            return found
        with LineSearch(npc).serving(self.function.snes) as search:
            found = solves.searched(found, search)
        if found.landing is not None:
            found.residual.waxpy(-1, found.landing.point, self.function.x)
            found.landing.destroy()
        return found._replace(landing=None)

    def _solve(self) -> Evaluation:
        function, point = self.function, self.npc.point
        function.norm()  # before the preconditioner overwrites F
        active = function.active()
        assert active is not None
        owner = self.npc.matrix_owner()
        # The reactions at the bounds join the right-hand side, so that a solution stays put.
        b = function.evaluate().copy()
        try:
            zero(b, ~active)
            if rhs := function.snes.getRhs():
                b.axpy(1, rhs)
            zero(function.vector, active)  # the preconditioner's first residual, with that b
            with (
                LineSearch(self.npc.snes).within_bounds(function.bounds, function.space),
                _only_assembling(owner),
            ):
                failure, linear = self.npc.solve(b)
        finally:
            b.destroy()
        if not failure and (owner := self.npc.matrix_owner()) is not None:
            return self._solves.with_new_matrix(owner, assemble=False)
        point.aypx(-1, function.x)
        zero(point, active)
        return Evaluation(point, Finding(failure, linear_iterations=linear))

    def close(self) -> None:
        self._solves.close()
        super().close()
