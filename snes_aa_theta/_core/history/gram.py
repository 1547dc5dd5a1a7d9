"""The inner products of a basis's rows, and how far rounding lets them be trusted."""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np

from . import dense
from .space import Array, Space

# The relative error allowed in a squared norm, in units of rounding.
ERROR_GROWTH = 1e8
# A row is weak if it alone costs this share of the digits that may be lost.
WEAK = 3 / 8


class Split(NamedTuple):
    """A vector as a part in the span of the rows and a part outside."""

    inside: Array  # coefficients on the rows
    along: Array  # the same part, in orthonormal coordinates
    outside: float  # the length of the rest, or 0 if rounding leaves that in doubt


class Gram:
    """The same on every rank. A free row counts as a unit vector orthogonal to the others."""

    def __init__(self, space: Space) -> None:
        self._limit = min(ERROR_GROWTH, space.eps**-0.5)
        self._weak_limit = self._limit**WEAK
        # The Gram matrix G, and a matrix D such that rounding has changed cᴴGc by about eps·cᴴDc.
        self._pair = np.empty((2, 0, 0), space.dtype)
        self._free: list[int] = []
        # Its columns are the rows, in orthonormal coordinates.
        self.frame = self._pair[0]

    def arrange(self, count: int, free: list[int]) -> None:
        """Cover the first ``count`` rows, of which those in ``free`` hold nothing."""
        pair = self._pair
        if count != pair.shape[1]:
            shared = min(count, pair.shape[1])
            self._pair = np.zeros((2, count, count), pair.dtype)
            self._pair[:, :shared, :shared] = pair[:, :shared, :shared]
        pair, self._free = self._pair, free
        for row in free:
            pair[:, row] = pair[:, :, row] = 0
            pair[0, row, row] = 1
        self.frame = dense.cholesky(pair[0])

    def split(self, dots: Array, length: float, strict: bool = False) -> Split:
        """Project a vector, given its products with the rows. Zeroes those with free rows.

        If ``strict``, distrust a vector that would make a weak row.
        """
        for row in self._free:
            dots[row] = 0
        along = dense.solve(self.frame, dots, adjoint=True)
        inside = dense.solve(self.frame, along)
        square = length**2 - dense.norm(along) ** 2
        doubt = length**2 + inside.conj().dot(self._pair[1].dot(inside)).item().real
        limit = self._weak_limit if strict else self._limit
        return Split(inside, along, math.sqrt(square) if doubt < limit * square else 0.0)

    def enter(self, row: int, dots: Array, length: float, split: Split) -> None:
        """Give a free row to the vector that was last split."""
        pair = self._pair
        pair[1, row, row] = dots[row] = length**2
        pair[0, :, row], pair[0, row] = dots, dots.conj()
        self.frame[:, row] = split.along
        self.frame[row, row] = split.outside

    def weak_row(self, by_doubt: bool) -> tuple[int, Array] | None:
        """Find the row whose distance from the others is least for its length, or for its doubt.

        Return it and the coefficients of its part outside their span, at unit length; or None if
        even that row is clear of them.
        """
        root = dense.inverse(self.frame)
        inverse = root.dot(root.conj().T)
        weakness = (inverse.diagonal() * self._pair[int(by_doubt)].diagonal()).real
        row = int(weakness.argmax())
        if weakness[row] < self._weak_limit:
            return None
        return row, inverse[:, row] / math.sqrt(inverse.item(row, row).real)

    def combine(self, row: int, coefficients: Array) -> None:
        """Follow a row that has been overwritten by a combination of the rows."""
        change = np.eye(len(coefficients), dtype=coefficients.dtype)
        change[row] = coefficients
        self._transform(change)
        self.frame = dense.cholesky(self._pair[0])

    def refresh(self, row: int, dots: Array) -> None:
        """Take the fresh products of a row that has been overwritten."""
        pair = self._pair
        for free in self._free:
            dots[free] = 0
        pair[0, :, row], pair[0, row] = dots, dots.conj()
        pair[1, row] = pair[1, :, row] = 0
        pair[:, row, row] = dots[row].real
        self.frame = dense.cholesky(pair[0])

    def eliminate(self, wanted: Array) -> tuple[Array, Array, Array]:
        """Shrink to as many rows as ``wanted`` has vectors, which keep their coefficients on them.

        Return ``kept``, ``spent`` and ``shares``: the new rows are rows[kept] + shares·rows[spent].
        """
        lengths = np.sqrt(self._pair[0].diagonal().real)
        kept, spent, shares = dense.dependent_columns(wanted * lengths)
        shares *= lengths[kept, None] / lengths[spent]
        change = np.eye(len(lengths), dtype=shares.dtype)[kept]
        change[:, spent] = shares
        self._transform(change)
        return kept, spent, shares

    def _transform(self, change: Array) -> None:
        rounding = (abs(change) ** 2).dot(self._pair[0].diagonal())
        self._pair = change.conj() @ self._pair @ change.T
        self._pair[1] += np.diag(rounding)
