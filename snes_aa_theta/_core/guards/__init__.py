"""The guards, in the order in which they are asked. The first remedy wins."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Callable
from functools import cache
from typing import Any, NamedTuple

from ..problem import Problem
from ..settings import Settings
from ..status import Status
from .agreement import Agreement
from .base import Advice, Guard, Remedy
from .forward import Forward
from .handover import GoBack
from .healthy_newton import HealthyNewton
from .plateau import Plateau
from .recovery import Backtrack, Runaway
from .stagnation import Stagnation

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


@cache
def _moments(kind: type) -> list[str]:
    """Return the methods that a class of guard overrides."""
    public = (name for name in vars(Guard) if not name.startswith("_"))
    return [name for name in public if getattr(kind, name) is not getattr(Guard, name)]


class Guards:
    """The guards of one solve. At each moment it asks only those that have something to say."""

    def __init__(self, solve: SolveKind, guards: list[Guard]) -> None:
        self.solve = solve
        self._methods: dict[str, list[Callable[[Status], Any]]] = defaultdict(list)
        first_with_w = "arrived" if solve.watches_w else "ready"
        for guard in guards:
            kind: type = type(guard)
            for name in _moments(kind):
                moment = first_with_w if name == "measured" else name
                self._methods[moment].append(getattr(guard, name))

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
                is_first = advice is _NO_ADVICE
                advice = (
                    wish
                    if is_first
                    else Advice(advice.plain or wish.plain, advice.check or wish.check)
                )
        return advice


def guards_for(settings: Settings, solve: SolveKind, problem: Problem) -> Guards:
    safe, accelerates = settings.safeguards, settings.depth > 0
    own_newton = settings.reuse or settings.handover
    forward = settings.forward != "never"
    may_let_go = settings.forward == "auto" and not settings.objective
    trusts_f = settings.weights != "auto"  # F and the steps have the fields' units
    retreats = settings.max_retreats if solve.may_retreat else 0
    guards: list[Guard] = [GoBack()] if settings.handover else []
    if safe and accelerates and not own_newton:
        if solve.runs_newton:
            guards.append(HealthyNewton(problem, settings.respect_line_search, trusts_f))
        if forward and trusts_f:
            guards.append(Plateau())
    if settings.max_backtracks or settings.max_growth:
        guards.append(Backtrack(settings.max_backtracks, settings.max_growth))
    guards.append(Runaway(problem.eps, retreats, solve.max_it, may_let_go))
    if solve.watches_w and solve.has_own_map:
        guards.append(Agreement(problem, safe and solve.solves_f and trusts_f))
    guards.append(Stagnation(problem, settings.stall, safe and solve.has_tolerance))
    if accelerates and (forward or settings.objective):
        guards.append(Forward(forward, problem if settings.objective else None))
    return Guards(solve, guards)
