"""Registers the SNES types. ``_loader/loader.c`` does the same for other programs."""

import atexit
import ctypes
from typing import Any

from petsc4py import PETSc

from .capi import call, callback, library

TYPE_NAME = "aa_theta"
CONTEXTS = {TYPE_NAME: "AAThetaSNES", "newtonaa": "NewtonAASNES"}

alive: dict[int, None] = {}  # the handle of each SNES of our type, oldest first


def _creator(name: str, context: str) -> Any:
    @callback(1)
    def create(handle: int) -> int:
        snes = ctypes.c_void_p(handle)
        return int(
            library.SNESSetType(snes, b"python")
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
    if PETSc.Sys.getVersion() < (3, 25):
        atexit.register(_leave_python)
