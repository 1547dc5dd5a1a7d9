"""What Firedrake does differently. Imported only for a SNES that Firedrake has made."""

from __future__ import annotations

import firedrake as fd
from firedrake import dmhooks
from petsc4py import PETSc

from ._core.history.space import Array
from ._petsc.problem.host import Host


class FiredrakeHost(Host):
    """A SNES whose unknown lies in a function space."""

    failures = (fd.ConvergenceError,)

    def fields(self, x: PETSc.Vec) -> list[Array | slice]:
        sets = dmhooks.get_function_space(self.snes.getDM()).dof_dset.field_ises
        return [indices.getIndices() - x.getOwnershipRange()[0] for indices in sets]

    def norm_matrix(self, norm: str, fields: tuple[int, ...] | None) -> PETSc.Mat:
        """Assemble the Gram matrix of the basis functions, with zeros for the other fields."""
        space = dmhooks.get_function_space(self.snes.getDM())
        terms = []
        for index, (u, v) in enumerate(zip(fd.TrialFunctions(space), fd.TestFunctions(space))):
            if fields is None or index in fields:
                dx = fd.dx(domain=space[index].mesh() if len(space) > 1 else space.mesh())
                if norm != "h1_seminorm":
                    terms.append(fd.inner(u, v) * dx)
                if norm != "mass":
                    terms.append(fd.inner(fd.grad(u), fd.grad(v)) * dx)
        mat_type = "nest" if len(space) > 1 else "aij"  # a nest stores no zeros between fields
        matrix: PETSc.Mat = fd.assemble(sum(terms[1:], terms[0]), mat_type=mat_type).petscmat
        return matrix

    def inner_solver(self, npc: PETSc.SNES) -> PETSc.SNES:
        if npc.getType() == "python":
            context = npc.getPythonContext()
            # It makes its solver when it is set up.
            solver = getattr(context, "solver", None)
            if solver and isinstance(context, getattr(fd, "AuxiliaryOperatorSNES", ())):
                return solver.snes
        return npc
