"""The cost of a step when the map costs almost nothing.

``python -m benchmarks.step_cost PART...`` runs some parts alone:
  small     1000 unknowns, against SciPy, KINSOL and PETSc (half a minute)
  typical   2 million unknowns, against PETSc and against the memory's bandwidth (2 minutes)
  parallel  the same, with nearly parallel residuals (2 minutes)
  others    2 million unknowns, against SciPy and KINSOL (3 minutes)
  scaling   ten times the size, and two ranks (3 minutes, 8 GB)
"""

from __future__ import annotations

import json
import resource
import sys
import time
from collections.abc import Callable, Sequence
from functools import partial
from pathlib import Path
from types import FrameType
from typing import Any

import numpy as np
from mpi4py import MPI
from petsc4py import PETSc

from snes_aa_theta._core.history import passes
from snes_aa_theta._core.history.space import Space
from snes_aa_theta._core.history.storage import Ring

from .launch import in_new_process
from .peers import LOOPS, SOLVERS, Residual, Solver, petsc, scipy_anderson
from .problems.problem import Array
from .report import bars, table

STEPS = 70
# In these last steps every window is full, and no solver takes new memory.
LATE = 32
DEPTHS = (3, 10, 30)
# The spectra of A in g(x) = x + b − Ax. Neither converges in 70 steps. In the second, successive
# residuals are so nearly parallel that every step must orthogonalise: our worst case.
SPECTRA = {"typical": (1e-4, 1.0), "nearly parallel": (1e-7, 1e-3)}
# Each peer at its cheapest step. SciPy's line search would only add to its cost here.
TIMED: dict[str, Solver] = {**SOLVERS, **LOOPS, "SciPy": partial(scipy_anderson, line_search=None)}
OURS, PAIR = ("aa_theta", *LOOPS), ("aa_theta", "anderson")
SMALL = 1000

Rows = list[dict[str, Any]]


def linear_map(size: int, spectrum: str = "typical") -> Residual:
    """Return x − g(x) for this rank's share of a diagonal A, in two passes."""
    world = MPI.COMM_WORLD
    diagonal = np.geomspace(*SPECTRA[spectrum], size)[world.rank :: world.size].copy()

    def residual(x: Array, out: Array) -> bool:
        np.multiply(diagonal, x, out=out)
        out -= 1
        return True

    return residual


def milliseconds(solver: Solver, residual: Residual, local_size: int, m: int) -> list[float]:
    """Return the time per evaluation of a whole solve, allocation included, and of its end."""
    times: list[float] = []

    def timed(x: Array, out: Array) -> bool:
        times.append(time.perf_counter())
        return residual(x, out)

    start = np.zeros(local_size)
    MPI.COMM_WORLD.Barrier()
    began = time.perf_counter()
    solver(timed, start, m, STEPS)
    whole = (time.perf_counter() - began) / len(times)
    return [1e3 * whole, 1e3 * float(np.diff(times)[-LATE:].mean())]


def paired(size: int, names: Sequence[str], spectrum: str, m: int, rounds: int) -> dict[str, Array]:
    """Return each solver's median times, from rounds that take the solvers in turn."""
    residual = linear_map(size, spectrum)
    times: dict[str, list[list[float]]] = {name: [] for name in names}
    for turn in range(rounds):
        # Fresh pages cost more or less according to who has just freed some, so swap places.
        for name in names[:: -1 if turn % 2 else 1]:
            times[name].append(milliseconds(TIMED[name], residual, size, m))
    return {name: np.median(times[name], axis=0) for name in names}


def counts(size: int, spectrum: str, m: int) -> dict[str, float]:
    """Count the long vectors that go through a late step's passes, and its global sums."""
    # Beside the rows: the residual; in the update also x and the last x; in the map, three.
    beside = {passes.load: 1, passes.load_less: 1, passes.subtract: 0, passes.compact: 0}
    others = {function.__code__: count for function, count in beside.items()}
    residual, steps = linear_map(size, spectrum), [[0, 0]]

    def watch(frame: FrameType, event: str, _: object) -> None:
        if event != "call":
            return
        if frame.f_code is residual.__code__:
            steps.append([3, 0])
        elif frame.f_code in others:
            steps[-1][0] += len(frame.f_locals["rows"]) + others[frame.f_code]
        elif frame.f_code is Ring.terms.__code__:
            steps[-1][0] += len(frame.f_locals["weights"]) + 3
        elif frame.f_code is Space.sum.__code__:
            steps[-1][1] += 1

    sys.setprofile(watch)
    try:
        SOLVERS["aa_theta"](residual, np.zeros(size), m, STEPS)
    finally:
        sys.setprofile(None)
    return dict(zip(("vectors", "reductions"), np.mean(steps[-LATE - 1 : -1], axis=0).tolist()))


