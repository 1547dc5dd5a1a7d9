"""Markdown tables and bar charts."""

from __future__ import annotations

import math
from collections.abc import Iterable, Mapping
from typing import Any

import numpy as np


def table(rows: Iterable[Mapping[str, object]]) -> str:
    def cell(value: object) -> str:
        return "F" if value is None else f"{value:.3g}" if isinstance(value, float) else str(value)

    rows = list(rows)
    lines = [rows[0], ["---"] * len(rows[0]), *(map(cell, row.values()) for row in rows)]
    return "".join(f"| {' | '.join(line)} |\n" for line in lines) + "\n"


def bars(axes: Any, groups: Mapping[str, Mapping[str, float]], title: str, unit: str) -> None:
    names, places = list(next(iter(groups.values()))), np.arange(len(groups))
    width = 0.8 / len(names)
    for index, name in enumerate(names):
        heights = [group[name] for group in groups.values()]
        axes.bar(places - 0.4 + (index + 0.5) * width, heights, width, label=name)
    axes.set(title=title, ylabel=unit, xticks=places, xticklabels=list(groups))
    axes.legend(fontsize="small")


def median_run(runs: Iterable[dict[str, Any]]) -> dict[str, Any]:
    """Return the run with the median time. One that failed has none, and counts as the slowest."""
    ordered = sorted(runs, key=lambda run: run.get("seconds", math.inf))
    return ordered[len(ordered) // 2]
