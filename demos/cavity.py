"""The lid-driven cavity, to 1e-8 in the H1 seminorm of the velocity.

Writes summary.json, history.csv, convergence.png, centreline.png and streamlines.png. In three
dimensions the last is midplane.png, the flow in the plane z = 0.5.
"""

from __future__ import annotations

from pathlib import Path
from typing import TYPE_CHECKING

from .common.cli import IS_ROOT, Parser, positive_integer, positive_number, run_main, say

if TYPE_CHECKING:
    from .problems.cavity import Cavity

# n and the strategy, by dimension. In a coarse cube the paper's method is far too slow for a demo.
DEFAULTS = {2: (64, "paper"), 3: (12, "fast")}


def main() -> None:
    parser = Parser("demos.cavity", __doc__)
    add = parser.add_argument
    add("--re", type=positive_number, default=1000.0, help="Reynolds number; default: 1000")
    add("--dimension", type=int, choices=DEFAULTS, default=2, help="a square or a cube")
    add("--n", type=positive_integer, help="cells along a side; default: 64, or 12 for the cube")
    add("--map", choices=("picard", "newton"), default="picard", help="the operator to accelerate")
    add("--corners", choices=("rest", "moving"), default="rest", help="the rim of the lid")
    add("--convection", choices=("skew", "convective"), default="skew", help="the nonlinear term")
    add(
        "--strategy",
        choices=("paper", "fast", "continuation"),
        help="the paper's method at m = 3, reuse with a hand-over to Newton, or plain Newton "
        "with continuation in Re; default: paper, or fast for the cube",
    )
    arguments = parser.read()
    folder, re, dimension = arguments.output, arguments.re, arguments.dimension
    n = arguments.n = arguments.n or DEFAULTS[dimension][0]
    arguments.strategy = arguments.strategy or DEFAULTS[dimension][1]

    # Imported late: bad arguments are refused at once, and PETSc sees only its own.
    from .common.finish import finish
    from .common.history import write_history
    from .common.measure import peak_memory_mb
    from .problems.cavity import Cavity
    from .problems.continuation import solve_by_continuation
    from .problems.parameters import FAST, reports

    cavity = Cavity(re, n, arguments.corners, arguments.convection, dimension=dimension)
    say(f"Cavity at Re {re:g}: {cavity.space.dim():,} unknowns")
    if IS_ROOT:  # an earlier run's results must not pass for this one's
        for name in ("streamlines.png", "midplane.png", "centreline.png", "history.csv"):
            (folder / name).unlink(missing_ok=True)
    if arguments.strategy == "continuation":
        run = solve_by_continuation(cavity, verbose=True)
        write_history(folder / "history.csv", (stage["steps"] for stage in run["stages"]))
    else:
        strategy = FAST if arguments.strategy == "fast" else {}
        run = cavity.solve(arguments.map, {**strategy, **reports(folder)})
    run["peak_memory_mb"] = peak_memory_mb()
    say(f"Peak memory: {run['peak_memory_mb']:,.0f} MB")
    settings = {name: value for name, value in vars(arguments).items() if name != "output"}
    flow = draw_flow(cavity, folder) | draw_centreline(cavity, folder) if run["converged"] else {}
    finish(folder, {**settings, **flow, **run}, f"Cavity at Re {re:g}")


def draw_flow(cavity: Cavity, folder: Path) -> dict[str, float]:
    """Draw the square's streamlines, or the flow in the cube's mid-plane."""
    import numpy as np

    from .common import plots
    from .problems.published import LEAST_STREAM_FUNCTION_RE_1000

    if cavity.dimension == 3:
        grid = np.linspace(0, 1, 81)
        u, v, _ = cavity.velocity_at(*np.meshgrid(grid, grid))
        with plots.figure(folder / "midplane.png", panel=(6.2, 5.2)) as (axes,):
            plots.midplane(axes, grid, u, v, f"Re {cavity.re:g}, z = 0.5")
        return {}
    psi = cavity.stream_function()
    with plots.figure(folder / "streamlines.png", panel=(5.2, 5.2)) as (axes,):
        plots.streamlines(axes, psi, f"Re {cavity.re:g}: least ψ = {psi.min():.5f}")
    if cavity.re == 1000:
        difference = abs(psi.min() / LEAST_STREAM_FUNCTION_RE_1000 - 1)
        say(f"Against Botella and Peyret (1998): least stream function within {difference:.2%}")
    return {"least_stream_function": float(psi.min())}


def draw_centreline(cavity: Cavity, folder: Path) -> dict[str, float]:
    """Draw u on the vertical through the centre, with the published values at Re 1000."""
    import numpy as np

    from .common import plots
    from .problems.published import CENTRELINE_RE_1000, CUBE_CENTRELINE_RE_1000

    authors, values = {
        2: ("Botella and Peyret (1998)", CENTRELINE_RE_1000),
        3: ("Albensoeder and Kuhlmann (2005)", CUBE_CENTRELINE_RE_1000),
    }[cavity.dimension]
    heights = np.array(sorted({*np.linspace(0, 1, 201), *values}))
    u, figures = cavity.centreline(heights), {}
    with plots.figure(folder / "centreline.png", panel=(5.2, 4.4)) as (axes,):
        axes.plot(u, heights, label=" × ".join([str(cavity.n)] * cavity.dimension) + " mesh")
        if cavity.re == 1000:
            y, published = np.transpose(list(values.items()))
            axes.plot(published, y, "o", fillstyle="none", label=authors)
            figures["centreline_error"] = float(np.abs(np.interp(y, heights, u) - published).max())
            say(f"Against {authors}: centreline within {figures['centreline_error']:.4f}")
        axes.set(title=f"Re {cavity.re:g}", xlabel="u(0.5, y)", ylabel="y")
        axes.grid(alpha=0.3)
        axes.legend()
    return figures


if __name__ == "__main__":
    run_main(main)
