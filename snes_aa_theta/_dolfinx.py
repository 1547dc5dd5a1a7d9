"""What needs DOLFINx itself. Imported only for one of its Functions."""

from __future__ import annotations

from typing import Any

import ufl
from dolfinx import fem
from dolfinx.fem.petsc import assemble_matrix
from petsc4py import PETSc


def norm_matrix(space: Any, norm: str) -> PETSc.Mat:
    """Assemble the Gram matrix of the basis functions."""
    u, v, dx = ufl.TrialFunction(space), ufl.TestFunction(space), ufl.dx(domain=space.mesh)
    form = 0 if norm == "h1_seminorm" else ufl.inner(u, v) * dx
    if norm != "mass":
        form += ufl.inner(ufl.grad(u), ufl.grad(v)) * dx
    matrix: PETSc.Mat = assemble_matrix(fem.form(form, dtype=PETSc.ScalarType))
    matrix.assemble()
    return matrix
