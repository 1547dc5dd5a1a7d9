"""Tuples, lists and dicts of parts, as a row of parts and back."""

from __future__ import annotations

import reprlib
from collections.abc import Callable, Iterable, Iterator, Mapping
from typing import Any

DEEPEST = 32  # levels of nesting


def is_container(value: object) -> bool:
    return isinstance(value, tuple | list | Mapping)


def _items(value: Any) -> Iterable[tuple[Any, Any]]:
    return value.items() if isinstance(value, Mapping) else enumerate(value)


def check_depth(value: Any, name: str, depth: int = 0) -> None:
    if is_container(value):
        if depth == DEEPEST:
            raise ValueError(
                f"{name} is nested too deeply, or holds itself. The limit is {DEEPEST} levels"
            )
        for _, item in _items(value):
            check_depth(item, name, depth + 1)


class Tree:
    """The form of a nested value, without its parts. ``splits`` tells a container from a part."""

    def __init__(self, value: Any, name: str, splits: Callable[[Any], bool]) -> None:
        self.name = name
        self._kind = type(value)
        self.is_part = not splits(value)
        items = () if self.is_part else _items(value)
        self._branches = {key: Tree(item, f"{name}[{key!r}]", splits) for key, item in items}
        self.names: list[str] = [name] * self.is_part  # of the parts
        for branch in self._branches.values():
            self.names += branch.names

    def parts(self, value: Any, source: str, *, shared: bool = False) -> list[Any]:
        """Return the parts of a value of this form.

        If ``shared``, one value may stand for a whole container, and a dict may leave keys out.
        """
        if self.is_part:
            return [value]
        if shared and not is_container(value):
            return [value] * len(self.names)
        if issubclass(self._kind, Mapping):
            keys = set(value) if isinstance(value, Mapping) else None
            fits = keys is not None and (
                keys <= set(self._branches) if shared else keys == set(self._branches)
            )
            form = f"a dict with the keys {list(self._branches)}"
        else:
            is_row = isinstance(value, tuple | list) or getattr(value, "ndim", 0) > 0
            fits = is_row and len(value) == len(self._branches)
            form = f"a tuple or list of {len(self._branches)}"
        if not fits:
            raise ValueError(
                f"{source} must have the form of {self.name}, {form}; got {reprlib.repr(value)}"
            )
        find = value.get if isinstance(value, Mapping) else value.__getitem__
        return [
            part
            for key, branch in self._branches.items()
            for part in branch.parts(find(key), source, shared=shared)
        ]

    def build(self, parts: Iterator[Any]) -> Any:
        """Return a value of this form, with the next of ``parts``."""
        if self.is_part:
            return next(parts)
        items = [branch.build(parts) for branch in self._branches.values()]
        if issubclass(self._kind, Mapping):
            return dict(zip(self._branches, items))
        if hasattr(self._kind, "_make"):  # a named tuple
            return self._kind._make(items)
        return tuple(items) if issubclass(self._kind, tuple) else items


def tree_of(value: Any, name: str, splits: Callable[[Any], bool] = is_container) -> Tree:
    check_depth(value, name)
    tree = Tree(value, name, splits)
    if not tree.names:
        raise ValueError(f"{name} holds no array; got {reprlib.repr(value)}")
    return tree
