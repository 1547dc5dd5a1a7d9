"""Which solver solves which problem, in how many evaluations of g."""

from __future__ import annotations

from pathlib import Path

import numpy as np

from .peers import SOLVERS, Solver
from .problems import PROBLEMS, Problem
from .problems.problem import Array
from .report import table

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


def measure(quick: bool) -> dict[str, dict[str, int | None]]:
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


def report(counts: dict[str, dict[str, int | None]], folder: Path) -> str:
    from demos.common import plots  # the counts are also taken where Matplotlib is absent

    solved = {column: sum(map(bool, values.values())) for column, values in counts.items()}
    with plots.figure(folder / "robustness.png", panel=(7, 4)) as (axes,):
        for column, values in counts.items():
            needed = sorted(filter(None, values.values()))
            style = "k-" if column == "aa_theta" else "--" if "m =" in column else "-"
            steps = [*range(1, len(needed) + 1), len(needed)]
            axes.step([*needed, BUDGET], steps, style, where="post", label=column)
        axes.set(
            xscale="log", xlabel="evaluations of g", ylabel=f"problems solved, of {len(PROBLEMS)}"
        )
        axes.legend(fontsize="small")
    rows = [
        {"Problem": name, **{c: values[name] for c, values in counts.items()}} for name in PROBLEMS
    ]
    return table([*rows, {"Problem": "**Solved**", **solved}])
