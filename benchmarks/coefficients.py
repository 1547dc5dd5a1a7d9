"""Complex maps: the choice of coefficients, against real ones on pairs of real numbers."""

from __future__ import annotations

import statistics
import warnings
from collections.abc import Callable
from pathlib import Path
from typing import Any

from snes_aa_theta import fixed_point

from .problems.complex_maps import complex_linear, not_complex_linear
from .problems.problem import Array
from .report import table

KINDS = {"complex-linear": complex_linear, "not complex-linear": not_complex_linear}
SEEDS = {"tuned on": (0, 1, 2), "set aside": (3, 4, 5)}


def evaluations(g: Callable[[Array], Array], start: Array, as_pairs: bool) -> int:
    count = 0

    def counted(x: Array) -> Array:
        nonlocal count
        count += 1
        return g(x.view(complex)).view(float) if as_pairs else g(x)

    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        fixed_point(counted, start.view(float) if as_pairs else start, max_it=500)
    return count


def measure(quick: bool) -> list[dict[str, Any]]:
    return [
        {"kind": kind, "variants": group, "map": name, "seed": seed}
        | {"real": evaluations(g, start, True), "default": evaluations(g, start, False)}
        for kind, maps in KINDS.items()
        for group, seeds in SEEDS.items()
        for seed in seeds[: 1 if quick else None]
        for name, g, start in list(maps(seed))[: 2 if quick else None]
    ]


def report(results: list[dict[str, Any]], folder: Path) -> str:
    def row(kind: str, group: str) -> dict[str, object]:
        runs = [run for run in results if (run["kind"], run["variants"]) == (kind, group)]
        ratios = [run["default"] / run["real"] for run in runs]
        return {
            "Maps": kind,
            "Variants": group,
            "Runs": len(runs),
            "Evaluations over those with real coefficients": statistics.geometric_mean(ratios),
            "Least": min(ratios),
            "Most": max(ratios),
            "Most extra evaluations": max(run["default"] - run["real"] for run in runs),
        }

    return table(row(kind, group) for kind in KINDS for group in SEEDS)
