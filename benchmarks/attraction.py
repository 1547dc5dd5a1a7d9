"""Both errors of the estimate that a fixed point repels, against the eigenvalues of a dense g′.

``--quick`` takes every tenth problem.
"""

from __future__ import annotations

import warnings
from collections import Counter
from pathlib import Path
from typing import Any

import numpy as np

from snes_aa_theta import fixed_point

from .problems import HELD_OUT, TUNING
from .problems.problem import Array, Function
from .report import table

LARGEST = 300  # unknowns
NEUTRAL = 0.005  # a spectral radius this near 1 counts as neither kind
# The defaults seldom end at a point that repels, unless the plain iteration diverges.
SETTINGS: dict[str, dict[str, Any]] = {
    "defaults": {},
    "forward never": {"forward": "never"},
    "forward never, beta 0.5, m 3": {"forward": "never", "beta": 0.5, "m": 3},
}


def spectral_radius(g: Function, x: Array, beta: float) -> float:
    """Return that of the damped iteration, by central differences; NaN at the domain's edge."""
    size, eye = 1e-6 * (1e-3 + abs(x).max()), np.eye(len(x))
    slopes = np.array([g(x + size * unit) - g(x - size * unit) for unit in eye]) / (2 * size)
    if not np.isfinite(slopes).all():
        return np.nan
    return float(abs(np.linalg.eigvals(eye + beta * (slopes - eye))).max())


def measure(quick: bool) -> list[dict[str, object]]:
    rows: list[dict[str, object]] = []
    parts = {"tuning": [*TUNING.values()][:: 10 if quick else 1]}
    if not quick:
        parts["held out"] = [*HELD_OUT.values()]
    for part, problems in parts.items():
        for name, options in SETTINGS.items():
            seen: Counter[tuple[bool, bool]] = Counter()  # by the truth, and then the estimate
            for _, g, start in (one for one in problems if len(one.start) <= LARGEST):
                with warnings.catch_warnings():
                    warnings.simplefilter("ignore")
                    result = fixed_point(g, start, max_it=300, **options)
                if result.converged:
                    radius = spectral_radius(g, result.solution, options.get("beta", 1))
                    if abs(radius - 1) > NEUTRAL:
                        seen[radius > 1, "repels" in result.reason] += 1
            rows.append(
                {
                    "Maps": part,
                    "Options": name,
                    "Attract": seen[False, False] + seen[False, True],
                    "False alarms": seen[False, True],
                    "Repel": seen[True, False] + seen[True, True],
                    "Missed": seen[True, False],
                }
            )
    return rows


def report(rows: list[dict[str, object]], folder: Path) -> str:
    return table(rows)
