"""A trust region for maps whose w saturates, as Newton's does far out on an exponential."""

from __future__ import annotations

import math

from ..record import Cause
from ..status import Status
from .base import CHECK, Advice, Guard, Place, Remedy

# A plateau ends where ‖w‖ has fallen to this fraction.
EDGE = 0.3
# A step keeps its promise, 1 − θ, if it gains that within a factor. Below a share it is in vain.
KEPT, VAIN = 2.0, 0.1
# A step is long at so many times the longest that has kept its promise: on the first plateau, and
# after it, where long steps that miss are common and often useful.
LONG, LONG_LATER = 8.0, 1e3
GROWTH = 2.0  # the first limit over that step, and the limit's growth each time that it acts


class Plateau(Guard):
    """After one long step in vain, let the steps lengthen only by doubling.

    Where ‖w‖ hardly depends on x, its minimiser can be anywhere, and ‖w‖ there does not show how
    far off that is.
    """

    def __init__(self) -> None:
        self._long, self._edge = LONG, 0.0
        self._limit, self._trusted = math.inf, 1.0  # in plain steps
        self._fraction = 1.0  # to which a step was last shortened
        self._unit = math.nan  # the 2-norm of w over its chosen norm, from the last plain step

    def _length(self, status: Status) -> float:
        """Return the length of the last step, in plain ones."""
        last = status.steps[-1]
        if not last.depth:
            return last.beta
        return status.step_norm / last.residual_norm / last.beta / self._unit

    def _limit_if_long(self, status: Status) -> bool:
        if is_long := self._length(status) > self._long * self._trusted:
            self._limit = GROWTH * self._trusted
            self._edge = self._edge or EDGE * status.steps[-1].residual_norm
        return is_long

    def failed(self, status: Status) -> Remedy | None:
        if status.steps:
            self._limit_if_long(status)
        return None

    def measured(self, status: Status) -> Remedy | None:
        if not status.led_here or not (last := status.steps[-1]).residual_norm:
            return None
        if not status.accelerated:
            self._unit = status.step_norm / last.residual_norm / last.beta or math.nan
        if not last.depth:
            return None
        gain, length = 1 - status.w / last.residual_norm, self._length(status)
        promise = 1 - last.theta
        if status.causes and Cause.SHORTENED in status.causes:
            promise *= self._fraction
        if promise / KEPT < gain < KEPT * promise:
            self._trusted = max(self._trusted, length)
        elif gain < VAIN * promise:
            if self._limit_if_long(status):
                return Remedy(Cause.OVERSHOOT, go=Place.PLAIN, restart=True)
            if self._limit < math.inf:
                self._limit = max(GROWTH, min(self._limit, length / GROWTH))
        return None

    def advise(self, status: Status) -> Advice | None:
        if len(status.steps) <= 1:  # the first step may be what leads on to the plateau
            self._edge = EDGE * status.w
        elif status.w < self._edge:
            self._long, self._edge, self._limit = LONG_LATER, 0.0, math.inf
        elif self._limit < math.inf and {Cause.STALL, Cause.RETREAT} & status.causes:
            self._limit = math.inf
        return CHECK if self._limit < math.inf else None

    def stepped(self, status: Status) -> Remedy | None:
        if status.cosine is None or not (length := self._length(status)) > self._limit:
            return None
        if status.cosine < 0:
            return Remedy(Cause.FORWARD, go=Place.PLAIN)
        self._fraction, self._limit = self._limit / length, GROWTH * self._limit
        return Remedy(Cause.SHORTENED, go=Place.PARTWAY, stretch=self._fraction)
