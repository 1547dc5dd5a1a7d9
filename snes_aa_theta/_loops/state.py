"""The user's state, which an `Accelerator` reads and overwrites."""

from __future__ import annotations

import itertools
import sys
from typing import Any

import numpy as np

from .._core.history.space import Array
from .._core.layout import Operator
from .._core.ranks import Ranks
from .box import Box, joined, read_box, sides
from .flat import Extent, Flat, ranks_of, rounding_unit
from .parts import Part, comm_of, parts_of, values_of
from .tree import tree_of


class State(Flat):
    """Every method is collective, and an error on one rank is raised on all."""

    def __init__(self, value: Any, comm: Any) -> None:
        with ranks_of(comm).together():
            self.value, self._tree = value, tree_of(value, "state")
        self._objects = self._tree.parts(value, "state")
        ranks = self._find_ranks(comm)
        with ranks.together():
            self._groups = list(map(parts_of, self._objects, self._tree.names))
            self._take_parts()
        arrays = [part.read() for part in self._parts]
        self.shapes, self._dtypes = [a.shape for a in arrays], [a.dtype for a in arrays]
        pairs = zip(self._parts, arrays)
        super().__init__(ranks, [Extent(p.name, a.size, a.dtype.kind == "c") for p, a in pairs])
        units = np.array([rounding_unit(a.dtype) if a.size else 0.0 for a in arrays])
        self.eps = ranks.largest(units).clip(rounding_unit(np.dtype(float)))  # of each part
        self._operator: Blocks | None = None

    def _find_ranks(self, comm: Any) -> Ranks:
        comms = {name: comm_of(one) for name, one in zip(self._tree.names, self._objects)}
        shared = {name: one for name, one in comms.items() if one is not None and one.size > 1}
        source, comm = next(iter(shared.items()), ("", None)) if comm is None else ("comm", comm)
        ranks = ranks_of(comm)
        for name, other in shared.items():
            if not ranks.is_same(other):
                raise ValueError(f"{name} lives on other ranks than {source}")
        return ranks

    def _take_parts(self) -> None:
        self._parts = list(itertools.chain(*self._groups))
        for part in self._parts:
            memory = part.memory()
            if memory.dtype.kind not in "fc" and memory.size:
                raise TypeError(
                    f"{part.name} has the type {memory.dtype}, and needs floating-point numbers"
                )
            _check_writable(part)
        for one, other in itertools.combinations(self._parts, 2):
            if one.overlaps(other):
                raise ValueError(f"{other.name} is given twice: it shares memory with {one.name}")

    def _follow(self) -> None:
        """A dict or a list may have been given other objects."""
        if self._tree.is_part:
            return
        objects = self._tree.parts(self.value, "the state")
        if all(new is old for new, old in zip(objects, self._objects)):
            return
        for place, (new, name) in enumerate(zip(objects, self._tree.names)):
            if new is not self._objects[place]:
                group = parts_of(new, name)
                if len(group) != len(self._groups[place]):
                    raise ValueError(f"{name} has changed its number of fields")
                self._groups[place], self._objects[place] = group, None
        self._take_parts()
        self._objects = objects

    def read(self, out: Array) -> None:
        with self.ranks.together():
            self._follow()
            for part, shape, view in zip(self._parts, self.shapes, self.views(out)):
                values = part.read()
                if values.shape != shape:
                    raise ValueError(
                        f"{part.name} has changed its size, from shape {shape} to {values.shape}. "
                        "Make a new Accelerator for a new size"
                    )
                _check_writable(part)
                if values.size:
                    if (values.dtype.kind == "c") != (view.dtype.kind == "c"):
                        raise TypeError(f"{part.name} has changed between real and complex")
                    view.reshape(shape)[...] = values

    def holders(self) -> list[tuple[int, int]]:
        """Return each part's identity, and the number of references to it if it is an array."""
        return [(id(p.owner), sys.getrefcount(p.owner) * (type(p) is Part)) for p in self._parts]

    def write(self, vector: Array) -> None:
        """Overwrite the state, and round the vector to what the state can hold."""
        for part, shape, dtype, view in zip(
            self._parts, self.shapes, self._dtypes, self.views(vector)
        ):
            if not view.size:
                view = np.empty(0, dtype)
            elif dtype != view.dtype:
                with np.errstate(over="ignore"):
                    view[:] = view.astype(dtype)
            part.write(view.reshape(shape))

    def box(self, bounds: Any) -> Box | None:
        """Return a copy of what the bounds hold now."""
        if bounds is None:
            return None
        with self.ranks.together():
            lower, upper = map(self._side, sides(bounds))
            boxes = [self._box(*group) for group in zip(itertools.count(), lower, upper)]
        return joined(self, boxes)

    def _side(self, side: Any) -> list[Any]:
        values = []
        given = self._tree.parts(side, "bounds", shared=True)
        for name, group, bound in zip(self._tree.names, self._groups, given):
            if len(found := values_of(bound, len(group))) != len(group):
                raise ValueError(f"bounds have {len(found)} field(s), but {name} has {len(group)}")
            values += [
                p.select(v) if isinstance(v, np.ndarray) else v for p, v in zip(group, found)
            ]
        return values

    def _box(self, part: int, lower: Any, upper: Any) -> Box | None:
        name, shape = self.names[part], self.shapes[part]
        if (box := read_box(lower, upper, name, self.is_complex[part])) is None:
            return None
        box = box.spread(shape, name)
        return Box(*map(np.ravel, box.rounded(self._dtypes[part]) if box.lower.size else box))

    def norm_matrix(self, norm: str, fields: tuple[int, ...] | None) -> Operator | None:
        """A part with no function space keeps the Euclidean norm."""
        if norm != "euclidean" and self._operator is None:
            matrices = [part.matrix(norm) for part in self._parts]
            if not any(matrices):
                return super().norm_matrix(norm, fields)
            self._operator = Blocks(self.places, self.is_complex, matrices)
        return self._operator


def _check_writable(part: Part) -> None:
    if not part.is_writable():
        raise ValueError(f"{part.name} is read-only, and has to be changed in place")


class Blocks:
    """A matrix, or the identity, for each part."""

    def __init__(
        self, places: list[slice], is_complex: list[bool], matrices: list[Operator | None]
    ) -> None:
        self._blocks = list(zip(places, is_complex, matrices))

    def multiply(self, vector: Array, out: Array) -> None:
        for place, is_complex, matrix in self._blocks:
            if matrix is None:
                out[place] = vector[place]
            else:
                kind = complex if is_complex else float
                matrix.multiply(vector[place].view(kind), out[place].view(kind))

    def destroy(self) -> None:
        """The matrices last as long as the state. petsc4py then frees them, safely on any rank."""
