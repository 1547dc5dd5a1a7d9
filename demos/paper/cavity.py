"""The figures and the table of the cavity. Each returns its part of the summary."""

from __future__ import annotations

from typing import Any

from ..common import plots
from ..common.cli import IS_ROOT, say
from ..common.measure import Run
from ..problems.published import PICARD_TABLE
from .runs import Runs, cell, count

FIGURE_RE = (2500, 6000)


def streamlines(runs: Runs) -> object:
    flows = {re: runs.cavity(re, 3) for re in FIGURE_RE}
    with plots.figure(runs.folder / "streamlines.png", columns=2, panel=(4.8, 4.8)) as panels:
        for axes, (re, run) in zip(panels, flows.items()):
            if run["converged"]:
                plots.streamlines(axes, run["stream_function"], f"Re {re}")
            else:
                axes.set_title(f"Re {re}: no convergence on this mesh")
    return {f"Re {re}": run.get("least_stream_function") for re, run in flows.items()}


def _compare(runs: Runs, name: str, panels: dict[str, dict[str, Run]], rows: int) -> object:
    with plots.figure(runs.folder / f"{name}.png", rows, len(panels) // rows) as grid:
        for axes, (title, curves) in zip(grid, panels.items()):
            plots.residuals(axes, curves, title)
    return {
        title: {label: count(run) for label, run in curves.items()}
        for title, curves in panels.items()
    }


def convergence(runs: Runs) -> object:
    panels = {
        f"{operator.title()}, Re {re}": {f"m = {m}": runs.cavity(re, m, operator) for m in range(4)}
        for re in FIGURE_RE
        for operator in ("picard", "newton")
    }
    return _compare(runs, "convergence", panels, rows=2)


def newton(runs: Runs) -> object:
    """Acceleration widens the basin of Newton's method."""
    methods = {
        "Newton": (0, "constant"),
        "m = 3": (3, "constant"),
        "m = 3, adaptive β": (3, "adaptive"),
    }
    panels = {
        f"Newton, Re {re}": {
            label: runs.cavity(re, m, "newton", damping) for label, (m, damping) in methods.items()
        }
        for re in (800, 1000)
    }
    return _compare(runs, "newton", panels, rows=1)


def theta(runs: Runs) -> object:
    medians = {}
    with plots.figure(runs.folder / "theta.png", columns=2, sharey=True) as panels:
        for axes, re in zip(panels, FIGURE_RE):
            histories = {f"m = {m}": runs.cavity(re, m)["history"] for m in (1, 2, 3)}
            gains = [[step["theta"] for step in steps[1:]] for steps in histories.values()]
            boxes = axes.boxplot(gains, tick_labels=list(histories))
            axes.set(title=f"Picard, Re {re}", ylabel="gain θ")
            medians[f"Re {re}"] = dict(zip(histories, (b.get_ydata()[0] for b in boxes["medians"])))
    return medians


def table(runs: Runs) -> object:
    rows: list[dict[str, Any]] = []
    lines = [
        f"Evaluations of g at n = {runs.n}, corners {runs.corners}; the paper's in brackets.",
        "",
        "|    Re |" + "".join(f" {f'm = {m}':>10} |" for m in runs.depths),
        "|------:|" + "-----------:|" * len(runs.depths),
    ]
    for re in runs.reynolds_numbers:
        published = PICARD_TABLE.get(int(re), ()) if re == int(re) else ()
        lines.append(f"| {re:5g} |")
        for m in runs.depths:
            rows.append({"re": re, "m": m, "evaluations": count(runs.cavity(re, m))})
            text = cell(rows[-1]["evaluations"])
            if m < len(published):
                rows[-1]["paper"] = published[m]
                text += f" ({cell(published[m])})"
            lines[-1] += f" {text:>10} |"
    say("\n".join(lines))
    if IS_ROOT:
        (runs.folder / "table.md").write_text("\n".join(lines) + "\n")
    return rows
