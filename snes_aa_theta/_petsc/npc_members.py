"""More private members of a SNES, for setting up a preconditioner. See ``members.py``."""

from __future__ import annotations

import ctypes
import functools
import warnings
from typing import Any

from petsc4py import PETSc

from .capi import Int, call, get
from .members import _confirm, _find, _find_flag, _offset_of

_POINTER = ctypes.c_void_p


def _locate(snes: PETSc.SNES, matrix: PETSc.Mat) -> dict[str, tuple[int, Any]]:
    integer, pointer = ctypes.sizeof(Int), ctypes.sizeof(_POINTER)
    call("SNESSetJacobian", snes, matrix, None, None, None)
    end = _find(snes, "SNESSetMaxNonlinearStepFailures", Int(0x5AA5C33D))
    lag = _find(snes, "SNESSetLagJacobian", Int(0x5AA5C33E))
    persists = [
        _find_flag(snes, end, f"SNESSetLag{name}Persists", ctypes.c_int(1))
        for name in ("Jacobian", "Preconditioner")
    ]
    if persists != [lag + 2 * integer, lag + 4 * integer]:  # each follows its count
        raise LookupError("SNESSetLagJacobianPersists")
    search = _offset_of(snes, _POINTER(get("SNESGetLineSearch", _POINTER, snes)))
    if ctypes.string_at(snes.handle + search + pointer, 1) != b"\1":  # a new SNES uses its KSP
        raise LookupError("SNESGetLineSearch")
    dm = _offset_of(snes, _POINTER(snes.getDM().handle))
    if ctypes.string_at(snes.handle + dm + pointer, 1) != b"\1":  # PETSc has made this one
        raise LookupError("SNESGetDM")
    call("SNESSetComputeApplicationContext", snes, compute := _POINTER(0x5AA5C370), None)
    return {
        "computes_context": (_offset_of(snes, compute), _POINTER),
        "dm": (dm, _POINTER),
        "dm_is_automatic": (dm + pointer, ctypes.c_bool),
        "jacobian": (_offset_of(snes, _POINTER(matrix.handle)), _POINTER),
        "line_search": (search, _POINTER),
        "uses_ksp": (search + pointer, ctypes.c_bool),
        "resets_counters": (_find_flag(snes, end, "SNESSetCountersReset", 0), ctypes.c_bool),
        "step_failures": _confirm(snes, end - integer, Int, "SNESGetNonlinearStepFailures"),
        "Jacobian_count": (lag + integer, Int),
        "Jacobian_persists": (persists[0], ctypes.c_bool),
        "Preconditioner_count": (lag + 3 * integer, Int),
        "Preconditioner_persists": (persists[1], ctypes.c_bool),
    }


@functools.cache
def _layout() -> dict[str, tuple[int, Any]]:
    snes, matrix = PETSc.SNES().create(PETSc.COMM_SELF), PETSc.Mat().create(PETSc.COMM_SELF)
    try:
        return _locate(snes, matrix)
    except LookupError:
        warnings.warn(
            "aa_theta does not know this version of PETSc: a nonlinear preconditioner may not "
            "follow the lags, and needs a Jacobian matrix if it is on the left",
            stacklevel=1,
        )
        return {}
    finally:
        snes.destroy()
        matrix.destroy()


def npc_member(snes: PETSc.SNES, name: str) -> Any:
    """Return a member as a ctypes object, whose ``value`` can be read and written."""
    if name not in _layout():
        return Int(0)
    offset, ctype = _layout()[name]
    return ctype.from_address(snes.handle + offset)
