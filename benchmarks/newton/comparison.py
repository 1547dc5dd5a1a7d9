"""newtonaa and its peers on each program."""

from __future__ import annotations

import tempfile
from collections.abc import Mapping
from pathlib import Path

from demos.common.cli import say

from ..report import median_run
from .programs import LARGE, PROGRAMS, Program
from .running import Figures, Runner

OURS, NEWTON = "newtonaa", "newtonls"
PATIENCE = 1.5  # a peer is stopped at this many times newtonls's time
ROUNDS = 3  # of newtonls and newtonaa, in turn
_ROOM = "-snes_max_it 200"  # a peer's cheap iterations should not fail for their number


def peers(program: Program) -> list[dict[str, str]]:
    """Return the options of each setting, by family, with the likeliest winner first."""

    def lags(what: str, *values: int) -> dict[str, str]:
        option = f"-snes_lag_{what.lower()}"
        return {f"{what} lag {n}": f"{option} {n} {option}_persists true {_ROOM}" for n in values}

    qn = f"-snes_type qn -snes_qn_scale_type jacobian -snes_stol 0 {_ROOM}"
    families = [lags("Jacobian", 10, 5, 30, 2), {"qn": qn}]
    if not program.is_direct:
        families += [{"Eisenstat–Walker": "-snes_ksp_ew"}, lags("preconditioner", 5, 30)]
    return families


def is_right(figures: Figures, program: Program) -> bool:
    """Tell whether a run converged to newtonls's answer.

    Convergence alone is not enough. Firedrake's residual is blind to Dirichlet values, so what a
    loose multigrid solve adds to them stays there.
    """
    distance = figures.get("distance")
    return distance is not None and distance <= program.agreement


def best_peer(runs: Mapping[str, Figures], program: Program) -> str:
    """Return the fastest setting with the right answer, which may be newtonls itself."""
    right = [label for label, run in runs.items() if label != OURS and is_right(run, program)]
    return min(right, key=lambda label: runs[label]["seconds"])


def compare(name: str, size: str, folder: Path) -> dict[str, Figures]:
    """Run every setting on one program, and newtonls and newtonaa again.

    Tuned peers run only on the large programs.
    """
    runner, runs, settings = Runner(name, size, folder), {}, {}

    def run(label: str, options: str, limit: float = 0) -> Figures:
        settings[label] = options
        runs[label] = figures = runner.run(options.split(), limit, is_reference=label == NEWTON)
        seconds = f", {figures['seconds']:.1f} s" if figures["converged"] else ""
        say(f"  {name}, {label}: {figures['outcome']}{seconds}")
        return figures

    if size != "tiny" and name in LARGE and not runner.is_compiled:
        Runner(name, "tiny", folder).run([])  # or the compiler's memory would count as newtonls's
    newton = run(NEWTON, f"-snes_type {NEWTON}")
    if not newton["converged"]:
        raise RuntimeError(f"newtonls fails on {name}: {newton.get('output', newton['outcome'])}")
    run(OURS, f"-snes_type {OURS}")
    for family in peers(runner.program) if name in LARGE else ():
        limit = PATIENCE * newton["seconds"]
        for label, options in family.items():
            if is_right(run(label, options, limit), runner.program):
                limit = min(limit, runs[label]["seconds"])  # only a family's best counts
    again = {label: [runs[label]] for label in (NEWTON, OURS)}
    for _ in range(ROUNDS - 1 if size == "full" else 0):
        for label, done in again.items():
            done.append(run(label, settings[label]))
    return runs | {label: median_run(done) for label, done in again.items()}


def measure(quick: bool) -> dict[str, dict[str, Figures]]:
    """Return the figures by program, then by setting."""
    with tempfile.TemporaryDirectory() as folder:
        return {name: compare(name, "tiny" if quick else "full", Path(folder)) for name in PROGRAMS}
