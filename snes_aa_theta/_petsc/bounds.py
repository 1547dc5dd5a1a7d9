"""Variable bounds, with the meaning that ``vinewtonrsls`` gives them."""

from __future__ import annotations

import ctypes

import numpy as np
from mpi4py import MPI
from petsc4py import PETSc

from .._numerics.space import Array
from . import capi
from .database import Database
from .members import member
from .vectors import borrowed

_COMPUTED = "__aa_theta_computed_bounds__"
_Compute = ctypes.PYFUNCTYPE(ctypes.c_int, *[ctypes.c_void_p] * 3)


class Bounds:
    """This rank's part of the bounds, for one solve."""

    def __init__(self, snes: PETSc.SNES, x: PETSc.Vec) -> None:
        self.lower, self.upper = (_copy(snes, name) for name in ("lower_bound", "upper_bound"))
        self._tolerance = float(Database(snes).read("snes_vi_zero_tolerance") or 1e-8)
        self._check(x)

    def _check(self, x: PETSc.Vec) -> None:
        comm, size = x.getComm().tompi4py(), x.getLocalSize()
        if comm.allreduce(len(self.lower) != size or len(self.upper) != size, MPI.LOR):
            raise ValueError(
                "the variable bounds do not have the solution's size, or are split over the ranks "
                "differently"
            )
        wrong = np.flatnonzero(~(self.lower <= self.upper))[:1]
        first = x.getOwnershipRange()[0]
        for index, lower, upper in comm.allreduce(
            [(first + i, self.lower[i], self.upper[i]) for i in wrong]
        ):
            raise ValueError(
                f"a variable's lower bound must not be above its upper bound: entry {index} has "
                f"lower bound {lower:g} and upper bound {upper:g}"
            )

    def project(self, x: Array) -> None:
        np.clip(x.real, self.lower, self.upper, out=x.real)

    def active(self, x: Array, f: Array) -> Array:
        """Tell which entries lie on a bound that F pushes them against."""
        x, f = x.real, f.real
        at_lower = (x <= self.lower + self._tolerance) & (f > 0)
        return np.asarray(
            (at_lower | ((x >= self.upper - self._tolerance) & (f < 0))) & np.isfinite(f)
        )


def has_bounds(snes: PETSc.SNES) -> bool:
    return bool(member(snes, "lower_bound").value or member(snes, "bounds_callback").value)


def bounds_of(snes: PETSc.SNES, x: PETSc.Vec) -> Bounds | None:
    """Return the bounds that the program has given, by vectors, a callback or the DM."""
    given = member(snes, "lower_bound").value
    if not given or given == snes.getAttr(_COMPUTED) or _size(given) != x.getSize():
        given = _compute(snes, x) or given
    return Bounds(snes, x) if given else None


def _compute(snes: PETSc.SNES, x: PETSc.Vec) -> int | None:
    callback = member(snes, "bounds_callback").value
    if not callback and not capi.get("DMHasVariableBounds", ctypes.c_int, snes.getDM()):
        return None
    lower, upper = x.duplicate(), x.duplicate()
    try:
        if not callback:
            capi.call("DMComputeVariableBounds", snes.getDM(), lower, upper)
        elif code := _Compute(callback)(snes.handle, lower.handle, upper.handle):
            raise PETSc.Error(code)
        snes.setVariableBounds(lower, upper)  # where the program will look for them
        snes.setAttr(_COMPUTED, lower.handle)
        return int(lower.handle)
    finally:
        lower.destroy()
        upper.destroy()


def _size(handle: int) -> int:
    return int(capi.get("VecGetSize", capi.Int, ctypes.c_void_p(handle)))


def _copy(snes: PETSc.SNES, name: str) -> Array:
    with borrowed(member(snes, name).value, readonly=True) as values:
        return np.array(values.real)
