"""Fixed-point problems from many fields, written from their formulas.

Every second problem of ``branches`` is held out: no rule may be tuned on it. All the others have
shaped the rules. Add problems in pairs, at that module's end, or in a new module split alike.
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
    *(coupling, equilibria, flow, small, saturating),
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


_BRANCHES = [_total(problem) for problem in branches.problems()]
TUNING = {problem.name: _total(problem) for field in FIELDS for problem in field.problems()}
TUNING |= {problem.name: problem for problem in _BRANCHES[::2]}
HELD_OUT = {problem.name: problem for problem in _BRANCHES[1::2]}
PROBLEMS = TUNING | HELD_OUT
# Their fixed points form a continuum, so no two solvers need end at the same one.
NOT_ISOLATED = {
    "Sinkhorn",
    "basis pursuit, Douglas–Rachford",
    "tensor factorisation, ALS",
    "factor analysis",
}
