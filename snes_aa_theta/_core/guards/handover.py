"""The guard against a hand-over to Newton that came too soon."""

from __future__ import annotations

from ..renewal.schedule import GROWTH, STALE_GROWTH
from ..status import Status
from .base import Guard, Place, Remedy


class GoBack(Guard):
    """Return to where Newton took over, if it fails or its residual grows."""

    def __init__(self) -> None:
        self._marked: float | None = None  # the residual there

    def failed(self, status: Status) -> Remedy | None:
        return self._go_back() if status.newton else None

    def arrived(self, status: Status) -> Remedy | None:
        if not status.newton:
            return None
        if self._marked is None:
            self._marked = status.norm
            return Remedy(mark=True)
        growth = GROWTH if status.finding.fresh else STALE_GROWTH
        return self._go_back() if status.norm > growth * self._marked else None

    ready = arrived

    def _go_back(self) -> Remedy:
        marked, self._marked = self._marked, None
        return Remedy(go=None if marked is None else Place.MARK, safer_map=True)
