"""The scalar figure."""

from __future__ import annotations

from collections.abc import Callable
from pathlib import Path

from ..common import plots
from ..common.measure import Run
from ..problems.scalar import PROBLEMS
from .runs import Runs, count


def compare_depths(folder: Path, solve: Callable[[str, int], Run]) -> dict[str, dict[str, Run]]:
    runs = {name: {f"m = {m}": solve(name, m) for m in (0, 1)} for name in PROBLEMS}
    with plots.figure(folder / "scalar.png", columns=len(runs)) as panels:
        for axes, name in zip(panels, runs):
            plots.residuals(axes, runs[name], PROBLEMS[name].title)
    return runs


def scalar(runs: Runs) -> object:
    results = compare_depths(runs.folder, runs.scalar)
    return {name: {m: count(run) for m, run in row.items()} for name, row in results.items()}
