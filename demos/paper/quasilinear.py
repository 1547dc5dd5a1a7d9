"""The quasilinear equation, by depth and damping."""

from __future__ import annotations

from ..common import plots
from ..common.cli import say
from .runs import Runs, cell, count

DEPTHS = (0, 1, 2, 4, 6, 8)
DAMPINGS: tuple[float | str, ...] = (1.0, 0.8, 0.6, "adaptive", "secant")  # the last is ours


def quasilinear(runs: Runs) -> object:
    grid = {
        f"m = {m}": {
            beta if isinstance(beta, str) else f"β = {beta:g}": runs.quasilinear(m, beta)
            for beta in DAMPINGS
        }
        for m in DEPTHS
    }
    with plots.figure(runs.folder / "quasilinear.png", 2, 3) as panels:
        for axes, (title, curves) in zip(panels, grid.items()):
            plots.residuals(axes, curves, title)
            axes.set_xlim(-1, 50)
    counts = {m: {beta: count(run) for beta, run in row.items()} for m, row in grid.items()}
    say("      " + "".join(f"{beta:>10}" for beta in counts["m = 0"]))
    for m, row in counts.items():
        say(f"{m:6}" + "".join(f"{cell(evaluations):>10}" for evaluations in row.values()))
    return counts
