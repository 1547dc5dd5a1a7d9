"""Which solver solves which problem, in how many evaluations of g."""

from __future__ import annotations

import numpy as np

from .peers import SOLVERS, Solver
from .problems import PROBLEMS, Problem
from .problems.problem import Array

TOLERANCE = 1e-8  # on ‖g(x) − x‖₂, relative to the start
BUDGET = 1000
EQUAL_DEPTH = 10


def evaluations(solver: Solver, problem: Problem, m: int | None = None) -> int | None:
    """Count the evaluations up to the first that meets the tolerance. None is a failure.

    The same referee judges every solver, so no solver's own verdict enters.
    """
    norms: list[float] = []
    solved: list[int] = []

    def residual(x: Array, out: Array) -> bool:
        out[:] = x - problem.g(np.array(x))
        norms.append(float(np.linalg.norm(out)))
        if norms[-1] <= TOLERANCE * norms[0] and len(norms) <= BUDGET:
            solved.append(len(norms))
        return not solved and len(norms) < BUDGET

    with np.errstate(all="ignore"):
        solver(residual, problem.start, m, BUDGET)
    return solved[0] if solved else None


def measure() -> dict[str, dict[str, int | None]]:
    """Return the counts by column, then by problem."""
    columns = {name: (solver, None) for name, solver in SOLVERS.items()}
    equal = {
        f"{name}, m = {EQUAL_DEPTH}": (s, EQUAL_DEPTH)
        for name, s in SOLVERS.items()
        if name != "aa_theta"
    }
    return {
        column: {name: evaluations(solver, problem, m) for name, problem in PROBLEMS.items()}
        for column, (solver, m) in {**columns, **equal}.items()
    }
