"""Set-up that a Newton preconditioner needs, and that neither PETSc nor Firedrake gives it."""

from __future__ import annotations

from petsc4py import PETSc

from . import capi
from .host import is_firedrake


def set_up(snes: PETSc.SNES, runs_newton: bool) -> None:
    """Prepare the matrices and the preconditioner. ``runs_newton`` is about the outer SNES."""
    if snes.hasNPC():
        restore_jacobian(snes, runs_newton)
        lend_linear_solver(snes)
    if runs_newton:
        capi.call("SNESSetUpMatrices", snes)


def _is_newton_on_the_same_problem(npc: PETSc.SNES, snes: PETSc.SNES) -> bool:
    return npc.getType() in ("newtonls", "newtontr", "ksponly") and npc.getDM() == snes.getDM()


def restore_jacobian(snes: PETSc.SNES, outer_needs_it: bool) -> None:
    """Give a matrix for the Jacobian of F to those who need one, under a left preconditioner.

    If the user gave none, PETSc makes one that differences x − g(x), and passes it on to the
    preconditioner, which would then call itself.
    """
    jacobian, approximation, _ = snes.getJacobian()
    if approximation or not jacobian or snes.getNPCSide() != PETSc.PC.Side.LEFT:
        return
    solvers = [snes] if outer_needs_it else []
    if _is_newton_on_the_same_problem(snes.getNPC(), snes):
        solvers.append(snes.getNPC())
    if solvers and jacobian.getType() == "mffd":
        matrix = snes.getDM().createMat()
        for solver in solvers:
            capi.call("SNESSetJacobian", solver, matrix, matrix, None, None)
        matrix.destroy()


def lend_linear_solver(snes: PETSc.SNES) -> None:
    """In Firedrake, give the preconditioner the outer KSP, unless the user has configured its own.

    Firedrake's defaults choose a direct solver, but for the outer KSP alone.
    """
    npc = snes.getNPC()
    if not is_firedrake(snes) or not _is_newton_on_the_same_problem(npc, snes):
        return
    own, prefix = npc.getKSP(), npc.getOptionsPrefix() or ""
    own_options = (f"{prefix}ksp_", f"{prefix}pc_", f"{prefix}sub_")
    named = any(name.startswith(own_options) for name in PETSc.Options().getAll())
    if not named and own.getType() == "gmres" and own.getPC().getType() in ("ilu", "bjacobi"):
        npc.setKSP(snes.getKSP())
