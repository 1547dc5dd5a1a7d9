"""The long vectors, which outlive a solve so that the next need not allocate them again."""

from __future__ import annotations

import functools
import os
from pathlib import Path

import numpy as np
from mpi4py import MPI
from petsc4py import PETSc

from ..._core.mixing.depth import MOST_DEPTH
from ..._core.history.window import History, footprint
from ..._core.history.space import Space
from ..._core.options import Settings, flag
from ..ffi import capi
from ..problem.host import Host
from .inner_product import InnerProduct
from ..problem.state import given_matrix

GIB = 2.0**30


class Workspace:
    """The inner product and the history of a SNES."""

    def __init__(self) -> None:
        self.inner_product: InnerProduct  # exists with the history
        self._history: History | None = None
        self._made_for: object = None
        self.most_depth = 0  # to which the history may grow

    def prepare(
        self, host: Host, x: PETSc.Vec, settings: Settings, steps_are_iterations: bool
    ) -> History:
        """Return the history for a new solve: empty, unless the user asks to keep it."""
        snes = host.snes
        # More columns than unknowns are dependent, and more than steps are never filled.
        usable, max_it = x.getSize(), snes.getTolerances()[3]
        if steps_are_iterations and not settings.keep_history:
            usable = min(usable, max(max_it - 1, 0))
        depth = min(settings.depth, usable)
        matrix = given_matrix(snes)
        made_for = (
            settings,
            usable,
            x.getSizes(),
            snes.getDM().handle,
            None if matrix is None else (matrix.handle, matrix.stateGet()),
        )
        comm = capi.mpi_comm(x)
        if self._history is None or comm.allreduce(made_for != self._made_for, MPI.LOR):
            self.destroy()
            used = _check_memory(comm, x, depth, settings, snes.getOptionsPrefix())
            self.most_depth = depth
            if settings.m is None:  # growth leaves half of a machine's memory to the program
                room = (1.0 if settings.max_memory else 0.5) / used if used else MOST_DEPTH
                self.most_depth = max(depth, min(MOST_DEPTH, usable, int(room * depth)))
            self.inner_product = product = InnerProduct(host, x, settings)
            multiply = None if product.is_euclidean else product.multiply
            space = Space(comm, x.getLocalSize(), PETSc.ScalarType, multiply)
            self._history = History(space, depth, settings.beta)
            self._made_for = made_for
        elif settings.keep_history and self._history.trusted:
            self._history.detach()
        else:
            self._history.clear(depth)
        self.inner_product.start(len(self._history) > 0)
        return self._history

    def destroy(self) -> None:
        if self._history is not None:
            self.inner_product.destroy()
        self._history = None


def _check_memory(
    comm: MPI.Intracomm, x: PETSc.Vec, depth: int, settings: Settings, prefix: str | None
) -> float:
    """Return the fraction of the limit that a history needs, or refuse it."""
    need = footprint(x.getLocalSize(), np.dtype(PETSc.ScalarType).itemsize, depth) / GIB
    if settings.max_memory is not None:
        limit, where = settings.max_memory, "a rank"
    else:
        limit, where = _machine_memory() / GIB, "a machine"
        if comm.size > 1:
            node = comm.Split_type(MPI.COMM_TYPE_SHARED)
            need = node.allreduce(need)
            node.Free()
    excess, need, limit = comm.allreduce((need / limit, need, limit), MPI.MAX)
    if excess > 1:
        raise MemoryError(
            f"{flag('m', prefix)} {settings.depth}: a history of depth {depth} needs {need:.3g} "
            f"GiB of memory on {where}, and the limit is {limit:.3g} GiB. Lower the depth or "
            f"-{prefix or ''}snes_max_it, or raise {flag('max_memory', prefix)}"
        )
    return float(excess)


@functools.cache
def _machine_memory() -> float:
    """Return the physical memory in bytes, or the container's share of it."""
    physical = os.sysconf("SC_PHYS_PAGES") * os.sysconf("SC_PAGE_SIZE")
    try:
        return min(physical, int(Path("/sys/fs/cgroup/memory.max").read_text()))
    except (OSError, ValueError):
        return physical
