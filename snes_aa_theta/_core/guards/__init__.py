"""The guards, in the order in which they are asked. The first remedy wins."""

from __future__ import annotations

from typing import NamedTuple

from ..problem import Problem
from ..settings import Settings
from ..status import Status
from .base import Advice, Guard, Remedy
from .direction import Descent, Forward
from .endings import Agreement, LastResort, Lost, NoiseFloor, RoundingLevel
from .handover import GoBack
from .healthy_newton import FastMap, HealthyNewton
from .plateau import Plateau
from .recovery import Backtrack, Growth, Runaway, Stall

_NO_ADVICE = Advice()


class SolveKind(NamedTuple):
    """What the host knows about a solve before it starts."""

    max_it: int
    has_tolerance: bool  # false if the solve is to run a fixed number of steps
    may_retreat: bool
    watches_w: bool
    has_own_map: bool  # g is a preconditioner, or has a matrix
    solves_f: bool  # and its fixed points should be roots of F
    runs_newton: bool  # the preconditioner is Newton's method


class Guards:
    """The guards of one solve. At each moment it asks only those that have something to say."""

    def __init__(self, solve: SolveKind, guards: list[Guard]) -> None:
        self.solve = solve
        self._methods = {
            name: [getattr(one, name) for one in guards if getattr(type(one), name) is not method]
            for name, method in vars(Guard).items()
            if not name.startswith("_")
        }

    def ask(self, moment: str, status: Status) -> Remedy | None:
        """Return the first remedy from the method of `Guard` with this name."""
        for method in self._methods[moment]:
            remedy: Remedy | None = method(status)
            if remedy:
                return remedy
        return None

    def advice(self, status: Status) -> Advice:
        advice = _NO_ADVICE
        for method in self._methods["advise"]:
            if wish := method(status):
                advice = Advice(advice.plain or wish.plain, advice.check or wish.check)
        return advice


def guards_for(settings: Settings, solve: SolveKind, problem: Problem) -> Guards:
    safe, accelerates = settings.safeguards, settings.depth > 0
    own_newton = settings.reuse or settings.handover
    forward = settings.forward != "never" and accelerates
    always = settings.forward == "always" or settings.objective
    trusts_f = settings.weights != "auto"  # F and the steps have the fields' units
    confirms = safe and solve.solves_f and trusts_f
    newton = HealthyNewton(problem, settings.respect_line_search, trusts_f)
    table: list[tuple[object, Guard]] = [
        (True, Lost()),
        (True, RoundingLevel(problem)),
        (settings.handover, GoBack()),
        (solve.runs_newton and accelerates and safe and not own_newton, newton),
        (safe and forward and trusts_f and not own_newton, Plateau(solve.watches_w)),
        (settings.max_backtracks, Backtrack(settings.max_backtracks)),
        (settings.max_growth, Growth(settings.max_growth, solve.watches_w)),
        (safe and solve.has_tolerance and accelerates, LastResort()),
        (solve.may_retreat, Runaway(settings.max_retreats, solve.max_it)),
        (solve.watches_w and solve.has_own_map, Agreement(problem, confirms)),
        (safe and solve.has_tolerance, NoiseFloor(problem)),
        (safe and settings.m is None and not (own_newton or settings.keep_history), FastMap()),
        (settings.stall, Stall(settings.stall)),
        (forward, Forward(always)),
        (settings.objective, Descent(problem)),
    ]
    return Guards(solve, [guard for wanted, guard in table if wanted])
