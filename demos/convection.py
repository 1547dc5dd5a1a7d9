"""A plume in a box heated from below: the same time loop with newtonls, then with newtonaa.

Writes summary.json, flow.png and matrices.png.
"""

from __future__ import annotations

import math
import sys
from pathlib import Path
from typing import TYPE_CHECKING, Any

from .common.cli import (
    IS_ROOT,
    Parser,
    fail,
    positive_integer,
    positive_number,
    run_main,
    say,
    write_json,
)

if TYPE_CHECKING:
    from .common.measure import Run
    from .problems.convection import Convection

SOLVERS = ("newtonls", "newtonaa")
LINEAR_STEPS = 4  # the disturbance is still small after these


def main() -> None:
    parser = Parser("demos.convection", __doc__)
    add = parser.add_argument
    add("--ra", type=positive_number, default=5e4, help="Rayleigh number; default: 50000")
    add("--n", type=positive_integer, default=24, help="cells from bottom to top; default: 24")
    add("--steps", type=positive_integer, default=34, help="time steps of 0.25; default: 34")
    arguments = parser.read()
    parser.refuse_options("snes_type")
    folder = arguments.output

    # Imported late: bad arguments are refused at once, and PETSc sees only its own.
    import firedrake as fd

    from .problems.convection import NEWTON, Convection

    if IS_ROOT:  # an earlier run's picture must not pass for this one's
        (folder / "flow.png").unlink(missing_ok=True)
    flows = {name: Convection(arguments.ra, arguments.n) for name in SOLVERS}
    dofs = flows["newtonls"].state.function_space().dim()
    say(f"Convection at Ra {arguments.ra:g}: {dofs:,} unknowns")
    # Compile the kernels now, so that neither solver's time includes that.
    scratch, one_step = Convection(arguments.ra, 2), {**NEWTON, "snes_type": "ksponly"}
    scratch.advance(fd.NonlinearVariationalSolver(scratch.problem, solver_parameters=one_step))
    runs = {name: march(flow, name, arguments.steps) for name, flow in flows.items()}

    failures = [f"{name} {run['outcome']}" for name, run in runs.items() if not run["converged"]]
    settings = {name: value for name, value in vars(arguments).items() if name != "output"}
    checks = {} if failures else check(flows, runs["newtonaa"])
    summary = {**settings, "dofs": dofs, "converged": not failures, **checks, "runs": runs}
    write_json(folder / "summary.json", summary)
    say(f"Wrote {folder / 'summary.json'}")
    draw_matrices(folder / "matrices.png", runs, flows["newtonaa"].growth_rate)
    if failures:
        fail("; ".join(failures), status=1)
    title = f"Ra {arguments.ra:g}, t = {runs['newtonaa']['times'][-1]:g}"
    draw_flow(folder / "flow.png", flows["newtonaa"].on_grid(), title)


def march(flow: Convection, snes_type: str, steps: int) -> Run:
    """Run the time loop. The type is all that differs between the two runs."""
    import firedrake as fd

    from .common.measure import REASONS, cost
    from .problems.convection import NEWTON, TIME_STEP

    parameters = {**NEWTON, "snes_type": snes_type}
    solver = fd.NonlinearVariationalSolver(
        flow.problem, solver_parameters=parameters, options_prefix=""
    )
    run: Run = {"converged": True, "outcome": "converged", "matrices": 0, "seconds": 0.0}
    run |= {"times": [0.0], "speeds": [flow.speed()], "iterations": [0], "new_matrices": [0]}
    for step in range(1, steps + 1):
        try:
            with cost() as spent:
                flow.advance(solver)
        except fd.ConvergenceError:
            reason = REASONS[solver.snes.getConvergedReason()]
            run |= {"converged": False, "outcome": f"did not converge in step {step} ({reason})"}
            break
        run["matrices"] += spent["matrices"]
        run["seconds"] += spent["seconds"]
        run["times"].append(step * TIME_STEP)
        run["speeds"].append(flow.speed())
        run["iterations"].append(solver.snes.getIterationNumber())
        run["new_matrices"].append(spent["matrices"])
        show_progress(snes_type, run, steps)
    if sys.stdout.isatty():
        say("")
    return run


