"""Anderson's step across solves: a first guess from how the last few began and ended."""

from __future__ import annotations

import numpy as np

from ..history.space import Array, Space

DEPTH = 8  # solves
WORST_FIT = 0.25  # a guess may leave this fraction of F


class Secants:
    """The fall of F and the fall of x in each solve, both over its first ‖F‖.

    In a smooth time loop these are nearly parallel, and normal equations would lose the digits that
    tell them apart. So row j holds their j-th backward difference, and the rows span the same.
    """

    def __init__(self, space: Space) -> None:
        self._space = space
        self._falls, self._moves = space.empty(DEPTH), space.empty(DEPTH)
        self._count = 0  # of the rows in use
        self._noise = 0.0  # of the newest fall, from rounding

    def predict(self, f: Array, norm: float) -> Array | None:
        """Return x − guess, if earlier falls fit this F."""
        count, falls = self._count, self._falls[: self._count]
        if not count:
            return None
        local = np.vstack([falls.conj() @ falls.T, falls.conj() @ f / norm])
        sums = self._space.ranks.add(local).astype(np.result_type(local, float))
        gram, products = sums[:-1], sums[-1]
        # Each difference doubles the noise. The rounding of the products is relative to a row.
        ridge = (self._noise * 2.0 ** np.arange(count)) ** 2
        ridge += 16 * count * self._space.eps * gram.diagonal().real
        lengths = np.sqrt(gram.diagonal().real + ridge)
        scaled = (gram + np.diag(ridge)) / np.outer(lengths, lengths)
        if not np.isfinite(scaled).all():
            return None
        weights = np.linalg.solve(scaled, products / lengths) / lengths
        if not 1 - np.vdot(products, weights).real <= WORST_FIT**2:
            return None
        move: Array = (norm * weights).astype(f.dtype) @ self._moves[:count]
        return move

    def add(self, fall: Array, move: Array, norm: float, floor: float) -> None:
        """Learn from a solve that began at this ‖F‖. ``floor`` is the rounding error of F.

        It overwrites ``fall`` and ``move``.
        """
        self._count, self._noise = min(self._count + 1, DEPTH), floor / norm + self._space.eps
        for rows, newest in ((self._falls, fall), (self._moves, move)):
            newest /= norm
            for row in rows[: self._count - 1]:
                np.subtract(newest, row, out=newest)
                row += newest  # which is now this row's new value
            rows[self._count - 1] = newest

    def clear(self) -> None:
        self._count = 0
