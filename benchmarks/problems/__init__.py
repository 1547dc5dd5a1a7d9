"""Fixed-point problems from many fields, written from their formulas.

Every second problem of each module in ``FIELDS`` is held out. That rule was fixed before any
accelerator ran on them, and nothing may be tuned on them. Add problems in pairs, at a module's end,
and keep variants of one map on one side.
"""

from __future__ import annotations

import numpy as np

from . import (
    algebraic,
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

FIELDS = (optimisation, statistics, mean_field, coupling, equilibria, flow, small, saturating)


def _total(problem: Problem) -> Problem:
    """Give NaN outside the domain, since not every peer survives an exception."""

    def g(x: Array) -> Array:
        try:
            with np.errstate(all="ignore"):
                return problem.g(x) if np.isfinite(x).all() else np.full(x.shape, np.nan)
        except np.linalg.LinAlgError:
            return np.full(x.shape, np.nan)

    return problem._replace(g=g)


ORIGINAL = {p.name: _total(p) for module in (algebraic, equations, pde) for p in module.problems()}
_LISTS = [[_total(problem) for problem in module.problems()] for module in FIELDS]
TUNING = ORIGINAL | {problem.name: problem for field in _LISTS for problem in field[::2]}
HELD_OUT = {problem.name: problem for field in _LISTS for problem in field[1::2]}
PROBLEMS = TUNING | HELD_OUT
