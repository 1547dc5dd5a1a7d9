"""The passes over the rows of the basis. Each reads them once, and all but the last reduce once.

Two products of a block with a vector take less time than one with a matrix of two columns, for
which BLAS would copy the block.
"""

from __future__ import annotations

import numpy as np

from . import dense
from .space import Array, Space

# A row, and the combination of the rows that is to replace it.
Mend = tuple[int, Array]


def load(
    space: Space, rows: Array, slot: int, vector: Array, factor: float, image: Array | None
) -> Array:
    """Write ``factor * vector`` in a row, and return its products with all the rows.

    With M, ``image`` receives M times the row.
    """
    return _products(space, rows, np.multiply(vector, factor, rows[slot]), image)


def _products(space: Space, rows: Array, row: Array, image: Array | None) -> Array:
    if image is not None:
        assert space.multiply is not None
        space.multiply(row, image)
        row = image
    return space.sum(rows.dot(row.conj())).conj()


def load_less(
    space: Space,
    rows: Array,
    slot: int,
    vector: Array,
    factor: float,
    guess: Array,
    mend: Mend | None,
) -> tuple[Array, Array, float]:
    """Make the mend, then write ``factor * vector - guess @ rows`` in a row. Not for use with M.

    Return the products of that row and of the mended one, and ‖``factor * vector``‖².
    """
    count, product = len(rows), space.product
    sums = np.zeros(2 * count + 1, rows.dtype)
    dots, mended, square = sums[:count], sums[count:-1], 0.0
    for part, new in space.blocks(count, rows, vector):
        if mend is not None:  # first, so that a vector that is not finite cannot spoil it
            part[slot] = 0
            row = part[mend[0]] = product(mend[1], part)
            mended += product(part, row.conj())
        row = np.multiply(new, factor, part[slot])
        square += row.dot(row.conj())
        row -= product(guess, part)
        dots += product(part, row.conj())
    sums[-1] = square
    sums = space.sum(sums).conj()
    return sums[:count], sums[count:-1], sums.item(-1).real


def subtract(space: Space, rows: Array, slot: int, weights: Array, image: Array | None) -> Array:
    """Take a combination of the others from a row, and return its products with all the rows."""
    dots = np.zeros(len(rows), rows.dtype)
    for (part,) in space.blocks(len(rows), rows):
        row = part[slot]
        row -= space.product(weights, part)
        if image is None:
            dots += space.product(part, row.conj())
    return space.sum(dots).conj() if image is None else _products(space, rows, rows[slot], image)


def compact(space: Space, rows: Array, kept: Array, shares: Array) -> None:
    """Swap the kept rows into the first places, and add to them shares of the rest."""
    if not space.size:
        return
    blas, count = dense.routines(rows.dtype), len(kept)
    for place, row in enumerate(kept.tolist()):
        if place != row:
            blas.swap(rows[place], rows[row])
    # In place, which NumPy cannot do, and which halves the time.
    blas.gemm(1.0, rows[count:].T, shares.T, 1.0, rows[:count].T, overwrite_c=True)
