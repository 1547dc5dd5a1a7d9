"""The guard that makes ``newtonaa`` as robust as Newton's method."""

from __future__ import annotations

import math
from collections.abc import Callable

from .base import Ending, Guard, Place, Probes, Remedy, Seen

# After a Newton step, its matrix must contract by this much. Kantorovich's theorem then has both
# iterations converge to one root.
CONTRACTION = 0.25
# The first step with the last solve's matrix must contract by this much. If it is longer than this
# fraction of x, then F must also agree with that matrix along it, to within the same factor.
FIRST_CONTRACTION, LONG_STEP = 0.5, 0.1
# A step that multiplies F by more is undone before any test sees it.
GROWTH = 10.0

_RENEW = Remedy(renew=True)
_UNDO = Remedy("undo", go=Place.PREVIOUS, renew=True)


class OldMatrix(Guard):
    """Steps with an old matrix are on trial. If all else fails, go back to Newton's own path."""

    def __init__(
        self, probes: Probes, pays: Callable[[float], bool], has_objective: bool, damping: float
    ) -> None:
        self._probes, self._pays, self._has_objective = probes, pays, has_objective
        self._unavoidable = abs(1 - damping)  # the rate of Newton's method itself
        self._marked = self._has_left = self._on_trial = False
        self._objective = math.inf
        self._rates: list[float] = []  # with this matrix, in this solve

    def ready(self, seen: Seen) -> Remedy | None:
        if seen.facts.exact:
            self._rates, self._on_trial = [], False
            return None
        if remedy := self._judge(seen):
            return self._unless_at_rounding_level(seen, remedy)
        if not self._marked:
            self._marked = True
            return Remedy(mark=True)
        if seen.steps:
            self._rates.append(self._rate(seen))
        self._has_left |= self._on_trial
        self._on_trial = True
        if self._has_objective:
            self._objective = self._probes.objective()
        return None

    def _rate(self, seen: Seen) -> float:
        return seen.w / seen.steps[-1].residual_norm if seen.w else 0.0

    def _judge(self, seen: Seen) -> Remedy | None:
        if not seen.steps:
            is_long = self._probes.relative_residual() > LONG_STEP
            fits = not is_long or self._probes.is_newton_step(FIRST_CONTRACTION + self._unavoidable)
            return None if fits else _RENEW
        rate = self._rate(seen)
        if not self._on_trial:
            return None if rate <= CONTRACTION + self._unavoidable else _RENEW
        if rate >= 1 or (len(seen.steps) == 1 and rate > FIRST_CONTRACTION + self._unavoidable):
            return _UNDO
        self._has_left = True
        # Single rates are uneven. After a step with no gain, the next will do better.
        earlier = self._rates[-1] if self._rates else rate * (1 - 0.75 * seen.steps[-1].theta)
        expected = math.sqrt(rate * max(earlier, rate / 4))
        return None if self._pays(expected) else _RENEW

    def arrived(self, seen: Seen) -> Remedy | None:
        if not self._on_trial:
            return None
        rise = self._probes.objective() - self._objective if self._has_objective else 0.0
        if seen.norm > GROWTH * seen.before or not rise <= 1e-12 * abs(self._objective):
            return self._unless_at_rounding_level(seen, _UNDO)
        return None

    def _unless_at_rounding_level(self, seen: Seen, remedy: Remedy) -> Remedy:
        self._on_trial = False
        self._marked &= self._has_left
        probes = self._probes
        if seen.steps and probes.relative_step() < 1e-8 and probes.may_end_at_rounding_level():
            return Remedy(end=Ending.ROUNDING)
        return remedy

    def converged(self, seen: Seen) -> Remedy | None:
        """A program's own test may read the step, which an old matrix can make short anywhere."""
        if self._on_trial and self._probes.has_custom_test and seen.norm > seen.before / 2:
            self._on_trial, self._has_left = False, True
            return _RENEW
        return None

    def failed(self, seen: Seen) -> Remedy | None:
        if self._on_trial:
            self._on_trial = False
            self._marked &= self._has_left
            return _UNDO
        return self.diverged(seen)

    def diverged(self, seen: Seen) -> Remedy | None:
        if not (self._marked and (self._has_left or self._on_trial)) or seen.facts.failure > 0:
            return None
        self._marked = self._has_left = self._on_trial = False
        return Remedy("go_back", go=Place.MARK, robust=True)
