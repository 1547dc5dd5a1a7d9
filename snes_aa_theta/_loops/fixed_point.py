"""The solver for a function on NumPy arrays."""

from __future__ import annotations

import warnings
from collections.abc import Callable
from contextlib import suppress
from typing import Any

import numpy as np

from .._core.ranks import Ranks
from .._core.settings import Settings
from .._core.step import StepCallback
from .box import read_box, sides
from .flat import ranks_of
from .function import Function, WithNewton
from .iteration import Iteration
from .keywords import check_callable, read_keywords
from .packing import Packing, has_parts, numbers, stacks
from .problem import NO_VALUE
from .result import FixedPointResult, Reason
from .set_up import Setup
from .tree import check_depth


def fixed_point(
    g: Callable[..., Any],
    x0: Any,
    args: Any = (),
    *,
    bounds: Any = None,
    objective: Callable[..., float] | None = None,
    callback: StepCallback | None = None,
    comm: Any = None,
    **options: Any,
) -> FixedPointResult:
    """Solve g(x) = x.

    Parameters
    ----------
    g
        Called as ``g(x, *args)``. It returns a value of the form and shape of x.
    x0
        The start, real or complex: an array, or a tuple or dict of them. It is not changed. An
        array's class is kept, and a lone scalar takes the shape of the bounds or of g's value.
    args
        Further arguments of ``g`` and ``objective``.
    bounds
        ``(lower, upper)``: scalars or arrays, with None or infinity for no bound. The problem
        becomes x = clip(g(x), lower, upper), and g is never called outside the bounds.
    objective
        An accelerated step that raises ``objective(x, *args)`` is refused.
    callback
        As for `set_step_callback`.
    comm
        The ranks that each hold a piece of x. By default this process works alone.
    **options
        Any option without its ``-snes_aa_theta_``, such as ``m=3``, and PETSc's ``rtol``,
        ``atol``, ``stol``, ``max_it``, ``max_funcs`` and ``divergence_tolerance``.

    Warns
    -----
    RuntimeWarning
        If the solve does not converge.
    """
    ranks = ranks_of(comm)
    with ranks.together():
        if not callable(g):
            raise TypeError(f"g must be callable; got {g!r}")
        check_callable(objective=objective, callback=callback)
        given: dict[str, Any] = {"objective": objective is not None}
        given |= read_keywords(options, "fixed_point", "args, bounds, callback, comm")
        if bounds is not None:
            given = {"residual": "fixed_point", **given}
    args = tuple(args) if isinstance(args, tuple | list) else (args,)

    def value_at(x: Any) -> Any:
        return g(x, *args)

    packing, value = _begin(value_at, x0, (None, None) if bounds is None else bounds, ranks)
    setup = Setup(packing.flat, given, callback)
    _check_newton(setup.settings, ranks)
    kind = WithNewton if setup.settings.handover else Function
    problem = kind(packing, value_at, objective and (lambda x: objective(x, *args)))
    try:
        with setup.output.reporter() as reporter:
            solve = Iteration(problem, setup, setup.tolerances, reporter)
            while solve.reason is None:
                problem.evaluate(value)
                value = NO_VALUE
                solve.advance()
        if solve.reason is Reason.NOT_FINITE:
            problem.raise_held_exception()
        problem.settle()
    finally:
        problem.forget_exception()
    steps, reason = solve.solver.steps, solve.in_words()
    if not solve.reason.is_convergence:
        message = f"fixed_point did not converge in {len(steps)} steps: {reason}"
        warnings.warn(message, RuntimeWarning, stacklevel=2)
    solution = packing.unpack(problem.point)
    return FixedPointResult(solution, solve.reason.is_convergence, steps, reason)


def _begin(g: Callable[[Any], Any], x0: Any, bounds: Any, ranks: Ranks) -> tuple[Packing, Any]:
    """Return the form of x, and g at the start if it took that to find the form."""
    if ranks.size > 1:
        return Packing(x0, bounds, ranks), NO_VALUE
    check_depth(x0, "x0")
    if has_parts(x0):
        return _as_parts_or_rows(g, x0, bounds, ranks)
    start = numbers(x0, "x0")
    if start.ndim:
        return Packing(start, bounds, ranks), NO_VALUE
    box = read_box(*sides(bounds), "x0", np.iscomplexobj(start))
    if box is not None and box.lower.ndim:
        start = np.full(box.lower.shape, start)
    packing = Packing(start, bounds, ranks)
    value = numbers(g(packing.unpack(packing.start)), "g")
    if value.ndim and not start.ndim:
        return Packing(np.full(value.shape, start), bounds, ranks), NO_VALUE
    return packing, value


def _as_parts_or_rows(
    g: Callable[[Any], Any], x0: Any, bounds: Any, ranks: Ranks
) -> tuple[Packing, Any]:
    """Arrays of one shape are the rows of a matrix, if g needs that or returns one."""
    if not stacks(x0):
        return Packing(x0, bounds, ranks), NO_VALUE

    def tried(start: Any) -> tuple[Packing, Any]:
        packing = Packing(start, bounds, ranks)
        value = g(packing.unpack(packing.start))
        packing.pack(value, packing.flat.empty())
        return packing, value

    try:
        packing, value = tried(x0)
    except (TypeError, AttributeError, ValueError):
        with suppress(Exception):
            return tried(np.asarray(x0))
        raise
    return tried(np.asarray(x0)) if isinstance(value, np.ndarray) else (packing, value)


def _check_newton(settings: Settings, ranks: Ranks) -> None:
    if settings.reuse and not settings.handover:
        raise ValueError("reuse needs a matrix to keep, and on arrays only handover makes one")
    if settings.handover and ranks.size > 1:
        raise ValueError("handover makes a dense Jacobian, so it cannot be used with a comm")
