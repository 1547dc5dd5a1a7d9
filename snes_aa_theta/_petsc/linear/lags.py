"""PETSc's lags of the Jacobian and the preconditioner, counted in matrices and not in steps."""

from __future__ import annotations

from collections.abc import Iterator
from contextlib import ExitStack, contextmanager

from petsc4py import PETSc

from ..ffi import capi
from ..ffi.npc_members import npc_member
from ..problem.state import state_of


def user_keeps_preconditioner(snes: PETSc.SNES, lag: int) -> bool:
    """Tell, before each assembly under ``lag``, whether the user has set the KSP's flag.

    PETSc would clear it, so the caller must turn it into the lag that means the same, −1.
    """
    state = state_of(snes)
    lagged, state.lag_set_reuse = state.lag_set_reuse, lag != 1
    reuses = capi.flag("KSPGetReusePreconditioner", snes.getKSP())
    return bool(reuses) and lag == 1 and not lagged


@contextmanager
def lagging(snes: PETSc.SNES, assemblies: int) -> Iterator[None]:
    """Surround ``SNESComputeJacobian``, whose iteration number is ``assemblies``."""
    state = state_of(snes)
    with ExitStack() as undo:
        for name in ("Jacobian", "Preconditioner"):
            count = npc_member(snes, f"{name}_count")  # PETSc adds the iteration number to it
            undo.callback(setattr, count, "value", count.value)
            persists = npc_member(snes, f"{name}_persists").value
            count.value = state.assemblies - assemblies if persists else 0
        if user_keeps_preconditioner(snes, capi.get("SNESGetLagPreconditioner", capi.Int, snes)):
            capi.call("SNESSetLagPreconditioner", snes, capi.Int(-1))
            undo.callback(capi.call, "SNESSetLagPreconditioner", snes, capi.Int(1))
        yield
    state.assemblies += 1
