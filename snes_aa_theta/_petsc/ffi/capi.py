"""Public functions of PETSc's C interface that petsc4py lacks, in some or all versions."""

from __future__ import annotations

import ctypes
import functools
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import Any

import numpy as np
from mpi4py import MPI
from petsc4py import PETSc

# Looking symbols up through petsc4py finds the very PETSc that it uses. PyDLL, unlike CDLL,
# passes on a Python exception that a callback leaves behind.
library = ctypes.PyDLL(PETSc.__file__)
HAS_MPI = not hasattr(library, "MPIUNI_Memcpy")

Pointer = ctypes.c_void_p
Flag = ctypes.c_int
OUT = object()  # stands for an argument that a function fills
Int: Any = np.ctypeslib.as_ctypes_type(PETSc.IntType)
Real: Any = np.ctypeslib.as_ctypes_type(PETSc.RealType)


def call(name: str, *arguments: Any) -> None:
    """Call a PETSc function. PETSc objects go as their handles, and strings as C strings."""
    code = getattr(library, name)(*map(_to_c, arguments))
    if code:
        raise PETSc.Error(code)


def _to_c(value: Any) -> Any:
    if isinstance(value, PETSc.Object):
        return ctypes.c_void_p(value.handle)
    return value.encode() if isinstance(value, str) else value


def get(name: str, ctype: Any, *arguments: Any) -> Any:
    """Call a PETSc function whose last argument is its result."""
    result = ctype()
    call(name, *arguments, ctypes.byref(result))
    return result.value


def flag(name: str, *arguments: Any) -> bool:
    return bool(get(name, ctypes.c_int, *arguments))


def pointer(name: str, *arguments: Any) -> ctypes.c_void_p:
    return Pointer(get(name, Pointer, *arguments))


def outputs(name: str, *arguments: Any) -> list[int]:
    """Return the address, or the flag, that a function gives for each `OUT` argument."""
    places = [Pointer() for argument in arguments if argument is OUT]
    waiting = iter(places)
    call(name, *(ctypes.byref(next(waiting)) if one is OUT else one for one in arguments))
    return [place.value or 0 for place in places]


def destroy(kind: str, place: Any) -> None:
    """Destroy the object whose handle lies in this place, and clear the place."""
    call(f"{kind}Destroy", ctypes.byref(place))


def identity(handle: int) -> int:
    """A later object may get the same address, but never the same number."""
    return int(get("PetscObjectGetId", ctypes.c_int64, Pointer(handle)))


def callback(count: int) -> Callable[[Callable[..., int]], Any]:
    """Turn a function of so many addresses into one that PETSc may call for ever."""

    def convert(function: Callable[..., int]) -> Any:
        converted = ctypes.CFUNCTYPE(ctypes.c_int, *[Pointer] * count)(function)
        ctypes.pythonapi.Py_IncRef(ctypes.py_object(converted))  # even if its module is reloaded
        return converted

    return convert


def call_address(address: int, *objects: PETSc.Object) -> None:
    """Call a function of the program's, in whatever language it is."""
    function = ctypes.PYFUNCTYPE(ctypes.c_int, *[Pointer] * len(objects))(address)
    if code := function(*(item.handle for item in objects)):
        raise PETSc.Error(code)


@functools.cache
def addresses(name: str) -> set[int | None]:
    """A program that is not position independent has its own address for a function it names."""
    found = (getattr(place, name, None) for place in (library, ctypes.CDLL(None)))
    return {ctypes.cast(function, ctypes.c_void_p).value for function in found if function}


def mpi_comm(item: PETSc.Object) -> MPI.Intracomm:
    """Return an object's communicator. In a PETSc without MPI, ``tompi4py`` would crash."""
    return item.getComm().tompi4py() if HAS_MPI else MPI.COMM_SELF


def help_requested() -> bool:
    return bool(get("PetscOptionsHasHelp", ctypes.c_int, None))


def open_viewer(snes: PETSc.SNES, description: str) -> PETSc.Viewer:
    """Open a viewer as PETSc does for its own monitors, so that they can share a file."""
    old = not hasattr(library, "PetscOptionsCreateViewer")
    comm = ctypes.c_void_p(get("PetscObjectGetComm", ctypes.c_void_p, snes))
    viewer = ctypes.c_void_p()
    function = "PetscOptionsGetViewer" if old else "PetscOptionsCreateViewer"
    database, name = PETSc.Options(), "-aa_theta_viewer"  # PETSc reads one only from an option
    database[name] = description
    try:
        call(function, comm, None, None, name, ctypes.byref(viewer), None, None)
    finally:
        del database[name]
    # petsc4py wraps a handle only when it finds it composed with another object.
    call("PetscObjectCompose", snes, "aa_theta_viewer", viewer)
    wrapped = snes.query("aa_theta_viewer")
    snes.compose("aa_theta_viewer", None)
    restore = old and hasattr(library, "PetscOptionsRestoreViewer")
    call("PetscOptionsRestoreViewer" if restore else "PetscViewerDestroy", ctypes.byref(viewer))
    assert isinstance(wrapped, PETSc.Viewer)
    return wrapped


@contextmanager
def unlocked_after_error(vector: PETSc.Vec) -> Iterator[None]:
    """Release the read locks that PETSc leaves on a vector when a callback raises."""
    if not hasattr(library, "VecLockGet"):  # older optimised builds have no locks
        yield
        return
    locks = get("VecLockGet", Int, vector)
    try:
        yield
    finally:
        for _ in range(get("VecLockGet", Int, vector) - locks):
            call("VecLockReadPop", vector)
