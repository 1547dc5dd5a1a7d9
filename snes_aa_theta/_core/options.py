"""Every option, declared once. Parsing, -help, -snes_view and the manual's table follow from it."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any, NamedTuple

from .kinds import (
    AMOUNT,
    FACTOR,
    FIELDS,
    FILE,
    FLAG,
    FRACTION,
    NORM,
    POSITIVE,
    WEIGHTS,
    Kind,
    choice,
    integer,
    or_words,
    real,
)
from .mixing.damping import RULES
from .settings import UNGUARDED, Settings

PREFIX = "snes_aa_theta_"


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
        _option(
            "m",
            or_words(integer(0), auto=None),
            "Depth. 0 is the plain damped iteration",
            shown="auto",
        ),
        _option("beta", POSITIVE, "Constant damping. Above 1 is outside the theory"),
        _option(
            "damping",
            choice(*RULES),
            "Rule for beta. adaptive is 1 - theta/2; secant fits it, between beta/2 and beta",
        ),
        _option("damp_first_step", FLAG, "The paper's algorithm is false"),
        _option("start", choice("growing", "full_window"), "Depth min(k, m), or 0 until k = m"),
        _option(
            "residual",
            choice("function", "fixed_point"),
            "What monitors and tolerances see: the 2-norm of F, or w in the chosen norm",
            shown="function; fixed_point with a left preconditioner or weights auto",
        ),
        _option(
            "norm",
            NORM,
            "Norm of the minimisation. All but the first need a function space",
        ),
        _option("fields", FIELDS, "The fields that enter the norm", shown="all"),
        _option(
            "weights", WEIGHTS, "Multiply each field by this before taking the norm", shown="all 1"
        ),
        _option(
            "monitor",
            Kind("nothing, or an ASCII viewer such as :steps.txt", str),
            "Print a line per step",
            shown="off",
        ),
        _option("csv", FILE, "Save the history of every solve", shown="off"),
        _option(
            "safeguards",
            FLAG,
            "false turns off the safeguards that are on by default: the paper's algorithm",
        ),
        _option(
            "condition_limit",
            FACTOR,
            "Drop the oldest columns while the condition number is larger",
        ),
        _option(
            "filter_angle",
            FRACTION,
            "Drop a column if the sine of its angle to the newer ones is smaller",
        ),
        _option(
            "filter_length",
            FACTOR,
            "Drop a column that is this many times longer or shorter than the newest",
        ),
        _option(
            "tikhonov",
            real("a number, 0 or more", lambda value: value >= 0),
            "Add this times the squared coefficients to the squared gain",
        ),
        _option("alpha_bound", FACTOR, "Bound on the 2-norm of alpha"),
        _option(
            "max_growth",
            FACTOR,
            "Reject an accelerated step that multiplies the residual by more, or leaves w far "
            "longer than a plain step would",
        ),
        _option(
            "stall", integer(0), "Restart if this many steps do not halve the residual; 0 is never"
        ),
        _option("max_backtracks", integer(0), "Halve a step this often at most when g or F fails"),
        _option(
            "max_retreats",
            integer(0),
            "Go back this often at most if the residual runs away: to let go of forward, and then "
            "with a quarter of the damping",
        ),
        _option(
            "respect_line_search",
            FLAG,
            "Take plain steps while a newtonls preconditioner's line search cuts its own short",
        ),
        _option(
            "forward",
            choice("never", "auto", "always"),
            "Refuse a step that heads away from where the plain iteration goes. auto lets go if "
            "that runs away or gets nowhere",
        ),
        _option(
            "objective",
            FLAG,
            "Refuse an accelerated step that raises the function of SNESSetObjective",
            shown="false; true for newtonaa",
        ),
        _option("restart", integer(0), "Clear the history after this many steps; 0 is never"),
        _option("delay", integer(0), "Take this many plain steps first"),
        _option("period", integer(1), "Accelerate once in this many steps"),
        _option(
            "theta_max",
            real("a number from 0 to 1", lambda value: 0 <= value <= 1),
            "Take the plain step when theta is larger",
        ),
        _option(
            "adaptive_depth",
            FRACTION,
            "Forget an iterate once the residual is below this fraction of its own",
        ),
        _option("keep_history", FLAG, "Start each solve with the last one's history"),
        _option("reuse", FLAG, "Keep a matrix and its factorisation until it is stale"),
        _option(
            "refresh_cost",
            or_words(POSITIVE, auto="auto", measured="measured"),
            "What a new matrix costs, in steps with an old one. measured uses clocks",
        ),
        _option(
            "handover",
            or_words(FRACTION, auto="auto"),
            "Move to Newton once w has fallen to this fraction of its first value",
        ),
        _option(
            "max_memory",
            AMOUNT,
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
    if given.get("weights") == "auto":  # F has the fields' units
        given = {"residual": "fixed_point", **given}
    return Settings(**{**({} if given.get("safeguards", True) else UNGUARDED), **given})
