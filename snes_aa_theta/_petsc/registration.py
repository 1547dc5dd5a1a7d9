"""Makes ``aa_theta`` a SNES type name. ``_loader/loader.c`` does the same for other programs."""

import atexit
import ctypes

from petsc4py import PETSc

from .capi import call, library

TYPE_NAME = "aa_theta"

alive: dict[int, None] = {}  # the handle of each SNES of our type, oldest first


@ctypes.CFUNCTYPE(ctypes.c_int, ctypes.c_void_p)
def _create(handle: int) -> int:
    snes = ctypes.c_void_p(handle)
    return int(
        library.SNESSetType(snes, b"python")
        or library.SNESPythonSetType(snes, b"snes_aa_theta.AAThetaSNES")
        or library.PetscObjectChangeTypeName(snes, TYPE_NAME.encode())
    )


def _leave_python() -> None:
    """Old petsc4py crashes on a Python SNES that outlives the interpreter, so leave it none."""
    if not PETSc.Sys.isFinalized():
        while alive:
            call("SNESSetType", ctypes.c_void_p(alive.popitem()[0]), "ksponly")


def register() -> None:
    # PETSc keeps the address for good, even if this module is reloaded.
    ctypes.pythonapi.Py_IncRef(ctypes.py_object(_create))
    call("SNESRegister", TYPE_NAME, _create)
    if PETSc.Sys.getVersion() < (3, 25):
        atexit.register(_leave_python)
