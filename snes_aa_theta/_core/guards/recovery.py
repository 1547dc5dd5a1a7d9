"""Guards against a step that fails, overshoots or gets nowhere."""

from __future__ import annotations

import math

from ..progress import STEADY
from ..record import Cause
from ..status import Status
from .base import Ending, Guard, Place, Remedy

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


class Backtrack(Guard):
    """Where F or g fails, take the plain step instead, and then halve it."""

    def __init__(self, most: int) -> None:
        self._most = most
        self._step, self._tries = 0, 0

    def failed(self, status: Status) -> Remedy | None:
        if len(status.steps) != self._step:
            self._step, self._tries = len(status.steps), 0
        if not status.steps or self._tries >= self._most:
            return None
        self._tries += 1
        if status.accelerated:
            return Remedy(Cause.BACKTRACK, go=Place.PLAIN, restart=True)
        return Remedy(Cause.BACKTRACK, go=Place.PARTWAY, stretch=0.5, restart=True)


class Growth(Guard):
    """Trade an accelerated step that has grown the residual too much for the plain step."""

    _REMEDY = Remedy(Cause.MAX_GROWTH, go=Place.PLAIN, restart=True)

    def __init__(self, most: float, watches_w: bool) -> None:
        self._most, self._watches_w = most, watches_w

    def arrived(self, status: Status) -> Remedy | None:
        if status.norm > self._most * status.before and status.accelerated:
            return self._REMEDY
        return self.ready(status) if self._watches_w else None

    def ready(self, status: Status) -> Remedy | None:
        if status.progress.troubled and status.accelerated and status.progress.waited:
            last = status.steps[-1]
            return self._REMEDY if status.w > TROUBLED_GROWTH * last.residual_norm else None
        return None


class Runaway(Guard):
    """Start again from the best iterate, with more damping, if the residual has left it."""

    def __init__(self, most: int, last_step: int) -> None:
        self._left, self._last_step = most, last_step
        self._first = math.nan
        self._was_led: bool | None = False  # by `Forward`; None once that has been undone
        self._cuts, self._recover_below = 0, 0.0

    def arrived(self, status: Status) -> Remedy | None:
        if self._was_led is False and status.steps and Cause.FORWARD in status.causes:
            self._was_led = True
        if not status.steps:
            self._first = status.norm
        elif not status.newton and Cause.RETREAT not in status.causes and self._has_run(status):
            return self._retreat(status)
        if self._cuts and status.norm < self._recover_below:
            self._cuts -= 1
            self._recover_below *= RECOVERY
            return Remedy(Cause.RECOVER, damping=1 / RETREAT_DAMPING)
        return None

    def _has_run(self, status: Status) -> bool:
        progress, norm = status.progress, status.norm
        if progress.since_low > DESCENDING:
            if Cause.STALL in status.causes and norm > RUNAWAY_AT_STALL * status.best:
                return True
            if progress.since_low > 2 * DESCENDING and norm > WANDERING * status.best:
                return True
        if norm > RUNAWAY * max(progress.floor, status.best) and progress.turn < STEADY:
            return True
        return norm > CEILING * max(self._first, status.best) or status.is_lost()

    def _retreat(self, status: Status) -> Remedy | None:
        if not self._left:
            return Remedy(Cause.NO_REMEDY, end=Ending.RUNAWAY)
        # To end on a retreat could return the start, which an outer solver takes for a solution.
        if len(status.steps) == self._last_step:
            return None
        self._left -= 1
        if self._was_led and status.best > LITTLE * self._first:
            # Refusing steps has led nowhere, and may have spoilt a good start.
            self._was_led = None
            return Remedy(Cause.RETREAT, go=Place.START)
        if Cause.FORWARD in status.causes and status.progress.turn > 0:
            return Remedy(Cause.RETREAT, go=Place.BEST)
        self._cuts += 1
        self._recover_below = RECOVERY * status.best
        return Remedy(Cause.RETREAT, go=Place.BEST, damping=RETREAT_DAMPING)


class Stall(Guard):
    """A window can settle into a cycle of nearly useless steps. A restart breaks it."""

    def __init__(self, patience: int) -> None:
        self._patience = patience

    def ready(self, status: Status) -> Remedy | None:
        waited = status.progress.waited
        # A window that is still filling has not had its chance.
        if waited >= self._patience and waited >= 2 * status.depth > 0:
            return Remedy(Cause.STALL, restart=True)
        return None
