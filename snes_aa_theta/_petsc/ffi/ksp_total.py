"""Programs check that a SNES and its KSP agree on the linear iterations, so tell the KSP of all."""

from __future__ import annotations

import ctypes
import functools
from collections.abc import Iterator
from contextlib import contextmanager

from petsc4py import PETSc

from .capi import Int, get
from .layout import offset_of

_MARK = 0x5AA5C33F


def _total(ksp: PETSc.KSP) -> int:
    return int(get("KSPGetTotalIterations", Int, ksp))


@functools.cache
def _offset() -> int | None:
    """The member has no setter. It lies after the limit on iterations, so try each place there."""
    ksp = PETSc.KSP().create(PETSc.COMM_SELF)
    try:
        ksp.setTolerances(max_it=_MARK)
        start, size = offset_of(ksp, Int(_MARK)), ctypes.sizeof(Int)
        for offset in range(start, start + 1024, size):
            place = Int.from_address(ksp.handle + offset)
            saved, place.value = place.value, _MARK
            found, place.value = _total(ksp) == _MARK, saved
            if found:
                return offset
        return None
    finally:
        ksp.destroy()


@contextmanager
def counted_by_ksp(snes: PETSc.SNES) -> Iterator[None]:
    """Add to the KSP's total the iterations that other KSPs make for the SNES meanwhile."""
    ksp = snes.getKSP()
    before = snes.getLinearSolveIterations() - _total(ksp)
    yield
    others = snes.getLinearSolveIterations() - _total(ksp) - before
    if others > 0 and (offset := _offset()) is not None:
        Int.from_address(ksp.handle + offset).value += others
