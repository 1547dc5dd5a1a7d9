"""Guards against a step that fails, overshoots or gets nowhere."""

from __future__ import annotations

import math

from ..progress import STEADY
from ..record import Step
from .base import Ending, Guard, Place, Probes, Remedy, Seen

# The iteration has run away if its residual is this many times the least since it last climbed:
# the growth at which PETSc gives up by default, or less once it wanders or has stalled.
RUNAWAY, WANDERING, RUNAWAY_AT_STALL = 1e4, 100.0, 10.0
# Steady growth may be the way to the solution, and damping would not cure it. It ends here.
CEILING = 1e12
# A retreat multiplies the damping by this, and each such fall of the residual undoes one.
RETREAT_DAMPING, RECOVERY = 0.25, 0.1
# A residual that has fallen to a new low within this many steps is still on its way down.
DESCENDING = 10
LITTLE = 1e-3  # a residual above this fraction of the first is little progress to give up
# In trouble, an accelerated step may multiply w by this at most.
TROUBLED_GROWTH = 2.0


def is_accelerated(step: Step) -> bool:
    """Tell whether a step went anywhere that the plain iteration would not have."""
    return bool(step.depth) or "stretch" in step.events


class Backtrack(Guard):
    """Where F or g fails, take the plain step instead, and then halve it."""

    def __init__(self, most: int) -> None:
        self._most = most
        self._step, self._tries = 0, 0

    def failed(self, seen: Seen) -> Remedy | None:
        if len(seen.steps) != self._step:
            self._step, self._tries = len(seen.steps), 0
        if not seen.steps or self._tries >= self._most:
            return None
        self._tries += 1
        if is_accelerated(seen.steps[-1]):
            return Remedy("backtrack", go=Place.PLAIN, restart=True)
        return Remedy("backtrack", go=Place.PARTWAY, stretch=0.5, restart=True)


class Growth(Guard):
    """Trade an accelerated step that has grown the residual too much for the plain step."""

    _REMEDY = Remedy("max_growth", go=Place.PLAIN, restart=True)

    def __init__(self, most: float, watches_w: bool) -> None:
        self._most, self._watches_w = most, watches_w

    def arrived(self, seen: Seen) -> Remedy | None:
        if seen.norm > self._most * seen.before and is_accelerated(seen.steps[-1]):
            return self._REMEDY
        return self.ready(seen) if self._watches_w else None

    def ready(self, seen: Seen) -> Remedy | None:
        if seen.progress.troubled and is_accelerated(last := seen.steps[-1]) and seen.progress.waited:
            return self._REMEDY if seen.w > TROUBLED_GROWTH * last.residual_norm else None
        return None


class Runaway(Guard):
    """Start again from the best iterate, with more damping, if the residual has left it."""

    def __init__(self, most: int, last_step: int, probes: Probes) -> None:
        self._left, self._last_step, self._probes = most, last_step, probes
        self._first = math.nan
        self._was_led: bool | None = False  # by `Forward`; None once that has been undone
        self._cuts, self._recover_below = 0, 0.0

    def arrived(self, seen: Seen) -> Remedy | None:
        if self._was_led is False and seen.steps and "forward" in seen.steps[-1].events:
            self._was_led = True
        if not seen.steps:
            self._first = seen.norm
        elif not seen.newton and "retreat" not in seen.steps[-1].events and self._has_run(seen):
            return self._retreat(seen)
        if self._cuts and seen.norm < self._recover_below:
            self._cuts -= 1
            self._recover_below *= RECOVERY
            return Remedy("recover", damping=1 / RETREAT_DAMPING)
        return None

    def _has_run(self, seen: Seen) -> bool:
        progress, norm = seen.progress, seen.norm
        if progress.since_low > DESCENDING:
            if "stall" in seen.steps[-1].events and norm > RUNAWAY_AT_STALL * seen.best:
                return True
            if progress.since_low > 2 * DESCENDING and norm > WANDERING * seen.best:
                return True
        if norm > RUNAWAY * max(progress.floor, seen.best) and progress.turn < STEADY:
            return True
        return norm > CEILING * max(self._first, seen.best) or self._probes.is_lost()

    def _retreat(self, seen: Seen) -> Remedy | None:
        if not self._left:
            return Remedy("no_remedy", end=Ending.RUNAWAY)
        # To end on a retreat could return the start, which an outer solver takes for a solution.
        if len(seen.steps) == self._last_step:
            return None
        self._left -= 1
        if self._was_led and seen.best > LITTLE * self._first:
            # Refusing steps has led nowhere, and may have spoilt a good start.
            self._was_led = None
            return Remedy("retreat", go=Place.START)
        if "forward" in seen.steps[-1].events and seen.progress.turn > 0:
            return Remedy("retreat", go=Place.BEST)
        self._cuts += 1
        self._recover_below = RECOVERY * seen.best
        return Remedy("retreat", go=Place.BEST, damping=RETREAT_DAMPING)


class Stall(Guard):
    """A window can settle into a cycle of nearly useless steps. A restart breaks it."""

    def __init__(self, patience: int) -> None:
        self._patience = patience

    def ready(self, seen: Seen) -> Remedy | None:
        waited = seen.progress.waited
        # A window that is still filling has not had its chance.
        if waited >= self._patience and waited >= 2 * seen.depth > 0:
            return Remedy("stall", restart=True)
        return None
