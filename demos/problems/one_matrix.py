"""A Picard preconditioner that keeps its matrix where the outer solver keeps Newton's.

The two matrices have one pattern and are never needed together. Sharing the Mat and the KSP saves
an allocation, a symbolic analysis, and the memory of a second factorisation.
"""

from __future__ import annotations

import firedrake as fd
from firedrake import dmhooks
from firedrake.assemble import get_assembler
from petsc4py import PETSc


class OneMatrixSNES(fd.AuxiliaryOperatorSNES):
    """Takes the place of ``AuxiliaryOperatorSNES`` when ``form`` is linear in the new iterate.

    After making the outer solver, put its KSP in the ``appctx`` as ``"ksp"``. Any ``npc_aux_``
    option for a linear solver gives the preconditioner its own KSP again.
    """

    def initialize(self, snes: PETSc.SNES) -> None:
        space = dmhooks.get_function_space(snes.getDM()).collapse()
        self.iterate, self.residual = fd.Function(space), fd.Cofunction(space.dual())
        # Firedrake has no public name for a solver's Matrix, only for the Mat inside it.
        matrix = dmhooks.get_appctx(snes.getDM())._jac
        test, trial = matrix.arguments()
        form, bcs = self.form(snes, self.iterate, trial, test)
        assembler = get_assembler(fd.lhs(form), bcs=bcs, mat_type=matrix.mat_type)

        # One step with the given matrix and the given residual is x − A⁻¹F(x).
        prefix = f"{snes.getOptionsPrefix() or ''}aux_"
        self.solver = fd.NonlinearVariationalSolver(
            fd.NonlinearVariationalProblem(self.residual, self.iterate, J=matrix),
            solver_parameters={"snes_type": "ksponly"},
            options_prefix=prefix,
            pre_jacobian_callback=lambda _: assembler.assemble(tensor=matrix),
        )
        own = (f"{prefix}ksp_", f"{prefix}pc_", f"{prefix}mat_")
        if not any(name.startswith(own) for name in PETSc.Options().getAll()):
            self.solver.snes.setKSP(self.get_appctx(snes)["ksp"])

    def step(self, snes: PETSc.SNES, x: PETSc.Vec, f: PETSc.Vec, y: PETSc.Vec) -> None:
        with self.iterate.dat.vec_wo as iterate, self.residual.dat.vec_wo as residual:
            x.copy(iterate)
            f.copy(residual)
        self.solver.solve()
        with self.iterate.dat.vec_ro as iterate:
            y.waxpy(-1, iterate, x)
