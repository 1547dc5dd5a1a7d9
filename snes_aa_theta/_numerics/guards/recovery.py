"""Guards against a step that fails, overshoots or gets nowhere."""

from __future__ import annotations

import math
from collections.abc import Callable

from .base import Ending, Guard, Place, Remedy, Seen

# The iteration has run away if its residual is this many times the best: the growth at which PETSc
# gives up by default, or less once it has stalled as well.
RUNAWAY, RUNAWAY_AT_STALL = 1e4, 10.0
RETREAT_DAMPING = 0.25


class RoundingLevel(Guard):
    """A preconditioner's line search fails when there is nothing left to gain."""

    def __init__(self, at_rounding_level: Callable[[], bool]) -> None:
        self._at_rounding_level = at_rounding_level

    def failed(self, seen: Seen) -> Remedy | None:
        if seen.inner_failure and self._at_rounding_level():
            return Remedy(end=Ending.ROUNDING)
        return None


class Backtrack(Guard):
    """Halve a step that ends where F or g fails."""

    def __init__(self, most: int) -> None:
        self._most = most
        self._step, self._halvings = 0, 0

    def failed(self, seen: Seen) -> Remedy | None:
        if seen.steps != self._step:
            self._step, self._halvings = seen.steps, 0
        if not seen.steps or self._halvings >= self._most:
            return None
        self._halvings += 1
        return Remedy("backtrack", go=Place.HALFWAY)


class Growth(Guard):
    """Trade an accelerated step that has grown the residual too much for the plain step."""

    def __init__(self, most: float) -> None:
        self._most = most

    def arrived(self, seen: Seen) -> Remedy | None:
        if seen.last and seen.last.depth and seen.norm > self._most * seen.before:
            return Remedy("max_growth", go=Place.PLAIN)
        return None


class Runaway(Guard):
    """Start again from the best iterate, with more damping, if the residual has left it."""

    def __init__(self, most: int) -> None:
        self._left = most

    def arrived(self, seen: Seen) -> Remedy | None:
        if not (seen.last and self._left) or seen.newton or "retreat" in seen.last.events:
            return None
        limit = RUNAWAY_AT_STALL if "stall" in seen.last.events else RUNAWAY
        if not (seen.lost or seen.norm > limit * seen.best):
            return None
        self._left -= 1
        return Remedy("retreat", go=Place.BEST, damping=RETREAT_DAMPING)


class Lost(Guard):
    """A map with no fixed point, such as x + 1, seems to have one where x + w rounds to x."""

    def converged(self, seen: Seen) -> Remedy | None:
        return Remedy(end=Ending.LOST) if seen.lost else None


class Stall(Guard):
    """A sliding window can settle into a cycle of nearly useless steps. A restart breaks it."""

    def __init__(self, patience: int) -> None:
        self._patience = patience
        self._target, self._since, self._restarted = math.inf, 0, -1

    def ready(self, seen: Seen) -> Remedy | None:
        is_new_map = not seen.age and seen.steps != self._restarted
        if is_new_map or seen.w < self._target:
            self._target, self._since = seen.w / 2, seen.steps
        # A window that is still filling has not had its chance.
        patience = max(self._patience, 2 * seen.depth)
        if min(seen.steps - self._since, seen.age) < patience or not seen.stored:
            return None
        self._restarted = seen.steps
        return Remedy("stall", restart=True)
