"""The ranks that share a vector. One process alone needs no mpi4py."""

from __future__ import annotations

import builtins
from collections.abc import Iterator
from contextlib import contextmanager
from typing import TYPE_CHECKING, Any, TypeVar

if TYPE_CHECKING:
    from mpi4py.MPI import Intracomm
    from numpy.typing import NDArray

Value = TypeVar("Value")


class Ranks:
    """Collective operations, which do nothing on one rank or with no communicator."""

    def __init__(self, comm: Intracomm | None) -> None:
        self.size, self.rank = (1, 0) if comm is None else (comm.size, comm.rank)
        self._comm: Any = comm
        if self.size > 1:
            from mpi4py import MPI

            self._mpi = MPI

    def is_same(self, comm: Intracomm) -> bool:
        """Tell whether a communicator of several ranks has these, in this order."""
        if self.size == 1:
            return False
        return self._mpi.Comm.Compare(self._comm, comm) in (self._mpi.IDENT, self._mpi.CONGRUENT)

    def add(self, values: NDArray[Any]) -> NDArray[Any]:
        """Overwrite an array with its sum over the ranks, and return it."""
        if self.size > 1:
            self._comm.Allreduce(self._mpi.IN_PLACE, values)
        return values

    def largest(self, values: NDArray[Any]) -> NDArray[Any]:
        """Likewise, with the largest value of each entry."""
        if self.size > 1:
            self._comm.Allreduce(self._mpi.IN_PLACE, values, self._mpi.MAX)
        return values

    def any(self, flag: object) -> bool:
        return bool(flag if self.size == 1 else self._comm.allreduce(bool(flag), self._mpi.LOR))

    def gather(self, value: Value) -> list[Value]:
        """Return every rank's value, on every rank."""
        return [value] if self.size == 1 else list(self._comm.allgather(value))

    @contextmanager
    def together(self) -> Iterator[None]:
        """If the block raises on any rank, raise on all, so that none is left waiting."""
        try:
            yield
        except Exception as error:
            known = (kind.__name__ for kind in type(error).__mro__ if kind.__module__ == "builtins")
            self.gather((next(known), str(error)))
            raise
        if self.size > 1:
            for rank, failure in enumerate(self.gather(None)):
                if failure is not None:
                    raise _like(*failure, rank)

    def add_on_machine(self, value: float) -> float:
        """Return the sum over the ranks that share this one's memory."""
        if self.size == 1:
            return value
        machine = self._comm.Split_type(self._mpi.COMM_TYPE_SHARED)
        total = float(machine.allreduce(value))
        machine.Free()
        return total


def _like(kind: str, message: str, rank: int) -> Exception:
    """Return another rank's error, as its nearest built-in class that takes a message."""
    message = f"{message} (on rank {rank})"
    try:
        error: Exception = getattr(builtins, kind)(message)
    except TypeError:
        return RuntimeError(message)
    return error
