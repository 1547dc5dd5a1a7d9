"""The unknowns that Firedrake's boundary conditions fix.

F is zero there whatever x is. So if a loose linear solve moves them, nothing brings them back.
"""

from __future__ import annotations

import numpy as np
from petsc4py import PETSc

from ..._core.history.space import Array
from .host import is_firedrake


def fixed_entries(snes: PETSc.SNES) -> Array | None:
    if not is_firedrake(snes):
        return None
    from firedrake import Function, dmhooks

    context = dmhooks.get_appctx(snes.getDM())
    if context is None or not context.pre_apply_bcs:
        return None
    free = Function(context._x.function_space())
    for part in free.subfunctions:
        part.dat.data[:] = 1
    for condition in context._problem.dirichlet_bcs():
        condition.zero(free)
    with free.dat.vec_ro as vector:
        return np.flatnonzero(vector.array_r == 0)
