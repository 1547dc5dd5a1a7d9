"""The lid-driven cavity, to 1e-8 in the H1 seminorm of the velocity.

Writes summary.json, history.csv, convergence.png, streamlines.png and centreline.png.
"""

from __future__ import annotations

from pathlib import Path
from typing import TYPE_CHECKING

from .common.cli import IS_ROOT, Parser, positive_integer, positive_number, run_main, say

if TYPE_CHECKING:
    from .problems.cavity import Cavity


def main() -> None:
    parser = Parser("demos.cavity", __doc__)
    add = parser.add_argument
    add("--re", type=positive_number, default=1000.0, help="Reynolds number; default: 1000")
    add("--n", type=positive_integer, default=64, help="cells along a side; default: 64")
    add("--map", choices=("picard", "newton"), default="picard", help="the operator to accelerate")
    add("--corners", choices=("rest", "moving"), default="rest", help="the two ends of the lid")
    add("--convection", choices=("skew", "convective"), default="skew", help="the nonlinear term")
    add(
        "--strategy",
        choices=("paper", "fast", "continuation"),
        default="paper",
        help="the paper's method at m = 3, reuse with a hand-over to Newton, or plain Newton "
        "with continuation in Re",
    )
    arguments = parser.read()
    folder, re = arguments.output, arguments.re

    # Imported late: bad arguments are refused at once, and PETSc sees only its own.
    from .common.finish import finish
    from .problems.cavity import Cavity
    from .problems.continuation import solve_by_continuation
    from .problems.parameters import FAST, reports

    cavity = Cavity(re, arguments.n, arguments.corners, arguments.convection)
    say(f"Cavity at Re {re:g}: {cavity.space.dim():,} unknowns")
    if IS_ROOT:  # an earlier run's results must not pass for this one's
        for name in ("streamlines.png", "centreline.png", "history.csv"):
            (folder / name).unlink(missing_ok=True)
    if arguments.strategy == "continuation":
        run = solve_by_continuation(cavity, verbose=True)
    else:
        strategy = FAST if arguments.strategy == "fast" else {}
        run = cavity.solve(arguments.map, {**strategy, **reports(folder)})
    settings = {name: value for name, value in vars(arguments).items() if name != "output"}
    flow = draw_flow(cavity, folder) if run["converged"] else {}
    finish(folder, {**settings, **flow, **run}, f"Cavity at Re {re:g}")


def draw_flow(cavity: Cavity, folder: Path) -> dict[str, float]:
    """Draw the streamlines and the centreline, and compare with Botella and Peyret at Re 1000."""
    import numpy as np

    from .common import plots
    from .problems.published import CENTRELINE_RE_1000, LEAST_STREAM_FUNCTION_RE_1000

    re, psi = cavity.re, cavity.stream_function()
    figures = {"least_stream_function": float(psi.min())}
    with plots.figure(folder / "streamlines.png", panel=(5.2, 5.2)) as (axes,):
        plots.streamlines(axes, psi, f"Re {re:g}: least ψ = {psi.min():.5f}")

    heights = np.array(sorted({*np.linspace(0, 1, 201), *CENTRELINE_RE_1000}))
    u = cavity.centreline(heights)
    with plots.figure(folder / "centreline.png", panel=(5.2, 4.4)) as (axes,):
        axes.plot(u, heights, label=f"{cavity.n} × {cavity.n} mesh")
        if re == 1000:
            y, published = np.transpose(list(CENTRELINE_RE_1000.items()))
            axes.plot(published, y, "o", fillstyle="none", label="Botella and Peyret (1998)")
            figures["centreline_error"] = float(np.abs(np.interp(y, heights, u) - published).max())
            difference = abs(psi.min() / LEAST_STREAM_FUNCTION_RE_1000 - 1)
            say(
                f"Against Botella and Peyret: centreline within {figures['centreline_error']:.4f}, "
                f"least stream function within {difference:.2%}"
            )
        axes.set(title=f"Re {re:g}", xlabel="u(0.5, y)", ylabel="y")
        axes.grid(alpha=0.3)
        axes.legend()
    return figures


if __name__ == "__main__":
    run_main(main)
