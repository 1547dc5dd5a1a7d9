"""Set-up that a preconditioner needs, and that neither PETSc nor Firedrake gives it."""

from __future__ import annotations

import functools
import traceback

from petsc4py import PETSc

from ..ffi import capi, registration
from ..ffi.database import Database
from ..ffi.npc_members import npc_member
from ..linear import matrices
from ..problem.nesting import (
    has_newton_parts,
    has_newton_preconditioner,
    serves_sensitivities,
    takes_newton_steps,
    wrap,
)
from ..problem.state import state_of
from . import shared_ksp, unused_options
from .shared_settings import keep_own_checks, restore_own_checks

_PETSC_ERR_LIB = 76


def set_up(snes: PETSc.SNES, runs_newton: bool) -> None:
    """Prepare the matrices and the preconditioner. ``runs_newton`` is about the outer SNES.

    This can be repeated.
    """
    state_of(snes).runs_newton = runs_newton
    if snes.hasNPC():
        restore_own_checks(snes.getNPC())
        if has_no_problem(snes.getNPC()):
            snes.getNPC().setDM(snes.getDM())
        matrices.undo_left_side(snes)
    matrices.remember_matrix_free(snes)
    sensitivities = serves_sensitivities(snes)
    below = has_newton_preconditioner(snes) or has_newton_parts(snes)
    if runs_newton or sensitivities or below or matrices.is_picard(snes):
        matrices.provide(snes)
    lent = snes.hasNPC() and connect(snes)
    searches = lent and bool(npc_member(snes.getNPC(), "line_search").value)
    hands_over = bool(state_of(snes).given.get("handover"))
    unused_options.mark(
        snes,
        linear=runs_newton or lent or sensitivities,
        newton=runs_newton or lent,
        damping=runs_newton or searches,
        search=snes.getType() == "newtonaa" or (runs_newton and not hands_over),
    )


def has_no_problem(npc: PETSc.SNES) -> bool:
    """Tell whether its DM is only the empty one that PETSc makes when asked.

    A composite asks as it reads its options, and SNESSetUp then gives it no function.
    """
    names = ("Function", "Jacobian", "NGS")
    callbacks = [capi.outputs(f"DMSNESGet{name}", npc.getDM(), capi.OUT, None)[0] for name in names]
    return bool(npc_member(npc, "dm_is_automatic").value) and not any(callbacks)


def connect(snes: PETSc.SNES) -> bool:
    """Give the preconditioner what it shares with the outer SNES. Tell whether that is the KSP.

    The program may replace any of it between solves.
    """
    npc = snes.getNPC()
    schedules = PETSc.SNES.NormSchedule
    if npc.getType() == "ms" and npc.getNormSchedule() == schedules.NONE:
        npc.setNormSchedule(schedules.FINAL_ONLY)  # as on the right, or it sets no reason
    if npc.getDM() == snes.getDM():
        # PETSc does this once, and only for a preconditioner that has no DM yet.
        matrices.pass_on(snes, npc)
        own = capi.get("SNESGetApplicationContext", capi.Pointer, npc)
        if not (own or npc_member(npc, "computes_context").value):  # it would destroy ours
            context = capi.pointer("SNESGetApplicationContext", snes)
            capi.call("SNESSetApplicationContext", npc, context)
        if npc.getAttr("__appctx__") is None:  # petsc4py's half of it
            npc.setAttr("__appctx__", snes.getAttr("__appctx__"))
        if not (borrowed := state_of(npc).as_preconditioner).fortran_callbacks:
            borrowed.fortran_callbacks = True
            capi.call("PetscObjectCopyFortranFunctionPointers", snes, npc)
    return shared_ksp.settle(snes)


@functools.cache
def watch_options() -> None:
    """Have PETSc call us whenever a SNES reads its options, since it may be a preconditioner."""
    capi.call("SNESAddOptionsChecker", _checker)


@capi.callback(1)
def _checker(handle: int) -> int:
    try:
        if shared_ksp.has_borrowed(capi.Pointer(handle)):
            shared_ksp.take_back(wrap(handle))
        if outer := _outer_solver(handle):
            _before_options(wrap(outer), wrap(handle))
    except Exception:  # PETSc would go on as if nothing had happened
        traceback.print_exc()
        return _PETSC_ERR_LIB
    return 0


def _outer_solver(npc: int) -> int | None:
    for handle in reversed([handle for handle, shapes in registration.alive.items() if shapes]):
        snes = capi.Pointer(handle)
        if capi.flag("SNESHasNPC", snes) and capi.get("SNESGetNPC", capi.Pointer, snes) == npc:
            return handle
    return None


def _before_options(snes: PETSc.SNES, npc: PETSc.SNES) -> None:
    if Database(snes).share_with(npc):
        npc.setFromOptions()  # PETSc has read its type and tolerances from the wrong place
    if search := npc_member(npc, "line_search").value:
        Database(npc).share_with(capi.Pointer(search))
        keep_own_checks(npc)
    if not shared_ksp.before_options(snes, npc) and not takes_newton_steps(snes):
        # Set-up may overrule this, but by then Firedrake has noted which options were read.
        unused_options.mark(snes, linear=False, newton=False, damping=False, search=False)
