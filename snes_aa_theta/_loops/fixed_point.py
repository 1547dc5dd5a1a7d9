"""The solver for a function on NumPy arrays."""

from __future__ import annotations

import itertools
import warnings
from collections.abc import Callable, Mapping
from contextlib import ExitStack
from typing import Any

import numpy as np
from numpy.typing import ArrayLike
from petsc4py import PETSc

from .._core.history.space import Array
from .._core.step import StepCallback
from .._petsc.ffi.errors import root_cause
from .._petsc.ffi.registration import TYPE_NAME
from .._petsc.ffi.vectors import entries
from .._petsc.problem.state import history, set_step_callback
from .box import read_box
from .keywords import database_entries, in_keywords
from .packing import numbers
from .problem import Problem
from .result import FixedPointResult, in_words

_solves = itertools.count()


def fixed_point(
    g: Callable[..., ArrayLike],
    x0: ArrayLike,
    args: Any = (),
    *,
    bounds: Any = None,
    objective: Callable[..., float] | None = None,
    callback: StepCallback | None = None,
    **options: Any,
) -> FixedPointResult:
    """Solve g(x) = x on this process alone.

    Parameters
    ----------
    g
        Called as ``g(x, *args)``. It returns a scalar or an array of the shape of x.
    x0
        The start, real or complex. It is not changed. An array's class is kept, and a scalar is
        broadcast to the shape of the bounds or of g's value.
    args
        Further arguments of ``g`` and ``objective``.
    bounds
        ``(lower, upper)``: scalars or arrays, with None or infinity for no bound. The problem
        becomes x = clip(g(x), lower, upper), and g is never called outside the bounds.
    objective
        An accelerated step that raises ``objective(x, *args)`` is refused.
    callback
        As for `set_step_callback`.
    **options
        Any option without its ``-snes_aa_theta_``, such as ``m=3``, and PETSc's ``rtol``,
        ``atol``, ``stol``, ``max_it``, ``max_funcs`` and ``divergence_tolerance``.

    Warns
    -----
    RuntimeWarning
        If the solve does not converge.
    """
    if not callable(g):
        raise TypeError(f"g must be callable; got {g!r}")
    if objective is not None and not callable(objective):
        raise TypeError(f"objective must be callable; got {objective!r}")
    defaults = {
        # PETSc's own atol of 1e-50 would accept any start of a problem on a smaller scale.
        "atol": np.finfo(PETSc.RealType).tiny,
        "max_funcs": "unlimited",
        "residual": None if bounds is None else "fixed_point",
        "objective": objective is not None,
    }
    settings = database_entries(options, defaults)
    start = numbers(x0, "x0")
    box = None if bounds is None else read_box(bounds, start)
    args = tuple(args) if isinstance(args, tuple | list) else (args,)
    problem = Problem(g, objective, args, start, box)

    with ExitStack() as cleanup:
        snes, x = _create(problem, settings, cleanup)
        if objective is not None:
            snes.setObjective(problem.objective)
        set_step_callback(snes, callback)
        result = _solve(problem, snes, x)
    if not result.converged:
        message = f"fixed_point did not converge in {len(result.history)} steps: {result.reason}"
        warnings.warn(message, RuntimeWarning, stacklevel=2)
    return result


def _create(
    problem: Problem, settings: Mapping[str, str], cleanup: ExitStack
) -> tuple[PETSc.SNES, PETSc.Vec]:
    """Return a SNES and its start. They and their options last as long as ``cleanup``."""

    def vector(values: Array) -> PETSc.Vec:
        result = PETSc.Vec().createSeq(values.size, comm=PETSc.COMM_SELF)
        cleanup.callback(result.destroy)
        result.setArray(values)
        return result

    prefix = f"aa_theta_fixed_point_{next(_solves)}_"
    database = PETSc.Options(prefix)
    for key, text in settings.items():
        database.setValue(key, text)
        cleanup.callback(database.delValue, key)
    snes = PETSc.SNES().create(PETSc.COMM_SELF)
    cleanup.callback(snes.destroy)
    snes.setOptionsPrefix(prefix)
    snes.setType(TYPE_NAME)
    snes.setFunction(problem.function, vector(problem.start))
    if problem.box is not None:
        sides = (side.clip(PETSc.NINFINITY, PETSc.INFINITY) for side in problem.box)
        snes.setVariableBounds(*map(vector, sides))
    return snes, vector(problem.start)


def _solve(problem: Problem, snes: PETSc.SNES, x: PETSc.Vec) -> FixedPointResult:
    failure: BaseException | None
    try:
        snes.setFromOptions()
        snes.solve(None, x)
        failure = problem.fatal_exception(snes)
    except Exception as error:
        failure = in_keywords(root_cause(error), snes.getOptionsPrefix())
    problem.forget_exception()
    if failure is not None:
        try:
            raise failure  # out here, so that PETSc's error does not become its context
        finally:
            del failure  # its traceback holds this frame
    reason, steps = snes.getConvergedReason(), history(snes)
    with entries(x, readonly=True) as values:
        solution = problem.packing.unpack(values)
    return FixedPointResult(solution, reason > 0, steps, in_words(reason, steps))
