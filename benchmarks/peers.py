"""Each solver behind one signature, with its own convergence test out of the way."""

from __future__ import annotations

import contextlib
import warnings
from collections.abc import Callable, Mapping
from functools import partial

import numpy as np
import scipy.optimize
from petsc4py import PETSc

from demos.common.measure import default_options
from snes_aa_theta import Accelerator, ConvergenceError, fixed_point

from . import kinsol
from .problems.problem import Array

# residual(x, out) writes x − g(x), and returns False to end the run.
Residual = Callable[[Array, Array], bool]
# solver(residual, start, m, steps), where m = None is the solver's own default depth.
Solver = Callable[[Residual, Array, int | None, int], None]


def petsc(
    kind: str,
    residual: Residual,
    start: Array,
    m: int | None,
    steps: int,
    *,
    options: Mapping[str, object] | None = None,
    comm: PETSc.Comm = PETSc.COMM_SELF,
) -> None:
    """Run a SNES type. ``start`` is this rank's part of the vector."""
    running = True

    def function(snes: PETSc.SNES, x: PETSc.Vec, f: PETSc.Vec) -> None:
        nonlocal running
        running = residual(x.array_r, f.array) and running
        if not running:
            snes.setTolerances(atol=np.finfo(float).max)

    x = PETSc.Vec().createWithArray(start.copy(), comm=comm)
    f = x.duplicate()
    snes = PETSc.SNES().create(comm)
    snes.setFunction(function, f)
    settings = {"snes_type": kind, "snes_max_it": steps, "snes_rtol": 0, "snes_stol": 0}
    depth = {} if m is None else {f"snes_{kind}_m": m}
    with default_options({**settings, **depth, **(options or {})}):
        snes.setFromOptions()
    with contextlib.suppress(PETSc.Error) if kind != "aa_theta" else contextlib.nullcontext():
        snes.solve(None, x)  # LAPACK's failures in PETSc's own types are errors
    for item in (snes, x, f):
        item.destroy()


def plain(residual: Residual, start: Array, m: int | None, steps: int) -> None:
    """Iterate x ← g(x), with no acceleration."""
    x, out = start.copy(), np.empty_like(start)
    while residual(x, out) and (steps := steps - 1) >= 0:
        x -= out


def our_function(residual: Residual, start: Array, m: int | None, steps: int) -> None:
    """Run `fixed_point`, with its default tolerances, to the limit on the steps."""

    def g(x: Array) -> Array:
        out = np.empty_like(x)
        residual(x, out)
        return np.subtract(x, out, out=out)

    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        fixed_point(g, start, m=m, max_it=steps)


def our_loop(residual: Residual, start: Array, m: int | None, steps: int) -> None:
    """Likewise with `Accelerator`, which counts the passes."""
    x, out = start.copy(), np.empty_like(start)
    with contextlib.suppress(ConvergenceError):
        for _ in Accelerator(x, m=m).iterate(max_it=steps + 1):
            residual(x, out)
            x -= out


def scipy_anderson(
    residual: Residual, start: Array, m: int | None, steps: int, line_search: str | None = "armijo"
) -> None:
    def function(x: Array) -> Array:
        out = np.empty_like(x)
        if not residual(x, out):
            raise StopIteration
        return np.negative(out, out=out)  # SciPy's first Jacobian is negative

    depth = {} if m is None else {"M": m}
    options = {"maxiter": steps, "fatol": 0, "line_search": line_search, "jac_options": depth}
    with contextlib.suppress(StopIteration, ValueError, ArithmeticError), warnings.catch_warnings():
        warnings.simplefilter("ignore")
        scipy.optimize.root(function, start, method="anderson", options=options)


def kinsol_anderson(residual: Residual, start: Array, m: int | None, steps: int) -> None:
    def g(x: Array, out: Array) -> bool:
        running = residual(x, out)
        np.subtract(x, out, out=out)
        return running

    kinsol.solve(g, start, m, steps)


SOLVERS: dict[str, Solver] = {
    "aa_theta": partial(petsc, "aa_theta"),
    "anderson": partial(petsc, "anderson"),
    "ngmres": partial(petsc, "ngmres"),
    "SciPy": scipy_anderson,
    "KINSOL": kinsol_anderson,
}
LOOPS: dict[str, Solver] = {"fixed_point": our_function, "Accelerator": our_loop}
