"""The user's own map g. A map returns a record, and never moves x."""

from __future__ import annotations

from contextlib import nullcontext
from typing import Any, NamedTuple

from petsc4py import PETSc

from ..._core.record import Finding
from ..._core.renewal.schedule import Plan
from ..ffi.line_search import LineSearch, was_cut_short
from ..ffi.members import has_default_test
from ..ffi.reasons import DIVERGED_USER, Reason
from ..npc.solve import NonlinearPreconditioner
from ..problem.function import Function

_KspReason = PETSc.KSP.ConvergedReason


class Landing(NamedTuple):
    """Where a line search has ended, and F there."""

    point: PETSc.Vec
    value: PETSc.Vec
    length: float  # as a multiple of the step

    def destroy(self) -> None:
        self.point.destroy()
        self.value.destroy()


class Evaluation(NamedTuple):
    """One evaluation of a map at x."""

    residual: PETSc.Vec  # x − g(x), which is −w
    finding: Finding = Finding()
    landing: Landing | None = None  # stands in for x + w

    def but(self, **finding: Any) -> Evaluation:
        return self._replace(finding=self.finding._replace(**finding))


class Map:
    """g(x) = x − (F(x) − b), and the base of the other maps."""

    is_own = False  # w is something other than −F
    solves_f = True  # its fixed points should be roots of F
    runs_newton = False  # it is a Newton solver for F, or one with some other matrix
    is_newton = False  # every step is Newton's, so its length measures the error
    search: LineSearch | None = None  # whose checks apply to Newton's steps

    def __init__(self, function: Function) -> None:
        self.function = function

    def evaluate(self, plan: Plan) -> Evaluation:
        return Evaluation(self.function.evaluate())

    def inexact_matrix(self) -> PETSc.Mat | None:
        """Return the matrix of the last step, if that was a Krylov solve to some tolerance."""
        return None

    def _ending_of(self, newton: PETSc.SNES, declined: bool = False) -> int:
        """Return the reason with which ``newtonls`` ends when F is too small to work on, or 0.

        F is then below the ``atol`` of its KSP, or its line search has ``declined`` the step.
        """
        snes, ksp = self.function.snes, newton.getKSP()
        idle = ksp.getConvergedReason() == _KspReason.CONVERGED_ATOL and not ksp.its and ksp.norm
        counts = (idle or declined) and snes.getTolerances()[2] and has_default_test(snes)
        return int(Reason.CONVERGED_SNORM_RELATIVE) if counts else 0

    def close(self) -> None:
        """Free the map's own vectors."""


class Preconditioner(Map):
    """g(x) is one solve of the nonlinear preconditioner from x."""

    is_own = True

    def __init__(self, function: Function, respect_line_search: bool) -> None:
        super().__init__(function)
        self._respect_line_search = respect_line_search
        self._was_cut_short = False
        self.npc = NonlinearPreconditioner(function)
        self.solves_f = self.npc.shares_function
        self.runs_newton = self.solves_f and self.npc.snes.getType().startswith(("newton", "ksp"))

    def evaluate(self, plan: Plan) -> Evaluation:
        function, point = self.function, self.npc.point
        if self.solves_f:
            function.norm()  # the preconditioner starts from this F, and may overwrite it
        npc = self.npc.snes
        whole = plan.whole_steps and npc.getType() == "newtonls"
        with LineSearch(npc).replaced(None) if whole else nullcontext():
            failure, linear = self.npc.solve(function.snes.getRhs() or None)
        if self.runs_newton and failure != DIVERGED_USER:
            declined = npc.getConvergedReason() > 0 and not npc.getIterationNumber()
            if declined or not linear:
                failure = self._ending_of(npc, declined and linear > 0) or failure
        if failure:
            return Evaluation(point, Finding(failure, linear_iterations=linear))
        # Where a line search acts, a short w means a hard place and not a near solution, and
        # minimising it would lead there.
        cut_short = not whole and was_cut_short(npc)
        point.aypx(-1, function.x)
        cut_short = cut_short or self.npc.was_held_back(point)
        changed = self._respect_line_search and (cut_short or self._was_cut_short)
        self._was_cut_short = cut_short
        change = "line_search" if changed else None
        return Evaluation(point, Finding(0, change, cut_short=cut_short, linear_iterations=linear))

    def inexact_matrix(self) -> PETSc.Mat | None:
        npc = self.npc.snes
        if not self.runs_newton or self.function.bounds is not None:
            return None
        damped = npc.getType() == "newtonls" and LineSearch(npc).damping != 1
        met = npc.getKSP().getConvergedReason() == _KspReason.CONVERGED_RTOL
        return npc.getKSP().getOperators()[0] if met and not damped else None

    def close(self) -> None:
        self.npc.close()
