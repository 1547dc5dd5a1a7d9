"""Which solver solves which problem, in how many evaluations of g.

``--quick`` measures the tuning part alone, and so leaves the held-out problems unseen.
"""

from __future__ import annotations

from collections.abc import Collection, Mapping
from functools import partial
from pathlib import Path
from statistics import geometric_mean
from typing import NamedTuple

import numpy as np

from .peers import SOLVERS, Solver, plain, scipy_anderson
from .problems import HELD_OUT, NOT_ISOLATED, PROBLEMS, TUNING, Problem
from .problems.problem import Array
from .report import table

TOLERANCE = 1e-8  # on ‖g(x) − x‖₂, relative to the start
BUDGET = 1000
FAILURE = 2 * BUDGET  # what a failure counts in a mean
APART = 0.02  # two ends differ at this fraction of the way from the start
DEPTHS = (3, 5, 10, 30)
OURS, PLAIN = "aa_theta", "plain"

Column = Mapping[str, int | None]  # evaluations by problem
Counts = Mapping[str, Column]

# A column's name is its solver's, then a comma and the setting.
COLUMNS: dict[str, tuple[Solver, int | None]] = {
    OURS: (SOLVERS[OURS], None),
    PLAIN: (plain, None),
    **{f"{name}, m = {m}": (SOLVERS[name], m) for name in SOLVERS if name != OURS for m in DEPTHS},
    **{
        f"SciPy, m = {m}, no line search": (partial(scipy_anderson, line_search=None), m)
        for m in DEPTHS
    },
}


class Run(NamedTuple):
    evaluations: int
    end: Array


def run(solver: Solver, problem: Problem, m: int | None = None, budget: int = BUDGET) -> Run | None:
    """Run up to the first evaluation that meets the tolerance. None is a failure.

    The same referee judges every solver, so no solver's own verdict enters.
    """
    norms: list[float] = []
    solved: list[Run] = []

    def residual(x: Array, out: Array) -> bool:
        out[:] = x - problem.g(np.array(x))
        norms.append(float(np.linalg.norm(out)))
        if norms[-1] <= TOLERANCE * norms[0] and len(norms) <= budget:
            solved.append(Run(len(norms), np.array(x)))
        return not solved and len(norms) < budget

    with np.errstate(all="ignore"):
        solver(residual, problem.start, m, budget)
    return solved[0] if solved else None


def evaluations(solver: Solver, problem: Problem, m: int | None = None) -> int | None:
    found = run(solver, problem, m)
    return None if found is None else found.evaluations


def is_elsewhere(found: Run | None, reference: Run | None, problem: Problem) -> bool:
    """Tell whether two runs have ended at different fixed points."""
    if found is None or reference is None or problem.name in NOT_ISOLATED:
        return False
    way = np.linalg.norm(reference.end - problem.start)
    return bool(np.linalg.norm(found.end - reference.end) > APART * way)


def count(column: str, problems: Mapping[str, Problem]) -> Column:
    solver, m = COLUMNS[column]
    return {name: evaluations(solver, problem, m) for name, problem in problems.items()}


class Results(NamedTuple):
    counts: Counts
    elsewhere: Mapping[str, Collection[str]]  # the problems, by column


def measure(quick: bool) -> Results:
    problems = TUNING if quick else PROBLEMS
    ends = {name: run(plain, problem, budget=3 * BUDGET) for name, problem in problems.items()}
    counts, elsewhere = {}, {}
    for column, (solver, m) in COLUMNS.items():
        runs = {name: run(solver, problem, m) for name, problem in problems.items()}
        counts[column] = {n: None if r is None else r.evaluations for n, r in runs.items()}
        elsewhere[column] = [n for n in runs if is_elsewhere(runs[n], ends[n], problems[n])]
    return Results(counts, elsewhere)


def _solved(column: Column, names: Collection[str]) -> int:
    return sum(column[name] is not None for name in names)


def _mean(column: Column, names: Collection[str]) -> float:
    return geometric_mean(column[name] or FAILURE for name in names)


def best_settings(counts: Counts) -> Counts:
    """Keep one column a solver: the one that solves most, and then has the least mean."""
    best: dict[str, str] = {}
    for column in sorted(counts, key=lambda c: _rank(counts[c])):
        best.setdefault(column.partition(",")[0], column)
    return {column: values for column, values in counts.items() if column in best.values()}


