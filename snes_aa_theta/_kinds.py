"""The sets of values that options take, each with its parser."""

from __future__ import annotations

import math
from collections.abc import Callable
from typing import Any, NamedTuple

TRUE_WORDS = ("", "true", "yes", "on", "1")  # a bare flag is true
FALSE_WORDS = ("false", "no", "off", "0")


class Kind(NamedTuple):
    """A set of values: how to say it, and a parser that raises ValueError outside it."""

    allows: str
    parse: Callable[[str], Any]


def _kind(allows: str, convert: Callable[[str], Any], valid: Callable[[Any], bool]) -> Kind:
    def parse(text: str) -> Any:
        value = convert(text.strip().lower())
        if not valid(value):
            raise ValueError(text)
        return value

    return Kind(allows, parse)


def _whole(text: str) -> int:
    number = float(text)  # admits 1e9
    if not number.is_integer():
        raise ValueError(text)
    return int(number)


def integer(least: int) -> Kind:
    return _kind(f"an integer, {least} or more", _whole, lambda value: value >= least)


def real(allows: str, valid: Callable[[float], bool]) -> Kind:
    return _kind(allows, float, lambda value: math.isfinite(value) and valid(value))


def choice(*names: str) -> Kind:
    return _kind("one of " + ", ".join(names), str, lambda value: value in names)


def _list(allows: str, convert: Callable[[str], Any], valid: Callable[[Any], bool]) -> Kind:
    def split(text: str) -> tuple[Any, ...] | None:
        if text == "all":
            return None
        return tuple(map(convert, text.strip("[]()").replace(",", " ").split()))

    return _kind(allows, split, lambda items: items is None or (bool(items) and valid(items)))


def _truth(text: str) -> bool | None:
    return True if text in TRUE_WORDS else False if text in FALSE_WORDS else None


FLAG = _kind("true or false", _truth, lambda value: value is not None)
POSITIVE = real("a number above 0", lambda value: value > 0)
FRACTION = real("a number below 1; 0 is off", lambda value: 0 <= value < 1)
FACTOR = real("a number, 1 or more; 0 is off", lambda value: value == 0 or value >= 1)
FIELDS = _list("all, or field numbers such as 0,2", _whole, lambda items: min(items) >= 0)
WEIGHTS = _list(
    "a number for each field, none negative and not all 0, such as 1,0.01",
    float,
    lambda items: all(0 <= item < math.inf for item in items) and any(items),
)


def _path(text: str) -> str:
    if not text:
        raise ValueError(text)
    return text


def or_words(kind: Kind, **words: Any) -> Kind:
    """Also allow these words, each of which stands for a value."""

    def parse(text: str) -> Any:
        word = text.strip().lower()
        return words[word] if word in words else kind.parse(text)

    return Kind(f"{kind.allows}; or {' or '.join(words)}", parse)


FILE = Kind("a file name", _path)
NORM = choice("euclidean", "mass", "h1", "h1_seminorm")
