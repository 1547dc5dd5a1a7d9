"""The results as Markdown tables and plots."""

from __future__ import annotations

from collections.abc import Iterable, Mapping
from pathlib import Path
from typing import Any

import numpy as np

from demos.common import plots

from .problems import PROBLEMS
from .robustness import BUDGET


def table(rows: Iterable[Mapping[str, object]]) -> str:
    def cell(value: object) -> str:
        return "F" if value is None else f"{value:.3g}" if isinstance(value, float) else str(value)

    rows = list(rows)
    lines = [rows[0], ["---"] * len(rows[0]), *(map(cell, row.values()) for row in rows)]
    return "".join(f"| {' | '.join(line)} |\n" for line in lines) + "\n"


def robustness(counts: dict[str, dict[str, int | None]], folder: Path) -> str:
    solved = {column: sum(map(bool, values.values())) for column, values in counts.items()}
    with plots.figure(folder / "robustness.png", panel=(7, 4)) as (axes,):
        for column, values in counts.items():
            needed = sorted(filter(None, values.values()))
            style = "k-" if column == "aa_theta" else "--" if "m =" in column else "-"
            steps = [*range(1, len(needed) + 1), len(needed)]
            axes.step([*needed, BUDGET], steps, style, where="post", label=column)
        axes.set(
            xscale="log", xlabel="evaluations of g", ylabel=f"problems solved, of {len(PROBLEMS)}"
        )
        axes.legend(fontsize="small")
    rows = [
        {"Problem": name, **{c: values[name] for c, values in counts.items()}} for name in PROBLEMS
    ]
    return table([*rows, {"Problem": "**Solved**", **solved}])


def controls(rows: list[dict[str, object]], folder: Path) -> str:
    return table(rows)


def step_cost(results: dict[str, Any], folder: Path) -> str:
    text = ""
    for part in ("typical", "nearly parallel", "others", "small"):
        text += f"{part}: milliseconds per evaluation, and each peer's time over ours\n\n"
        text += table(
            {
                "": m,
                **times,
                **{f"{k} ratio": t / times["aa_theta"] for k, t in [*times.items()][1:]},
            }
            for m, times in results[part].items()
        )
    with plots.figure(folder / "step_cost.png", columns=2, sharey=True) as panels:
        for axes, part in zip(panels, ("typical", "nearly parallel")):
            _bars(axes, results[part], f"{results['size']:,} unknowns, {part}", "ms per step")
    counted = ({"reductions per step": name, **row} for name, row in results["reductions"].items())
    return text + table(results["scaling"]) + table(counted)


def time_to_solution(results: dict[str, Any], folder: Path) -> str:
    groups: dict[int, dict[str, dict[str, float]]] = {}
    for row in results["cavity"]:
        group = groups.setdefault(row["n"], {}).setdefault(f"Re {row['re']}", {})
        group[row["strategy"]] = row["seconds"]
        row["over fast"] = row["seconds"] / group["fast"]
    with plots.figure(folder / "time_to_solution.png", columns=len(groups)) as panels:
        for axes, (n, times) in zip(panels, groups.items()):
            _bars(axes, times, f"Cavity, n = {n}", "seconds")
    return "".join(f"{part}\n\n{table(rows)}" for part, rows in results.items())


def _bars(axes: Any, groups: Mapping[str, Mapping[str, float]], title: str, unit: str) -> None:
    names, places = list(next(iter(groups.values()))), np.arange(len(groups))
    width = 0.8 / len(names)
    for index, name in enumerate(names):
        heights = [group[name] for group in groups.values()]
        axes.bar(places - 0.4 + (index + 0.5) * width, heights, width, label=name)
    axes.set(title=title, ylabel=unit, xticks=places, xticklabels=list(groups))
    axes.legend(fontsize="small")
