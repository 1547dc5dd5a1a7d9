"""The paper's three scalar maps, through petsc4py alone."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
from petsc4py import PETSc

from ..common.measure import Run, default_options, measured


class ScalarProblem(NamedTuple):
    title: str
    g: Callable[[Any], Any]
    start: float


PROBLEMS = {
    "contraction": ScalarProblem("g(x) = 1 + 2/x", lambda x: 1 + 2 / x, 2.1),
    "newton": ScalarProblem(
        "Newton for cos x − sin x",
        lambda x: x + (np.cos(x) - np.sin(x)) / (np.sin(x) + np.cos(x)),
        1.0,
    ),
    "expansion": ScalarProblem("g(x) = x² − 2", lambda x: x**2 - 2, 4.0),
}


def solve(name: str, m: int) -> Run:
    """With F(x) = x − g(x) and no preconditioner, the solver's map is g."""
    problem = PROBLEMS[name]

    def function(snes: PETSc.SNES, x: PETSc.Vec, f: PETSc.Vec) -> None:
        f.array = x.array_r - problem.g(x.array_r)

    x = PETSc.Vec().createSeq(1, comm=PETSc.COMM_SELF)
    x.set(problem.start)
    snes = PETSc.SNES().create(PETSc.COMM_SELF)
    snes.setFunction(function, x.duplicate())
    options = {
        "snes_type": "aa_theta",
        "snes_aa_theta_m": m,
        "snes_aa_theta_safeguards": False,
        "snes_atol": 1e-12,
        "snes_rtol": 0,
        "snes_divergence_tolerance": 1e10,
    }
    with default_options(options):
        snes.setFromOptions()
        run = measured(snes, lambda: snes.solve(None, x))
    return {**run, "solution": float(x.array_r[0].real)}
