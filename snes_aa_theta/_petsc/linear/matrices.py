"""The Jacobian's matrices: who has them, and what they difference."""

from __future__ import annotations

from collections.abc import Iterable

from petsc4py import PETSc

from ..._core.options import flag
from ..ffi import capi
from ..ffi.database import Database
from ..ffi.npc_members import npc_member
from ..problem.nesting import time_stepper
from ..problem.state import state_of

LEFT, RIGHT = PETSc.PC.Side.LEFT, PETSc.PC.Side.RIGHT


def matrix_free(snes: PETSc.SNES) -> tuple[bool, bool]:
    """Return the flags of -snes_mf_operator, and of that or -snes_mf."""
    operator, either = capi.outputs("SNESGetUseMatrixFree", snes, capi.OUT, capi.OUT)
    return bool(operator), bool(either)


def remember_matrix_free(snes: PETSc.SNES) -> None:
    state_of(snes).matrix_free = matrix_free(snes)


def differences_solver(matrix: PETSc.Mat) -> bool:
    """Tell whether a matrix is from MatCreateSNESMF, and so reads its SNES's own vectors."""
    name = "MatSNESMFSetReuseBase_C"
    return bool(matrix and capi.get("PetscObjectQueryFunction_Private", capi.Pointer, matrix, name))


def undo_left_side(snes: PETSc.SNES) -> None:
    """Take back what SNESSetUp does for Newton's method under a left preconditioner.

    It marks the SNES matrix-free, so that TS leaves the shift out of the Jacobian, and may make a
    matrix that differences x − g(x), with which the preconditioner would call itself.
    """
    if snes.getNPCSide() != LEFT or matrix_free(snes) != (False, True):
        return
    npc = snes.getNPC()
    flags = state_of(snes).matrix_free
    if not Database(npc).names("snes_mf"):  # it may have been handed the true ones just now
        flags = max(flags, matrix_free(npc))
    capi.call("SNESSetUseMatrixFree", snes, *flags)
    jacobian, approximation, _ = snes.getJacobian()
    if not approximation and differences_solver(jacobian):
        for solver in (snes, npc):
            if npc_member(solver, "jacobian").value == jacobian.handle:
                capi.destroy("Mat", npc_member(solver, "jacobian"))
    if any(flags):
        snes.setNPCSide(RIGHT)
        try:
            snes.setUp()  # it is not marked as done until we return
        finally:
            snes.setNPCSide(LEFT)


def is_picard(snes: PETSc.SNES) -> bool:
    """Tell whether F itself needs the matrix, as with SNESSetPicard."""
    return any(capi.outputs("DMSNESGetPicard", snes.getDM(), None, capi.OUT, None))


def provide(snes: PETSc.SNES) -> None:
    """Make sure of matrices, and of a way to fill them, as ``newtonls`` does."""
    dm = snes.getDM()
    if not snes.getJacobian()[1] and not snes.getSolution():
        capi.call("DMShellSetGlobalVector", dm, snes.getFunction()[0])  # a shell needs a size
    capi.call("SNESSetUpMatrices", snes)
    if any(capi.outputs("DMSNESGetJacobian", dm, capi.OUT, None)):
        return
    kind = snes.getJacobian()[1].getType()
    if kind in ("mffd", "shell"):
        raise ValueError(
            f"Newton's method, as a preconditioner or for "
            f"{flag('handover', snes.getOptionsPrefix())}, needs a Jacobian: the matrix of type "
            f"{kind} has no function, and cannot be differenced. Give one to SNESSetJacobian"
        )
    name = "SNESComputeJacobianDefault" + ("" if kind.endswith("dense") else "Color")
    capi.call("DMSNESSetJacobian", dm, getattr(capi.library, name), None)


def pass_on(snes: PETSc.SNES, npc: PETSc.SNES) -> None:
    """Give the outer matrices to a preconditioner on the same DM, where it has none of its own."""
    ours, theirs = snes.getJacobian()[:2], npc.getJacobian()[:2]
    borrowed = state_of(npc).as_preconditioner
    given = [
        matrix if matrix and (not own or own.handle == old) else None
        for matrix, own, old in zip(ours, theirs, borrowed.matrices)
    ]
    operator, either = matrix_free(snes)
    if either and time_stepper(snes):
        # TS knows the operator by its address, so the preconditioner must not make another.
        given = [matrix or None for matrix in ours]
        capi.call("SNESSetUseMatrixFree", npc, False, False)
    elif either and not any(matrix_free(npc)):
        capi.call("SNESSetUseMatrixFree", npc, operator, either)
    if any(given):
        capi.call("SNESSetJacobian", npc, *given, None, None)
    borrowed.matrices = tuple(matrix.handle for matrix in ours)


def share_colouring(snes: PETSc.SNES, solvers: Iterable[PETSc.SNES]) -> None:
    """Give the outer matrices to all solvers on its DMDA, which can difference only one matrix."""
    dm = snes.getDM()
    for solver in solvers if dm.getType() == "da" else ():
        if npc_member(solver, "dm").value == dm.handle:
            jacobian, approximation, _ = solver.getJacobian()
            if jacobian == approximation and (
                not jacobian or capi.get("MatGetDM", capi.Pointer, jacobian) == dm.handle
            ):
                matrix = snes.getJacobian()[1]
                capi.call("SNESSetJacobian", solver, matrix, matrix, None, None)


def match_operator(snes: PETSc.SNES, npc: PETSc.SNES) -> bool:
    """Ready a matrix-free Jacobian. Tell whether it reads F(x) from the outer SNES."""
    outer, inner = snes.getJacobian()[0], npc.getJacobian()[0]
    if not outer or not differences_solver(inner):
        return False
    if inner != outer:
        if null_space := outer.getNullSpace():
            inner.setNullSpace(null_space)
        return False
    if snes.getNPCSide() == LEFT and not matrix_free(snes)[1]:
        # If the program made it with the side already set, it would difference x − g(x).
        capi.call("MatMFFDSetFunction", inner, capi.library.SNESComputeFunction, snes)
    return True
