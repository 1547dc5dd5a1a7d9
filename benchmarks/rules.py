"""What each rule is worth: the problem set from several starts, with that rule switched off.

A rule goes off through its option, or else by a patch that lasts for its row. ``--quick`` takes
every tenth problem.
"""

from __future__ import annotations

import math
from collections.abc import Iterator, Mapping
from contextlib import ExitStack
from functools import partial
from pathlib import Path
from statistics import geometric_mean
from unittest.mock import patch

import numpy as np

from snes_aa_theta._core.guards import forward, plateau, recovery
from snes_aa_theta._core.mixing.depth import DepthChooser

from .peers import petsc, plain
from .problems import TUNING, Problem
from .problems.slow import SLOW_LINEAR
from .report import table
from .robustness import BUDGET, FAILURE, evaluations, is_elsewhere, run

STARTS = 3

# An option's name, or the owner and the name of an attribute; and the value that is off.
Switch = Mapping[str | tuple[object, str], object]
RULES: dict[str, Switch] = {
    "Refusing steps": {"forward": "never"},
    "Letting go": {"forward": "always"},
    "Stretching refused steps": {(forward, "STRAIGHT"): math.inf},
    "The limit on a plateau": {(plateau.Plateau, "_limit_if_long"): lambda *_: False},
    "Rejecting growth": {"max_growth": 0},
    "Backtracking": {"max_backtracks": 0},
    "Damping after a runaway": {(recovery, "RETREAT_DAMPING"): 1.0},
    "The restart at a stall": {"stall": 0},
    "The restart of the deepest window": {(DepthChooser, "is_deepest"): lambda _: False},
}
WEAK = ("Damping after a runaway", "The restart at a stall", "The restart of the deepest window")
RULES["The last three together"] = {
    key: value for name in WEAK for key, value in RULES[name].items()
}
RULES["Every safeguard"] = {"safeguards": "false"}


def _starts(problem: Problem) -> Iterator[Problem]:
    """Yield the problem, and copies with each entry moved by a tenth, or a little from 0."""
    yield problem
    for seed in range(1, STARTS):
        noise = np.random.default_rng(seed).standard_normal(len(problem.start))
        start = problem.start * (1 + 0.1 * noise) if problem.start.any() else 1e-3 * abs(noise)
        yield problem._replace(start=start)


def measure(quick: bool) -> list[dict[str, object]]:
    cases = [case for one in [*TUNING.values()][:: 10 if quick else 1] for case in _starts(one)]
    linear = SLOW_LINEAR[: 1 if quick else None]
    references = [run(plain, case) for case in cases]
    rows: list[dict[str, object]] = []
    for name, switch in {"Nothing": {}, **RULES}.items():
        options = {f"snes_aa_theta_{k}": v for k, v in switch.items() if isinstance(k, str)}
        with ExitStack() as patches:
            for key, value in switch.items():
                if isinstance(key, tuple):
                    patches.enter_context(patch.object(*key, value))
            solver = partial(petsc, "aa_theta", options=options)
            runs = [run(solver, case) for case in cases]
            slow = [evaluations(solver, one, m) for one in linear for m in (5, 10, None)]
        counts = [FAILURE if found is None else found.evaluations for found in runs]
        rows.append(
            {
                "Switched off": name,
                f"Solved, of {len(cases)}": sum(count <= BUDGET for count in counts),
                "Mean evaluations": geometric_mean(counts),
                "Slower than plain": sum(
                    reference is not None and count > 1.1 * reference.evaluations + 5
                    for count, reference in zip(counts, references)
                ),
                "Ends elsewhere": sum(map(is_elsewhere, runs, references, cases)),
                "Mean on slow linear maps": geometric_mean(count or FAILURE for count in slow),
            }
        )
    return rows


def report(rows: list[dict[str, object]], folder: Path) -> str:
    return table(rows)
