"""Judges each field by its own size, since a norm of F sees only the largest."""

from __future__ import annotations

from collections.abc import Callable

import numpy as np

from ..history.space import Array, Space

OCTAVES = 10  # with no fields, entries whose sizes are within so many form one
_CLASSES = 2200 // OCTAVES


class Fields:
    """``labels`` numbers the field of each entry. With None, the entries' sizes stand in."""

    def __init__(self, space: Space, labels: Array | None, count: int) -> None:
        self._space, self._labels = space, labels
        self._count = _CLASSES if labels is None else count
        self.are_several = self._count > 1

    def measure(self, x: Array, move: Array) -> Callable[..., Array]:
        """Return a function that gives the norm of each field in each of its arguments."""
        labels = self._labels
        if labels is None:
            labels = np.frexp(np.abs(x) + np.abs(move))[1] // OCTAVES + _CLASSES // 2

        def norms(*vectors: Array) -> Array:
            squares = [
                np.bincount(labels, np.square(np.abs(v), dtype=float), self._count) for v in vectors
            ]
            return np.sqrt(self._space.ranks.add(np.array(squares, float)))

        return norms
