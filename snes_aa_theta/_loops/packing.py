"""The values that `fixed_point` exchanges with g, as one flat vector and back."""

from __future__ import annotations

import reprlib
from collections.abc import Mapping
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from .._core.history.space import Array
from .._core.ranks import Ranks
from .box import Box, joined, read_box, sides
from .flat import Extent, Flat, rounding_unit
from .tree import is_container, tree_of


def numbers(value: ArrayLike, source: str) -> Array:
    """Return an array of the value's own class, or say that ``source`` gave something else."""
    try:
        array = np.asanyarray(value)
    except ValueError:  # its rows differ in length
        array = np.empty(0, object)
    if array.dtype.kind not in "biufc":
        raise TypeError(f"fixed_point needs numbers from {source}; got {reprlib.repr(value)}")
    return array


def has_parts(value: Any) -> bool:
    """A tuple of numbers is one array, and so is a list whose items have one shape."""
    if not is_container(value):
        return False
    if isinstance(value, Mapping) or (isinstance(value, tuple) and any(map(_is_array, value))):
        return True
    return not stacks(value)


def _is_array(value: Any) -> bool:
    return any(map(_is_array, value)) if isinstance(value, tuple) else getattr(value, "ndim", 0) > 0


def stacks(value: Any) -> bool:
    """Tell whether NumPy makes one array of numbers of it."""
    try:
        return np.asarray(value).dtype != object
    except ValueError:
        return False


class Piece:
    """The unknowns of one array: all of its entries, or those that it does not mask."""

    def __init__(self, start: Array, name: str) -> None:
        self.name, self.shape, self.is_complex = name, start.shape, np.iscomplexobj(start)
        # A copy carries whatever a subclass adds to the numbers, such as a mask or a unit.
        plain = type(start) is np.ndarray
        self._template = None if plain else start.astype(complex if self.is_complex else float)
        self._unknown = ~np.ma.getmaskarray(start) if np.ma.is_masked(start) else None
        self.size = start.size if self._unknown is None else int(self._unknown.sum())

    def select(self, array: Array) -> Array:
        """Return the entries that belong to unknowns, in a row."""
        return array.ravel() if self._unknown is None else array[self._unknown]

    def pack(self, array: Array, out: Array) -> None:
        if array.shape != self.shape:
            raise ValueError(
                f"g returned shape {array.shape}, but {self.name} has shape {self.shape}"
            )
        if not self.size:
            return
        if array.dtype.kind == "c" and not self.is_complex:
            raise TypeError(
                f"g returned complex values, but {self.name} is real. Give a complex {self.name}"
            )
        out[:] = self.select(np.asarray(array))
        if np.ma.is_masked(array):  # an unknown with no value, as from np.ma.log(-1)
            out[self.select(np.ma.getmaskarray(array))] = np.nan

    def unpack(self, values: Array) -> Any:
        if self._template is None:
            return values.copy().reshape(self.shape)[()]
        result = self._template.copy()
        if self._unknown is None:
            np.asarray(result)[...] = values.reshape(self.shape)
        else:
            np.asarray(result)[self._unknown] = values
        return result


def _alike(one: Array, other: Array) -> bool:
    return one.shape == other.shape and one.dtype == other.dtype


class Packing:
    """The form of a start, with its bounds."""

    def __init__(self, x0: Any, bounds: Any, ranks: Ranks) -> None:
        with ranks.together():
            self.tree = tree = tree_of(x0, "x0", has_parts)
            starts = [numbers(*pair) for pair in zip(tree.parts(x0, "x0"), tree.names)]
            self._pieces = [Piece(*pair) for pair in zip(starts, tree.names)]
            both = [tree.parts(side, "bounds", shared=True) for side in sides(bounds)]
            boxes = [_box(*group) for group in zip(self._pieces, *both)]
        self.flat = Flat(ranks, [Extent(p.name, p.size, p.is_complex) for p in self._pieces])
        self.box = joined(self.flat, boxes)
        self.start = self.flat.empty()
        # One ordinary vector needs only a copy, which matters where a step takes microseconds.
        self._is_plain = tree.is_part and type(starts[0]) is np.ndarray and starts[0].ndim == 1
        self.eps = self.pack(tree.build(iter(starts)), self.start)
        if self.box is not None:
            self.box.project(self.start)
            if ranks.any(np.isnan(self.start).any()):
                raise ValueError("x0 holds NaN, which lies within no bounds")

    def pack(self, value: Any, out: Array) -> float:
        """Put a value of g in ``out``. Return the rounding unit of its coarsest part."""
        if self._is_plain and type(value) is np.ndarray and _alike(value, out):
            out[:] = value
            return rounding_unit(out.dtype)
        arrays = [numbers(part, "g") for part in self.tree.parts(value, "the value of g")]
        with np.errstate(over="ignore"):
            for piece, array, view in zip(self._pieces, arrays, self.flat.views(out)):
                piece.pack(array, view)
        return max(rounding_unit(array.dtype) for array in arrays)

    def unpack(self, vector: Array) -> Any:
        if self._is_plain:
            return vector.copy()
        return self.tree.build(map(Piece.unpack, self._pieces, self.flat.views(vector)))


def _box(piece: Piece, lower: Any, upper: Any) -> Box | None:
    box = read_box(lower, upper, piece.name, piece.is_complex)
    return box and Box(*map(piece.select, box.spread(piece.shape, piece.name)))
