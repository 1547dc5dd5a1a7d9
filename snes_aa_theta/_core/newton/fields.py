"""Judges each field by its own size, since a norm of F sees only the largest."""

from __future__ import annotations

from collections.abc import Callable

import numpy as np

from ..history.space import Array, Space
from .survey import NOISY

OCTAVES = 10  # with no fields, entries whose sizes are within so many form one
_CLASSES = 2200 // OCTAVES


class Fields:
    """``labels`` numbers the field of each entry. With None, the entries' sizes stand in."""

    def __init__(self, space: Space, labels: Array | None, count: int) -> None:
        self._space, self._labels = space, labels
        self._count = _CLASSES if labels is None else count
        self.are_several = self._count > 1

    def excess(
        self,
        x: Array,
        move: Array,
        fraction: float,
        residuals: list[Array],
        step: Array | None,
        noise: Callable[[], tuple[Array, Array]],
    ) -> tuple[float, bool]:
        """Return the most that a field's error exceeds this fraction of its move, or rounding.

        Also tell whether that field is too small a part of w to have a say in the mixing.

        ``residuals`` are the last two of −w. ``step`` has led from the last to x, if one has.
        ``noise`` returns a w that holds only rounding errors, and the x at which it was found.
        """
        labels = self._labels
        if labels is None:
            labels = np.frexp(np.abs(x) + np.abs(move))[1] // OCTAVES + _CLASSES // 2

        def norms(*vectors: Array) -> Array:
            squares = (np.square(np.abs(vector), dtype=float) for vector in vectors)
            sums = np.array([np.bincount(labels, part, self._count) for part in squares], float)
            return np.sqrt(self._space.ranks.add(sums))

        size, moved, length = norms(x, move, residuals[-1])
        error = length
        if step is not None:
            before, mixed_in = norms(residuals[0], step - residuals[-1])
            error = np.maximum(length * np.fmin(length / before, 1), mixed_in)
        allowed = np.maximum(fraction * moved, self._space.eps**0.75 * (size + moved))
        if (error > allowed).any():  # a field that is 0 holds the others' rounding errors
            floor, size_then = norms(*noise())
            allowed = np.maximum(allowed, NOISY * floor * np.fmin(NOISY * size / size_then, 1))
        excess = np.where(error > 0, error / allowed, 0)
        return float(excess.max()), bool(length[excess.argmax()] < length.max() / NOISY)
