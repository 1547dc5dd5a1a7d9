"""Every number that some of this package's objects hold, as bytes and back.

Guards remember things, and a hard iteration magnifies rounding errors. So only an exact copy lets
a restored loop go the same way. It fits only the code that wrote it, which its label names.

The bytes are a tree in JSON, a zero, and the arrays' entries. Loading fills in objects that have
been made in the usual way. It imports nothing, and can make only this package's own records.
"""

from __future__ import annotations

import dataclasses
import json
import sys
import zlib
from collections import deque
from enum import Enum
from functools import cache
from pathlib import Path
from types import MethodType
from typing import Any

import numpy as np

from .._core.history.space import Array

_PACKAGE = __name__.partition(".")[0] + "."
_KEEP = ["keep"]


@cache
def _code_checksum() -> int:
    here = Path(__file__).parent
    files = sorted([*here.glob("*.py"), *(here.parent / "_core").rglob("*.py")])
    return zlib.crc32(b"".join(map(Path.read_bytes, files)))


def label(*conditions: object) -> Array:
    """Return a number that tells this code and these conditions from others."""
    return np.array(zlib.crc32(repr(conditions).encode(), _code_checksum()))


def save(root: object, fixed: tuple[type, ...]) -> Array:
    """Copy all that ``root`` leads to, except functions and objects of the ``fixed`` classes."""
    writer = _Writer(fixed)
    tree = json.dumps(writer.node(root), separators=(",", ":")).encode() + b"\0"
    return np.concatenate([np.frombuffer(tree, np.uint8), *writer.entries])


class _Writer:
    def __init__(self, fixed: tuple[type, ...]) -> None:
        self._fixed = fixed
        self._seen: dict[int, int] = {}  # a number for each object that others may share
        self.entries: list[Array] = []

    def node(self, value: Any) -> Any:
        kind, node, seen = type(value), self.node, self._seen
        name = [kind.__module__, kind.__name__]
        is_ours = kind.__module__.startswith(_PACKAGE)
        if value is None or kind in (bool, int, float, str):
            return value
        if isinstance(value, self._fixed):
            return _KEEP
        if isinstance(value, np.generic | complex):
            return ["number", np.asarray(value).dtype.str, np.asarray(value).tobytes().hex()]
        if isinstance(value, Enum):
            return ["member", name, value.name]
        if isinstance(value, MethodType):
            return ["method", node(value.__self__)]
        if dataclasses.is_dataclass(value) or (is_ours and isinstance(value, tuple)):
            return ["record", name, {key: node(getattr(value, key)) for key in _names(value)}]
        if kind in (tuple, set):
            return [kind.__name__, list(map(node, value))]
        if not (is_ours or isinstance(value, list | deque | dict | np.ndarray)):
            return _KEEP
        if id(value) in seen:
            return ["same", seen[id(value)]]
        seen[id(value)] = number = len(seen)
        if isinstance(value, np.ndarray):
            form = [number, value.dtype.str, value.shape]
            if isinstance(base := value.base, np.ndarray):
                offset = (value.ctypes.data - base.ctypes.data) * bool(value.size)
                return ["view", *form, node(base), offset, value.strides]
            order: Any = "F" if np.isfortran(value) else "C"
            self.entries.append(value.ravel(order).view(np.uint8))
            return ["array", *form, order]
        if isinstance(value, dict):
            return ["dict", number, [[node(key), node(item)] for key, item in value.items()]]
        if is_ours:
            attributes = {key: node(getattr(value, key)) for key in _names(value)}
            return ["object", number, name, attributes]
        return [kind.__name__, number, list(map(node, value))]


def _names(value: Any) -> list[str]:
    if isinstance(value, tuple):
        return list(value._fields)  # type: ignore[attr-defined]
    slots = [name for kind in type(value).__mro__ for name in getattr(kind, "__slots__", ())]
    return [name for name in (*slots, *getattr(value, "__dict__", ())) if hasattr(value, name)]


def load(root: object, data: Array) -> None:
    """Put what `save` has copied into objects that were made as those were."""
    end = int(data.argmin())
    _Reader(data[end + 1 :]).value(json.loads(data[:end].tobytes()), root)


class _Reader:
    def __init__(self, entries: Array) -> None:
        self._entries = entries
        self._made: dict[int, Any] = {}

    def value(self, node: Any, old: Any) -> Any:
        """Return what a node stands for. ``old`` is what now stands in its place."""
        match node:
            case ["keep"]:
                return old
            case ["same", number]:
                return self._made[number]
            case ["number", dtype, digits]:
                return np.frombuffer(bytes.fromhex(digits), dtype)[0]
            case ["member", name, member]:
                return _our_class(*name)[member]
            case ["method", owner]:
                self.value(owner, old.__self__)
                return old
            case ["record", name, items]:
                fields = {key: self.value(items[key], getattr(old, key, None)) for key in items}
                return _our_class(*name)(**fields)
            case ["tuple" | "set" as kind, items]:
                return (tuple if kind == "tuple" else set)(self._row(items, old))
            case ["object", number, name, items]:
                kind = _our_class(*name)
                self._made[number] = made = old if type(old) is kind else object.__new__(kind)
                for key, item in items.items():
                    setattr(made, key, self.value(item, getattr(made, key, None)))
            case ["view", number, dtype, shape, base, offset, strides]:
                memory = self.value(base, None).ravel("A")
                made = np.ndarray(shape, _numbers(dtype), memory, offset, strides)
            case ["array", number, dtype, shape, order]:
                made = np.empty(shape, _numbers(dtype), order)
                mine, self._entries = np.split(self._entries, [made.nbytes])
                made.ravel(order).view(np.uint8)[:] = mine
            case ["dict", number, pairs]:
                before, made = old or {}, {} if old is None else old.copy()
                made.clear()
                for key, item in pairs:
                    key = self.value(key, None)
                    made[key] = self.value(item, before.get(key))
            case ["list", number, items]:
                made = self._row(items, old)
            case ["deque", number, items]:
                made = deque(self._row(items, old), old.maxlen)
            case _:
                return node
        self._made[number] = made
        return made

    def _row(self, nodes: list[Any], old: Any) -> list[Any]:
        before = iter(old if isinstance(old, tuple | list) else ())
        return [self.value(node, next(before, None)) for node in nodes]


def _our_class(module: str, name: str) -> Any:
    kind = vars(sys.modules[module]).get(name) if module in sys.modules else None
    is_ours = isinstance(kind, type) and kind.__module__.startswith(_PACKAGE)
    if not is_ours:
        raise ValueError(f"the checkpoint is damaged: it names the class {module}.{name}")
    return kind


def _numbers(dtype: str) -> np.dtype[Any]:
    if np.dtype(dtype).kind not in "biufc":
        raise ValueError(f"the checkpoint is damaged: it names the type {dtype}")
    return np.dtype(dtype)
