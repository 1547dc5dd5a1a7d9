"""For each control, a problem on which it helps: evaluations without it and with it."""

from __future__ import annotations

from collections.abc import Callable
from functools import partial
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
from petsc4py import PETSc

import snes_aa_theta
from demos.common.measure import default_options

from .peers import petsc
from .problems import PROBLEMS, Problem
from .problems.equations import broyden_tridiagonal
from .problems.problem import Array
from .problems.slow import SLOW_LINEAR
from .report import table
from .robustness import evaluations

# A fixed depth, and no refusals: the defaults' own choices would hide what a control does.
BASE: dict[str, Any] = {"m": 10, "forward": "never", "max_growth": 0}


class Case(NamedTuple):
    control: str
    problem: str
    evaluations: Callable[[bool], int | None]  # the evaluations with the control, or without


def _option(name: str, value: object, problem: Problem, without: object = None) -> Case:
    def count(on: bool) -> int | None:
        chosen = value if on else without
        given = BASE if chosen is None else {**BASE, name: chosen}
        options = {f"snes_aa_theta_{key}": setting for key, setting in given.items()}
        return evaluations(partial(petsc, "aa_theta", options=options), problem)

    return Case(f"{name} {value}", problem.name, count)


def _newton(x: Array) -> Array:
    jacobian = np.diag(3 - 4 * x) - np.eye(len(x), k=-1) - 2 * np.eye(len(x), k=1)
    return x - np.linalg.solve(jacobian, broyden_tridiagonal(x))


def _shallow_until_close(on: bool) -> int:
    def choose(step: snes_aa_theta.Step) -> dict[str, int] | None:
        return {"depth": 2} if on and step.residual_norm > 1e-6 else None

    problem = PROBLEMS["transport Riccati"]
    return (
        len(snes_aa_theta.fixed_point(problem.g, problem.start, callback=choose, **BASE).history)
        + 1
    )


def _solver(function: Callable[[Array], Array], x: PETSc.Vec, **options: object) -> PETSc.SNES:
    snes = PETSc.SNES().create(PETSc.COMM_SELF)
    snes.setFunction(lambda _, x, f: f.setArray(function(x.array_r)), x.duplicate())
    snes.setType("aa_theta")
    with default_options({f"snes_aa_theta_{name}": value for name, value in options.items()}):
        snes.setFromOptions()
    return snes


def _two_units(on: bool) -> int:
    """A field with large values hides, from the minimisation, one whose iteration diverges."""
    rates = np.column_stack([np.linspace(0.3, 1, 100), np.linspace(1, 3, 100)]).ravel()
    units = np.tile([1e6, 1], 100)
    x = PETSc.Vec().createSeq(200, bsize=2, comm=PETSc.COMM_SELF)
    snes = _solver(lambda x: rates * x - units, x, weights="1e-6,1" if on else "1,1")
    # Each field must converge on its own scale.
    snes.setConvergenceTest(lambda *_: int(np.abs(rates * x.array_r / units - 1).max() < 1e-8) * 2)
    snes.solve(None, x)
    return int(snes.getFunctionEvaluations())


def _time_steps(on: bool) -> int:
    """Ten steps of backward Euler for u_t = u_xx − u³, each by Jacobi's iteration."""
    x = PETSc.Vec().createSeq(20, comm=PETSc.COMM_SELF)
    old = np.linspace(0, 1, 20)

    def function(u: Array) -> Array:
        return (u - old - 10 * np.diff(np.pad(u, 1), 2) + 0.01 * u**3) / 21

    snes, total = _solver(function, x, m=20, keep_history=on), 0
    for _ in range(10):
        snes.solve(None, x)
        old[:] = x.array_r
        total += snes.getFunctionEvaluations()
    return total


CASES = [
    _option("condition_limit", 10000, PROBLEMS["H-equation, ω = 1"]),
    _option("filter_angle", 0.1, PROBLEMS["transport Riccati"]),
    _option("filter_length", 100, PROBLEMS["H-equation, ω = 1"]),
    _option("tikhonov", 0.001, PROBLEMS["p-Laplacian, p = 1.1"]),
    _option("alpha_bound", 30, PROBLEMS["logistic regression"]),
    _option("max_growth", 2, PROBLEMS["Burgers"]),
    _option("stall", 50, SLOW_LINEAR[0], without=0),
    _option("max_retreats", 10, PROBLEMS["Brown almost linear"], without=0),
    _option("forward", "auto", PROBLEMS["Bingham channel"]),
    _option("m", "auto", PROBLEMS["Bratu, Jacobi, λ = 6"]),
    _option("restart", 20, PROBLEMS["Richardson, c = 100"]),
    _option("delay", 5, PROBLEMS["Bratu, Jacobi, λ = 6"]),
    _option("period", 3, PROBLEMS["logistic regression"]),
    _option("theta_max", 0.9, PROBLEMS["Bratu, Jacobi, λ = 6"]),
    _option(
        "adaptive_depth", 0.3, Problem("Newton for Broyden tridiagonal", _newton, -np.ones(100))
    ),
    Case("a callback: depth 2 until w < 1e-6", "transport Riccati", _shallow_until_close),
    Case("weights 1e-6,1", "two linear fields whose units differ by 1e6", _two_units),
    Case("keep_history, m 20", "ten time steps of a heat equation", _time_steps),
]


def measure(quick: bool) -> list[dict[str, object]]:
    return [
        {
            "control": c.control,
            "problem": c.problem,
            "without": c.evaluations(False),
            "with": c.evaluations(True),
        }
        for c in CASES
    ]


def report(rows: list[dict[str, object]], folder: Path) -> str:
    return table(rows)
