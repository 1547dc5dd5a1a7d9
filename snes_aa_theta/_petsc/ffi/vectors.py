"""PETSc vectors as NumPy arrays."""

from __future__ import annotations

import ctypes
from collections.abc import Iterator
from contextlib import AbstractContextManager, contextmanager

import numpy as np
from petsc4py import PETSc

from ..._core.history.space import Array
from . import capi


def entries(vector: PETSc.Vec, readonly: bool = False) -> AbstractContextManager[Array]:
    """Lend out this rank's entries. A nest vector gets its changes when the block ends."""
    buffer: AbstractContextManager[Array] = vector.getBuffer(readonly)
    return buffer


@contextmanager
def borrowed(handle: int, readonly: bool = False) -> Iterator[Array]:
    """Do the same for a vector that a C callback is given."""
    vector, data = ctypes.c_void_p(handle), ctypes.c_void_p()
    size = capi.get("VecGetLocalSize", capi.Int, vector) * np.dtype(PETSc.ScalarType).itemsize
    access = "ArrayRead" if readonly else "Array"
    capi.call(f"VecGet{access}", vector, ctypes.byref(data))
    try:
        memory = (ctypes.c_char * size).from_address(data.value or 0)
        yield np.frombuffer(memory if size else bytearray(), PETSc.ScalarType)
    finally:
        capi.call(f"VecRestore{access}", vector, ctypes.byref(data))