def _rank(column: Column) -> tuple[int, float]:
    return -_solved(column, column), _mean(column, column)


def compare(column: Column, ours: Column, names: Collection[str]) -> dict[str, object]:
    both = [name for name in names if column[name] and ours[name]]
    return {
        "Solved": _solved(column, names),
        "Geometric mean": round(_mean(column, names)),
        "Ratio to ours": _mean(column, names) / _mean(ours, names),
        "Ratio where both solve": _mean(column, both) / _mean(ours, both) if both else "–",
    }


def harmed(counts: Counts, names: Collection[str]) -> list[str]:
    """The problems that the plain iteration solves, and we do not in 1.1 times its count plus 5."""
    return [
        name
        for name in names
        if (needed := counts[PLAIN][name]) and (counts[OURS][name] or np.inf) > 1.1 * needed + 5
    ]


def missed(counts: Counts, names: Collection[str]) -> dict[str, list[str]]:
    """The problems that we fail and a peer solves at some setting, each with those columns."""
    peers = [column for column in counts if column not in (OURS, PLAIN)]
    failed = [name for name in names if counts[OURS][name] is None]
    return {name: found for name in failed if (found := [c for c in peers if counts[c][name]])}


def summary(results: Results, names: Collection[str]) -> str:
    """Judge us on these problems. The peers' settings are chosen on all that were measured."""
    counts, elsewhere = results
    text = table(
        {
            "Solver": column,
            **compare(values, counts[OURS], names),
            "Ends elsewhere than the plain iteration": sum(n in names for n in elsewhere[column]),
        }
        for column, values in best_settings(counts).items()
    )
    slower = [
        {"Problem": name, OURS: counts[OURS][name], PLAIN: counts[PLAIN][name]}
        for name in harmed(counts, names)
    ]
    unsolved = [
        {
            "Problem": name,
            "Settings that solve it": len(columns),
            "Quickest": (quickest := min(columns, key=lambda c: counts[c][name] or FAILURE)),
            "Evaluations": counts[quickest][name],
        }
        for name, columns in missed(counts, names).items()
    ]
    for title, rows in (
        ("Ended elsewhere", [{"Problem": name} for name in elsewhere[OURS] if name in names]),
        ("Failed, or over 1.1 × plain + 5, where the plain iteration solves", slower),
        ("Failed where a peer solves at some setting", unsolved),
    ):
        text += f"{title}: {len(rows) or 'none'}.\n\n" + (table(rows) if rows else "")
    return text


def _plot(best: Counts, parts: Mapping[str, Collection[str]], path: Path) -> None:
    from demos.common import plots  # the counts are also taken where Matplotlib is absent

    with plots.figure(path, columns=len(parts), panel=(5.5, 4)) as panels:
        for axes, (title, names) in zip(panels, parts.items()):
            for column, values in best.items():
                needed = sorted(filter(None, (values[name] for name in names)))
                style = {OURS: "k-", PLAIN: "k:"}.get(column, "-")
                steps = [*range(len(needed) + 1), len(needed)]
                axes.step([1, *needed, BUDGET], steps, style, where="post", label=column)
            axes.set(title=title, xscale="log", xlabel="evaluations of g")
            axes.set(ylabel=f"problems solved, of {len(names)}", ylim=(0, 1.02 * len(names)))
        panels[0].legend(fontsize="small")


def report(results: Results, folder: Path) -> str:
    counts = results.counts
    parts = {
        title: names
        for title, names in (("Tuning", TUNING), ("Held out", HELD_OUT))
        if names.keys() <= counts[OURS].keys()
    }
    best = best_settings(counts)
    _plot(best, parts, folder / "robustness.png")
    text = f"In a mean, a failure (F) counts {FAILURE}. Each peer has its best single setting.\n\n"
    for title, names in parts.items():
        text += f"### {title}: {len(names)} problems\n\n{summary(results, names)}"
        text += table({"Problem": name, **{c: best[c][name] for c in best}} for name in names)
    ours = counts[OURS]
    settings = table({"Solver": c, **compare(values, ours, ours)} for c, values in counts.items())
    return f"{text}### Every setting, on all {len(ours)} problems\n\n{settings}"
