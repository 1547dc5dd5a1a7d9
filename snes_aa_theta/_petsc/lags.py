"""PETSc's lags of the Jacobian and the preconditioner, counted in matrices and not in steps."""

from __future__ import annotations

import ctypes
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass

from petsc4py import PETSc

from . import capi
from .npc_members import npc_member

_MEMORY = "__aa_theta_lags__"


@dataclass
class _Memory:
    """What outlasts a solve. It is kept on the SNES."""

    assemblies: int = 0
    lag_set_reuse: bool = False  # so the KSP's flag is not the user's


@contextmanager
def lagging(snes: PETSc.SNES, assemblies: int) -> Iterator[None]:
    """Surround ``SNESComputeJacobian``, whose iteration number is ``assemblies``."""
    if snes.getAttr(_MEMORY) is None:
        snes.setAttr(_MEMORY, _Memory())
    memory = snes.getAttr(_MEMORY)
    with ExitStack() as undo:
        for name in ("Jacobian", "Preconditioner"):
            count = npc_member(snes, f"{name}_count")  # PETSc adds the iteration number to it
            undo.callback(setattr, count, "value", count.value)
            persists = npc_member(snes, f"{name}_persists").value
            count.value = memory.assemblies - assemblies if persists else 0
        lags = capi.get("SNESGetLagPreconditioner", capi.Int, snes) != 1
        reuses = capi.get("KSPGetReusePreconditioner", ctypes.c_int, snes.getKSP())
        if reuses and not (lags or memory.lag_set_reuse):
            # PETSc would clear the user's flag, so turn it into the lag that means the same.
            capi.call("SNESSetLagPreconditioner", snes, capi.Int(-1))
            undo.callback(capi.call, "SNESSetLagPreconditioner", snes, capi.Int(1))
        memory.lag_set_reuse = lags
        yield
    memory.assemblies += 1
