"""The keyword ``bounds``."""

from __future__ import annotations

import reprlib
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import DTypeLike

from .._core.history.space import Array
from .flat import Flat


class Box(NamedTuple):
    """Lower and upper bounds of one shape."""

    lower: Array
    upper: Array

    def project(self, x: Array) -> None:
        np.clip(x, self.lower, self.upper, out=x)

    def spread(self, shape: tuple[int, ...], name: str) -> Box:
        """Return a pair of bounds for each entry of the part with this name."""
        try:
            return Box(*(np.broadcast_to(side, shape) for side in self))
        except ValueError:
            raise ValueError(
                f"bounds have shape {self.lower.shape}, which does not fit {name}'s {shape}"
            ) from None

    def rounded(self, dtype: DTypeLike) -> Box:
        """In single precision, the nearest number to a bound may lie outside it."""
        lower, upper = _round(self.lower, dtype, np.inf), _round(self.upper, dtype, -np.inf)
        return Box(np.minimum(lower, upper), upper)


def sides(bounds: Any) -> tuple[Any, Any]:
    if hasattr(bounds, "lb"):  # scipy.optimize.Bounds, which turns a scalar into a list of one
        bounds = [side.item() if np.size(side) == 1 else side for side in (bounds.lb, bounds.ub)]
    try:
        lower, upper = bounds
    except (TypeError, ValueError):
        raise _wrong_form(bounds) from None
    return lower, upper


def read_box(lower: Any, upper: Any, name: str, is_complex: bool) -> Box | None:
    """Check the bounds of the part with this name. Return None if it has none."""
    if lower is None and upper is None:
        return None
    if is_complex:
        raise TypeError(f"bounds need a real {name}, because complex numbers have no order")
    try:
        lower, upper = _side(lower, -np.inf), _side(upper, np.inf)
    except (TypeError, ValueError):
        raise _wrong_form((lower, upper)) from None
    which = f" for {name}" if name.endswith(("]", ")")) else ""
    try:
        lower, upper = np.broadcast_arrays(lower, upper)
    except ValueError:
        raise ValueError(
            f"bounds{which}: lower has shape {lower.shape}, which does not fit upper's "
            f"{upper.shape}"
        ) from None
    for fault, wrong in {
        "a bound is NaN": np.isnan(lower) | np.isnan(upper),
        "lower is above upper": lower > upper,
        "no number lies between them": np.isposinf(lower) | np.isneginf(upper),
    }.items():
        if wrong.any():
            index = tuple(np.argwhere(wrong)[0].tolist())
            where = f" at index {list(index)}" if index else ""
            raise ValueError(f"bounds{which}: {fault}{where}; got ({lower[index]}, {upper[index]})")
    return Box(lower, upper)


def joined(flat: Flat, boxes: Sequence[Box | None]) -> Box | None:
    """Return the bounds of the whole vector, given a row of them for each part that has any."""
    if not flat.ranks.any(any(boxes)) or flat.dtype is complex:
        return None
    whole = Box(np.full(flat.size, -np.inf), np.full(flat.size, np.inf))
    for place, box in zip(flat.places, boxes):
        if box is not None:
            whole.lower[place], whole.upper[place] = box
    return whole


def _wrong_form(bounds: Any) -> TypeError:
    return TypeError(
        "bounds must be (lower, upper), each a real number, an array or None; "
        f"got {reprlib.repr(bounds)}"
    )


def _side(given: Any, absent: float) -> Array:
    array = np.asarray(given)
    if array.dtype == object:
        array = np.array(np.where(np.equal(array, np.array(None)), absent, array).tolist())
    array = array.astype(float, casting="same_kind")
    return np.where(np.ma.getmask(given), absent, array)


def _round(side: Array, dtype: DTypeLike, inside: float) -> Array:
    with np.errstate(over="ignore"):
        rounded = side.astype(dtype)
        inner = np.nextafter(rounded, np.array(inside, dtype))
    exact = rounded.astype(float)
    return np.where(exact < side if inside > 0 else exact > side, inner, rounded)
