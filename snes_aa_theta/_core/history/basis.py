"""A well-conditioned basis for the recent residuals. ``docs/history.md`` explains the passes.

Callers hold a vector as its *coefficients* on the rows of the basis.
"""

from __future__ import annotations

import math

import numpy as np

from . import passes
from .gram import Gram
from .space import Array, Space
from .storage import Rows

# A part of a vector below this many units of rounding is noise.
NOISE = 4.0
# The iteration counts as slow from a second pass until a vector's sine to the rows is above this.
CLEAR_SINE = 0.3
# A guess that misses by more than this many times the vector's length would blur it with rounding.
WORST_MISS = 4.0


class Basis:
    """At most ``capacity`` long vectors, each scaled by a power of two to keep squares in range."""

    def __init__(self, space: Space, capacity: int) -> None:
        self.space = space
        self._store = Rows(space, capacity)
        # M times the vector last added, and M times its remainder in a second pass.
        self.image = None if space.multiply is None else space.empty()
        self._second_image = None if space.multiply is None else space.empty()
        self._largest_exponent = np.finfo(space.dtype).maxexp - 2
        self.clear()

    def clear(self) -> None:
        self.gram = Gram(self.space)
        self.rows = self._store.rows[:0]  # those that a pass covers, free or not
        self._slot = 0  # the free row that takes the next vector
        self._spare: list[int] = []  # the other free rows
        self._scale = 1.0  # for the next vector
        self._slow = False
        self.length = 0.0  # of the vector last added, at the scale of its image
        self.unseen: Array | None = None  # what its coefficients omit, as M gives that no length

    def resize(self, capacity: int) -> None:
        """Change the capacity. Only an empty basis can shrink."""
        count = len(self.rows)
        del self.rows  # the memory cannot grow in place while a view of it exists
        self._store.resize(capacity)
        self.rows = self._store.rows[:count]

    def retain(self, known: Array) -> Array:
        """Make room for one more vector, keeping only the ``known``; return their coefficients."""
        used = np.logical_or.reduce(known, 0, bool).tolist()
        if True not in used:
            self._slow = False
        if False not in used:
            if len(used) == len(self._store.rows):
                kept, shares = self.gram.eliminate(known)
                passes.compact(self.space, self.rows, kept, shares)
                known = known[:, kept]
            free = [known.shape[1]]
            known = np.concatenate((known, np.zeros((len(known), 1), known.dtype)), 1)
            self._cover(known.shape[1])
        elif used.count(False) == 1:
            free = [used.index(False)]
        else:
            free = [row for row, is_used in enumerate(used) if not is_used]
            while len(free) > 1 and free[-1] == known.shape[1] - 1:
                known = known[:, : free.pop()]
            self._cover(known.shape[1])
        self._slot, *self._spare = free
        for row in self._spare:
            self.gram.free(row)
        return known

    def _cover(self, count: int) -> None:
        self.rows = self._store.rows[:count]
        self.gram.resize(count)

    def add(self, residual: Array, known: Array) -> tuple[float, Array] | None:
        """Return ‖w‖ and the coefficients of w = −``residual``, or None if it is not finite.

        Call `retain` first. The last of the ``known`` serves as a guess at w. Their coefficients
        may change, in place.
        """
        space, slot = self.space, self._slot
        taken, dots, square = (
            self._load_slow(residual, known) if self._slow else self._load(residual)
        )
        if not space.eps**2 < square < space.eps**-2:
            if math.isfinite(size := space.norm(residual)):
                self._scale = self._scale_for(size) if size else self._scale
                taken, dots, square = self._load(residual)
            if not math.isfinite(size + square):
                self.rows[slot] = 0  # later passes run over free rows too
                self.gram.free(slot)
                return None
        elif not dots.item(slot).real < WORST_MISS**2 * square:
            taken, dots, square = self._load(residual)

        scale = self._scale
        self.length = length = self._root(square)
        if not length:
            dots[:] = 0
        elif not 0.01 < length < 100:
            self._scale = self._scale_for(length / scale)
        entered = self._absorb(dots, taken, scale)
        self.unseen = None if entered or self.image is None else self.rows[slot] / scale
        return length / scale, taken

    def _load(self, residual: Array) -> tuple[Array, Array, float]:
        """Write w, less some combination of the rows, in the free row; here that is none.

        Return the combination; and, at the row's scale, its products with all the rows and ‖w‖².
        """
        dots = passes.load(self.space, self.rows, self._slot, residual, -self._scale, self.image)
        return np.zeros(len(dots), dots.dtype), dots, dots.item(self._slot).real

    def _load_slow(self, residual: Array, known: Array) -> tuple[Array, Array, float]:
        """Like ``_load``, less the guess. First orthogonalise any weak row.

        Large coefficients on such a row would blur the vectors to come.
        """
        rows, slot, gram = self.rows, self._slot, self.gram
        gram.free(slot)
        if mend := gram.weak_row(by_doubt=self.image is None):
            row, remainder = mend
            shares = known[:, row] / remainder[row]
            known -= shares[:, None] * remainder
            known[:, row] = shares
        if self.image is not None:  # a guess would take more products than the pass that it saves
            if mend:
                rows[slot] = 0
                rows[row] = remainder @ rows
                gram.combine(row, remainder)
            return self._load(residual)
        dots, mended, square = passes.load_less(
            self.space, rows, slot, residual, -self._scale, known[-1] * self._scale, mend
        )
        if mend:
            mended[self._spare] = 0
            gram.put(row, mended)
        return known[-1].copy(), dots, square

    def _absorb(self, dots: Array, taken: Array, scale: float) -> bool:
        """Complete ``taken`` to the coefficients of w. Tell whether w has needed the free row."""
        gram, slot, noise = self.gram, self._slot, NOISE * self.space.eps * self.length
        if self._spare:
            dots[self._spare] = 0
        # With M no row's products are taken afresh, so in a long solve their errors would add up.
        if outside := gram.enter(slot, dots, noise, self._slow and self.image is not None):
            self._slow = self._slow and outside < CLEAR_SINE * self.length
        elif self.length:
            self._slow = True
            taken += (inside := gram.project(slot, dots)) / scale
            dots = passes.subtract(self.space, self.rows, slot, inside, self._second_image)
            dots[self._spare] = 0
            outside = self._root(dots.item(slot).real) and gram.enter(slot, dots, noise)
        if outside:
            taken[slot] = 1 / scale
            return True
        taken += (inside := gram.project(slot, dots)) / scale
        if self.image is not None:
            self.rows[slot] -= inside @ self.rows
        return False

    def _scale_for(self, size: float) -> float:
        limit = self._largest_exponent
        return math.ldexp(1.0, max(-limit, min(limit, -math.frexp(size)[1])))

    def _root(self, square: float) -> float:
        """Return the length of the free row from its square."""
        if square < 0:
            self.space.check_rounding(self.rows[self._slot], square)
            return 0.0
        return math.sqrt(square)
