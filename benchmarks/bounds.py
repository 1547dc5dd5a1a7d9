"""Problems with active bounds: evaluations against the projected plain iteration, and matrices."""

from __future__ import annotations

from collections.abc import Callable
from pathlib import Path
from typing import NamedTuple

import numpy as np
from petsc4py import PETSc
from scipy import sparse

import snes_aa_theta  # noqa: F401
from demos.common.measure import default_options

from .problems.problem import Array
from .report import table

LIMIT = 100_000  # on evaluations


class Problem(NamedTuple):
    """F is scaled so that the projected iteration on x − F(x) converges."""

    name: str
    function: Callable[[Array], Array]
    jacobian: Callable[[Array], sparse.csr_matrix]
    lower: Array
    upper: Array


def _membrane(name: str, n: int, load: float, cubic: float, lower: Array, upper: Array) -> Problem:
    """−Δu + cubic·u³ = load on the unit square with a zero edge, scaled as a Jacobi sweep."""
    line = sparse.diags([-1.0, 2.0, -1.0], [-1, 0, 1], (n, n))
    matrix, scale = sparse.kronsum(line, line).tocsr() / 4, 0.25 / (n + 1) ** 2
    return Problem(
        name,
        lambda u: matrix @ u + scale * (cubic * u**3 - load),
        lambda u: (matrix + sparse.diags(3 * scale * cubic * u**2)).tocsr(),
        lower,
        upper,
    )


def _least_squares(n: int) -> Problem:
    """Recover a few spikes from their blurred and noisy image, by gradient steps."""
    random, t = np.random.default_rng(0), np.arange(n)
    blur = np.exp(-((t[:, None] - t) ** 2) / 4)
    blur /= np.linalg.norm(blur, 2)
    image = blur @ (random.random(n) < 0.1) + 0.01 * random.standard_normal(n)
    normal = sparse.csr_matrix(blur.T @ blur + 1e-3 * np.eye(n))
    return Problem(
        "non-negative deblurring",
        lambda x: normal @ x - blur.T @ image,
        lambda x: normal,
        np.zeros(n),
        np.full(n, np.inf),
    )


def problems(n: int) -> list[Problem]:
    x, y = (part.ravel() for part in np.meshgrid(*[np.arange(1, n + 1) / (n + 1)] * 2))
    distance, free = np.minimum.reduce([x, 1 - x, y, 1 - y]), np.full(n * n, np.inf)
    dome = 0.5 - 8 * ((x - 0.5) ** 2 + (y - 0.5) ** 2)
    waves = 200 * np.sin(2 * np.pi * x) * np.sin(np.pi * y)
    return [
        _membrane("membrane over a dome", n, 0, 0, dome, free),
        _membrane("elastic-plastic torsion", n, 5, 0, -distance, distance),
        _membrane("cubic reaction between two walls", n, waves, 50, 0 * x - 1, 0 * x + 0.5),
        _least_squares(4 * n),
    ]


def solve(problem: Problem, **options: object) -> tuple[int | None, int | None, Array]:
    """Return the evaluations of F, the matrices, and the solution."""
    counts, size, comm = [0, 0], len(problem.lower), PETSc.COMM_SELF

    def function(snes: PETSc.SNES, x: PETSc.Vec, f: PETSc.Vec) -> None:
        counts[0] += 1
        f.setArray(problem.function(x.array_r))

    def csr(x: Array) -> tuple[Array, Array, Array]:
        values = problem.jacobian(x)
        indices = (part.astype(PETSc.IntType) for part in (values.indptr, values.indices))
        return next(indices), next(indices), values.data

    def jacobian(snes: PETSc.SNES, x: PETSc.Vec, J: PETSc.Mat, P: PETSc.Mat) -> None:
        counts[1] += 1
        P.setValuesCSR(*csr(x.array_r))
        P.assemble()

    x, snes = PETSc.Vec().createSeq(size, comm=comm), PETSc.SNES().create(comm)
    snes.setFunction(function, x.duplicate())
    snes.setJacobian(jacobian, PETSc.Mat().createAIJ(size, csr=csr(x.array_r), comm=comm))
    common = {"snes_rtol": 1e-8, "snes_max_it": LIMIT, "snes_max_funcs": LIMIT, "pc_type": "lu"}
    with default_options({**common, **options}):
        snes.setFromOptions()
        sides = (problem.lower, problem.upper)
        snes.setVariableBounds(*(PETSc.Vec().createWithArray(side, comm=comm) for side in sides))
        snes.solve(None, x)
    converged = snes.getConvergedReason() > 0
    snes.destroy()
    return (counts[0], counts[1], x.array.copy()) if converged else (None, None, x.array.copy())


def measure(quick: bool) -> list[dict[str, object]]:
    rows: list[dict[str, object]] = []
    for problem in problems(7)[:3] if quick else problems(31):
        _, matrices, x = solve(problem, snes_type="vinewtonrsls")
        held = (x <= problem.lower + 1e-8) | (x >= problem.upper - 1e-8)
        plain = {"snes_aa_theta_m": 0, "snes_aa_theta_beta": 1}
        rows.append(
            {
                "problem": problem.name,
                "on a bound": f"{held.sum()} of {len(x)}",
                "evaluations, plain": solve(problem, snes_type="aa_theta", **plain)[0],
                "evaluations, aa_theta": solve(problem, snes_type="aa_theta")[0],
                "matrices, vinewtonrsls": matrices,
                "matrices, newtonaa": solve(problem, snes_type="newtonaa")[1],
            }
        )
    return rows


def report(rows: list[dict[str, object]], folder: Path) -> str:
    return table(rows)
