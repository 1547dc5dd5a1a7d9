"""Reuse and hand-over against the paper's method and against Newton, in Firedrake.

parts, all by default:
  cavity       the square at n = 64
  fine         the square at n = 128
  cube         the cube at n = 12, with each strategy's peak memory
  reach        how high a Re the fast strategy reaches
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
# Nothing is tuned at Re 7500. Keep it so: it shows what the tuning is worth elsewhere.
SQUARE_RE, CUBE_RE = (5000, 7500, 10000), (400, 1000)
REACH_RE = (*range(1000, 10001, 1000), 12500, 15000, 17500, 20000)
CONTENDERS = ("fast", "continuation")
SLOW = ("continuation with newtonaa", "paper")  # timed on the coarser square only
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
    turns = CONTENDERS * (1 if quick else 3)
    match part:
        case "cavity":
            return solves.square(8 if quick else 64, square_re, turns + SLOW)
        case "fine":
            return solves.square(12 if quick else 128, square_re, turns)
        case "cube":
            return cube(3, [100]) if quick else cube(12, CUBE_RE)
        case "reach":
            return solves.reach(8, [400]) if quick else solves.reach(64, REACH_RE)
        case "quasilinear":
            return solves.quasilinear(1024 if quick else 16384)
    return list(in_new_process(2, WORKER, "richards", 6 if quick else 48))


def measure(quick: bool) -> dict[str, Rows]:
    return {part: measure_part(part, quick) for part in PARTS}


def report(results: dict[str, Rows], folder: Path) -> str:
    from demos.common import plots

    panels: dict[str, dict[str, dict[str, float]]] = {}
    for part, shape in (("cavity", "Square"), ("fine", "Square"), ("cube", "Cube")):
        for row in results.get(part, []):
            panel = panels.setdefault(f"{shape}, n = {row['n']}", {})
            times = panel.setdefault(f"Re {row['re']:g}", {})
            times[row["strategy"]] = row["seconds"]
            row["over fast"] = row["seconds"] / times["fast"]
    if panels:
        with plots.figure(folder / "time_to_solution.png", columns=len(panels)) as grid:
            for axes, (title, groups) in zip(grid, panels.items()):
                bars(axes, groups, title, "seconds")
    return "".join(f"{part}\n\n{table(rows)}" for part, rows in results.items())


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
