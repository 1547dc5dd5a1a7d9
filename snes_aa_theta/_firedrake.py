"""What needs Firedrake itself. Imported only for a problem that Firedrake has made."""

from __future__ import annotations

from typing import Any

import firedrake as fd
from firedrake import dmhooks
from petsc4py import PETSc

FAILURES = (fd.ConvergenceError,)  # raised where PETSc's own solvers would set a reason


def function_space(dm: PETSc.DM) -> Any:
    return dmhooks.get_function_space(dm)


def norm_matrix(space: Any, norm: str, fields: tuple[int, ...] | None) -> PETSc.Mat:
    """Assemble the Gram matrix of the basis functions, with zeros for the other fields."""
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


def inner_solver(context: object) -> PETSc.SNES | None:
    """Return the SNES inside an ``AuxiliaryOperatorSNES``, which makes it when it is set up."""
    solver = getattr(context, "solver", None)
    is_auxiliary = isinstance(context, getattr(fd, "AuxiliaryOperatorSNES", ()))
    return solver.snes if solver and is_auxiliary else None
