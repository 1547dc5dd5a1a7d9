"""Variable bounds, with the meaning that ``vinewtonrsls`` gives them."""

from __future__ import annotations

import math
from contextlib import suppress

import numpy as np
from mpi4py import MPI
from petsc4py import PETSc

from ..._core.history.space import Array
from ..._core.kinds import FALSE_WORDS
from ..ffi import capi
from ..ffi.database import Database
from ..ffi.members import member
from ..ffi.vectors import borrowed, entries
from .state import state_of


class Bounds:
    """This rank's part of the bounds, for one solve."""

    def __init__(self, snes: PETSc.SNES, x: PETSc.Vec) -> None:
        self.lower, self.upper = (_copy(snes, name) for name in ("lower_bound", "upper_bound"))
        self._tolerance = _zero_tolerance(snes)
        self._check(x)

    def _check(self, x: PETSc.Vec) -> None:
        comm, size = capi.mpi_comm(x), x.getLocalSize()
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

    def touched(self, x: Array) -> tuple[Array, Array]:
        """Tell which entries lie on their lower bound, and which on their upper one."""
        return x.real <= self.lower + self._tolerance, x.real >= self.upper - self._tolerance

    def active(self, x: Array, f: Array) -> Array:
        """Tell which entries lie on a bound that F pushes them against."""
        low, high = self.touched(x)
        return np.asarray(((low & (f.real > 0)) | (high & (f.real < 0))) & np.isfinite(f))


def _zero_tolerance(snes: PETSc.SNES) -> float:
    database = Database(snes)
    text = database.read("snes_vi_zero_tolerance") or "1e-8"
    with suppress(ValueError):
        if 0 <= float(text) < math.inf:
            return float(text)
    raise ValueError(
        f"-{database.prefix}snes_vi_zero_tolerance must be a number, 0 or more; got '{text}'"
    )


def _monitor(snes: PETSc.SNES, iteration: int, norm: float) -> None:
    """Print the line of ``-snes_vi_monitor``."""
    x, comm = snes.getSolution(), snes.getComm()
    if not member(snes, "lower_bound").value:
        return
    bounds = Bounds(snes, x)
    with entries(x, readonly=True) as point, entries(snes.getFunction()[0], readonly=True) as f:
        low, high = bounds.touched(point)
        finite = (bounds.lower > PETSc.NINFINITY) | (bounds.upper < PETSc.INFINITY)
        sets = low & (f.real > 0), low, high & (f.real < 0), high & ~low, finite
    counts = capi.mpi_comm(x).allreduce(np.count_nonzero(sets, axis=1), MPI.SUM)
    held = counts[0] + counts[2]
    PETSc.Sys.Print(
        f"{'  ' * snes.getTabLevel()}{iteration:3d} SNES VI Function norm {norm:g} Active lower "
        f"constraints {counts[0]}/{counts[1]} upper constraints {counts[2]}/{counts[3]} Percent of "
        f"total {held / x.getSize():g} Percent of bounded {held / max(counts[4], 1):g}",
        comm=comm,
    )


def has_bounds(snes: PETSc.SNES) -> bool:
    return bool(member(snes, "lower_bound").value or member(snes, "bounds_callback").value)


def may_have_bounds(snes: PETSc.SNES) -> bool:
    return has_bounds(snes) or capi.flag("DMHasVariableBounds", snes.getDM())


def bounds_of(snes: PETSc.SNES, x: PETSc.Vec) -> Bounds | None:
    """Return the bounds that the program has given, by vectors, a callback or the DM."""
    given, state = member(snes, "lower_bound").value, state_of(snes)
    if not given or capi.identity(given) == state.computed_bounds or _size(given) != x.getSize():
        given = _compute(snes, x) or given
    if not given:
        return None
    wish = Database(snes).read("snes_vi_monitor")
    if wish is not None and wish.lower() not in FALSE_WORDS and not state.has_vi_monitor:
        state.has_vi_monitor = True
        snes.setMonitor(_monitor)
    return Bounds(snes, x)


def release_bounds(snes: PETSc.SNES) -> None:
    """Free the bounds of a SNES that has been reset. PETSc leaves that to its VI types."""
    if member(snes, "lower_bound").value and not member(snes, "function_vector").value:
        for name in ("lower_bound", "upper_bound"):
            capi.destroy("Vec", member(snes, name))


def _compute(snes: PETSc.SNES, x: PETSc.Vec) -> int | None:
    callback = member(snes, "bounds_callback").value
    if not callback and not capi.flag("DMHasVariableBounds", snes.getDM()):
        return None
    lower, upper = x.duplicate(), x.duplicate()
    try:
        lower.set(PETSc.NINFINITY)
        upper.set(PETSc.INFINITY)
        if not callback:
            capi.call("DMComputeVariableBounds", snes.getDM(), lower, upper)
        else:
            capi.call_address(callback, snes, lower, upper)
        snes.setVariableBounds(lower, upper)  # where the program will look for them
        state_of(snes).computed_bounds = capi.identity(lower.handle)
        return int(lower.handle)
    finally:
        lower.destroy()
        upper.destroy()


def _size(handle: int) -> int:
    return int(capi.get("VecGetSize", capi.Int, capi.Pointer(handle)))


def _copy(snes: PETSc.SNES, name: str) -> Array:
    with borrowed(member(snes, name).value, readonly=True) as values:
        return np.array(values.real)
