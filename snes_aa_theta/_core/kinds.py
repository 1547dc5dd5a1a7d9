"""The sets of values that options take, each with a parser that accepts what PETSc's does."""

from __future__ import annotations

import math
import re
from collections.abc import Callable, Iterable
from typing import Any, NamedTuple

TRUE_WORDS = ("", "true", "yes", "on", "1")  # a bare flag is true
FALSE_WORDS = ("false", "no", "off", "0")
UNLIMITED = 2**31 - 1  # a count that no solve reaches, and that fits any PetscInt
DEFAULT = object()  # the value of an option that is to be as if it had not been given
_LONGEST_RANGE = 10**6


def is_default(text: str) -> bool:
    """Tell whether this is one of PETSc's words for leaving the choice to the solver."""
    return text.strip().lower().removeprefix("petsc_") in ("default", "decide", "determine")


class Kind(NamedTuple):
    """A set of values: how to say it, and a conversion that raises ValueError outside it."""

    allows: str
    convert: Callable[[str], Any]

    def parse(self, text: str) -> Any:
        return DEFAULT if is_default(text) else self.convert(text)


def _kind(allows: str, convert: Callable[[str], Any], valid: Callable[[Any], bool]) -> Kind:
    def parse(text: str) -> Any:
        value = convert(text.strip().lower())
        if not valid(value):
            raise ValueError(text)
        return value

    return Kind(allows, parse)


def _number(text: str) -> float:
    if text.removeprefix("petsc_") in ("unlimited", "infinity"):
        return math.inf
    try:
        return float.fromhex(text) if "0x" in text else float(text)  # as C's strtod
    except OverflowError:
        raise ValueError(text) from None


def _whole(text: str) -> int:
    number = _number(text)  # admits 1e9
    if not number.is_integer():
        raise ValueError(text)
    return int(number)


def _count(text: str) -> int:
    return UNLIMITED if _number(text) >= UNLIMITED else _whole(text)


def _limit(text: str) -> float:
    number = _number(text)
    return 0.0 if number == math.inf else number  # 0 is off


def _indices(text: str) -> range:
    """Read 2, 0-3 or 0-6:2. As in PETSc, a range leaves out its end."""
    if match := re.fullmatch(r"(\d+)-(\d+)(?::(\d+))?", text):
        start, end, stride = map(int, match.groups("1"))
        if not 0 < end - start <= _LONGEST_RANGE:
            raise ValueError(text)
        return range(start, end, stride)
    return range(_whole(text), _whole(text) + 1)


def integer(least: int) -> Kind:
    return _kind(f"an integer, {least} or more", _count, lambda value: value >= least)


def real(allows: str, valid: Callable[[float], bool]) -> Kind:
    return _kind(allows, _number, lambda value: math.isfinite(value) and valid(value))


def choice(*names: str) -> Kind:
    return _kind("one of " + ", ".join(names), str, lambda value: value in names)


def _list(
    allows: str, expand: Callable[[str], Iterable[Any]], valid: Callable[[Any], bool]
) -> Kind:
    def split(text: str) -> tuple[Any, ...] | None:
        if text == "all":
            return None
        entries = text.strip("[]()").replace(",", " ").split()
        return tuple(item for entry in entries for item in expand(entry))

    return _kind(allows, split, lambda items: items is None or (bool(items) and valid(items)))


def _truth(text: str) -> bool | None:
    return True if text in TRUE_WORDS else False if text in FALSE_WORDS else None


def _path(text: str) -> str | None:
    truth = _truth(text.strip().lower())
    if truth:  # asks for a file, but names none
        raise ValueError(text)
    return text if truth is None else None


def or_words(kind: Kind, **words: Any) -> Kind:
    """Also allow these words, each of which stands for a value."""

    def parse(text: str) -> Any:
        word = text.strip().lower()
        return words[word] if word in words else kind.parse(text)

    return Kind(f"{kind.allows}; or {' or '.join(words)}", parse)


FLAG = _kind("true or false", _truth, lambda value: value is not None)
POSITIVE = real("a number above 0", lambda value: value > 0)
AMOUNT = _kind("a number above 0, or unlimited", _number, lambda value: value > 0)
FRACTION = real("a number below 1; 0 is off", lambda value: 0 <= value < 1)
FACTOR = _kind("a number, 1 or more; 0 is off", _limit, lambda value: value == 0 or value >= 1)
FIELDS = _list("all, or field numbers such as 0,2", _indices, lambda items: min(items) >= 0)
_NUMBERS = _list(
    "a number for each field, none negative and not all 0, such as 1,0.01",
    lambda text: [_number(text)],
    lambda items: all(0 <= item < math.inf for item in items) and any(items),
)
WEIGHTS = or_words(_NUMBERS, auto="auto")
FILE = Kind("a file name", _path)
NORM = or_words(choice("euclidean", "mass", "h1", "h1_seminorm"), l2="mass")
