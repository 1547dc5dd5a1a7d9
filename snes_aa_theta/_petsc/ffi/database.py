"""The options database that an object reads: PETSc's own, or that of PetscObjectSetOptions."""

from __future__ import annotations

import ctypes
import re

from petsc4py import PETSc

from . import capi


class Database:
    """The options under an object's prefix. petsc4py cannot reach a private database."""

    def __init__(self, owner: PETSc.Object) -> None:
        self.handle = ctypes.c_void_p(capi.get("PetscObjectGetOptions", ctypes.c_void_p, owner))
        self.prefix: str = owner.getOptionsPrefix() or ""

    def _full(self, name: str) -> str:
        return f"-{self.prefix}{name}"

    def read(self, name: str) -> str | None:
        """Return an option's text, or None if it is absent. This marks it as used."""
        text, found = ctypes.c_char_p(), ctypes.c_int()
        results = ctypes.byref(text), ctypes.byref(found)
        capi.call("PetscOptionsFindPair", self.handle, None, self._full(name), *results)
        return (text.value or b"").decode() if found.value else None

    def write(self, name: str, text: str) -> None:
        capi.call("PetscOptionsSetValue", self.handle, self._full(name), text)

    def names(self, pattern: str) -> list[str]:
        """Return the names that start with a regular expression, and mark none as used."""
        listing = ctypes.c_char_p()
        capi.call("PetscOptionsGetAll", self.handle, ctypes.byref(listing))
        text = (listing.value or b"").decode(errors="replace").lower()
        capi.call("PetscFreeA", 1, 0, "names", "snes_aa_theta", ctypes.byref(listing))
        return re.findall(rf"(?<!\S)-{re.escape(self.prefix.lower())}((?:{pattern})\S*)", text)

    def is_used(self, name: str) -> bool:
        return bool(capi.get("PetscOptionsUsed", ctypes.c_int, self.handle, self.prefix + name))

    def mark_unused(self, name: str) -> None:
        if (text := self.read(name)) is not None:
            capi.call("PetscOptionsClearValue", self.handle, self._full(name))
            self.write(name, text)

    def share_with(self, *others: PETSc.Object | ctypes.c_void_p) -> bool:
        """Give a private database to those who have none. Tell whether any took it."""
        taken = False
        for other in others if self.handle else ():
            if not capi.get("PetscObjectGetOptions", ctypes.c_void_p, other):
                capi.call("PetscObjectSetOptions", other, self.handle)
                taken = True
        return taken
