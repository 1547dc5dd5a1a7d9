"""The solves that ``time_to_solution`` times. Kernels are compiled first, on a small mesh."""

from __future__ import annotations

import json
import sys
import time
from collections import defaultdict
from collections.abc import Callable, Iterable, Sequence
from pathlib import Path
from typing import Any

import firedrake as fd
import numpy as np
from petsc4py import PETSc

from demos.common.cli import say
from demos.common.measure import Run, outcome, peak_memory_mb
from demos.problems.cavity import Cavity
from demos.problems.continuation import solve_by_continuation
from demos.problems.parameters import FAST, Parameters
from demos.problems.quasilinear import Quasilinear
from demos.problems.richards import Richards

from .report import median_run

Row = dict[str, Any]

CAVITY: dict[str, Callable[[Cavity], Run]] = {
    "fast": lambda cavity: cavity.solve("picard", {**FAST, "snes_max_it": 300}),
    "continuation": solve_by_continuation,
}
ELSEWHERE: dict[str, Parameters] = {
    "paper": {},
    "reuse alone": {**FAST, "snes_aa_theta_handover": 0},
    "fast": FAST,
    "newtonls": {"snes_type": "newtonls", "snes_rtol": 1e-8, "snes_linesearch_type": "bt"},
}
_KEPT = ("converged", "dofs", "evaluations", "matrices", "factorisations", "seconds")


def _row(run: Run, **labels: object) -> Row:
    PETSc.garbage_cleanup()
    say(f"  {labels}: {outcome(run)}")
    return {**labels, **{key: run[key] for key in _KEPT}}


def _solve(cavity: Cavity, strategy: str) -> Row:
    """Time a solve, and apart from it the making of its solver, which includes the matrix."""
    start = time.perf_counter()
    run = CAVITY[strategy](cavity)
    set_up = time.perf_counter() - start - run["seconds"]
    return {**_row(run, n=cavity.n, re=cavity.re, strategy=strategy), "set-up": set_up}


def _distance(cavity: Cavity, values: Any) -> float:
    """Return the H¹ distance of the velocity from the one with these nodal values."""
    velocity = cavity.state.subfunctions[0]
    return float(fd.norm(velocity - fd.Function(velocity.function_space(), val=values), "H1"))


def square(n: int, reynolds_numbers: Iterable[float], turns: Sequence[str]) -> list[Row]:
    """Time the strategies in the given turns, and keep the median run of each.

    Also measure how far each velocity is from the first.
    """
    for name in set(turns):
        CAVITY[name](Cavity(600, 8))
    rows: list[Row] = []
    for re in reynolds_numbers:
        first, runs = None, defaultdict(list)
        for name in turns:
            cavity = Cavity(re, n)  # a new one, or later strategies would find its caches filled
            row = _solve(cavity, name)
            first = cavity.state.dat.data_ro[0].copy() if first is None else first
            runs[name].append({**row, "distance": _distance(cavity, first)})
        rows += map(median_run, runs.values())
    return rows


def cube(n: int, re: float, strategy: str, first: Path) -> Row:
    """Time one strategy. The first to run saves its velocity, for the others to compare with."""
    CAVITY[strategy](Cavity(350, 4, dimension=3))
    cavity = Cavity(re, n, dimension=3)
    row = {**_solve(cavity, strategy), "peak MB": round(peak_memory_mb())}
    if not first.exists():
        np.save(first, cavity.state.dat.data_ro[0])
    return {**row, "distance": _distance(cavity, np.load(first))}


def _elsewhere(problem: Quasilinear | Richards, warm_up: Quasilinear | Richards) -> list[Row]:
    for options in ELSEWHERE.values():
        warm_up.solve(options)
    runs = defaultdict(list)
    for name, options in [*ELSEWHERE.items()] * 3:
        runs[name].append(_row(problem.solve(options), strategy=name))
    return list(map(median_run, runs.values()))


def quasilinear(n: int) -> list[Row]:
    return _elsewhere(Quasilinear(n), Quasilinear(1024))


if __name__ == "__main__":
    match sys.argv[1:]:
        case ["cube", size, reynolds, strategy, path]:
            say(json.dumps(cube(int(size), float(reynolds), strategy, Path(path))))
        case ["richards", size]:
            say(json.dumps(_elsewhere(Richards(int(size)), Richards(4))))
