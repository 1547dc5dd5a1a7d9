"""Pictures. Only the first rank draws."""

from __future__ import annotations

from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator

from .cli import IS_ROOT, say
from .measure import Run


@contextmanager
def figure(
    path: Path,
    rows: int = 1,
    columns: int = 1,
    panel: tuple[float, float] = (4.6, 3.6),
    **shared: Any,
) -> Iterator[Any]:
    """Give a flat array of axes, and save the figure afterwards."""
    canvas = Figure(figsize=(panel[0] * columns, panel[1] * rows), layout="constrained")
    yield canvas.subplots(rows, columns, squeeze=False, **shared).ravel()
    if IS_ROOT:
        canvas.savefig(path, dpi=110)
    say(f"Wrote {path}")


def residuals(axes: Axes, runs: Mapping[str, Run], title: str) -> None:
    """Draw each run's residual against its step."""
    for label, run in runs.items():
        values = np.array(run["residuals"], float)
        values[values == 0] = np.nan  # an exact zero has no place on a logarithmic axis
        axes.plot(
            values, ".-", markersize=4, label=label + ("" if run["converged"] else " (fails)")
        )
    axes.set(title=title, xlabel="step", ylabel="residual")
    if any(value for run in runs.values() for value in run["residuals"]):
        axes.set_yscale("log")
    axes.xaxis.set_major_locator(MaxNLocator(integer=True))
    axes.grid(alpha=0.3)
    if len(runs) > 1:
        axes.legend(fontsize="small")


def convergence(path: Path, run: Run, title: str) -> None:
    """Draw the residual, θ and β of one run."""
    with figure(path, 2, panel=(6.4, 2.9), sharex=True) as (top, bottom):
        residuals(top, {"": run}, title)
        top.set_xlabel("")
        for name, label in (("theta", "gain θ"), ("beta", "damping β")):
            bottom.plot([step[name] for step in run["history"]], ".-", label=label)
        bottom.set(xlabel="step", ylim=(0, max(1.05, bottom.get_ylim()[1])))
        bottom.grid(alpha=0.3)
        bottom.legend(fontsize="small")


def streamlines(axes: Axes, stream_function: Any, title: str) -> None:
    """Draw contours of ψ, given on a square grid. Eddies that turn the other way are red."""
    psi = np.asarray(stream_function)
    grid = np.linspace(0, 1, len(psi))
    main = np.array([0.995, 0.95, 0.85, 0.75, 0.6, 0.45, 0.3, 0.15, 0.06, 0.01, 0.001])
    eddies = np.array([0.001, 0.01, 0.04, 0.12, 0.3, 0.55, 0.85])
    if psi.min() < 0:
        axes.contour(grid, grid, psi, psi.min() * main, colors="C0", linestyles="-", linewidths=0.9)
    if psi.max() > 0:
        axes.contour(grid, grid, psi, psi.max() * eddies, colors="C3", linewidths=0.9)
    axes.set(title=title, aspect="equal", xlim=(0, 1), ylim=(0, 1), xlabel="x", ylabel="y")


def midplane(axes: Axes, grid: Any, u: Any, v: Any, title: str) -> None:
    """Draw the speed and the streamlines of (u, v), given on a square grid by y then x."""
    speed = axes.contourf(grid, grid, np.hypot(u, v), np.linspace(0, 1, 21), extend="max")
    axes.figure.colorbar(speed, label="speed in the plane", ticks=np.linspace(0, 1, 6), shrink=0.8)
    axes.streamplot(grid, grid, u, v, color="white", linewidth=0.7, density=1.3, arrowsize=0.7)
    axes.set(title=title, aspect="equal", xlim=(0, 1), ylim=(0, 1), xlabel="x", ylabel="y")
