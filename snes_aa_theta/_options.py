"""Every option, declared once. Parsing, -help, -snes_view and the manual's table follow from it."""

from __future__ import annotations

import math
from collections.abc import Callable, Mapping
from typing import Any, NamedTuple

from ._numerics.damping import RULES
from ._numerics.settings import UNGUARDED, Settings

PREFIX = "snes_aa_theta_"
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


def _integer(least: int) -> Kind:
    return _kind(f"an integer, {least} or more", _whole, lambda value: value >= least)


def _real(allows: str, valid: Callable[[float], bool]) -> Kind:
    return _kind(allows, float, lambda value: math.isfinite(value) and valid(value))


def _choice(*names: str) -> Kind:
    return _kind("one of " + ", ".join(names), str, lambda value: value in names)


def _list(allows: str, convert: Callable[[str], Any], valid: Callable[[Any], bool]) -> Kind:
    def split(text: str) -> tuple[Any, ...] | None:
        if text == "all":
            return None
        return tuple(map(convert, text.strip("[]()").replace(",", " ").split()))

    return _kind(allows, split, lambda items: items is None or (bool(items) and valid(items)))


def _truth(text: str) -> bool | None:
    return True if text in TRUE_WORDS else False if text in FALSE_WORDS else None


_FLAG = _kind("true or false", _truth, lambda value: value is not None)
_POSITIVE = _real("a number above 0", lambda value: value > 0)
_FRACTION = _real("a number below 1; 0 is off", lambda value: 0 <= value < 1)
_FACTOR = _real("a number, 1 or more; 0 is off", lambda value: value == 0 or value >= 1)
_FIELDS = _list("all, or field numbers such as 0,2", _whole, lambda items: min(items) >= 0)
_WEIGHTS = _list(
    "a number for each field, none negative and not all 0, such as 1,0.01",
    float,
    lambda items: all(0 <= item < math.inf for item in items) and any(items),
)


def _path(text: str) -> str:
    if not text:
        raise ValueError(text)
    return text


class Option(NamedTuple):
    """An option as the user meets it."""

    name: str
    default: str
    kind: Kind
    meaning: str


def show(value: object) -> str:
    """Write a value as it would be typed."""
    if isinstance(value, tuple | list):
        return ",".join(map(show, value))
    if isinstance(value, bool):
        return str(value).lower()
    return f"{value:g}" if isinstance(value, float) and float(f"{value:g}") == value else str(value)


def _option(name: str, kind: Kind, meaning: str, *, shown: str = "") -> tuple[str, Option]:
    return name, Option(name, shown or show(getattr(Settings, name)), kind, meaning)


OPTIONS = dict(
    [
        _option("m", _integer(0), "Depth. 0 is the plain damped iteration"),
        _option("beta", _POSITIVE, "Constant damping. Above 1 is outside the theory"),
        _option(
            "damping",
            _choice(*RULES),
            "Rule for beta. adaptive is 1 - theta/2; secant fits it, between beta/2 and beta",
        ),
        _option("damp_first_step", _FLAG, "The paper's algorithm is false"),
        _option("start", _choice("growing", "full_window"), "Depth min(k, m), or 0 until k = m"),
        _option(
            "residual",
            _choice("function", "fixed_point"),
            "What monitors and tolerances see: the 2-norm of F, or w in the chosen norm",
            shown="function; fixed_point if the preconditioner is on the left",
        ),
        _option(
            "norm",
            _choice("euclidean", "mass", "h1", "h1_seminorm"),
            "Norm of the minimisation. All but the first need Firedrake",
        ),
        _option("fields", _FIELDS, "The fields that enter the norm", shown="all"),
        _option(
            "weights", _WEIGHTS, "Multiply each field by this before taking the norm", shown="all 1"
        ),
        _option(
            "monitor",
            Kind("nothing, or an ASCII viewer such as :steps.txt", str),
            "Print a line per step",
            shown="off",
        ),
        _option("csv", Kind("a file name", _path), "Save the history of every solve", shown="off"),
        _option(
            "safeguards",
            _FLAG,
            "false turns off the safeguards that are on by default: the paper's algorithm",
        ),
        _option(
            "condition_limit",
            _FACTOR,
            "Drop the oldest columns while the condition number is larger",
        ),
        _option(
            "filter_angle",
            _FRACTION,
            "Drop a column if the sine of its angle to the newer ones is smaller",
        ),
        _option(
            "filter_length",
            _FACTOR,
            "Drop a column that is this many times longer or shorter than the newest",
        ),
        _option(
            "tikhonov",
            _real("a number, 0 or more", lambda value: value >= 0),
            "Add this times the squared coefficients to the squared gain",
        ),
        _option("alpha_bound", _FACTOR, "Bound on the 2-norm of alpha"),
        _option(
            "max_growth",
            _FACTOR,
            "Reject an accelerated step that multiplies the residual by more, and restart",
        ),
        _option("stall", _integer(0), "Restart if this many steps do not halve w; 0 is never"),
        _option("max_backtracks", _integer(0), "Halve a step this often at most when g or F fails"),
        _option(
            "max_retreats",
            _integer(0),
            "Return to the best iterate, with a quarter of the damping, this often at most if the "
            "residual runs away",
        ),
        _option(
            "respect_line_search",
            _FLAG,
            "Take plain steps while a newtonls preconditioner's line search cuts its own short",
        ),
        _option("restart", _integer(0), "Clear the history after this many steps; 0 is never"),
        _option("delay", _integer(0), "Take this many plain steps first"),
        _option("period", _integer(1), "Accelerate once in this many steps"),
        _option(
            "theta_max",
            _real("a number from 0 to 1", lambda value: 0 <= value <= 1),
            "Take the plain step when theta is larger",
        ),
        _option(
            "adaptive_depth",
            _FRACTION,
            "Forget an iterate once the residual is below this fraction of its own",
        ),
        _option("keep_history", _FLAG, "Start each solve with the last one's history"),
        _option("reuse", _FLAG, "Keep a matrix and its factorisation until it is stale"),
        _option(
            "refresh_cost",
            _POSITIVE,
            "For reuse: what a new matrix costs, in steps with an old one",
        ),
        _option(
            "handover",
            _FRACTION,
            "Move to Newton once w has fallen to this fraction of its first value",
        ),
        _option(
            "max_memory",
            _POSITIVE,
            "Refuse a history of more GiB than this on a rank",
            shown="the machine's memory, shared among its ranks",
        ),
    ]
)


def flag(name: str, prefix: str | None) -> str:
    """Return an option's full name on a SNES with this prefix."""
    return f"-{prefix or ''}{PREFIX}{name}"


def parse(name: str, text: str, prefix: str | None) -> Any:
    """Return the value of an option, or say what it allows."""
    kind = OPTIONS[name].kind
    try:
        return kind.parse(text)
    except ValueError:
        raise ValueError(f"{flag(name, prefix)} must be {kind.allows}; got '{text}'") from None


def settings_from(given: Mapping[str, Any]) -> Settings:
    """Fill in the defaults around the values that the user gave."""
    return Settings(**{**({} if given.get("safeguards", True) else UNGUARDED), **given})
