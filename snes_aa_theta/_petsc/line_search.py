"""A SNES's line search, which older petsc4py does not wrap."""

from __future__ import annotations

import ctypes
from collections.abc import Iterator
from contextlib import contextmanager

from petsc4py import PETSc

from .capi import Real, call, get

_POINTER = ctypes.c_void_p


class LineSearch:
    def __init__(self, snes: PETSc.SNES) -> None:
        self._snes = snes
        self._search = _POINTER(get("SNESGetLineSearch", _POINTER, snes))

    @property
    def damping(self) -> float:
        return float(get("SNESLineSearchGetDamping", Real, self._search))

    def _checks(self) -> dict[str, tuple[ctypes.c_void_p, ctypes.c_void_p]]:
        """Return the user's checks before and after a search, with their contexts."""
        checks = {name: (_POINTER(), _POINTER()) for name in ("PreCheck", "PostCheck")}
        for name, pair in checks.items():
            call(f"SNESLineSearchGet{name}", self._search, *map(ctypes.byref, pair))
        return checks

    @contextmanager
    def switched_off(self) -> Iterator[None]:
        """Put in its place a search that takes the whole step, with the same checks."""
        whole, comm = _POINTER(), _POINTER(get("PetscObjectGetComm", _POINTER, self._snes))
        call("SNESLineSearchCreate", comm, ctypes.byref(whole))
        call("SNESLineSearchSetSNES", whole, self._snes)
        call("SNESLineSearchSetDamping", whole, Real(self.damping))
        call("PetscObjectCopyFortranFunctionPointers", self._search, whole)
        for name, pair in self._checks().items():
            call(f"SNESLineSearchSet{name}", whole, *pair)
        call("PetscObjectReference", self._search)
        call("SNESSetLineSearch", self._snes, whole)
        try:
            yield
        finally:
            call("SNESSetLineSearch", self._snes, self._search)
            call("PetscObjectDereference", self._search)
            call("SNESLineSearchDestroy", ctypes.byref(whole))
