"""The guard that keeps to the way that the plain iteration goes."""

from __future__ import annotations

import math

from ..problem import ROUNDING_UNITS, Problem
from ..progress import CLIMB_STEPS, UNCHANGED
from ..record import Cause
from ..status import Status
from .base import CHECK, Advice, Guard, Place, Remedy

# Refused steps in a row double in length, while w keeps its direction to this cosine and grows by
# less than this factor.
STRAIGHT, SLOW_GROWTH = 0.98, 1.5
_REFUSED = {Cause.FORWARD}


class Forward(Guard):
    """Refuse a step that heads for a fixed point which repels, or raises the problem's objective.

    Where ‖w‖ must grow on the way to the solution, its minimiser lies behind. The step then gives
    the newest iterate a negative weight, or points against w. The weight shows it sooner: on a
    linear map it turns negative when the history finds an eigenvalue of g′ above 1. It also comes
    free, so the direction is measured only where there is cause for doubt.
    """

    def __init__(self, by_direction: bool, descent: Problem | None) -> None:
        self._by_direction, self._descent = by_direction, descent
        self._stretch, self._ceiling = 1.0, math.inf
        self._is_linked = self._is_wary = False

    def advise(self, status: Status) -> Advice | None:
        if status.has_let_go:
            return None
        if self._descent is not None:
            value = self._descent.objective()
            self._ceiling = value + 2 * ROUNDING_UNITS * self._descent.eps * abs(value)
        self._is_linked = status.led_here
        if not status.led_here:  # a kept history may not fit this map
            self._stretch = 1.0
            return CHECK if self._by_direction else None
        growth = status.w / (status.steps[-1].residual_norm or math.inf)
        creeps = status.causes == _REFUSED and growth < SLOW_GROWTH and status.turn() > STRAIGHT
        self._stretch = 2 * self._stretch if creeps else 1.0
        self._is_wary |= growth > 1 or Cause.FORWARD in status.causes
        return CHECK if self._by_direction and self._is_wary else None

    def stepped(self, status: Status) -> Remedy | None:
        if status.has_let_go:
            return None
        if self._by_direction and not (status.causes or status.newton) and self._is_misled(status):
            # While w keeps rising, the older columns describe the place that is being left.
            leaving = status.progress.rises > 1
            return Remedy(Cause.FORWARD, go=Place.PLAIN, stretch=self._stretch, restart=leaving)
        descent = self._descent
        if descent is not None and status.accelerated and not descent.objective() <= self._ceiling:
            return Remedy(Cause.OBJECTIVE, go=Place.PLAIN)
        return None

    def _is_misled(self, status: Status) -> bool:
        step = status.steps[-1]
        if not step.depth:  # where w does not change at all, the history has no way to offer
            return status.progress.rises >= CLIMB_STEPS and (step.rate or 1) < 1 + UNCHANGED
        return (status.cosine or 0) < 0 or (self._is_linked and step.alpha[-1].real < 0)
