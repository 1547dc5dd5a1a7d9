"""The long vectors, which outlive a solve so that the next need not allocate them again."""

from __future__ import annotations

import os
from pathlib import Path

import numpy as np
from mpi4py import MPI
from petsc4py import PETSc

from .._numerics.damping import NEED_PREDICTION
from .._numerics.history import History, footprint
from .._numerics.space import Space
from .._options import Settings, flag
from .host import Host
from .inner_product import InnerProduct
from .state import given_matrix

GIB = 2.0**30


class Workspace:
    """The inner product and the history of a SNES."""

    def __init__(self) -> None:
        self.inner_product: InnerProduct | None = None
        self._history: History | None = None
        self._made_for: object = None

    def prepare(self, host: Host, x: PETSc.Vec, settings: Settings) -> History:
        """Return the history for a new solve: empty, unless the user asks to keep it."""
        snes = host.snes
        # More columns than unknowns are dependent, and more than steps are never filled.
        depth = min(settings.depth, x.getSize())
        if not settings.keep_history:
            depth = min(depth, max(snes.getTolerances()[3] - 1, 0))
        matrix = given_matrix(snes)
        made_for = (
            settings,
            depth,
            x.getSizes(),
            snes.getDM().handle,
            None if matrix is None else (matrix.handle, matrix.stateGet()),
        )
        comm = x.getComm().tompi4py()
        if self._history is None or comm.allreduce(made_for != self._made_for, MPI.LOR):
            self.destroy()
            _check_memory(comm, x, depth, settings, snes.getOptionsPrefix())
            self.inner_product = product = InnerProduct(host, x, settings)
            multiply = None if product.is_euclidean else product.multiply
            space = Space(comm, x.getLocalSize(), PETSc.ScalarType, multiply)
            predict = settings.damping in NEED_PREDICTION
            self._history = History(space, depth, settings.beta, predict)
            self._made_for = made_for
        elif settings.keep_history and self._history.trusted:
            self._history.detach()
        else:
            self._history.clear()
        return self._history

    def destroy(self) -> None:
        if self.inner_product is not None:
            self.inner_product.destroy()
        self.inner_product = self._history = None


def _check_memory(
    comm: MPI.Intracomm, x: PETSc.Vec, depth: int, settings: Settings, prefix: str | None
) -> None:
    need = footprint(x.getLocalSize(), np.dtype(PETSc.ScalarType).itemsize, depth) / GIB
    if settings.max_memory is not None:
        limit, where = settings.max_memory, "a rank"
    else:
        node = comm.Split_type(MPI.COMM_TYPE_SHARED)
        need, limit, where = node.allreduce(need), _machine_memory() / GIB, "a machine"
        node.Free()
    excess, need, limit = comm.allreduce((need / limit, need, limit), MPI.MAX)
    if excess > 1:
        raise MemoryError(
            f"{flag('m', prefix)} {settings.depth}: a history of depth {depth} needs {need:.3g} "
            f"GiB of memory on {where}, and the limit is {limit:.3g} GiB. Lower the depth or "
            f"-{prefix or ''}snes_max_it, or raise {flag('max_memory', prefix)}"
        )


def _machine_memory() -> float:
    """Return the physical memory in bytes, or the container's share of it."""
    physical = os.sysconf("SC_PHYS_PAGES") * os.sysconf("SC_PAGE_SIZE")
    try:
        return min(physical, int(Path("/sys/fs/cgroup/memory.max").read_text()))
    except (OSError, ValueError):
        return physical