def bandwidth(size: int) -> float:
    """Return the bytes a second that one core reads, at best, from an array of 32 such vectors."""
    rows, times = np.ones((32, size)), []
    for _ in range(5):
        began = time.perf_counter()
        rows.dot(rows[0])
        times.append(time.perf_counter() - began)
    return rows.nbytes / min(times)


def small(size: int, rounds: int) -> Rows:
    names, rows = (*OURS, "SciPy", "KINSOL", "anderson"), []
    paired(SMALL, names, "typical", 3, 1)  # so that no figure includes an import
    for spectrum in SPECTRA:
        for m in DEPTHS:
            times = {k: t[0] for k, t in paired(SMALL, names, spectrum, m, 8 * rounds).items()}
            rows += [
                {"residuals": spectrum, "m": m, "ours": ours, "ms": times[ours]}
                | {peer: times[peer] / times[ours] for peer in names[len(OURS) :]}
                for ours in OURS
            ]
    return rows


def large(spectrum: str, size: int, rounds: int) -> Rows:
    rate, rows = bandwidth(size), []
    for m in DEPTHS:
        ours, theirs = paired(size, PAIR, spectrum, m, rounds).values()
        counted = counts(size // 10, spectrum, m)
        rows.append(
            {"m": m, "ms": ours[0], "anderson": theirs[0] / ours[0]}
            | {"late ms": ours[1], "late anderson": theirs[1] / ours[1], **counted}
            | {"GB/s": rate / 1e9, "ms at that rate": 1e3 * counted["vectors"] * 8 * size / rate}
        )
    return rows


def others(size: int, rounds: int) -> Rows:
    rows = []
    for m in DEPTHS:
        times = paired(size, ("aa_theta", "KINSOL", "SciPy"), "typical", m, 1)
        ours = times.pop("aa_theta")[0]
        rows.append({"m": m, "ms": ours, **{peer: t[0] / ours for peer, t in times.items()}})
    return rows


def scaling(size: int, rounds: int) -> Rows:
    return [
        {"solver": name, "size": n, "m": m, "ranks": ranks}
        | in_new_process(ranks, "benchmarks.step_cost", "child", name, n, m)
        for n, m, ranks in ((size, 10, 1), (size, 10, 2), (10 * size, 10, 1))
        for name in PAIR
    ]


def _child(name: str, size: int, m: int) -> dict[str, float]:
    """Peak memory needs a process of its own."""
    world = MPI.COMM_WORLD
    residual, local = linear_map(size), len(range(world.rank, size, world.size))
    solver = partial(petsc, name, comm=PETSc.COMM_WORLD)
    solver(linear_map(SMALL), np.zeros(len(range(world.rank, SMALL, world.size))), m, 3)  # imports
    before = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss
    whole, late = milliseconds(solver, residual, local, m)
    peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss
    return {"ms": whole, "late ms": late, "vectors of memory": (peak - before) * 1024 / (8 * local)}


PARTS: dict[str, Callable[[int, int], Rows]] = {
    "small": small,
    "typical": partial(large, "typical"),
    "parallel": partial(large, "nearly parallel"),
    "others": others,
    "scaling": scaling,
}


def measure(quick: bool, parts: Sequence[str] = tuple(PARTS)) -> dict[str, Rows]:
    size, rounds = (10_000, 1) if quick else (2_000_000, 4)
    return {part: PARTS[part](size, rounds) for part in parts}


def _tables(results: dict[str, Rows]) -> str:
    legend = "our milliseconds per evaluation, and under a peer's name its time over ours"
    return "".join(f"{part}: {legend}\n\n{table(rows)}" for part, rows in results.items())


def report(results: dict[str, Rows], folder: Path) -> str:
    from demos.common import plots  # the counts are also taken where Matplotlib is absent

    with plots.figure(folder / "step_cost.png", columns=2, sharey=True) as panels:
        for axes, part, title in zip(panels, ("typical", "parallel"), SPECTRA):
            groups = {
                f"m = {row['m']}": dict(zip(PAIR, (row["ms"], row["ms"] * row["anderson"])))
                for row in results[part]
            }
            bars(axes, groups, f"{title} residuals", "ms per step")
    return _tables(results)


if __name__ == "__main__":
    if sys.argv[1:2] == ["child"]:
        PETSc.Sys.Print(json.dumps(_child(sys.argv[2], *map(int, sys.argv[3:]))))
    elif sys.argv[1:] and set(sys.argv[1:]) <= set(PARTS):
        print(_tables(measure(False, sys.argv[1:])))
    else:
        sys.exit(__doc__)
