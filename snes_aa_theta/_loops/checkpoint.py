"""An `Accelerator`'s memory as plain arrays, for one rank. Every later release must read them.

``docs/own-loop.md`` describes the format.
"""

from __future__ import annotations

import reprlib
import zlib
from collections.abc import Mapping
from typing import Any

import numpy as np

from .._core.history.space import Array
from .._core.ranks import Ranks
from .._core.reporting import Reporter
from .._core.settings import Settings
from .._core.workspace import Workspace
from . import snapshot
from .box import Box
from .keywords import Tolerances
from .state import Blocks, State

FORMAT = 1
Saved = dict[str, Array]
_NOT_SAVED = (Blocks, Box, Ranks, Reporter, Settings, State, Tolerances)  # the program gives these


def header(state: State, settings: Settings) -> Saved:
    """Words are bytes, since HDF5 has no type for NumPy's strings."""
    return {
        "format": np.array(FORMAT),
        "ranks": np.array([state.ranks.rank, state.ranks.size]),
        "parts": np.array(_parts(state)),
        "norm": np.array(_norm(settings)),
    }


def _parts(state: State) -> list[bytes]:
    kinds = ["complex" if is_complex else "real" for is_complex in state.is_complex]
    rows = zip(state.names, kinds, state.shapes)
    return [f"{name}: {kind} {shape}".encode() for name, kind, shape in rows]


def _norm(settings: Settings) -> bytes:
    names = ("norm", "fields", "weights", "residual")
    return ", ".join(f"{name} {getattr(settings, name)}" for name in names).encode()


def has_norm(saved: Saved, settings: Settings) -> bool:
    return bool(saved["norm"].tolist() == _norm(settings))


def memory(root: object, label: Array) -> Saved:
    data = snapshot.save(root, _NOT_SAVED)
    return {
        "memory": data,
        "memory_label": label,
        "memory_checksum": np.array(zlib.crc32(data.data)),
    }


def load_memory(saved: Saved, label: Array, state: State, root: object) -> bool:
    """Take the exact copy if it fits, on every rank. Tell whether it does."""
    if "memory" not in saved or state.ranks.any(saved["memory_label"].tolist() != label):
        return False
    with state.ranks.together():
        snapshot.load(root, saved["memory"])
    return True


def load_history(saved: Saved, workspace: Workspace, settings: Settings) -> None:
    """Take the differences, which fit any release and any options."""
    goes_on, history = "x" in saved, workspace.history
    if goes_on or (settings.keep_history and len(saved["dx"])):
        workspace.inner_product.load(saved if has_norm(saved, settings) else {}, goes_on)
        history.grow(min(len(saved["dx"]) + goes_on, workspace.most_depth))
        history.load(saved["dx"], saved["dw"])
        history.trusted = False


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
        _check_memory(saved)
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
                f"the checkpoint has another layout than the state: {what} {_in_words(then)} "
                f"there, {_in_words(now)} here"
            )


def _in_words(row: Any) -> str:
    items = row if isinstance(row, list) else [row]
    return str([one.decode(errors="replace") if isinstance(one, bytes) else one for one in items])


def _check_memory(saved: Saved) -> None:
    if "memory" in saved:
        data, checksum = saved["memory"], saved.get("memory_checksum", np.array(None)).tolist()
        is_bytes = data.dtype == np.uint8 and data.ndim == 1
        if not (is_bytes and "memory_label" in saved and checksum == zlib.crc32(data.data)):
            raise ValueError("the checkpoint is damaged: 'memory' does not match its checksum")


def _check_arrays(saved: Saved, state: State) -> None:
    vector, parts = (state.size,), len(state.names)
    rows = (*saved["dx"].shape[:1], state.size)
    groups: list[dict[str, tuple[int, ...]]] = [
        {"dx": rows, "dw": rows, "scales": (parts,), "coefficients": (3,)},
        {"x": vector, "first": ()},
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
