"""The guard that makes ``newtonaa`` as robust as Newton's method."""

from __future__ import annotations

import math
from collections.abc import Callable

from ..renewal.secants import WORST_FIT
from .base import Advice, Ending, Guard, Place, Probes, Remedy, Seen

# After a Newton step, its matrix must contract by this much. Kantorovich's theorem then has both
# iterations converge to one root.
CONTRACTION = 0.25
# Steps with an old matrix are on trial until w has fallen by the first factor. Until then each must
# contract by the second, as must Newton's step after them, or the solve goes back to their start.
PROVEN, TRIAL_CONTRACTION = 0.01, 0.5
# A step that multiplies F by more is undone before any test sees it.
GROWTH = 10.0

_RENEW = Remedy(renew=True)


class OldMatrix(Guard):
    """Leave Newton's path only where it is safe to, and return to it if that was wrong.

    A first guess must cut F as it promised, and the step after it must be shorter than it.
    """

    def __init__(
        self, probes: Probes, pays: Callable[[float], bool], has_objective: bool, damping: float
    ) -> None:
        self._probes, self._pays, self._has_objective = probes, pays, has_objective
        self._unavoidable = abs(1 - damping)  # the rate of Newton's method itself
        self._marked = False  # the last point on Newton's path
        self._has_left = False  # for good, unless the solve fails
        self._run: list[float] = []  # ‖w‖ before each step since the last with a new matrix
        self._first_norm = self._objective = math.inf
        self._newton_w = math.inf  # ‖w‖ at the last new matrix
        self._at_guess = False

    def ready(self, seen: Seen) -> Remedy | None:
        if self._at_guess:
            if seen.finding.cut_short or seen.w > TRIAL_CONTRACTION * self._run[0]:
                return self._unless_at_rounding_level(seen, self._undo())
            self._at_guess, self._has_left, self._run = False, True, []
        if seen.finding.fresh:
            return self._undo() if self._run and self._fails_trial(seen) else None
        if not seen.w:  # F is below the linear solver's absolute tolerance
            return _RENEW
        if remedy := self._judge(seen) if self._run else self._admit(seen):
            return self._unless_at_rounding_level(seen, remedy)
        if self._marked:
            return None
        self._marked = True
        return Remedy(mark=True)

    def advise(self, seen: Seen) -> Advice | None:
        if seen.finding.fresh:
            self._has_left |= bool(self._run)
            self._marked, self._run = self._has_left, []
            self._newton_w = seen.w
            return None
        if not self._run:
            self._first_norm = seen.norm
        self._run.append(seen.w)
        if self._has_objective:
            self._objective = self._probes.objective()
        self._at_guess = seen.finding.guess
        return Advice(plain="guess") if self._at_guess else None

    def _admit(self, seen: Seen) -> Remedy | None:
        """A step that leaves Newton's path must be nearly Newton's, unless rounding hides that."""
        limit, probes = CONTRACTION + self._unavoidable, self._probes
        if seen.w > limit * self._newton_w:
            return _RENEW
        if self._marked or probes.relative_residual() <= math.sqrt(probes.eps):
            return None
        return None if probes.is_newton_step(limit) else _RENEW

    def _judge(self, seen: Seen) -> Remedy | None:
        run = self._run
        rate = seen.w / run[-1] if run[-1] else 0.0
        self._has_left |= run[-1] <= PROVEN * run[0]
        if self._fails_trial(seen) or seen.w > run[0]:
            return self._undo()
        # Single rates are uneven. After a step with no gain, the next will do better.
        if len(run) > 1:
            expected = math.sqrt(seen.w / run[-2]) if run[-2] else 0.0
        else:
            expected = rate * (1 - seen.steps[-1].theta / 2)
        if self._pays(expected):
            return None
        return self._undo() if rate > 1 else _RENEW

    def _fails_trial(self, seen: Seen) -> bool:
        limit = (TRIAL_CONTRACTION + self._unavoidable) * self._run[-1]
        return not self._has_left and (seen.finding.cut_short or seen.w > limit)

    def _undo(self) -> Remedy:
        self._run, self._at_guess = [], False
        self._marked = self._has_left
        place = Place.PREVIOUS if self._has_left else Place.MARK
        return Remedy("undo", go=place, tested=True, renew=True)

    def _unless_at_rounding_level(self, seen: Seen, remedy: Remedy) -> Remedy:
        probes = self._probes
        tiny = seen.steps and probes.relative_step() < math.sqrt(probes.eps)
        return (
            Remedy(end=Ending.ROUNDING) if tiny and probes.may_end_at_rounding_level() else remedy
        )

    def arrived(self, seen: Seen) -> Remedy | None:
        if not self._run:
            return None
        rise = self._probes.objective() - self._objective if self._has_objective else 0.0
        grown = seen.norm > GROWTH * max(seen.before, self._first_norm)
        grown |= self._at_guess and seen.norm > WORST_FIT * seen.before
        if grown or not rise <= 1e3 * self._probes.eps * abs(self._objective):
            return self._unless_at_rounding_level(seen, self._undo())
        return None

    def converged(self, seen: Seen) -> Remedy | None:
        """A program's own test may read the step, which an old matrix can make short anywhere."""
        doubted = self._probes.has_custom_test and seen.norm > seen.before / 2
        return _RENEW if self._run and doubted and not seen.finding.fresh else None

    def failed(self, seen: Seen) -> Remedy | None:
        return self._undo() if self._run and not seen.finding.failure else self.diverged(seen)

    def diverged(self, seen: Seen) -> Remedy | None:
        if not (self._has_left or self._run) or seen.finding.failure > 0:
            return None
        self._marked = self._has_left = self._at_guess = False
        self._run = []
        return Remedy("go_back", go=Place.MARK, tested=True, safer_map=True)
