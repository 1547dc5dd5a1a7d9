"""A notched plate is pulled until it cracks: the plain staggered loop, then with Accelerator.

Writes summary.json, history.csv, crack.png and loads.png.
"""

from __future__ import annotations

import math
import sys
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING, Any

from .common.cli import IS_ROOT, Parser, fail, positive_integer, run_main, say, write_json

if TYPE_CHECKING:
    from .common.measure import Run


def main() -> None:
    parser = Parser("demos.fracture", __doc__)
    parser.epilog = "PETSc options, such as -log_view, are passed on."
    add = parser.add_argument
    add("--n", type=positive_integer, default=40, help="cells along the crack; default: 40")
    add("--steps", type=positive_integer, default=40, help="loads, up to 8 µm; default: 40")
    arguments = parser.read()
    if arguments.n < 8:
        parser.error(f"argument --n: must be 8 or more, to hold a notch; got '{arguments.n}'")
    folder = arguments.output

    # Imported late: bad arguments are refused at once, and PETSc sees only its own.
    from .problems.fracture import Plate

    if IS_ROOT:  # an earlier run's picture must not pass for this one's
        (folder / "crack.png").unlink(missing_ok=True)
    schemes = {"plain": None, "accelerated": {"csv": folder / "history.csv"}}
    plates = {name: Plate(arguments.n) for name in schemes}
    dofs = 3 * plates["plain"].damage.function_space().dim()
    say(f"A notched plate in tension: {dofs:,} unknowns")
    runs = {}
    for name, options in schemes.items():
        show = partial(show_progress, name, arguments.steps)
        runs[name] = plates[name].pull(arguments.steps, options, show)
        if sys.stdout.isatty():
            say("")

    failures = [f"{name}: {run['outcome']}" for name, run in runs.items() if not run["converged"]]
    grids = {name: plate.on_grid() for name, plate in plates.items()}
    summary = {"n": arguments.n, "steps": arguments.steps, "dofs": dofs, "converged": not failures}
    checks = {} if failures else compare(runs, grids)
    write_json(folder / "summary.json", {**summary, **checks, "runs": runs})
    say(f"Wrote {folder / 'summary.json'}")
    draw_loads(folder / "loads.png", runs)
    if failures:
        fail("; ".join(failures), status=1)
    draw_crack(folder / "crack.png", grids)


def show_progress(name: str, steps: int, run: Run) -> None:
    """Rewrite one line on a terminal. Elsewhere, as under mpiexec, print a few."""
    step = len(run["passes"])
    line = (
        f"{name:>11}: load {step:3d} of {steps}, force {run['forces'][-1]:.4f} kN, "
        f"{sum(run['passes']):4d} passes, {run['seconds']:5.1f} s of CPU"
    )
    if IS_ROOT and sys.stdout.isatty():
        print(f"\r{line}", end="", flush=True)
    elif step == steps or step % math.ceil(steps / 8) == 0:
        say(line)


def compare(runs: dict[str, Run], grids: dict[str, Any]) -> dict[str, float]:
    for name, run in runs.items():
        where = run["runs_at"]
        fate = "the plate holds" if where is None else f"the crack runs at {1e3 * where:.2f} µm"
        say(f"{name:>11}: the force peaks at {run['peak_force']:.5f} kN, and {fate}")
    difference = float(abs(grids["accelerated"] - grids["plain"]).max())
    share = sum(runs["accelerated"]["passes"]) / sum(runs["plain"]["passes"])
    say(f"With {share:.0%} of the passes, the final damage differs by at most {difference:.1e}")
    return {"difference": difference, "share_of_passes": share}


def draw_crack(path: Path, grids: dict[str, Any]) -> None:
    import numpy as np

    from .common import plots

    with plots.figure(path, 1, 2, panel=(4.2, 3.9), sharey=True) as panels:
        for axes, (name, (x, y, damage)) in zip(panels, grids.items()):
            colours = axes.contourf(x, y, damage.clip(0, 1), np.linspace(0, 1, 41), cmap="magma_r")
            axes.plot([0, 0.5], [0.5, 0.5], "w--", linewidth=1)
            axes.annotate("notch", (0.25, 0.68), ha="center")
            axes.set(title=name, aspect="equal", xlabel="x (mm)")
        panels[0].set_ylabel("y (mm)")
        axes.figure.colorbar(colours, label="damage", ticks=[0, 0.5, 1], shrink=0.8)


def draw_loads(path: Path, runs: dict[str, Run]) -> None:
    """Draw the force against the displacement, and below it the passes at each load."""
    from .common import plots

    with plots.figure(path, 2, panel=(6.4, 2.9), sharex=True) as (top, bottom):
        for (name, run), style in zip(runs.items(), ("o-", ".--")):
            loads, passes = [1e3 * load for load in run["displacements"]], run["passes"]
            top.plot([0, *loads], [0, *run["forces"]], style, markersize=5, label=name)
            bottom.semilogy(loads, passes, style, markersize=5, label=f"{name}: {sum(passes)}")
        top.set(title="A notched plate, and the passes at each load", ylabel="force (kN)")
        bottom.set(xlabel="displacement of the top edge (µm)", ylabel="passes")
        for axes in (top, bottom):
            axes.grid(alpha=0.3)
            axes.legend(fontsize="small")


if __name__ == "__main__":
    run_main(main)
