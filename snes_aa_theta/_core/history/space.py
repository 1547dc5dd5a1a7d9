"""Long vectors spread over MPI ranks, and the reductions on them."""

from __future__ import annotations

import math
from collections.abc import Callable, Iterable, Sequence
from typing import Any

import numpy as np
from numpy.typing import DTypeLike, NDArray

from ..ranks import Ranks

Array = NDArray[Any]

# Passes go block by block, so that several operations share one trip to memory. A block has this
# many entries, over all the vectors that are to stay in the cache.
BLOCK = 3 * 2**15
MOST_VECTORS = 64  # more than these do not stay there, since narrower blocks cost too many calls

# A sum of squares between these bounds has neither overflowed nor lost digits to underflow.
_SMALL, _LARGE = 2.0**-450, 2.0**450
_SHIFT = 2.0**600


def local_norm(vector: Array) -> float:
    """Return the 2-norm of this rank's entries, whatever their scale."""
    if vector.dtype.char in "fF":
        vector = vector.astype(np.result_type(vector, np.float64))
    norm = math.sqrt(np.vdot(vector, vector).real)
    if _SMALL < norm < _LARGE or not vector.size:
        return norm
    largest = float(np.abs(vector).max())
    if not 0 < largest < math.inf:
        return largest
    scaled = np.abs(vector) / largest
    return largest * math.sqrt(scaled @ scaled)


def local_dot(a: Array, b: Array, unit: float) -> float:
    """Return Re(aᴴb) / ``unit`` for this rank's entries, where ``b`` is about that large."""
    if a.dtype.char in "dD":
        dot = float(np.vdot(a, b).real)
        if _SMALL < abs(dot) < _LARGE:
            return dot / unit
    return float(np.vdot(a, b / unit).real)


def _product(a: Array, b: Array) -> Array:
    """Multiply with a block. ``dot`` would copy its rows, and ``@`` skips BLAS for a single one."""
    product: Array = a.dot(b) if len(a) == 1 else a @ b
    return product


def _to_bins(norm: float) -> tuple[float, float, float]:
    """Square a norm into one of three scaled bins, which ranks can add without overflow."""
    if norm < _SMALL:
        return (norm * _SHIFT) ** 2, 0.0, 0.0
    if norm < _LARGE:
        return 0.0, norm**2, 0.0
    return 0.0, 0.0, (norm / _SHIFT) ** 2


def _from_bins(small: float, medium: float, large: float) -> float:
    return math.hypot(math.sqrt(small) / _SHIFT, math.sqrt(medium), math.sqrt(large) * _SHIFT)


class Space:
    """Vectors with ``size`` entries on this rank, and the inner product bᴴMa.

    ``multiply(v, out)`` applies M. Without it the inner product is Euclidean.
    """

    def __init__(
        self,
        ranks: Ranks,
        size: int,
        dtype: DTypeLike,
        multiply: Callable[[Array, Array], None] | None = None,
    ) -> None:
        self.ranks = ranks
        self.size = size
        self.dtype: np.dtype[Any] = np.dtype(dtype)
        self.eps = float(np.finfo(self.dtype.char).eps)
        self.multiply = multiply
        self._is_one_block = size <= BLOCK // MOST_VECTORS
        self.product = np.ndarray.dot if self._is_one_block else _product
        self.deferred: Sequence[float] = ()
        self._waiting: Sequence[float] = ()

    def empty(self, *rows: int) -> Array:
        """Zeros cost no more, and keep stray memory out of a checkpoint."""
        return np.zeros((*rows, self.size), self.dtype)

    def blocks(self, vectors: int, *arrays: Array) -> Iterable[Sequence[Array]]:
        """Cut arrays into runs of entries, for a pass that returns to so many vectors."""
        if self._is_one_block:
            return (arrays,)
        width = BLOCK // min(vectors, MOST_VECTORS)
        return ([one[..., i : i + width] for one in arrays] for i in range(0, self.size, width))

    def defer(self, *local_norms: float) -> None:
        """Let these norms ride on the next reduction, which leaves them in ``deferred``."""
        self._waiting = local_norms

    def sum(self, values: Array | Sequence[float]) -> Array:
        """Add ``values`` over the ranks, in one reduction."""
        waiting, self._waiting = self._waiting, ()
        if self.ranks.size == 1:
            self.deferred = waiting or self.deferred
            return np.asarray(values)
        message = np.concatenate([values, *map(_to_bins, waiting)])
        self.ranks.add(message)
        if waiting:
            bins = message[len(values) :].real.reshape(-1, 3)
            self.deferred = [_from_bins(*row) for row in bins]
        return message[: len(values)]

    def add(self, value: float) -> float:
        """Do the same for one number."""
        return float(self.sum((value,)).item())

    def norm(self, vector: Array) -> float:
        """Return the Euclidean norm, in one reduction."""
        return _from_bins(*self.sum(_to_bins(local_norm(vector))).tolist())

    def check_rounding(self, vector: Array, square: float) -> None:
        """Refuse M unless rounding explains ``square``, a negative value of vᴴMv."""
        assert self.multiply is not None
        probe = np.random.default_rng(self.ranks.rank).standard_normal(self.size).astype(self.dtype)
        image = self.empty()
        self.multiply(probe, image)
        size = self.norm(vector)
        quotient = square / size / size
        if quotient < -1e3 * self.eps * self.norm(image) / self.norm(probe):
            raise ValueError(
                "aa_theta: the matrix given to set_inner_product is indefinite: "
                f"v'Mv / v'v = {quotient:.3g} for some v. It must be positive semidefinite."
            )
