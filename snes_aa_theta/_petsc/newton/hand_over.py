"""Where the settings of a SNES leave no room for a kept matrix."""

from __future__ import annotations

from petsc4py import PETSc

from ..ffi import capi
from ..ffi.line_search import LineSearch
from ..ffi.members import has_default_test, member, skips_test
from ..linear import matrices


def reason_to_hand_over(snes: PETSc.SNES) -> str | None:
    """Each of these shapes Newton's steps or counts them, so other steps give another answer."""
    if snes.hasNPC():
        return "there is a nonlinear preconditioner"
    if is_lagged(snes) or capi.get("SNESGetLagPreconditioner", capi.Int, snes) != 1:
        return "the Jacobian or the preconditioner is lagged"
    if skips_test(snes):
        return "there is no convergence test"
    if not has_default_test(snes):
        return "the convergence test is the program's own"
    if member(snes, "update").value:
        return "there is an update callback"
    search = LineSearch(snes)
    if search.checks() or search.kind == "shell" or search.damping != 1:
        return "the line search is damped, or has code of the program's"
    if matrices.is_picard(snes):
        return "F assembles the matrix"
    return None


def is_lagged(snes: PETSc.SNES) -> bool:
    return bool(capi.get("SNESGetLagJacobian", capi.Int, snes) != 1)
