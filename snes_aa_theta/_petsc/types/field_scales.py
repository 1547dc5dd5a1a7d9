"""Measures the fields of a solve, for ``weights auto``."""

from __future__ import annotations

import ctypes
from collections.abc import Callable

import numpy as np
from mpi4py import MPI
from petsc4py import PETSc

from ..._core.norms.balance import Balance, Sizes
from ..._core.history.space import Array, local_norm
from ..ffi import capi
from ..problem.vectors import entries

# A seminorm can vanish on a residual. It counts as at least this much of its size on a rough one.
SMOOTHEST = 1e-4


class FieldScales:
    """A weight for each field, such that its weighted residual has no unit."""

    def __init__(
        self, snes: PETSc.SNES, x: PETSc.Vec, places: list[Array | slice], beta: float
    ) -> None:
        self._snes = ctypes.c_void_p(snes.handle)  # a reference would keep our owner alive
        self._comm = capi.mpi_comm(x)
        self._places, self._beta = places, min(beta, 1.0)
        self._x = x.duplicate()
        self._start = np.empty(x.getLocalSize(), PETSc.ScalarType)
        self._balance = Balance(len(places), PETSc.RealType)

    def start(self, keeps_weights: bool) -> None:
        self._balance.start(keeps_weights)

    def update(self, residual: Array, apply: Callable[[Array], Array] | None) -> Array | None:
        """Return new weights, or None if the old ones stand. ``apply`` is the norm's matrix."""
        solution = capi.get("SNESGetSolution", ctypes.c_void_p, self._snes)
        capi.call("VecCopy", ctypes.c_void_p(solution), self._x)
        with entries(self._x, readonly=True) as x:
            if self._balance.is_new:
                self._start[:] = x
            norms = self._norms(residual, x, x - self._start)
        if not np.isfinite(norms).all():
            return None
        if not self._balance.update(Sizes(norms[0], norms[1], norms[2] / self._beta)):
            return None
        if apply is None:
            return self._balance.weights
        rough = np.cos(np.arange(*self._x.getOwnershipRange(), dtype=float) ** 2)
        gains = np.maximum(self._gains(residual, apply), SMOOTHEST * self._gains(rough, apply))
        return self._balance.weights / np.where(gains > 0, gains, np.inf)

    def _norms(self, *vectors: Array) -> Array:
        """Return the 2-norm of each field of each vector, whatever its scale."""
        local = np.array([[local_norm(v[place]) for place in self._places] for v in vectors])
        unit = np.where(local > 0, local, np.finfo(float).tiny)
        self._comm.Allreduce(MPI.IN_PLACE, unit, MPI.MAX)
        squares = (local / unit) ** 2
        self._comm.Allreduce(MPI.IN_PLACE, squares)
        return unit * np.sqrt(squares)

    def _gains(self, vector: Array, apply: Callable[[Array], Array]) -> Array:
        """Return the ratio of the chosen norm to the 2-norm, for each field on its own."""
        squares = np.zeros(len(self._places))
        for field, (place, norm) in enumerate(zip(self._places, self._norms(vector)[0])):
            part = np.zeros_like(self._start)
            part[place] = vector[place] / (norm or 1.0)
            squares[field] = np.vdot(part, apply(part)).real
        self._comm.Allreduce(MPI.IN_PLACE, squares)
        return np.sqrt(np.abs(squares))

    def destroy(self) -> None:
        self._x.destroy()
