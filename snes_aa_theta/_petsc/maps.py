"""The user's own map g. A map returns a record, and never moves x."""

from __future__ import annotations

from typing import NamedTuple

from petsc4py import PETSc

from .._numerics.schedule import Plan
from . import capi
from .function import Function
from .host import Host
from .npc_solve import NonlinearPreconditioner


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
        self._respect_line_search = respect_line_search
        self._was_cut_short = False
        self.npc = NonlinearPreconditioner(host, function)

    def evaluate(self, plan: Plan) -> Evaluation:
        point = self.npc.point
        failure, linear = self.npc.solve(self.function.snes.getRhs() or None)
        if failure:
            return Evaluation(point, failure, linear_iterations=linear)
        # Where a line search acts, a short w means a hard place and not a near solution, and
        # minimising it would lead there.
        cut_short = self._respect_line_search and capi.was_cut_short(self.npc.snes)
        change = "line_search" if cut_short or self._was_cut_short else None
        self._was_cut_short = cut_short
        point.aypx(-1, self.function.x)
        return Evaluation(point, change=change, linear_iterations=linear)

    def close(self) -> None:
        self.npc.close()
