"""Long vectors as the rows of one array, so that a pass over many is one call to BLAS."""

from __future__ import annotations

import numpy as np

from .space import Array, Space

# Weights and rows, which stand for the long vector ``weights @ rows``.
Term = tuple[Array, Array]


class Rows:
    """A number of rows that can change. Memory is taken when needed, and never given back."""

    def __init__(self, space: Space, count: int) -> None:
        self._memory = space.empty(count)
        self.rows = self._memory[:count]

    def resize(self, count: int) -> None:
        """Change the number of rows, keeping the first."""
        present, size = self._memory.shape
        if count > present:
            del self.rows
            try:
                self._memory.resize(count, size)  # remaps the pages, so there is no second copy
            except ValueError:  # something else refers to the memory, such as a debugger
                self._memory = np.pad(self._memory, ((0, count - present), (0, 0)))
        self.rows = self._memory[:count]


class Ring(Rows):
    """The newest row is at ``head``. Older ones follow it, and wrap round."""

    head = 0

    def turn(self) -> None:
        """Make the oldest row the newest."""
        self.head = (self.head - 1) % len(self.rows)

    def grow(self, count: int) -> None:
        """Add rows beyond the oldest."""
        before = len(self.rows)
        self.resize(count)
        for row in reversed(range(self.head, before)):
            self.rows[row + count - before] = self.rows[row]
        self.head += count - before

    def older(self, count: int) -> Array:
        """Return a copy of the rows that follow the head."""
        return self.rows.take(range(self.head + 1, self.head + 1 + count), 0, mode="wrap")

    def terms(self, weights: list[complex]) -> list[Term]:
        """Pair weights, newest first, with one or two runs of rows."""
        rows, head, count = self.rows, self.head, len(weights)
        ahead = len(rows) - head
        if count == len(rows):
            return [(np.array(weights[ahead:] + weights[:ahead], rows.dtype), rows)]
        array = np.array(weights, rows.dtype)
        if count <= ahead:
            return [(array, rows[head : head + count])]
        return [(array[:ahead], rows[head:]), (array[ahead:], rows[: count - ahead])]
