"""What the solver needs from Firedrake. Imported only for a SNES that Firedrake has made."""

from __future__ import annotations

from typing import Any

import firedrake as fd
from firedrake import dmhooks
from petsc4py import PETSc


def _function_space(dm: PETSc.DM) -> Any:
    return dmhooks.get_function_space(dm)


def field_indices(dm: PETSc.DM) -> list[PETSc.IS]:
    """Return the global indices of each field."""
    return list(_function_space(dm).dof_dset.field_ises)


def norm_matrix(dm: PETSc.DM, norm: str, fields: tuple[int, ...] | None) -> PETSc.Mat:
    """Assemble the Gram matrix of the basis functions, with zeros for the other fields."""
    space = _function_space(dm)
    terms = []
    for index, (u, v) in enumerate(zip(fd.TrialFunctions(space), fd.TestFunctions(space))):
        if fields is None or index in fields:
            dx = fd.dx(domain=space[index].mesh() if len(space) > 1 else space.mesh())
            if norm != "h1_seminorm":
                terms.append(fd.inner(u, v) * dx)
            if norm != "mass":
                terms.append(fd.inner(fd.grad(u), fd.grad(v)) * dx)
    # A field on the space of constants ("R") can be assembled only block by block.
    has_constant = any(field.ufl_element().family() == "Real" for field in space)
    mat_type = "nest" if has_constant and len(space) > 1 else "aij"
    matrix: PETSc.Mat = fd.assemble(sum(terms[1:], terms[0]), mat_type=mat_type).petscmat
    return matrix


def inner_solver(context: object) -> PETSc.SNES | None:
    """Return the SNES inside an ``AuxiliaryOperatorSNES``, or None for any other context."""
    if isinstance(context, getattr(fd, "AuxiliaryOperatorSNES", ())):
        snes: PETSc.SNES = context.solver.snes  # type: ignore[attr-defined]
        return snes
    return None
