"""The guard against a hand-over to Newton that came too soon."""

from __future__ import annotations

import math

from ..renewal.schedule import RETRY
from ..status import Status
from .base import Guard, Place, Remedy

ASTRAY = 100.0  # times the residual at the hand-over: no use to try another matrix there


class GoBack(Guard):
    """Return to where Newton took over, if it fails or its steps do not shrink."""

    def __init__(self) -> None:
        self._marked: float | None = None  # the residual there
        self._first = self._longest = math.inf  # Newton's first step, and a limit for its next

    def failed(self, status: Status) -> Remedy | None:
        return self._go_back() if status.newton else None

    def arrived(self, status: Status) -> Remedy | None:
        if not status.newton:
            return None
        if self._marked is None:
            self._marked, self._first, self._longest = status.norm, math.inf, math.inf
            return Remedy(mark=True)
        return self._go_back() if status.norm > ASTRAY * self._marked else None

    def ready(self, status: Status) -> Remedy | None:
        if not (status.newton and status.finding.fresh):
            return None
        if status.w > self._longest:
            return self._go_back()
        if self._first == math.inf:
            self._first = status.w
        # Steps far shorter than the first may be uneven, as they are at rounding level.
        self._longest = max(status.w, RETRY * self._first)
        return None

    def _go_back(self) -> Remedy:
        marked, self._marked = self._marked, None
        return Remedy(go=None if marked is None else Place.MARK, safer_map=True)
