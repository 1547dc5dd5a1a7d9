"""The guard that doubts a small w."""

from __future__ import annotations

import math

from ..problem import Problem
from ..status import Status
from .base import Ending, Guard, Remedy

# F may lag behind w by this factor: since the start, and since the matrix was made.
LAG, STALE_LAG = 1e3, 30.0


class Agreement(Guard):
    """Believe a small w only if F has fallen with it.

    A preconditioner can be stuck, and an old matrix can make w small anywhere.
    """

    def __init__(self, problem: Problem, since_start: bool) -> None:
        self._problem, self._since_start = problem, since_start
        self._start = self._fresh = (math.nan, math.nan)  # ‖w‖ and ‖F‖

    def arrived(self, status: Status) -> Remedy | None:
        if self._since_start and not status.steps:
            self._start = status.w, self._problem.function_norm()
        if status.finding.keepable and (status.finding.fresh or not status.steps):
            self._fresh = status.w, self._problem.function_norm()
        # A program's own test has the last word, so it must not see a w that is in doubt.
        return self._renewal(status) if self._problem.has_custom_test else None

    def _renewal(self, status: Status) -> Remedy | None:
        if status.finding.fresh or (
            status.steps and self._agrees(status.w, self._fresh, STALE_LAG)
        ):
            return None
        return Remedy(renew=True)

    def converged(self, status: Status) -> Remedy | None:
        if renewal := self._renewal(status):
            return renewal
        if not self._since_start or self._agrees(status.w, self._start, LAG):
            return None
        if self._problem.at_rounding_level():
            return None
        return Remedy() if status.w else Remedy(end=Ending.SPURIOUS)

    def _agrees(self, w: float, earlier: tuple[float, float], lag: float) -> bool:
        # Rounding can make w exactly 0, which says no more than a very small w does.
        fall = max(w / earlier[0], 1e-12) if earlier[0] else 0.0
        return self._problem.function_norm() <= lag * fall * earlier[1]
