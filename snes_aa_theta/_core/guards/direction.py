"""Guards against a step that leads the wrong way."""

from __future__ import annotations

from ..problem import Problem
from ..record import Cause
from ..status import Status
from .base import Advice, Guard, Place, Remedy

# Refused steps in a row get this much longer, while w keeps its direction to this cosine and grows
# by less than this factor.
STRETCH, STRAIGHT, SLOW_GROWTH = 2.0, 0.98, 1.5
_CHECK = Advice(check=True)


class Forward(Guard):
    """Refuse a step that points against w.

    Where ‖w‖ must grow on the way to the solution, its minimiser lies behind. But so does a fixed
    point that repels, so unless ``always``, this lets go at a runaway and at every other stall.
    """

    def __init__(self, always: bool) -> None:
        self._always = always
        self._holding, self._acting = True, False
        self._stretch = 1.0

    def advise(self, status: Status) -> Advice | None:
        if Cause.STALL in status.causes:
            self._holding = not self._acting
        elif Cause.RETREAT in status.causes and self._acting:
            self._holding = False
        creeping = (
            Cause.FORWARD in status.causes
            and Cause.MAX_GROWTH not in status.causes
            and status.progress.turn > STRAIGHT
        )
        creeping = creeping and status.w < SLOW_GROWTH * status.steps[-1].residual_norm
        self._stretch = STRETCH * self._stretch if creeping else 1.0
        self._acting = self._always or (self._holding and status.progress.troubled)
        return _CHECK if self._acting else None

    def stepped(self, status: Status) -> Remedy | None:
        if not self._acting:  # another guard has asked for this moment
            return None
        # Where w does not change at all, the history has no direction to offer.
        drifting = status.progress.climbing and status.blind and not status.causes
        if drifting or (status.cosine is not None and status.cosine < 0):
            return Remedy(Cause.FORWARD, go=Place.PLAIN, stretch=self._stretch)
        return None


class Descent(Guard):
    """Refuse an accelerated step that raises the objective by more than rounding."""

    def __init__(self, problem: Problem) -> None:
        self._objective, self._slack = problem.objective, 16 * problem.eps
        self._limit = 0.0

    def advise(self, status: Status) -> Advice | None:
        value = self._objective()
        self._limit = value + self._slack * abs(value)
        return Advice(check=True)

    def stepped(self, status: Status) -> Remedy | None:
        if status.accelerated and not self._objective() <= self._limit:
            return Remedy(Cause.OBJECTIVE, go=Place.PLAIN)
        return None
