"""One matrix with its factorisation or multigrid set-up."""

from __future__ import annotations

from petsc4py import PETSc

from . import capi


class KeptMatrix:
    """The matrix of a Newton solver, ``owner``: its assembly, its linear solves and its age."""

    def __init__(self, owner: PETSc.SNES) -> None:
        self.owner = owner
        self.ksp: PETSc.KSP = owner.getKSP()

    def assemble(self, x: PETSc.Vec) -> None:
        """Make the owner's Jacobian at x."""
        owner = self.owner
        capi.call("SNESSetUpMatrices", owner)
        matrices = owner.getJacobian()[:2]
        side = owner.getNPCSide()
        owner.setNPCSide(PETSc.PC.Side.RIGHT)  # on the left, old PETSc skips the Jacobian
        try:
            owner.computeJacobian(x, *matrices)
        finally:
            owner.setNPCSide(side)
        self.ksp.setOperators(*matrices)

    def solve(self, value: PETSc.Vec, out: PETSc.Vec) -> bool:
        """Solve with the matrix, and tell whether that worked."""
        out.zeroEntries()
        self.ksp.solve(value, out)
        if self.ksp.getConvergedReason() >= 0:
            return True
        clear_failure(self.ksp)
        return False

    def solve_again(self, value: PETSc.Vec, out: PETSc.Vec) -> bool:
        # SNESSetPicard rewrites the matrix whenever it evaluates F.
        self.ksp.getPC().setReusePreconditioner(True)
        try:
            return self.solve(value, out)
        finally:
            self.ksp.getPC().setReusePreconditioner(False)


def clear_failure(ksp: PETSc.KSP) -> None:
    """Make MUMPS start afresh: after one failure, it refuses every later matrix."""
    pc = ksp.getPC()
    failed = ksp.getConvergedReason() < 0 and pc.getType() in ("lu", "cholesky")
    if failed and pc.getFactorSolverType() == "mumps":
        pc.reset()
