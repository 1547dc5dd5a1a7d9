"""PETSc vectors as NumPy arrays."""

from __future__ import annotations

from contextlib import AbstractContextManager

from petsc4py import PETSc

from .._numerics.space import Array


def entries(vector: PETSc.Vec, readonly: bool = False) -> AbstractContextManager[Array]:
    """Lend out this rank's entries. A nest vector gets its changes when the block ends."""
    buffer: AbstractContextManager[Array] = vector.getBuffer(readonly)
    return buffer
