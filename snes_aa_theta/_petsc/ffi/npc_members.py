"""The private members of a SNES that the set-up of a preconditioner and the lags need."""

from __future__ import annotations

import ctypes
from contextlib import ExitStack

from petsc4py import PETSc

from .capi import Int, call, get
from .layout import Layout, Places, find, find_flag, offset_of

_POINTER = ctypes.c_void_p


def _locate(snes: PETSc.SNES, cleanup: ExitStack) -> Places:
    matrix = PETSc.Mat().create(PETSc.COMM_SELF)
    cleanup.callback(matrix.destroy)
    integer, pointer = ctypes.sizeof(Int), ctypes.sizeof(_POINTER)
    call("SNESSetJacobian", snes, matrix, None, None, None)
    end = find(snes, "SNESSetMaxNonlinearStepFailures", Int(0x5AA5C33D))
    lag = find(snes, "SNESSetLagJacobian", Int(0x5AA5C33E))
    persists = [
        find_flag(snes, end, f"SNESSetLag{name}Persists", ctypes.c_int(1))
        for name in ("Jacobian", "Preconditioner")
    ]
    if persists != [lag + 2 * integer, lag + 4 * integer]:  # each follows its count
        raise LookupError("SNESSetLagJacobianPersists")
    search = offset_of(snes, _POINTER(get("SNESGetLineSearch", _POINTER, snes)))
    if ctypes.string_at(snes.handle + search + pointer, 1) != b"\1":  # a new SNES uses its KSP
        raise LookupError("SNESGetLineSearch")
    dm = offset_of(snes, _POINTER(snes.getDM().handle))
    if ctypes.string_at(snes.handle + dm + pointer, 1) != b"\1":  # PETSc has made this one
        raise LookupError("SNESGetDM")
    call("SNESSetComputeApplicationContext", snes, compute := _POINTER(0x5AA5C370), None)
    return {
        "computes_context": (offset_of(snes, compute), _POINTER),
        "dm": (dm, _POINTER),
        "dm_is_automatic": (dm + pointer, ctypes.c_bool),
        "jacobian": (offset_of(snes, _POINTER(matrix.handle)), _POINTER),
        "line_search": (search, _POINTER),
        "uses_ksp": (search + pointer, ctypes.c_bool),
        "resets_counters": (find_flag(snes, end, "SNESSetCountersReset", 0), ctypes.c_bool),
        "Jacobian_count": (lag + integer, Int),
        "Jacobian_persists": (persists[0], ctypes.c_bool),
        "Preconditioner_count": (lag + 3 * integer, Int),
        "Preconditioner_persists": (persists[1], ctypes.c_bool),
    }


npc_member = Layout(
    _locate,
    "a nonlinear preconditioner may not follow the lags, and needs a Jacobian matrix if it is on "
    "the left",
).member
