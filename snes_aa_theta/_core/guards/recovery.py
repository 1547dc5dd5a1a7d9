"""Guards against a step that goes wrong, and against an iteration that runs away."""

from __future__ import annotations

import math

from ..problem import ROUNDING_UNITS
from ..progress import NEAR, PATIENCE
from ..record import Cause
from ..status import Status
from .base import Ending, Guard, Place, Remedy

# A runaway is this many times the last low: the growth at which PETSc gives up by default.
RUNAWAY = 1e4
# Steady growth may be the way to the solution, and damping would not cure it. It ends here.
CEILING = 1e12
RETREAT_DAMPING = 0.25
# An accelerated step may leave w this many times as long as a plain step would; or this many, once
# the plain steps have led nowhere. Each rejection wastes an evaluation, so it loosens the limit.
EXCESS, FREE_EXCESS, LOOSENING = 2.0, 10.0, 1.2

_TOO_MUCH_GROWTH = Remedy(Cause.MAX_GROWTH, go=Place.PLAIN, restart=True)


class Backtrack(Guard):
    """Trade a step that fails or grows the residual for the plain one, and then halve that."""

    def __init__(self, most_tries: int, most_growth: float) -> None:
        self._most_tries, self._most_growth = most_tries, most_growth or math.inf
        self._step, self._tries = 0, 0
        self._plain_rate = 1.0  # of the last plain step, if w grew
        self._excess = EXCESS

    def arrived(self, status: Status) -> Remedy | None:
        if status.norm > self._most_growth * status.before and status.accelerated:
            return _TOO_MUCH_GROWTH
        return None

    def measured(self, status: Status) -> Remedy | None:
        if not status.finding.fresh:  # the remedy for an old matrix's growth is a new one
            return None
        if not (status.led_here and (before := status.steps[-1].residual_norm)):
            return None
        if not status.accelerated:
            self._plain_rate = max(1.0, status.w / before)
        elif status.steps[-1].depth and self._most_growth < math.inf:
            excess = max(self._excess, FREE_EXCESS * status.has_let_go)
            if status.w > excess * self._plain_rate * before:
                self._excess *= LOOSENING
                return _TOO_MUCH_GROWTH
        return None

    def failed(self, status: Status) -> Remedy | None:
        if len(status.steps) != self._step:
            self._step, self._tries = len(status.steps), 0
        if not status.steps or self._tries >= self._most_tries:
            return None
        self._tries += 1
        if status.accelerated:
            return Remedy(Cause.BACKTRACK, go=Place.PLAIN, restart=True)
        return Remedy(Cause.BACKTRACK, go=Place.PARTWAY, stretch=0.5, restart=True)


class Runaway(Guard):
    """Go back to the best iterate, with more damping, if the residual has run away from it.

    If refused steps may be to blame, first go back to the start and refuse no more. That is also
    the remedy if they lead nowhere, or out of the map's domain.
    """

    def __init__(self, eps: float, retreats: int, last_step: int, may_let_go: bool) -> None:
        self._rounding, self._retreats, self._last_step = ROUNDING_UNITS * eps, retreats, last_step
        self._may_let_go, self._was_led = may_let_go and retreats > 0, False
        self._used = 0
        self._first_x = self._first_w = self._longest_w = 0.0  # 2-norms

    def arrived(self, status: Status) -> Remedy | None:
        if not (steps := status.steps):
            return None
        if len(steps) == 1:
            self._first_x, self._first_w = status.x_norm, status.step_norm / steps[0].beta
        if not status.accelerated:  # this shows the fields that the chosen norm makes little of
            self._longest_w = max(self._longest_w, status.step_norm / steps[-1].beta)
        if status.causes:
            if Cause.RETREAT in status.causes:
                return None
            self._was_led |= self._may_let_go and Cause.FORWARD in status.causes
        if self._first_w < self._rounding * status.x_norm and self._is_lost(status):
            return (self._was_led and self._retreat(status)) or Remedy(end=Ending.RUNAWAY)
        return self._retreat(status) if self._retreats and self._has_run(status) else None

    def failed(self, status: Status) -> Remedy | None:
        return self._retreat(status) if self._was_led and self._used < self._retreats else None

    def _is_lost(self, status: Status) -> bool:
        """A map with no fixed point, such as x + 1, seems to have one where x + w rounds to x."""
        steps = status.steps
        if not steps[0].residual_norm or status.x_norm <= 2 * self._first_x:
            return False
        growth = max(step.residual_norm for step in steps) / steps[0].residual_norm
        longest = max(self._longest_w, growth * self._first_w)
        return longest < self._rounding * status.x_norm

    def _has_run(self, status: Status) -> bool:
        progress, norm, best = status.progress, status.norm, status.best
        if status.newton:
            return False
        if progress.idle >= PATIENCE:
            if norm > NEAR * status.first and progress.idle >= (1 + self._was_led) * PATIENCE:
                return True
            if self._was_led and progress.idle >= 6 * PATIENCE:
                return True
        if norm > RUNAWAY * best and norm > RUNAWAY * progress.low and not progress.rises:
            return True
        return norm > CEILING * status.first and norm > CEILING * best

    def _retreat(self, status: Status) -> Remedy | None:
        if self._used == self._retreats:
            return Remedy(Cause.NO_REMEDY, end=Ending.RUNAWAY)
        # To end on a retreat could return the start, which an outer solver takes for a solution.
        if len(status.steps) == self._last_step:
            return None
        self._used += 1
        if self._was_led:
            self._may_let_go = self._was_led = False
            return Remedy(Cause.RETREAT, go=Place.START, let_go=True)
        return Remedy(Cause.RETREAT, go=Place.BEST, damping=RETREAT_DAMPING)