def show_progress(snes_type: str, run: Run, steps: int) -> None:
    """Rewrite one line on a terminal. Elsewhere, as under mpiexec, print a few."""
    step = len(run["times"]) - 1
    line = (
        f"{snes_type}: step {step:3d} of {steps}, speed {run['speeds'][-1]:.4f}, "
        f"{sum(run['iterations']):4d} iterations, {run['matrices']:3d} matrices, "
        f"{run['seconds']:5.1f} s"
    )
    if IS_ROOT and sys.stdout.isatty():
        print(f"\r{line}", end="", flush=True)
    elif step == steps or step % math.ceil(steps / 8) == 0:
        say(line)


def check(flows: dict[str, Convection], run: Run) -> dict[str, float]:
    """Compare the early growth with the linear theory, and the two solvers' final states."""
    step = min(LINEAR_STEPS, len(run["times"]) - 1)
    growth = math.log(run["speeds"][step] / run["speeds"][0]) / run["times"][step]
    theory = flows["newtonaa"].growth_rate
    newton, ours = (flows[name].on_grid() for name in SOLVERS)
    difference = float(abs(ours - newton).max())
    say(f"The disturbance grows at the rate {growth:.4f}; the linear theory gives {theory:.4f}")
    say(f"The two solvers' final velocities and temperatures differ by at most {difference:.1e}")
    return {"growth_rate": growth, "linear_theory": theory, "difference": difference}


def draw_flow(path: Path, fields: Any, title: str) -> None:
    """Draw the temperature in colour, under streamlines whose width shows the speed."""
    import numpy as np

    from .common import plots

    u, v, temperature = fields
    x, y = np.linspace(0, 2, u.shape[1]), np.linspace(0, 1, u.shape[0])
    speed = np.hypot(u, v)
    with plots.figure(path, panel=(8.6, 4.2)) as (axes,):
        levels = np.linspace(0, 1, 41)
        colours = axes.contourf(x, y, temperature, levels, cmap="RdYlBu_r", extend="both")
        widths = 0.2 + 0.9 * speed / (speed.max() or 1)
        axes.streamplot(x, y, u, v, density=(1.2, 0.7), color="0.15", linewidth=widths)
        axes.figure.colorbar(colours, label="temperature", ticks=[0, 0.5, 1], shrink=0.85)
        axes.set(title=title, aspect="equal", xlim=(0, 2), ylim=(0, 1), xlabel="x", ylabel="y")


def draw_matrices(path: Path, runs: dict[str, Run], growth_rate: float) -> None:
    """Draw the speed over time, and below it a mark for each matrix that each solver made."""
    import numpy as np

    from .common import plots

    with plots.figure(path, 2, panel=(6.4, 2.9), sharex=True) as (top, bottom):
        for (name, run), style, mark in zip(runs.items(), ("-", "--"), ".o"):
            times, made = run["times"], run["new_matrices"]
            top.semilogy(times, run["speeds"], style, label=name)
            (line,) = bottom.step(times, np.cumsum(made), where="post", linewidth=0.8)
            counts, label = 1 + np.arange(sum(made)), f"{name}: {sum(made)}"
            bottom.plot(np.repeat(times, made), counts, mark, c=line.get_c(), ms=4, label=label)
        early = np.array(times[: 5 * LINEAR_STEPS])
        theory = run["speeds"][0] * np.exp(growth_rate * early)
        top.semilogy(early, theory, "k:", label="linear theory")
        top.set(title="The same flow, and each new matrix", ylabel="root mean square speed")
        bottom.set(xlabel="time", ylabel="matrices made")
        for axes in (top, bottom):
            axes.grid(alpha=0.3)
            axes.legend(fontsize="small")


if __name__ == "__main__":
    run_main(main)
