"""Reuse and hand-over against the paper's method and against Newton, in Firedrake."""

from __future__ import annotations

import json
import sys
from collections.abc import Callable, Iterable
from pathlib import Path
from typing import Any

import firedrake as fd
from petsc4py import PETSc

from demos.common import plots
from demos.common.cli import say
from demos.common.measure import Run, outcome
from demos.problems.cavity import Cavity
from demos.problems.continuation import SIMPLE, TUNED, solve_by_continuation
from demos.problems.parameters import FAST, Parameters
from demos.problems.quasilinear import Quasilinear
from demos.problems.richards import Richards

from .launch import in_new_process
from .report import bars, table

CAVITY: dict[str, Callable[[Cavity], Run]] = {
    "fast": lambda cavity: cavity.solve("picard", FAST),
    "continuation": lambda cavity: solve_by_continuation(cavity, TUNED),
    "simple continuation": lambda cavity: solve_by_continuation(cavity, SIMPLE),
    "paper": lambda cavity: cavity.solve("picard"),
}
ELSEWHERE: dict[str, Parameters] = {
    "paper": {},
    "reuse alone": {**FAST, "snes_aa_theta_handover": 0},
    "fast": FAST,
    "newtonls": {"snes_type": "newtonls", "snes_rtol": 1e-8, "snes_linesearch_type": "bt"},
}
_KEPT = ("converged", "dofs", "evaluations", "matrices", "factorisations", "seconds")


def _row(run: Run, **labels: object) -> dict[str, Any]:
    PETSc.garbage_cleanup()
    say(f"  {labels}: {outcome(run)}")
    return {**labels, **{key: run[key] for key in _KEPT}}


def cavity(meshes: Iterable[int], reynolds_numbers: Iterable[float]) -> list[dict[str, Any]]:
    """Time each strategy, and measure how far its velocity is from the first one's."""
    for solve in CAVITY.values():  # compiles the kernels
        solve(Cavity(600, 8))
    rows = []
    for n in meshes:
        for re in reynolds_numbers:
            problem, first = Cavity(re, n), None
            for name, solve in CAVITY.items():
                rows.append(_row(solve(problem), n=n, re=re, strategy=name))
                velocity = problem.state.subfunctions[0]
                first = velocity.copy(deepcopy=True) if first is None else first
                rows[-1]["distance"] = float(fd.norm(velocity - first, "H1"))
    return rows


def reach(n: int, reynolds_numbers: Iterable[float]) -> list[dict[str, Any]]:
    """Raise Re until the fast strategy first fails."""
    rows: list[dict[str, Any]] = []
    for re in reynolds_numbers:
        rows.append(_row(Cavity(re, n).solve("picard", {**FAST, "snes_max_it": 150}), n=n, re=re))
        if not rows[-1]["converged"]:
            break
    return rows


def elsewhere(problem: Quasilinear | Richards, warm_up: Quasilinear | Richards) -> list[Run]:
    for options in ELSEWHERE.values():
        warm_up.solve(options)
    return [_row(problem.solve(options), strategy=name) for name, options in ELSEWHERE.items()]


def measure(quick: bool) -> dict[str, Any]:
    if quick:
        meshes, timed, reached = [8], [400], [400]
    else:
        meshes, timed = [64, 128], [5000, 10000]
        reached = [*range(1000, 10001, 1000), 12500, 15000, 17500, 20000]
    return {
        "cavity": cavity(meshes, timed),
        "reach": reach(meshes[0], reached),
        "quasilinear": elsewhere(Quasilinear(1024 if quick else 16384), Quasilinear(1024)),
        "richards": in_new_process(2, __name__, 6 if quick else 48),
    }


def report(results: dict[str, Any], folder: Path) -> str:
    groups: dict[int, dict[str, dict[str, float]]] = {}
    for row in results["cavity"]:
        group = groups.setdefault(row["n"], {}).setdefault(f"Re {row['re']}", {})
        group[row["strategy"]] = row["seconds"]
        row["over fast"] = row["seconds"] / group["fast"]
    with plots.figure(folder / "time_to_solution.png", columns=len(groups)) as panels:
        for axes, (n, times) in zip(panels, groups.items()):
            bars(axes, times, f"Cavity, n = {n}", "seconds")
    return "".join(f"{part}\n\n{table(rows)}" for part, rows in results.items())


if __name__ == "__main__":
    say(json.dumps(elsewhere(Richards(int(sys.argv[1])), Richards(4))))
