"""Keywords as entries of PETSc's options database, and its flags as keywords again."""

from __future__ import annotations

import os
import re
from collections.abc import Mapping
from typing import Any

import numpy as np
from petsc4py import PETSc

from .._core.kinds import DEFAULT, FACTOR, UNLIMITED, Kind, integer, real
from .._core.options import OPTIONS, PREFIX, show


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


def database_entries(keywords: Mapping[str, Any], defaults: Mapping[str, Any]) -> dict[str, str]:
    """Check the keywords, and return the text of each under its name in the database."""
    entries = {}
    for name, value in [*defaults.items(), *keywords.items()]:
        if value is None:
            continue
        if name not in _KINDS:
            known = ", ".join(["args", "bounds", "callback", *_KINDS])
            raise TypeError(f"fixed_point has no option '{name}'. It takes {known}")
        text = _text(name, value)
        try:
            parsed = _KINDS[name].parse(text)
        except ValueError:
            raise ValueError(f"{name} must be {_KINDS[name].allows}; got {value!r}") from None
        if parsed is DEFAULT:
            continue
        if name not in _TOLERANCES:
            entries[PREFIX + name] = text
        elif name == "divergence_tolerance" and not parsed:
            entries[f"snes_{name}"] = str(getattr(PETSc, "UNLIMITED", -1))
        else:
            entries[f"snes_{name}"] = show(parsed)
    return entries


def _text(name: str, value: Any) -> str:
    if isinstance(value, os.PathLike | bytes):
        path = os.path.join(os.curdir, os.fsdecode(value))  # so that it is never read as a word
        return f":{path}" if name == "monitor" else path
    if isinstance(value, np.ndarray | np.generic):
        value = value.tolist()
    return show(list(value) if isinstance(value, range) else value)


def in_keywords(error: BaseException, prefix: str) -> BaseException:
    """Return the error with a keyword in place of each flag that has this prefix."""
    if isinstance(error, ValueError | TypeError | OSError | MemoryError):
        flag = re.compile(f"-{prefix}(?:{PREFIX}|snes_)")
        error.args = tuple(flag.sub("", a) if isinstance(a, str) else a for a in error.args)
    return error
