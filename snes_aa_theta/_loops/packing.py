"""The user's values as flat arrays of PETSc's scalars, and back."""

from __future__ import annotations

import reprlib
from typing import Any

import numpy as np
from numpy.typing import ArrayLike
from petsc4py import PETSc

from .._core.history.space import Array


def numbers(value: ArrayLike, source: str) -> Array:
    """Return an array of the value's own class, or say that ``source`` gave something else."""
    array = np.asanyarray(value)
    if array.dtype.kind not in "biufc":
        raise TypeError(f"fixed_point needs numbers from {source}; got {reprlib.repr(value)}")
    return array


class Packing:
    """The unknowns of a start: all of its entries, or those that it does not mask."""

    def __init__(self, start: Array) -> None:
        self.shape = start.shape
        self._complex = np.iscomplexobj(start)
        # A real PETSc holds a complex number as two entries.
        self._paired = self._complex and np.dtype(PETSc.ScalarType).kind != "c"
        self._dtype = np.result_type(PETSc.RealType, np.complex64 if self._complex else np.float32)
        # A copy carries whatever a subclass adds to the numbers, such as a mask or a unit.
        self._template = None if type(start) is np.ndarray else start.astype(self._dtype)
        self._unknown = ~np.ma.getmaskarray(start) if np.ma.is_masked(start) else None

    def select(self, array: Array) -> Array:
        """Return the entries that belong to unknowns, in a row."""
        return array.ravel() if self._unknown is None else array[self._unknown]

    def pack(self, array: Array) -> Array:
        if array.shape != self.shape:
            raise ValueError(f"g returned shape {array.shape}, but x0 has shape {self.shape}")
        if np.iscomplexobj(array) and not self._complex:
            raise TypeError("g returned complex values, but x0 is real. Give a complex x0")
        with np.errstate(over="ignore"):
            flat = self.select(np.asarray(array, self._dtype))
        if np.ma.is_masked(array):  # an unknown with no value, as from np.ma.log(-1)
            flat = np.where(self.select(np.ma.getmaskarray(array)), np.nan, flat)
        return flat.view(PETSc.RealType) if self._paired else flat

    def unpack(self, flat: Array) -> Any:
        if self._paired:
            flat = flat.view(self._dtype)
        values = flat if self._complex else flat.real
        if self._template is None:
            return np.array(values).reshape(self.shape)[()]
        result = self._template.copy()
        if self._unknown is None:
            np.asarray(result)[...] = values.reshape(self.shape)
        else:
            np.asarray(result)[self._unknown] = values
        return result
