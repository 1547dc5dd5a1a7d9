"""The cost of a step when the map costs almost nothing."""

from __future__ import annotations

import cProfile
import json
import resource
import statistics
import sys
import time
from collections.abc import Mapping, Sequence
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
from mpi4py import MPI
from petsc4py import PETSc

from snes_aa_theta._core.history.space import Space

from .launch import in_new_process
from .peers import SOLVERS, Residual, Solver, petsc, scipy_anderson
from .problems.problem import Array
from .report import bars, table

STEPS = 70
DEPTHS = (3, 10, 30)
# The spectra of A in g(x) = x + b − Ax. Neither converges in 70 steps. In the second, successive
# residuals are so nearly parallel that every step must orthogonalise: our worst case.
SPECTRA = {"typical": (1e-4, 1.0), "nearly parallel": (1e-7, 1e-3)}
# Each peer at its cheapest step. SciPy's line search would only add to its cost here.
TIMED: dict[str, Solver] = {**SOLVERS, "SciPy": partial(scipy_anderson, line_search=None)}
SMALL = 1000


def linear_map(size: int, spectrum: str = "typical") -> Residual:
    """Return x − g(x) for this rank's share of a diagonal A, in two passes."""
    world = MPI.COMM_WORLD
    diagonal = np.geomspace(*SPECTRA[spectrum], size)[world.rank :: world.size].copy()

    def residual(x: Array, out: Array) -> bool:
        np.multiply(diagonal, x, out=out)
        out -= 1
        return True

    return residual


def milliseconds(solver: Solver, residual: Residual, local_size: int, m: int) -> float:
    """Time a whole solve, with its allocations, and divide by the evaluations that it made."""
    calls = 0

    def counted(x: Array, out: Array) -> bool:
        nonlocal calls
        calls += 1
        return residual(x, out)

    start = np.zeros(local_size)
    MPI.COMM_WORLD.Barrier()
    began = time.perf_counter()
    solver(counted, start, m, STEPS)
    return 1e3 * (time.perf_counter() - began) / calls


def paired(
    size: int, names: Sequence[str], spectrum: str = "typical", rounds: int = 1
) -> dict[str, dict[str, float]]:
    """Return the median time of each solver at each depth, from rounds that take them in turn."""
    residual, results = linear_map(size, spectrum), {}
    for m in DEPTHS:
        times: dict[str, list[float]] = {name: [] for name in names}
        for turn in range(rounds):
            # Fresh pages cost more or less according to who has just freed some, so swap places.
            for name in names[:: -1 if turn % 2 else 1]:
                times[name].append(milliseconds(TIMED[name], residual, size, m))
        results[f"m = {m}"] = {name: statistics.median(times[name]) for name in names}
    return results


def _child(name: str, size: int, m: int) -> Mapping[str, float]:
    """Peak memory needs a process of its own."""
    world = MPI.COMM_WORLD
    residual, local = linear_map(size), len(range(world.rank, size, world.size))
    solver = partial(petsc, name, comm=PETSc.COMM_WORLD)
    solver(linear_map(SMALL), np.zeros(len(range(world.rank, SMALL, world.size))), m, 3)  # imports
    before = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss
    time_per_step = milliseconds(solver, residual, local, m)
    peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss
    return {"milliseconds": time_per_step, "vectors": (peak - before) * 1024 / (8 * local)}


def reductions(size: int, spectrum: str, m: int) -> float:
    """Count the solver's global sums per step, in the Euclidean norm with no preconditioner."""
    profile = cProfile.Profile()
    profile.runcall(SOLVERS["aa_theta"], linear_map(size, spectrum), np.zeros(size), m, STEPS)
    (calls,) = (entry.callcount for entry in profile.getstats() if entry.code is Space.sum.__code__)
    return calls / (STEPS + 1)


def measure(quick: bool) -> dict[str, Any]:
    size, rounds = (10_000, 1) if quick else (2_000_000, 4)
    pair = ("aa_theta", "anderson")
    everyone = (*pair, "KINSOL", "SciPy")
    paired(SMALL, everyone)  # so that no figure includes an import
    return {
        "size": size,
        "typical": paired(size, pair, rounds=rounds),
        "nearly parallel": paired(size, pair, "nearly parallel", rounds),
        "others": paired(size, ("aa_theta", "KINSOL", "SciPy"), rounds=1),
        "small": paired(SMALL, everyone, rounds=rounds**2),
        "small, nearly parallel": paired(SMALL, everyone, "nearly parallel", rounds**2),
        "scaling": [
            {
                "solver": name,
                "size": n,
                "m": m,
                "ranks": ranks,
                **in_new_process(ranks, __name__, name, n, m),
            }
            for n, m, ranks in ((size, 10, 1), (size, 10, 2), (10 * size, 3, 1), (10 * size, 10, 1))
            for name in pair
        ],
        "reductions": {
            spectrum: {f"m = {m}": reductions(20_000, spectrum, m) for m in DEPTHS}
            for spectrum in SPECTRA
        },
    }


def report(results: dict[str, Any], folder: Path) -> str:
    from demos.common import plots  # the counts are also taken where Matplotlib is absent

    text = ""
    for part in ("typical", "nearly parallel", "others", "small", "small, nearly parallel"):
        text += f"{part}: milliseconds per evaluation, and each peer's time over ours\n\n"
        text += table(
            {
                "": m,
                **times,
                **{f"{k} ratio": t / times["aa_theta"] for k, t in [*times.items()][1:]},
            }
            for m, times in results[part].items()
        )
    with plots.figure(folder / "step_cost.png", columns=2, sharey=True) as panels:
        for axes, part in zip(panels, ("typical", "nearly parallel")):
            bars(axes, results[part], f"{results['size']:,} unknowns, {part}", "ms per step")
    counted = ({"reductions per step": name, **row} for name, row in results["reductions"].items())
    return text + table(results["scaling"]) + table(counted)


if __name__ == "__main__":
    result = _child(sys.argv[1], int(sys.argv[2]), int(sys.argv[3]))
    PETSc.Sys.Print(json.dumps(result))
