"""The report: each run, each program's ratios, and their geometric means."""

from __future__ import annotations

from collections.abc import Mapping
from pathlib import Path
from statistics import geometric_mean
from typing import Any

from ..report import bars, table
from .comparison import NEWTON, OURS, best_peer, is_right
from .programs import HELD_OUT, LARGE, MATRIX_FREE, PROGRAMS, SHORT
from .running import EVENTS, Figures

Runs = Mapping[str, Figures]

RATIOS = ("newtonls / ours", "best peer / ours", "our memory / newtonls's")


def runs_table(name: str, runs: Runs) -> str:
    def row(label: str, run: Figures) -> dict[str, object]:
        counts = {event: cost["count"] for event, cost in run.get("events", {}).items()}
        is_wrong = run.get("distance") is not None and not is_right(run, PROGRAMS[name])
        cells = {
            "setting": label,
            "outcome": "another answer" if is_wrong else run["outcome"],
            "seconds": run.get("seconds"),
            "CPU seconds": run.get("cpu_seconds"),
            "peak MB": round(run["megabytes"]) if "megabytes" in run else None,
            "steps": run.get("steps"),
            "iterations": run.get("iterations"),
            "functions": counts.get("function"),
            "Jacobians": counts.get("Jacobian"),
            "PC set-ups": counts.get("PC set-up"),
            "linear iterations": run.get("linear_iterations"),
            "distance": run.get("distance"),
        }
        return {key: "" if value is None else value for key, value in cells.items()}

    return table(row(label, run) for label, run in runs.items())


def split_table(runs: Runs) -> str:
    """Say where each run's time went. Colouring's functions are in the Jacobian's time too."""

    def cell(cost: Mapping[str, float]) -> str:
        return f"{cost['count']} in {cost['seconds']:.2f} s, {cost['flops'] / 1e9:.3g} Gflop"

    return table(
        {"setting": label, **{event: cell(run["events"][event]) for event in EVENTS}}
        for label, run in runs.items()
    )


def ratios(name: str, runs: Runs) -> dict[str, Any]:
    """Compare with newtonls and with the best peer."""
    ours, newton, best = runs[OURS], runs[NEWTON], best_peer(runs, PROGRAMS[name])
    values: tuple[float | None, ...] = (None,) * len(RATIOS)
    if is_right(ours, PROGRAMS[name]):
        values = (
            newton["seconds"] / ours["seconds"],
            runs[best]["seconds"] / ours["seconds"],
            ours["megabytes"] / newton["megabytes"],
        )
    return {"best peer": best, **dict(zip(RATIOS, values))}


def means(by_program: Mapping[str, Mapping[str, Any]]) -> list[dict[str, Any]]:
    """Return the geometric means. One failure of ours leaves its groups without any."""
    names = set(by_program)
    rows = []
    for group, members in {
        "large, tuning": (names & LARGE.keys()) - HELD_OUT,
        "large, held out": names & HELD_OUT,
        "large": names & LARGE.keys(),
        "short": names & SHORT.keys(),
        "matrix-free": names & MATRIX_FREE.keys(),
    }.items():
        columns = {key: [by_program[name][key] for name in members] for key in RATIOS}
        mean = {k: geometric_mean(v) if v and all(v) else None for k, v in columns.items()}
        rows.append({"geometric mean": f"{group} ({len(members)})", **mean})
    return rows


def report(results: Mapping[str, Runs], folder: Path) -> str:
    from demos.common import plots  # the command for one program needs no Matplotlib

    by_program = {name: ratios(name, runs) for name, runs in results.items()}
    labels = {name: name + " (held out)" * (name in HELD_OUT) for name in results}
    groups = {
        labels[name].replace(" ", "\n", 1): {
            NEWTON: runs[NEWTON]["seconds"],
            "best peer": runs[by_program[name]["best peer"]]["seconds"],
            OURS: runs[OURS]["seconds"] if by_program[name][RATIOS[0]] else float("nan"),
        }
        for name, runs in results.items()
        if name in LARGE
    }
    with plots.figure(folder / "newton.png", panel=(18, 4)) as (axes,):
        bars(axes, groups, "The same program with each solver", "seconds")
    text = table({"program": labels[name], **row} for name, row in by_program.items())
    text += table(means(by_program))
    for name, runs in results.items():
        program = PROGRAMS[name]
        text += f"{labels[name]}: {program.kind}, {program.summary}\n\n{runs_table(name, runs)}"
    return text
