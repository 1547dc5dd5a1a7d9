"""Options and tolerances, given as keywords."""

from __future__ import annotations

import os
import sys
from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np

from .._core.guards.recovery import RUNAWAY
from .._core.kinds import DEFAULT, FACTOR, UNLIMITED, Kind, integer, real
from .._core.options import OPTIONS, show


class Tolerances(NamedTuple):
    """They mean what PETSc's do."""

    rtol: float = 1e-8
    atol: float = sys.float_info.min  # any more would accept the start of a problem on that scale
    stol: float = 1e-20
    max_it: int = 10000
    max_funcs: int = UNLIMITED
    divergence_tolerance: float = RUNAWAY


def _or_off(kind: Kind, off: float) -> Kind:
    """PETSc also writes -1 for no limit."""
    return Kind(kind.allows, lambda text: off if text == "-1" else kind.parse(text))


_SIZE = real("a number, 0 or more", lambda value: value >= 0)
_TOLERANCES = {
    "rtol": real("a number, 0 or more and below 1", lambda value: 0 <= value < 1),
    "atol": _SIZE,
    "stol": _SIZE,
    "max_it": integer(0),
    "max_funcs": _or_off(integer(0), UNLIMITED),
    "divergence_tolerance": _or_off(FACTOR, 0),
}
_KINDS = {name: option.kind for name, option in OPTIONS.items()} | _TOLERANCES


def read_keywords(keywords: Mapping[str, Any], taker: str, others: str) -> dict[str, Any]:
    """Return the value of each keyword that is not a default. ``taker`` also takes ``others``."""
    given = {}
    for name, value in keywords.items():
        if value is None:
            continue
        if name not in _KINDS:
            known = ", ".join([others, *_KINDS])
            raise TypeError(f"{taker} has no option '{name}'. It takes {known}")
        try:
            parsed = _KINDS[name].parse(_text(name, value))
        except ValueError:
            raise ValueError(f"{name} must be {_KINDS[name].allows}; got {value!r}") from None
        if parsed is not DEFAULT:
            given[name] = parsed
    return given


def check_callable(**functions: object) -> None:
    for name, function in functions.items():
        if function is not None and not callable(function):
            raise TypeError(f"{name} must be callable; got {function!r}")


def _text(name: str, value: Any) -> str:
    if isinstance(value, os.PathLike | bytes):
        path = os.path.join(os.curdir, os.fsdecode(value))  # so that it is never read as a word
        return f":{path}" if name == "monitor" else path
    if isinstance(value, np.ndarray | np.generic):
        value = value.tolist()
    return show(list(value) if isinstance(value, range) else value)
