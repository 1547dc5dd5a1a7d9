"""The inner products of a basis's rows, and how far rounding lets them be trusted."""

from __future__ import annotations

import math

import numpy as np

from . import dense
from .space import Array, Space

# The relative error allowed in a squared norm, in units of rounding.
ERROR_GROWTH = 1e8
# A row is weak if it alone costs this share of the digits that may be lost.
WEAK = 3 / 8


class Gram:
    """The same on every rank. A free row counts as a unit vector orthogonal to the others."""

    def __init__(self, space: Space) -> None:
        self._limit = min(ERROR_GROWTH, space.eps**-0.5)
        self._weak_limit = self._limit**WEAK
        self._lapack = dense.routines(space.dtype)
        self._hold(np.empty((2, 0, 0), space.dtype))
        # After `enter` or `project`, its upper triangle has the rows in orthonormal coordinates.
        self.frame = self._matrix

    def _hold(self, pair: Array) -> None:
        # The Gram matrix G, and a matrix D such that rounding has changed cᴴGc by about eps·cᴴDc.
        self._pair, self._matrix, self._doubt = pair, pair[0], pair[1]

    def resize(self, count: int) -> None:
        """Cover the first ``count`` rows. A new one must then be freed, or entered."""
        shared = min(count, len(self._matrix))
        pair = np.zeros((2, count, count), self._pair.dtype)
        pair[:, :shared, :shared] = self._pair[:, :shared, :shared]
        self._hold(pair)

    def free(self, row: int) -> None:
        self._pair[:, row] = self._pair[:, :, row] = 0
        self._matrix[row, row] = 1

    def put(self, row: int, dots: Array) -> None:
        """Take the fresh products of a row that has been overwritten."""
        matrix, doubt = self._matrix, self._doubt
        matrix[:, row], matrix[row] = dots, dots.conj()
        doubt[row] = doubt[:, row] = 0.0
        matrix[row, row] = doubt[row, row] = dots.item(row).real

    def enter(self, row: int, dots: Array, least: float, strict: bool = False) -> float:
        """Give a row to a vector with these products, and return its distance from the others.

        Return 0 and free the row if that is in doubt, or is not above ``least``. If ``strict``,
        distrust a vector that would make a weak row.
        """
        self.put(row, dots)
        unit = np.zeros(len(dots), dots.dtype)
        unit[row] = 1.0
        # The solution is the vector's part outside the others' span, over its squared length.
        self.frame, outside, failed = self._lapack.posv(self._matrix, unit)
        inverse, limit = outside.item(row).real, self._weak_limit if strict else self._limit
        if not failed and outside.conj().dot(self._doubt.dot(outside)).real < limit * inverse:
            distance = math.sqrt(1 / inverse)
            if distance > least:
                return distance
        self.free(row)
        return 0.0

    def project(self, row: int, dots: Array) -> Array:
        """Return the coefficients of the nearest combination to a vector that `enter` refused."""
        dots[row] = 0
        self.frame = dense.cholesky(self._matrix)
        return dense.solve(self.frame, dense.solve(self.frame, dots, adjoint=True))

    def coordinates(self, vectors: Array) -> Array:
        """Turn rows of coefficients into columns whose inner product is Euclidean."""
        columns: Array = self._lapack.trmm(1.0, self.frame, vectors.T)
        return columns

    def weak_row(self, by_doubt: bool) -> tuple[int, Array] | None:
        """Find the row whose distance from the others is least for its length, or for its doubt.

        Return it and the coefficients of its part outside their span, at unit length; or None if
        even that row is clear of them.
        """
        root = dense.inverse(dense.cholesky(self._matrix))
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

    def eliminate(self, wanted: Array) -> tuple[Array, Array]:
        """Shrink to as many rows as ``wanted`` has vectors, which keep their coefficients on them.

        Return ``kept`` and ``shares``: the new rows are rows[kept] plus shares of the others.
        """
        lengths = np.sqrt(self._matrix.diagonal().real)
        kept, spent, shares = dense.dependent_columns(wanted * lengths)
        shares *= lengths[kept, None] / lengths[spent]
        change = np.eye(len(lengths), dtype=shares.dtype)[kept]
        change[:, spent] = shares
        self._transform(change)
        return kept, shares

    def _transform(self, change: Array) -> None:
        rounding = (abs(change) ** 2).dot(self._matrix.diagonal())
        self._hold(change.conj() @ self._pair @ change.T)
        self._doubt.flat[:: len(change) + 1] += rounding
