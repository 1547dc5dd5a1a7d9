"""Reuse and hand-over against the paper's method and against Newton, in Firedrake.

parts, all by default:
  cavity       the square at n = 64
  fine         the square at n = 128
  cube         the cube at n = 12, with each strategy's peak memory
  reach        the square at n = 64 and high Re
  quasilinear  the paper's quasilinear equation
  richards     Richards' equation, on two ranks

Run nothing else meanwhile. Parts that DIR holds from earlier runs stay in the report.
"""

from __future__ import annotations

import json
import tempfile
from collections.abc import Iterable
from pathlib import Path
from typing import Any

from demos.common.cli import Parser, run_main, say, write_json

from .launch import in_new_process
from .report import bars, table

Rows = list[dict[str, Any]]

PARTS = ("cavity", "fine", "cube", "reach", "quasilinear", "richards")
# Tune nothing at Re 7500 or n = 128: they show what the tuning is worth elsewhere.
SQUARE_RE, CUBE_RE, REACH_RE = (5000, 7500, 10000), (400, 1000), (12500, 17500, 20000)
CONTENDERS = ("fast", "continuation")
CAVITIES = {"cavity": "Square", "fine": "Square", "cube": "Cube", "reach": "Square"}
WORKER = f"{__package__}.timed_solves"


def cube(n: int, reynolds_numbers: Iterable[float]) -> Rows:
    """Give each solve a process of its own, so that the peak memory is its own too."""
    rows = []
    with tempfile.TemporaryDirectory() as folder:
        for re in reynolds_numbers:
            for name in CONTENDERS:
                rows.append(in_new_process(1, WORKER, "cube", n, re, name, f"{folder}/{re}.npy"))
                say(f"  {rows[-1]}")
    return rows


def measure_part(part: str, quick: bool) -> Rows:
    from . import timed_solves as solves

    square_re = [400] if quick else SQUARE_RE
    match part:
        case "cavity":
            return solves.square(8 if quick else 64, square_re, CONTENDERS * (1 if quick else 3))
        case "fine":
            return solves.square(12 if quick else 128, square_re, CONTENDERS)
        case "cube":
            return cube(3, [100]) if quick else cube(12, CUBE_RE)
        case "reach":
            return solves.square(8 if quick else 64, [800] if quick else REACH_RE, CONTENDERS)
        case "quasilinear":
            return solves.quasilinear(1024 if quick else 16384)
    return list(in_new_process(2, WORKER, "richards", 6 if quick else 48))


def measure(quick: bool) -> dict[str, Rows]:
    return {part: measure_part(part, quick) for part in PARTS}


def _work(row: dict[str, Any]) -> str:
    return f"{row['matrices']}, {row['evaluations']}" if row["converged"] else "fails"


def _speed_up(fast: dict[str, Any], peer: dict[str, Any]) -> str:
    both = fast["converged"] and peer["converged"]
    return f"{peer['seconds'] / fast['seconds']:.2f}" if both else ""


def report(results: dict[str, Rows], folder: Path) -> str:
    """Return the tables of docs/time-to-solution.md, and draw its picture."""
    from demos.common import plots

    cavities, others, notes = [], [], []
    panels: dict[str, dict[str, dict[str, float]]] = {}
    for part, rows in ((part, results[part]) for part in PARTS if part in results):
        if part not in CAVITIES:
            runs = {row["strategy"]: row for row in rows}
            fast = runs.pop("fast")
            peers = {name: f"{_work(run)}; {_speed_up(fast, run)}" for name, run in runs.items()}
            problem = f"`demos.{part}`, {fast['dofs']:,} unknowns"
            others.append({"Problem": problem, "fast": _work(fast), **peers})
            continue
        for fast, peer in zip(rows[::2], rows[1::2]):
            mesh, re = f"{CAVITIES[part]}, n = {fast['n']}", f"{fast['re']:g}"
            work = {"fast": _work(fast), "continuation": _work(peer)}
            ratio = {"Seconds of fast": f"{fast['seconds']:.1f}", "Ratio": _speed_up(fast, peer)}
            cavities.append({"Mesh": mesh, "Re": re, **work, **ratio})
            if not ratio["Ratio"]:
                continue
            notes.append(f"{mesh}, Re {re}: velocities {peer['distance']:.1e} apart in H1")
            if "peak MB" in fast:
                notes[-1] += f"; peak memory {fast['peak MB']} and {peer['peak MB']} MB"
            if part != "reach":
                times = {run["strategy"]: run["seconds"] for run in (fast, peer)}
                panels.setdefault(mesh, {})[f"Re {re}"] = times
    if panels:
        with plots.figure(folder / "time_to_solution.png", columns=len(panels)) as grid:
            for axes, (title, groups) in zip(grid, panels.items()):
                bars(axes, groups, title, "seconds")
    tables = "".join(table(rows) for rows in (cavities, others) if rows)
    return tables + "".join(f"- {note}\n" for note in notes)


def main() -> None:
    parser = Parser("benchmarks.time_to_solution", __doc__)
    parser.add_argument("parts", nargs="*", metavar="PART")
    parser.add_argument("--quick", action="store_true", help="tiny sizes, to see that it runs")
    arguments = parser.read(words=PARTS)
    if unknown := set(arguments.parts) - set(PARTS):
        parser.error(f"no part '{unknown.pop()}'; choose from {', '.join(PARTS)}")
    saved = arguments.output / "time_to_solution.json"
    results = json.loads(saved.read_text()) if saved.exists() else {}
    for part in arguments.parts or PARTS:
        results[part] = measure_part(part, arguments.quick)
        write_json(saved, results)
    text = report(results, arguments.output)
    saved.with_suffix(".md").write_text(text)
    say(text)


if __name__ == "__main__":
    run_main(main)
