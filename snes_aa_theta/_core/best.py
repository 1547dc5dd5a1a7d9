"""The iterate with the least residual so far, copied only when it is about to be lost."""

from __future__ import annotations

import math
from typing import Literal

from .history.window import History
from .history.space import Array


class BestIterate:
    """While the residual keeps falling, the best iterate is x or the one before, for free."""

    def __init__(self, history: History) -> None:
        self.norm = math.inf
        self._history = history
        self._place: Literal["nowhere", "current", "previous", "copy"] = "nowhere"
        self._copy: Array | None = None

    def offer(self, norm: float) -> None:
        """Consider the current iterate."""
        if norm <= self.norm:
            self.norm, self._place = norm, "current"

    def outdate(self) -> None:
        """Let the next offer win, because the residual is now measured in another way."""
        self.norm = math.inf

    def before_step(self) -> None:
        if self._place == "previous":
            self._save(self._history.previous)
        elif self._place == "current":
            self._place = "previous"

    def before_overwriting(self, x: Array) -> None:
        if self._place == "current":
            self._save(x)

    def _save(self, vector: Array) -> None:
        if self._copy is None:
            self._copy = self._history.space.empty()
        self._copy[:] = vector
        self._place = "copy"

    def restore(self, x: Array) -> bool:
        """Put the best iterate in ``x``. Tell whether that is a change."""
        if self._place in ("nowhere", "current"):
            return False
        x[:] = self._copy if self._place == "copy" else self._history.previous
        return True
