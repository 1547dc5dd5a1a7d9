"""An `Accelerator`'s memory as plain arrays, for one rank. Every later release must read them.

Format 1 has:

format, ranks
    1; and this rank's number with the number of ranks.
parts, norm
    In words: each part's name, kind and local shape; and the norm in use.
dx, dw
    The history's differences as rows, newest first. Along a row the parts lie end to end.
scales
    For each part, the largest residual with which a loop has begun.
coefficients
    Whether they are complex; the loops so far; and the loop in which to test that again.
weights, balance, balance_counts, start
    The state of the automatic weights, if there are any.
x, first
    Only in mid-loop: the point of the pass under way, and the residual that rtol refers to.
previous, residual
    The point before that and x − g(x) there, if the last step began there.
"""

from __future__ import annotations

import reprlib
from collections.abc import Mapping
from typing import Any

import numpy as np

from .._core.history.space import Array
from .._core.settings import Settings
from .state import State

FORMAT = 1
Saved = dict[str, Array]


def header(state: State, settings: Settings) -> Saved:
    return {
        "format": np.array(FORMAT),
        "ranks": np.array([state.ranks.rank, state.ranks.size]),
        "parts": np.array(_parts(state)),
        "norm": np.array(norm_in_words(settings)),
    }


def _parts(state: State) -> list[str]:
    kinds = ["complex" if is_complex else "real" for is_complex in state.is_complex]
    return [f"{n}: {kind} {shape}" for n, kind, shape in zip(state.names, kinds, state.shapes)]


def norm_in_words(settings: Settings) -> str:
    names = ("norm", "fields", "weights", "residual")
    return ", ".join(f"{name} {getattr(settings, name)}" for name in names)


def checked(given: Any, state: State) -> Saved:
    """Return a copy of a checkpoint, or say on every rank why it does not fit the state."""
    with state.ranks.together():
        if not isinstance(given, Mapping) or "format" not in given:
            raise ValueError(
                f"a checkpoint is a dict of arrays with a 'format'; got {reprlib.repr(given)}"
            )
        _check_format(np.asarray(given["format"]))
        saved = {key: np.array(given[key]) for key in given}
        _check_layout(saved, state)
        _check_arrays(saved, state)
    moment = sorted(saved), len(saved["dx"]), saved.get("first", np.array(0)).tolist()
    if any(other != moment for other in state.ranks.gather(moment)):
        raise ValueError("the ranks' checkpoints were not all taken at the same moment")
    return saved


def _check_format(number: Array) -> None:
    if number.size != 1 or number.dtype.kind not in "iuf" or not number.item() >= 1:
        raise ValueError(f"the checkpoint is damaged: its format is {number!r}")
    if number.item() > FORMAT:
        raise ValueError(
            f"the checkpoint has format {number.item()}, and this release reads up to format "
            f"{FORMAT}. It needs a newer snes_aa_theta"
        )


def _check_layout(saved: Saved, state: State) -> None:
    for key in ("ranks", "parts", "norm", "dx", "dw", "scales", "coefficients"):
        if key not in saved:
            raise ValueError(f"the checkpoint is damaged: it has no '{key}'")
    here = [state.ranks.rank, state.ranks.size]
    for what, then, now in (
        ("[rank, number of ranks]", saved["ranks"].tolist(), here),
        ("the parts", saved["parts"].tolist(), _parts(state)),
    ):
        if then != now:
            raise ValueError(
                f"the checkpoint has another layout than the state: {what} {then} there, {now} here"
            )


def _check_arrays(saved: Saved, state: State) -> None:
    vector, parts = (state.size,), len(state.names)
    rows = (*saved["dx"].shape[:1], state.size)
    groups: list[dict[str, tuple[int, ...]]] = [
        {"dx": rows, "dw": rows, "scales": (parts,), "coefficients": (3,)},
        {"x": vector, "first": ()},
        {"previous": vector, "residual": vector},
    ]
    if "weights" in saved:
        fields = saved["weights"].size
        groups.append(
            {"weights": (fields,), "balance": (8, fields), "balance_counts": (3,), "start": vector}
        )
    for group in groups:
        for key, shape in group.items() if saved.keys() & group.keys() else ():
            array = saved.get(key, np.array(None))
            fits = array.shape == shape and np.can_cast(array.dtype, state.dtype)
            if not (fits and np.isfinite(array).all()):
                raise ValueError(
                    f"the checkpoint is damaged: '{key}' should be finite numbers of shape {shape}"
                )
