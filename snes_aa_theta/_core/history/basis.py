"""A well-conditioned basis for the recent residuals. ``docs/history.md`` explains the passes.

Callers hold a vector as its *coefficients* on the rows of the basis.
"""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np

from . import passes
from .gram import Gram
from .space import Array, Space
from .storage import Rows, Term

# A part of a vector below this many units of rounding is noise.
NOISE = 4.0
# The iteration counts as slow from a second pass until a vector's sine to the rows is above this.
CLEAR_SINE = 0.3
# A guess that misses by more than this many times the vector's length would blur it with rounding.
WORST_MISS = 4.0


class Addition(NamedTuple):
    """A vector expressed in the basis."""

    norm: float
    coefficients: Array
    unseen: Array | None  # what the coefficients leave out, because M gives it no length


class Basis:
    """At most ``capacity`` long vectors, each scaled by a power of two to keep squares in range."""

    def __init__(self, space: Space, capacity: int) -> None:
        self.space = space
        self._store = Rows(space, capacity)
        # M times the vector last added, and M times its remainder in a second pass.
        self._image = None if space.multiply is None else space.empty()
        self._second_image = None if space.multiply is None else space.empty()
        self._largest_exponent = np.finfo(space.dtype).maxexp - 2
        self.clear()

    def clear(self) -> None:
        self._gram = Gram(self.space)
        self._count = 0  # of the rows that a pass covers, free or not
        self._written = 0  # the most that it has been
        self._slot = 0  # the free row that takes the next vector
        self._scale = 1.0  # for the next vector
        self._length = 0.0  # of the last, at its scale
        self._slow = False

    @property
    def _rows(self) -> Array:
        return self._store.rows[: self._count]

    def resize(self, capacity: int) -> None:
        """Change the capacity. Only an empty basis can shrink."""
        self._store.resize(capacity)

    def coordinates(self, vectors: Array) -> Array:
        """Turn rows of coefficients into coordinates in which the inner product is Euclidean."""
        coordinates: Array = vectors.dot(self._gram.frame.T)
        return coordinates

    def expansion(self, coefficients: Array) -> Term:
        return coefficients, self._rows

    def image(self) -> tuple[Array, float] | None:
        """Return Mw and ‖w‖, times one positive factor, for the w last added. None without M."""
        return None if self._image is None else (self._image, self._length)

    def retain(self, known: Array) -> Array:
        """Make room for one more vector, keeping only the ``known``; return their coefficients."""
        used = np.logical_or.reduce(known, 0, bool).tolist()
        free = [row for row in range(self._count) if not used[row]]
        if len(free) == self._count:
            self._slow = False
        if not free:
            if self._count == len(self._store.rows):
                kept, spent, shares = self._gram.eliminate(known)
                passes.compact(self.space, self._rows, kept, spent, shares)
                known = known[:, kept]
            free = [known.shape[1]]
            known = np.concatenate((known, np.zeros((len(known), 1), known.dtype)), 1)
        while len(free) > 1 and free[-1] == known.shape[1] - 1:
            known = known[:, : free.pop()]
        self._count, self._slot = known.shape[1], free[0]
        self._gram.arrange(self._count, free)
        if self._slow and self._count > self._written:
            self._rows[self._slot] = 0  # a combination of the rows reads it, if with no weight
        self._written = max(self._written, self._count)
        return known

    def add(self, residual: Array, known: Array) -> Addition | None:
        """Express w = −``residual`` in the basis, after ``retain``. None if it is not finite.

        The last of the ``known`` serves as a guess at w. Their coefficients may change, in place.
        """
        space = self.space
        # With M, a guess would take more products than the second pass that it saves.
        guessing = self._slow and self._image is None
        if guessing:
            taken, dots, square = self._load_with_guess(residual, known)
        else:
            if self._slow:
                self._mend(known)
            taken, dots, square = self._load(residual)
        if not space.eps**2 < square < space.eps**-2:
            if math.isfinite(size := space.norm(residual)):
                self._scale = self._scale_for(size) if size else self._scale
                taken, dots, square = self._load(residual)
            if not math.isfinite(size + square):
                self._rows[self._slot] = 0  # later passes run over free rows too
                return None
        elif guessing and not dots.item(self._slot).real < WORST_MISS**2 * square:
            taken, dots, square = self._load(residual)

        scale, self._length = self._scale, self._root(square)
        dependent = not self._length or self._absorb(dots, taken)
        if self._length:
            self._scale = self._scale_for(self._length / scale)
        unseen = self._rows[self._slot] / scale if dependent and self._image is not None else None
        return Addition(self._length / scale, taken / scale, unseen)

    def _load(self, residual: Array) -> tuple[Array, Array, float]:
        """Write w, less some combination of the rows, in the free row; here that is none.

        Return the combination, the row's products with all the rows, and ‖w‖².
        """
        dots = passes.load(self.space, self._rows, self._slot, residual, -self._scale, self._image)
        return np.zeros(self._count, self.space.dtype), dots, dots.item(self._slot).real

    def _load_with_guess(self, residual: Array, known: Array) -> tuple[Array, Array, float]:
        """Like ``_load``, less the guess. The same pass orthogonalises any weak older row."""
        load = (residual, -self._scale)
        guess, weak = known[-1] * self._scale, self._gram.weak_row(by_doubt=True)
        if weak is None:
            return guess, *passes.load_less(self.space, self._rows, self._slot, *load, guess)
        row, remainder = weak
        dots, mended, square = passes.load_and_mend(
            self.space, self._rows, (self._slot, row), *load, np.array([guess, remainder])
        )
        self._gram.refresh(row, mended)
        _follow(known, row, remainder)
        return known[-1] * self._scale, dots, square

    def _mend(self, known: Array) -> None:
        """Orthogonalise a weak row, lest large coefficients on it blur the vectors to come."""
        if weak := self._gram.weak_row(by_doubt=False):
            row, remainder = weak
            self._rows[row] = remainder @ self._rows
            self._gram.combine(row, remainder)
            _follow(known, row, remainder)

    def _absorb(self, dots: Array, taken: Array) -> bool:
        """Complete ``taken`` to the coefficients of w. Return whether w is dependent."""
        gram, slot = self._gram, self._slot
        noise = NOISE * self.space.eps * self._length
        length = self._root(dots.item(slot).real)
        # With M no row's products are taken afresh, so in a long solve their errors would add up.
        split = gram.split(dots, length, strict=self._slow and self._image is not None)
        if split.outside > noise:
            self._slow = self._slow and split.outside < CLEAR_SINE * self._length
        else:
            self._slow = True
            taken += split.inside
            dots = passes.subtract(self.space, self._rows, slot, split.inside, self._second_image)
            length = self._root(dots.item(slot).real)
            split = gram.split(dots, length)

        if split.outside > noise:
            gram.enter(slot, dots, length, split)
            taken[slot] = 1
            return False
        taken += split.inside
        if self._image is not None:
            self._rows[slot] -= split.inside @ self._rows
        return True

    def _scale_for(self, size: float) -> float:
        limit = self._largest_exponent
        return math.ldexp(1.0, max(-limit, min(limit, -math.frexp(size)[1])))

    def _root(self, square: float) -> float:
        """Return the length of the free row from its square."""
        if square < 0:
            self.space.check_rounding(self._rows[self._slot], square)
            return 0.0
        return math.sqrt(square)


def _follow(known: Array, row: int, remainder: Array) -> None:
    """Rewrite coefficients for a row that has been replaced by ``remainder``."""
    shares = known[:, row] / remainder[row]
    known -= shares[:, None] * remainder
    known[:, row] = shares
