"""Guards against a step that leads the wrong way."""

from __future__ import annotations

from .base import Advice, Guard, Place, Probes, Remedy, Seen
from .recovery import is_accelerated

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

    def advise(self, seen: Seen) -> Advice | None:
        events = seen.steps[-1].events if seen.steps else ()
        if "stall" in events:
            self._holding = not self._acting
        elif "retreat" in events and self._acting:
            self._holding = False
        creeping = (
            "forward" in events and "max_growth" not in events and seen.progress.turn > STRAIGHT
        )
        creeping = creeping and seen.w < SLOW_GROWTH * seen.steps[-1].residual_norm
        self._stretch = STRETCH * self._stretch if creeping else 1.0
        self._acting = self._always or (self._holding and seen.progress.troubled)
        return _CHECK if self._acting else None

    def stepped(self, seen: Seen) -> Remedy | None:
        if not self._acting:  # another guard has asked for this moment
            return None
        # Where w does not change at all, the history has no direction to offer.
        last = seen.steps[-1]
        drifting = seen.progress.climbing and not last.depth and last.events == ("dependent",)
        if drifting or (seen.cosine is not None and seen.cosine < 0):
            return Remedy("forward", go=Place.PLAIN, stretch=self._stretch)
        return None


class Descent(Guard):
    """Refuse an accelerated step that raises the objective by more than rounding."""

    def __init__(self, probes: Probes) -> None:
        self._objective, self._slack = probes.objective, 16 * probes.eps
        self._limit = 0.0

    def advise(self, seen: Seen) -> Advice | None:
        value = self._objective()
        self._limit = value + self._slack * abs(value)
        return Advice(check=True)

    def stepped(self, seen: Seen) -> Remedy | None:
        if is_accelerated(seen.steps[-1]) and not self._objective() <= self._limit:
            return Remedy("objective", go=Place.PLAIN)
        return None
