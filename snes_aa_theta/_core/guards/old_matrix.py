"""The guard that makes ``newtonaa`` as robust as Newton's method."""

from __future__ import annotations

import math
from collections.abc import Callable

from ..problem import Problem
from ..record import Cause
from ..renewal.secants import WORST_FIT
from ..status import Status
from .base import Advice, Ending, Guard, Place, Remedy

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
        self, problem: Problem, pays: Callable[[float], bool], has_objective: bool, damping: float
    ) -> None:
        self._problem, self._pays, self._has_objective = problem, pays, has_objective
        self._unavoidable = abs(1 - damping)  # the rate of Newton's method itself
        self._marked = False  # the last point on Newton's path
        self._has_left = False  # for good, unless the solve fails
        self._run: list[float] = []  # ‖w‖ before each step since the last with a new matrix
        self._first_norm = self._objective = math.inf
        self._newton_w = math.inf  # ‖w‖ at the last new matrix
        self._at_guess = False

    def ready(self, status: Status) -> Remedy | None:
        if self._at_guess:
            if status.finding.cut_short or status.w > TRIAL_CONTRACTION * self._run[0]:
                return self._unless_at_rounding_level(status, self._undo())
            self._at_guess, self._has_left, self._run = False, True, []
        if status.finding.fresh:
            return self._undo() if self._run and self._fails_trial(status) else None
        if not status.w:  # F is below the linear solver's absolute tolerance
            return _RENEW
        if remedy := self._judge(status) if self._run else self._admit(status):
            return self._unless_at_rounding_level(status, remedy)
        if self._marked:
            return None
        self._marked = True
        return Remedy(mark=True)

    def advise(self, status: Status) -> Advice | None:
        if status.finding.fresh:
            self._has_left |= bool(self._run)
            self._marked, self._run = self._has_left, []
            self._newton_w = status.w
            return None
        if not self._run:
            self._first_norm = status.norm
        self._run.append(status.w)
        if self._has_objective:
            self._objective = self._problem.objective()
        self._at_guess = status.finding.guess
        return Advice(plain=Cause.GUESS) if self._at_guess else None

    def _admit(self, status: Status) -> Remedy | None:
        """A step that leaves Newton's path must be nearly Newton's, unless rounding hides that."""
        limit, problem = CONTRACTION + self._unavoidable, self._problem
        if status.w > limit * self._newton_w:
            return _RENEW
        if self._marked or problem.relative_residual() <= math.sqrt(problem.eps):
            return None
        return None if problem.is_newton_step(limit) else _RENEW

    def _judge(self, status: Status) -> Remedy | None:
        run = self._run
        rate = status.w / run[-1] if run[-1] else 0.0
        self._has_left |= run[-1] <= PROVEN * run[0]
        if self._fails_trial(status) or status.w > run[0]:
            return self._undo()
        # Single rates are uneven. After a step with no gain, the next will do better.
        if len(run) > 1:
            expected = math.sqrt(status.w / run[-2]) if run[-2] else 0.0
        else:
            expected = rate * (1 - status.steps[-1].theta / 2)
        if self._pays(expected):
            return None
        return self._undo() if rate > 1 else _RENEW

    def _fails_trial(self, status: Status) -> bool:
        limit = (TRIAL_CONTRACTION + self._unavoidable) * self._run[-1]
        return not self._has_left and (status.finding.cut_short or status.w > limit)

    def _undo(self) -> Remedy:
        self._run, self._at_guess = [], False
        self._marked = self._has_left
        place = Place.PREVIOUS if self._has_left else Place.MARK
        return Remedy(Cause.UNDO, go=place, tested=True, renew=True)

    def _unless_at_rounding_level(self, status: Status, remedy: Remedy) -> Remedy:
        problem = self._problem
        tiny = status.steps and status.relative_step < math.sqrt(problem.eps)
        return (
            Remedy(end=Ending.ROUNDING) if tiny and problem.may_end_at_rounding_level() else remedy
        )

    def arrived(self, status: Status) -> Remedy | None:
        if not self._run:
            return None
        rise = self._problem.objective() - self._objective if self._has_objective else 0.0
        grown = status.norm > GROWTH * max(status.before, self._first_norm)
        grown |= self._at_guess and status.norm > WORST_FIT * status.before
        if grown or not rise <= 1e3 * self._problem.eps * abs(self._objective):
            return self._unless_at_rounding_level(status, self._undo())
        return None

    def converged(self, status: Status) -> Remedy | None:
        """A program's own test may read the step, which an old matrix can make short anywhere."""
        doubted = self._problem.has_custom_test and status.norm > status.before / 2
        return _RENEW if self._run and doubted and not status.finding.fresh else None

    def failed(self, status: Status) -> Remedy | None:
        return self._undo() if self._run and not status.finding.failure else self.diverged(status)

    def diverged(self, status: Status) -> Remedy | None:
        if not (self._has_left or self._run) or status.finding.failure > 0:
            return None
        self._marked = self._has_left = self._at_guess = False
        self._run = []
        return Remedy(Cause.GO_BACK, go=Place.MARK, tested=True, safer_map=True)
