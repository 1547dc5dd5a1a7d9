"""The parts of a state, end to end in one vector of double precision."""

from __future__ import annotations

import functools
import itertools
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from .._core.history.space import Array
from .._core.layout import Layout, Operator
from .._core.ranks import Ranks


class Extent(NamedTuple):
    """One part, on this rank."""

    name: str
    size: int
    is_complex: bool


class Flat(Layout):
    """Each part is a field. Beside a real part, a complex number takes two real entries."""

    def __init__(self, ranks: Ranks, extents: Sequence[Extent]) -> None:
        everyone = ranks.gather(list(extents))
        self.ranks, self.names = ranks, [extent.name for extent in extents]
        for rank, others in enumerate(everyone):
            names, first = ([extent.name for extent in row] for row in (others, everyone[0]))
            if names != first:
                raise ValueError(
                    f"every rank needs the same parts in the same order, but rank 0 has {first} "
                    f"and rank {rank} has {names}"
                )
        self.is_complex = [_is_complex(pieces) for pieces in zip(*everyone)]
        self.dtype = complex if all(self.is_complex) else float
        widths = [1 + (is_complex and self.dtype is float) for is_complex in self.is_complex]
        sizes = [[one.size * width for one, width in zip(row, widths)] for row in everyone]
        ends = [0, *itertools.accumulate(sizes[ranks.rank])]
        self.places = [slice(*pair) for pair in itertools.pairwise(ends)]
        self.size, self.total = ends[-1], sum(map(sum, sizes))
        self.first = sum(map(sum, sizes[: ranks.rank]))
        self.may_need_real_coefficients = self.dtype is complex

    def empty(self) -> Array:
        return np.empty(self.size, self.dtype)

    def views(self, vector: Array) -> list[Array]:
        """Return each part's entries, in its own kind of number."""
        return [
            vector[place].view(complex) if is_complex else vector[place]
            for place, is_complex in zip(self.places, self.is_complex)
        ]

    def fields(self) -> list[Array | slice]:
        return list(self.places)

    def norm_matrix(self, norm: str, fields: tuple[int, ...] | None) -> Operator | None:
        if norm != "euclidean":
            raise ValueError(
                f"norm {norm} needs a function space, which only a Firedrake or DOLFINx Function "
                "has. Give one to Accelerator, or use weights"
            )
        return None


def _is_complex(pieces: Sequence[Extent]) -> bool:
    """A rank with no entries has no say, since an empty array is real unless told otherwise."""
    kinds = {piece.is_complex for piece in pieces if piece.size} or {pieces[0].is_complex}
    if len(kinds) > 1:
        raise TypeError(f"{pieces[0].name} is complex on some ranks, and real on others")
    return kinds.pop()


def ranks_of(comm: Any) -> Ranks:
    """Take mpi4py's communicator, petsc4py's, or None."""
    if hasattr(comm, "tompi4py"):
        comm = comm.tompi4py()
    if comm is not None and not (hasattr(comm, "Allreduce") and comm):
        raise TypeError(f"comm must be a communicator of mpi4py or petsc4py; got {comm!r}")
    return Ranks(comm)


@functools.cache
def rounding_unit(dtype: np.dtype[Any]) -> float:
    """Return that of a type, or of double precision if that is coarser."""
    return max(float(np.finfo(dtype if dtype.kind in "fc" else float).eps), 2.0**-52)
