"""The user's own map g. A map returns a record, and never moves x."""

from __future__ import annotations

from typing import NamedTuple

from petsc4py import PETSc

from .._numerics.schedule import Plan
from . import capi
from .errors import root_cause
from .function import Function
from .host import Host, Reason
from .kept_matrix import clear_failure
from .members import member


class Evaluation(NamedTuple):
    """One evaluation of a map at x."""

    residual: PETSc.Vec  # x − g(x), which is −w
    failure: int = 0  # a reason
    change: str | None = None  # an event's name, if g is not the map that it was
    exact: bool = True  # false if it used an old matrix
    keepable: bool = False  # its matrix can serve again
    linear_iterations: int = 0


class Map:
    """g(x) = x − (F(x) − b), and the base of the other maps."""

    def __init__(self, function: Function) -> None:
        self.function = function

    def evaluate(self, plan: Plan) -> Evaluation:
        return Evaluation(self.function.evaluate())

    def close(self) -> None:
        """Free the map's own vectors."""


class Preconditioner(Map):
    """g(x) is one solve of the nonlinear preconditioner from x."""

    def __init__(self, host: Host, function: Function, respect_line_search: bool) -> None:
        super().__init__(function)
        self._host = host
        self._respect_line_search = respect_line_search
        self._was_cut_short = False
        self.npc = function.snes.getNPC()
        self._point = function.x.duplicate()
        # With a DM of its own, the preconditioner may be solving another equation.
        self._shares_function = self.npc.getDM() == function.snes.getDM()

    def evaluate(self, plan: Plan) -> Evaluation:
        npc, point = self.npc, self._point
        before = npc.getLinearSolveIterations()
        succeeded = self._solve()
        after = npc.getLinearSolveIterations()
        linear = after - before if after >= before else after
        if not succeeded:
            if (owner := self.matrix_owner()) is not None:
                clear_failure(owner.getKSP())
            return Evaluation(point, int(Reason.DIVERGED_INNER), linear_iterations=linear)
        # Where a line search acts, a short w means a hard place and not a near solution, and
        # minimising it would lead there.
        cut_short = self._respect_line_search and capi.was_cut_short(npc)
        change = "line_search" if cut_short or self._was_cut_short else None
        self._was_cut_short = cut_short
        point.aypx(-1, self.function.x)
        return Evaluation(point, change=change, linear_iterations=linear)

    def _solve(self) -> bool:
        function, npc = self.function, self.npc
        if not function.is_current:
            # The preconditioner evaluates F in our place, and -snes_max_funcs should still bite.
            member(function.snes, "nfuncs").value += 1
        elif self._shares_function:
            npc.setUp()
            capi.call("SNESSetInitialFunction", npc, function.vector)
        function.x.copy(self._point)
        try:
            with capi.unlocked_after_error(self._point):
                npc.solve(function.snes.getRhs() or None, self._point)
        except Exception as error:
            if not isinstance(root_cause(error), self._host.failures):
                raise
            return False
        finally:
            member(npc, "function_given").value = False  # a Python type leaves it set
            function.is_current = False  # in Firedrake, the solve has overwritten it
        reason = npc.getConvergedReason()
        return bool(reason >= 0 or reason == Reason.DIVERGED_MAX_IT)

    def matrix_owner(self) -> PETSc.SNES | None:
        """Return the Newton solver whose matrix is behind g, if there is one."""
        inner = self._host.inner_solver(self.npc)
        return inner if inner.getType() in ("newtonls", "ksponly") else None

    def equation(self) -> PETSc.Vec:
        """Return the residual at x of the equation that the preconditioner solves."""
        if self._shares_function:
            return self.function.evaluate()
        value: PETSc.Vec = self.npc.getFunction()[0]
        self.npc.computeFunction(self.function.x, value)
        return value

    def close(self) -> None:
        self._point.destroy()
