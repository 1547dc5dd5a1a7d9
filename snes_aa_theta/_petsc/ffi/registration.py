"""Registers the SNES types. ``_loader/loader.c`` does the same for other programs."""

import atexit
import ctypes
from typing import Any

from petsc4py import PETSc

from .capi import call, callback, library

TYPE_NAME = "aa_theta"
CONTEXTS = {TYPE_NAME: "AAThetaSNES", "newtonaa": "NewtonAASNES"}

# The handle of each SNES of our types, oldest first, and whether it shapes its preconditioner.
alive: dict[int, bool] = {}
_SEARCH = b"aa_theta_line_search"


@callback(1)
def _create_newtonls(handle: int) -> int:
    """A change of type destroys the line search before the new type hears of it, so hold on."""
    snes, search = ctypes.c_void_p(handle), ctypes.c_void_p()
    return int(
        library.SNESCreate_NEWTONLS(snes)
        or library.SNESGetLineSearch(snes, ctypes.byref(search))
        or library.PetscObjectCompose(snes, _SEARCH, search)
    )


def _restore_line_search(snes: ctypes.c_void_p) -> int:
    """Keep what the program has set on the line search, as ``-snes_type newtonls`` would."""
    search = ctypes.c_void_p()
    return int(
        library.PetscObjectQuery(snes, _SEARCH, ctypes.byref(search))
        or (bool(search) and library.SNESSetLineSearch(snes, search))
        or library.PetscObjectCompose(snes, _SEARCH, None)
    )


def _creator(name: str, context: str) -> Any:
    @callback(1)
    def create(handle: int) -> int:
        snes = ctypes.c_void_p(handle)
        return int(
            library.PetscObjectChangeTypeName(snes, None)  # or PETSc would drop the line search
            or (name == "newtonaa" and _restore_line_search(snes))
            or library.SNESSetType(snes, b"python")
            or library.SNESPythonSetType(snes, f"snes_aa_theta.{context}".encode())
            or library.PetscObjectChangeTypeName(snes, name.encode())
        )

    return create


def _leave_python() -> None:
    """Old petsc4py crashes on a Python SNES that outlives the interpreter, so leave it none."""
    if not PETSc.Sys.isFinalized():
        while alive:
            call("SNESSetType", ctypes.c_void_p(alive.popitem()[0]), "ksponly")


def register() -> None:
    for name, context in CONTEXTS.items():
        call("SNESRegister", name, _creator(name, context))
    call("SNESRegister", "newtonls", _create_newtonls)
    if PETSc.Sys.getVersion() < (3, 25):
        atexit.register(_leave_python)
