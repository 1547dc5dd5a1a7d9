"""A well-conditioned basis for the recent residuals.

A residual joins the basis as it is, for one pass over the basis and one reduction, unless that
would spoil the Gram matrix. Then it is orthogonalised first, for one more of each. Callers hold
a vector as a short column of *coefficients* on the basis vectors, each taken at unit length.
"""

from __future__ import annotations

import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from .space import Array, Rows, Space

# The relative error allowed in a squared norm, in units of rounding.
ERROR_GROWTH = 1e8
# A part of a vector below this many units of rounding is noise.
NOISE = 4.0


class Addition(NamedTuple):
    """A vector expressed in the basis."""

    norm: float
    coefficients: Array
    unseen: Array | None  # what the coefficients leave out, because M gives it no length


class Basis:
    """At most ``capacity`` long vectors in one block, with their Gram matrix."""

    def __init__(self, space: Space, capacity: int) -> None:
        self.space = space
        self._store = Rows(space, capacity)
        self._capacity = capacity
        # M times the vector last added, up to a positive factor.
        self.image = None if space.multiply is None else space.empty()
        self._image = None if space.multiply is None else space.empty()
        self._error_growth = min(ERROR_GROWTH, space.eps**-0.5)
        self.clear()

    @property
    def _rows(self) -> Array:
        return self._store.array[: self._capacity]

    def resize(self, capacity: int) -> None:
        """Change the capacity. Only an empty basis can shrink."""
        self._store.reserve(capacity)
        self._capacity = capacity

    def clear(self) -> None:
        self._scale = 1.0  # a power of two that keeps squares of the next vector in range
        self._set(np.empty(0, int), np.empty(0), *np.empty((2, 0, 0), self.space.dtype))

    def _set(self, slots: Array, lengths: Array, gram: Array, doubt: Array) -> None:
        self._slots = slots
        self._lengths = lengths
        self._gram = gram
        # Rounding has changed cᴴ·gram·c by about eps·cᴴ·doubt·c.
        self._doubt = doubt

    def coordinates(self, coefficients: Array) -> Array:
        """Return coordinates in an orthonormal basis, where the inner product is Euclidean."""
        return np.asarray(self._factor() @ coefficients)

    def _factor(self) -> Array:
        return np.linalg.cholesky(self._gram).conj().T

    def expansion(self, coefficients: Array) -> tuple[Array, Array]:
        """Return ``weights`` and ``rows`` such that ``weights @ rows`` is the long vector."""
        top = self._slots.max(initial=-1) + 1
        weights = np.zeros((*coefficients.shape[1:], top), self.space.dtype)
        weights[..., self._slots] = coefficients.T / self._lengths
        return weights, self._rows[:top]

    def retain(self, wanted: Array) -> Array:
        """Make room for one more vector, keeping the columns of ``wanted``; return them anew.

        Columns further right should be the ones that are given up sooner.
        """
        used = wanted.any(axis=1)
        if not used.all():
            gram, doubt = self._gram[used][:, used], self._doubt[used][:, used]
            self._set(self._slots[used], self._lengths[used], gram, doubt)
            wanted = wanted[used]
        return wanted if len(self._slots) < len(self._rows) else self._rebuild(wanted)

    def _rebuild(self, wanted: Array) -> Array:
        """Replace the basis by an orthonormal one for ``wanted``.

        The new coefficients are triangular, so giving up the last column frees a row at no cost.
        """
        factor = self._factor()
        q, wanted = np.linalg.qr(factor @ wanted)
        change = np.linalg.solve(factor, q)
        weights, rows = self.expansion(change)
        count = len(weights)
        width = max(256, 32768 // len(rows))
        for start in range(0, self.space.size, width):
            block = rows[:, start : start + width]
            block[:count] = weights @ block
        identity = np.eye(count, dtype=self.space.dtype)
        doubt = change.conj().T @ self._doubt @ change + identity
        self._set(np.arange(count), np.ones(count), identity, doubt)
        return wanted

    def add(self, vector: Array) -> Addition | None:
        """Express ``-vector`` in the basis, which may grow. None if it is not finite."""
        slot = min(set(range(len(self._slots) + 1)) - set(self._slots.tolist()))
        row = self._rows[slot]
        dots, square = self._load(slot, vector)
        if not self.space.eps**2 < square < self.space.eps**-2:
            size = self.space.norm(vector)
            if math.isfinite(size) and size > 0:
                self._scale = self._scale_for(size)
                dots, square = self._load(slot, vector)
            if not math.isfinite(size + square):
                row[:] = 0  # later passes run over free rows too
                return None
        scale = self._scale
        length = self._length(row, square)
        coefficients, dependent = self._absorb(slot, dots, length)
        if length:
            self._scale = self._scale_for(length / scale)
        unseen = row / scale if dependent and self._image is not None else None
        return Addition(length / scale, coefficients / scale, unseen)

    def _scale_for(self, size: float) -> float:
        limit = np.finfo(self.space.dtype).maxexp - 2
        return math.ldexp(1.0, max(-limit, min(limit, -math.frexp(size)[1])))

    def _length(self, row: Array, square: float) -> float:
        if square < 0:
            self.space.check_rounding(row, square)
        return math.sqrt(max(square, 0.0))

    def _absorb(self, slot: int, dots: Array, length: float) -> tuple[Array, bool]:
        """Return the coefficients of the row in ``slot``, and whether it is dependent."""
        if not length:
            return np.zeros_like(dots), True
        inside, outside = self._split(dots, length)
        if outside:
            self._append(slot, dots, length)
            return np.append(np.zeros_like(dots), length), False

        dots, square = self._subtract(slot, inside)
        remainder = self._length(self._rows[slot], square)
        correction, outside = self._split(dots, remainder)
        if outside > NOISE * self.space.eps * length:
            self._append(slot, dots, remainder)
            return np.append(inside, remainder), False
        if self._image is not None:
            weights, rows = self.expansion(correction)
            self._rows[slot] -= weights @ rows
        return inside + correction, True

    def _split(self, dots: Array, length: float) -> tuple[Array, float]:
        """Return a vector's projection and its distance from the basis, or 0 if that is unsure."""
        inside = np.linalg.solve(self._gram, dots)
        square = length**2 - np.vdot(dots, inside).real
        doubt = length**2 + np.vdot(inside, self._doubt @ inside).real
        return inside, math.sqrt(square) if doubt < self._error_growth * square else 0.0

    def _append(self, slot: int, dots: Array, length: float) -> None:
        count = len(dots)
        gram, doubt = np.zeros((2, count + 1, count + 1), self.space.dtype)
        gram[:count, :count], doubt[:count, :count] = self._gram, self._doubt
        gram[:count, count] = dots / length
        gram[count, :count] = gram[:count, count].conj()
        gram[count, count] = doubt[count, count] = 1
        self._set(np.append(self._slots, slot), np.append(self._lengths, length), gram, doubt)

    def _load(self, slot: int, vector: Array) -> tuple[Array, float]:
        factor = -self._scale
        return self._pass(
            slot, lambda block, out: np.multiply(vector[block], factor, out=out), self.image
        )

    def _subtract(self, slot: int, coefficients: Array) -> tuple[Array, float]:
        weights, rows = self.expansion(coefficients)
        return self._pass(
            slot,
            lambda block, out: np.subtract(out, weights @ rows[:, block], out=out),
            self._image,
        )

    def _pass(
        self, slot: int, fill: Callable[[slice, Array], object], image: Array | None
    ) -> tuple[Array, float]:
        """Write the row in ``slot``; return its products with the basis and with itself."""
        rows = self._rows[: self._slots.max(initial=slot) + 1]
        row = rows[slot]
        dots = np.zeros(len(rows), self.space.dtype)
        if self.space.multiply is None or image is None:
            for block in self.space.blocks:
                fill(block, row[block])
                dots += rows[:, block] @ row[block].conj()
        else:
            for block in self.space.blocks:
                fill(block, row[block])
            self.space.multiply(row, image)
            dots += rows @ image.conj()
        dots = self.space.sum(dots).conj()
        return dots[self._slots] / self._lengths, float(dots[slot].real)
