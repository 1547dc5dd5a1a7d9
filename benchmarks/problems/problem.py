"""A fixed-point problem."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any, NamedTuple

from numpy.typing import NDArray

Array = NDArray[Any]
Function = Callable[[Array], Array]


class Problem(NamedTuple):
    name: str
    g: Function
    start: Array
