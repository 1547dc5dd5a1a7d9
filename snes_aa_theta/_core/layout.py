"""What a host says about its unknowns, before any solve."""

from __future__ import annotations

from abc import ABC, abstractmethod
from typing import Protocol

from numpy.typing import DTypeLike

from .history.space import Array
from .ranks import Ranks


class Operator(Protocol):
    """The matrix of a norm."""

    def multiply(self, vector: Array, out: Array) -> None:
        """The two arrays may be the same."""

    def destroy(self) -> None: ...


class Layout(ABC):
    """One flat vector, split over the ranks."""

    ranks: Ranks
    size: int  # on this rank
    total: int
    first: int  # the global index of this rank's first entry
    dtype: DTypeLike
    may_need_real_coefficients = False  # it is complex, but its map may not be complex-linear
    identity: object = None  # changes when vectors of the same size come to mean something else

    @abstractmethod
    def fields(self) -> list[Array | slice]:
        """Return where each field lies among this rank's entries."""

    @abstractmethod
    def norm_matrix(self, norm: str, fields: tuple[int, ...] | None) -> Operator | None:
        """Return the matrix of the option ``norm``, or None for the Euclidean one."""

    def name(self, option: str) -> str:
        """Return an option or a tolerance as the user types it."""
        return option
