"""The passes over the rows of the basis. Each reads them once, and all but the last reduce once."""

from __future__ import annotations

import numpy as np

from .space import Array, Space

# BLAS reads all the rows of a thin matrix product side by side, and is slow beyond so many.
GROUP = 12


def _groups(count: int) -> list[slice]:
    number = -(-count // GROUP)
    return [slice(count * i // number, count * (i + 1) // number) for i in range(number)]


def load(
    space: Space, rows: Array, slot: int, vector: Array, factor: float, image: Array | None
) -> Array:
    """Write ``factor * vector`` in a row, and return its products with all the rows.

    With M, ``image`` receives M times the row.
    """
    if image is not None:
        np.multiply(vector, factor, out=rows[slot])
        return _weighted_products(space, rows, slot, image)
    dots = np.zeros(len(rows), rows.dtype)
    for block in space.blocks(2):
        part = rows[:, block]
        dots += part @ np.multiply(vector[block], factor, out=part[slot]).conj()
    return space.sum(dots).conj()


def subtract(space: Space, rows: Array, slot: int, weights: Array, image: Array | None) -> Array:
    """Take a combination of the others from a row, and return its products with all the rows."""
    dots = np.zeros(len(rows), rows.dtype)
    for block in space.blocks(len(rows)):
        part = rows[:, block]
        row = part[slot]
        row -= weights @ part
        if image is None:
            dots += part @ row.conj()
    return space.sum(dots).conj() if image is None else _weighted_products(space, rows, slot, image)


def _weighted_products(space: Space, rows: Array, slot: int, image: Array) -> Array:
    assert space.multiply is not None
    space.multiply(rows[slot], image)
    return space.sum(rows @ image.conj()).conj()


def load_less(
    space: Space, rows: Array, slot: int, vector: Array, factor: float, guess: Array
) -> tuple[Array, float]:
    """Write ``factor * vector - guess @ rows`` in a row. For the Euclidean inner product only.

    Return its products with all the rows, and the squared norm of ``factor * vector``.
    """
    sums = np.zeros(len(rows) + 1, rows.dtype)
    dots = sums[:-1]
    for block in space.blocks(len(rows)):
        part = rows[:, block]
        row = np.multiply(vector[block], factor, out=part[slot])
        sums[-1] += np.vdot(row, row)
        row -= guess @ part
        dots += part @ row.conj()
    sums = space.sum(sums).conj()
    return sums[:-1], sums.item(-1).real


def load_and_mend(
    space: Space, rows: Array, slots: tuple[int, int], vector: Array, factor: float, weights: Array
) -> tuple[Array, Array, float]:
    """Do ``load_less`` for the first slot and weights. Put the second combination in the other.

    Return the products of both rows. A vector that is not finite spoils only the first.
    """
    (slot, other), groups = slots, _groups(len(rows))
    sums = np.zeros(2 * len(rows) + 1, rows.dtype)
    dots = sums[:-1].reshape(-1, 2)
    for block in space.blocks(len(rows)):
        part = rows[:, block]
        pair = weights[:, groups[0]] @ part[groups[0]]
        for group in groups[1:]:
            pair += weights[:, group] @ part[group]
        row = np.multiply(vector[block], factor, out=part[slot])
        sums[-1] += np.vdot(row, row)
        row -= pair[0]
        part[other] = pair[1]
        both = part[min(slots) : max(slots) + 1 : abs(slot - other)].conj().T
        for group in groups:
            dots[group] += part[group] @ both
    sums = space.sum(sums).conj()
    first = int(other < slot)
    return sums[first:-1:2], sums[1 - first : -1 : 2], sums.item(-1).real


def compact(space: Space, rows: Array, kept: Array, spent: Array, shares: Array) -> None:
    """Overwrite the first rows with ``rows[kept] + shares @ rows[spent]``."""
    moves = [(place, row) for place, row in enumerate(kept.tolist()) if place != row]
    for block in space.blocks(GROUP + len(spent)):
        part = rows[:, block]
        sources = part[spent]
        for place, row in moves:
            part[place] = part[row]
        for group in _groups(len(kept)):
            target = part[group]
            target += shares[group] @ sources
