"""Anderson's step across solves: a first guess from how the last few began and ended."""

from __future__ import annotations

import numpy as np

from ..history.space import Array, Space

DEPTH = 8  # solves
RIDGE = 16.0  # units of rounding
WORST_FIT = 0.25  # a guess may leave this fraction of F


class Secants:
    """For each solve, the fall of F and the fall of x, both over its first ‖F‖.

    The solves are no more accurate than normal equations are, so a Gram matrix is enough.
    """

    def __init__(self, space: Space) -> None:
        self.space = space
        self._falls, self._moves = space.empty(DEPTH), space.empty(DEPTH)
        self._gram = np.zeros((DEPTH, DEPTH), space.dtype)
        self._count = 0  # of the solves since the last that failed
        self._norm = 0.0  # of the first F, while a solve is open

    def predict(self, f: Array, norm: float, out: Array) -> bool:
        """Put x − guess in ``out``, if earlier falls fit this F."""
        count = min(self._count, DEPTH)
        if not count:
            return False
        products = self._products(f, count) / norm
        ridge = RIDGE * self.space.eps * count * np.eye(count, dtype=products.dtype)
        weights = np.linalg.solve(self._gram[:count, :count] + ridge, products)
        if not 1 - np.vdot(products, weights).real <= WORST_FIT**2:
            return False
        np.dot(norm * weights, self._moves[:count], out=out)
        return True

    def _products(self, vector: Array, count: int) -> Array:
        return self.space.sum(self._falls[:count] @ vector.conj()).conj().astype(vector.dtype)

    def open(self, x: Array, f: Array, norm: float) -> None:
        """Note where a solve begins, in place of the oldest."""
        row, self._norm = self._count % DEPTH, norm
        np.divide(f, norm, out=self._falls[row])
        self._moves[row] = x

    def close(self, x: Array, f: Array) -> None:
        """Note where it has converged."""
        if not self._norm:
            return
        row, count = self._count % DEPTH, min(self._count + 1, DEPTH)
        fall, move = self._falls[row], self._moves[row]
        fall -= f / self._norm
        move -= x
        move /= self._norm
        products = self._products(fall, count)
        self._gram[:count, row], self._gram[row, :count] = products, products.conj()
        self._count, self._norm = self._count + 1, 0.0

    def abandon(self) -> None:
        """Forget every solve if the open one has failed."""
        if self._norm:
            self._count, self._norm = 0, 0.0
