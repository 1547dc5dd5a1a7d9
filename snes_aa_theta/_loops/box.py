"""The keyword ``bounds``."""

from __future__ import annotations

import reprlib
from typing import Any, NamedTuple

import numpy as np
from petsc4py import PETSc

from .._core.history.space import Array
from .packing import Packing


class Box(NamedTuple):
    """Lower and upper bounds of one shape, in PETSc's precision."""

    lower: Array
    upper: Array

    def clip(self, values: Array) -> Array:
        return np.asanyarray(np.clip(values, self.lower, self.upper))

    def packed(self, packing: Packing) -> Box:
        """Return a pair of bounds for each unknown."""
        try:
            return Box(*(packing.select(np.broadcast_to(side, packing.shape)) for side in self))
        except ValueError:
            raise ValueError(
                f"bounds have shape {self.lower.shape}, which does not fit x0's {packing.shape}"
            ) from None


def read_box(bounds: Any, start: Array) -> Box:
    if np.iscomplexobj(start):
        raise TypeError("bounds need a real x0, because complex numbers have no order")
    if hasattr(bounds, "lb"):  # scipy.optimize.Bounds, which turns a scalar into a list of one
        bounds = [side.item() if np.size(side) == 1 else side for side in (bounds.lb, bounds.ub)]
    try:
        lower, upper = bounds
        lower, upper = _side(lower, -np.inf), _side(upper, np.inf)
    except (TypeError, ValueError):
        raise TypeError(
            "bounds must be (lower, upper), each a real number, an array or None; "
            f"got {reprlib.repr(bounds)}"
        ) from None
    try:
        lower, upper = np.broadcast_arrays(lower, upper)
    except ValueError:
        raise ValueError(
            f"bounds: lower has shape {lower.shape}, which does not fit upper's {upper.shape}"
        ) from None
    for fault, wrong in {
        "a bound is NaN": np.isnan(lower) | np.isnan(upper),
        "lower is above upper": lower > upper,
        "no number lies between them": np.isposinf(lower) | np.isneginf(upper),
    }.items():
        if wrong.any():
            index = tuple(np.argwhere(wrong)[0].tolist())
            where = f" at index {list(index)}" if index else ""
            raise ValueError(f"bounds: {fault}{where}; got ({lower[index]}, {upper[index]})")
    lower, upper = _round_towards(lower, np.inf), _round_towards(upper, -np.inf)
    return Box(np.minimum(lower, upper), upper)


def _side(given: Any, absent: float) -> Array:
    array = np.asarray(given)
    if array.dtype == object:
        array = np.array(np.where(np.equal(array, np.array(None)), absent, array).tolist())
    array = array.astype(float, casting="same_kind")
    return np.where(np.ma.getmask(given), absent, array)


def _round_towards(side: Array, inside: float) -> Array:
    """In single precision, the nearest number to a bound may lie outside it."""
    with np.errstate(over="ignore"):
        rounded = side.astype(PETSc.RealType)
        inner = np.nextafter(rounded, np.array(inside, PETSc.RealType))
    exact = rounded.astype(float)
    return np.where(exact < side if inside > 0 else exact > side, inner, rounded)
