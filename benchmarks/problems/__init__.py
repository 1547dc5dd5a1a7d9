"""Fixed-point problems from many fields, written from their formulas.

Those of ``held_out`` have shaped no rule. One that comes to do so must move to another module.
"""

from __future__ import annotations

import numpy as np

from . import (
    algebraic,
    branches,
    coupling,
    equations,
    equilibria,
    flow,
    held_out,
    mean_field,
    optimisation,
    pde,
    saturating,
    small,
    statistics,
)
from .problem import Array, Problem

FIELDS = (
    *(algebraic, equations, pde, optimisation, statistics, mean_field),
    *(coupling, equilibria, flow, small, saturating, branches),
)


def _total(problem: Problem) -> Problem:
    """Give NaN outside the domain, since not every peer survives an exception."""

    def g(x: Array) -> Array:
        try:
            with np.errstate(all="ignore"):
                return problem.g(x) if np.isfinite(x).all() else np.full(x.shape, np.nan)
        except np.linalg.LinAlgError:
            return np.full(x.shape, np.nan)

    return problem._replace(g=g)


TUNING = {problem.name: _total(problem) for field in FIELDS for problem in field.problems()}
HELD_OUT = {problem.name: _total(problem) for problem in held_out.problems()}
PROBLEMS = TUNING | HELD_OUT
# Their fixed points form a continuum, so no two solvers need end at the same one.
NOT_ISOLATED = {
    "Sinkhorn",
    "basis pursuit, Douglas–Rachford",
    "tensor factorisation, ALS",
    "factor analysis",
}
