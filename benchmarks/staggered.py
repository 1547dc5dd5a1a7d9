"""Two staggered schemes in Firedrake, plain and with `Accelerator`."""

from __future__ import annotations

from pathlib import Path
from typing import Any

from demos.problems.fracture import Plate

from .problems.consolidation import Clay
from .report import table

Row = dict[str, Any]
KEPT: dict[str, Row] = {"with Accelerator": {}, "and keep_history": {"keep_history": True}}
PLAIN: Row = {"m": 0, "safeguards": False}


def fracture(n: int, steps: int) -> list[Row]:
    rows, cracks = [], []
    for name, options in {"plain": None, **KEPT}.items():
        plate = Plate(n)
        run = plate.pull(steps, options, lambda run: None)
        cracks.append(plate.on_grid())
        runs_at = run.get("runs_at")
        rows.append(
            {
                "Cells, loads": f"{n}, {steps}",
                "Scheme": name,
                "Passes": sum(run["passes"]) if run["converged"] else None,
                "CPU seconds": run["seconds"],
                "Peak force (kN)": f"{max(run['forces']):.5f}",
                "The crack runs at (µm)": runs_at and 1e3 * runs_at,
                "Difference in damage": float(abs(cracks[-1] - cracks[0]).max()),
            }
        )
    return rows


def consolidation(n: int, steps: int) -> list[Row]:
    rows = []
    for name, options in {"plain": PLAIN, **KEPT}.items():
        clay = Clay(n)
        run = clay.march(steps, options)
        row = {"Scheme": name, "Passes": run["passes"], "CPU seconds": run["seconds"]}
        rows.append(row | {"Error": clay.error(steps)})
    return rows


def measure(quick: bool) -> dict[str, list[Row]]:
    plates = [(12, 8)] if quick else [(40, 40), (32, 100), (56, 16)]
    return {
        "fracture": [row for plate in plates for row in fracture(*plate)],
        "consolidation": consolidation(4, 3) if quick else consolidation(48, 20),
    }


def report(results: dict[str, list[Row]], folder: Path) -> str:
    return "".join(map(table, results.values()))
