"""Exceptions on their way through PETSc."""

from __future__ import annotations

import ctypes
import functools
from collections.abc import Callable
from typing import ParamSpec, TypeVar

from mpi4py import MPI
from petsc4py import PETSc

from .capi import HAS_MPI, library

Parameters = ParamSpec("Parameters")
Result = TypeVar("Result")

_PETSC_ERR_USER, _PETSC_ERROR_INITIAL = 83, 0
_MPIUNI_COMM_SELF = 1


def root_cause(error: BaseException) -> BaseException:
    """Remove the ``PETSc.Error`` that recent petsc4py wraps around an exception at each level."""
    while isinstance(error, PETSc.Error) and error.__cause__ is not None:
        error = error.__cause__
    return error


def reported(method: Callable[Parameters, Result]) -> Callable[Parameters, Result]:
    """Also give an exception's text to PETSc's error handler, the only one a C program has."""

    @functools.wraps(method)
    def wrapper(*args: Parameters.args, **kwargs: Parameters.kwargs) -> Result:
        try:
            return method(*args, **kwargs)
        except BaseException as error:
            failure = root_cause(error)
        if not isinstance(failure, PETSc.Error):
            text = f"{type(failure).__name__}: {failure}".replace("%", "%%")
            comm = ctypes.c_void_p(MPI._handleof(MPI.COMM_SELF) if HAS_MPI else _MPIUNI_COMM_SELF)
            where = (0, method.__qualname__.encode(), b"snes_aa_theta")
            message = text.encode(errors="replace")
            library.PetscError(comm, *where, _PETSC_ERR_USER, _PETSC_ERROR_INITIAL, message)
        try:
            raise failure
        finally:
            # A cycle would leave the caller's objects to the garbage collector, which runs at
            # different times on different ranks. Their destructors may be collective.
            del failure

    return wrapper
