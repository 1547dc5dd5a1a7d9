"""Finds members of PETSc's SNES struct that have no getter or setter.

No offset is assumed. Each is found by writing a marked value into a scratch SNES through a public
function and seeing where it lands, so this needs no compiler and suits any build.
"""

from __future__ import annotations

import ctypes
import functools
import warnings
from collections.abc import Callable
from contextlib import ExitStack
from types import SimpleNamespace
from typing import Any

from petsc4py import PETSc

from .capi import call, get

Places = dict[str, tuple[int, Any]]  # the offset and the C type, by name

_SEARCH_BYTES = 4096


class Layout:
    """A group of members. ``loss`` says what a PETSc that hides them would cost."""

    def __init__(self, locate: Callable[[PETSc.SNES, ExitStack], Places], loss: str) -> None:
        self._locate, self._loss = locate, loss

    @functools.cached_property
    def places(self) -> Places:
        with ExitStack() as cleanup:
            snes = PETSc.SNES().create(PETSc.COMM_SELF)
            cleanup.callback(snes.destroy)
            try:
                return self._locate(snes, cleanup)
            except LookupError:
                message = f"aa_theta does not know this version of PETSc: {self._loss}"
                warnings.warn(message, stacklevel=1)
                return {}

    def member(self, snes: PETSc.SNES, name: str) -> Any:
        """Return a member as a ctypes object, whose ``value`` can be read and written."""
        if name not in self.places:
            return SimpleNamespace(value=0)
        offset, ctype = self.places[name]
        return ctype.from_address(snes.handle + offset)


def find(snes: PETSc.SNES, setter: str, mark: Any) -> int:
    call(setter, snes, mark)
    return offset_of(snes, mark)


def offset_of(snes: PETSc.SNES, mark: Any) -> int:
    size = ctypes.sizeof(mark)
    for offset in range(0, _SEARCH_BYTES, size):
        if ctypes.string_at(snes.handle + offset, size) == bytes(mark):
            return offset
    raise LookupError(mark)


def find_flag(snes: PETSc.SNES, end: int, setter: str, *arguments: Any) -> int:
    before = ctypes.string_at(snes.handle, end)
    call(setter, snes, *arguments)
    after = ctypes.string_at(snes.handle, end)
    changed = [offset for offset in range(end) if before[offset] != after[offset]]
    if len(changed) != 1:
        raise LookupError(setter)
    return changed[0]


def confirm(snes: PETSc.SNES, offset: int, ctype: Any, getter: str) -> tuple[int, Any]:
    """Check that a public getter reads the member expected next to a marked one."""
    member = ctype.from_address(snes.handle + offset)
    saved, member.value = member.value, 12345
    found = get(getter, ctype, snes)
    member.value = saved
    if found != 12345:
        raise LookupError(getter)
    return offset, ctype
