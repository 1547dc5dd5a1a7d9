"""Acceleration of a loop that the user writes."""

from __future__ import annotations

import copy
import math
from collections.abc import Callable, Generator, Mapping
from dataclasses import replace
from typing import Any

import numpy as np

from .._core.history.space import Array
from .._core.record import Step
from .._core.reporting import Reporter
from .._core.step import StepCallback
from . import checkpoint, snapshot
from .checkpoint import Saved
from .keywords import Tolerances, check_callable, read_keywords
from .loop import Body, Loop
from .set_up import Setup
from .state import State

# A restored loop goes on where it was, unless a residual that it knew has grown by more.
SAME_MAP = 10.0
_NO_STEP = Step(
    iteration=0,
    residual_norm=math.inf,
    theta=1.0,
    beta=1.0,
    depth=0,
    alpha=(1.0,),
    rate=None,
    kappa=None,
    error_estimate=None,
    events=(),
)


class ConvergenceError(RuntimeError):
    """`Accelerator.iterate` could not converge. The state holds the best iterate."""


class Accelerator:
    """Accelerates a loop whose body overwrites ``state`` with g of it::

        for step in Accelerator(damage, norm="mass").iterate(rtol=1e-6):
            displacement_solver.solve()
            damage_solver.solve()

    Every rank makes the same calls.

    Parameters
    ----------
    state
        A Firedrake or DOLFINx Function, a Vec, a NumPy array, or a tuple or dict of them.
    bounds
        ``(lower, upper)``, each None, a number, or a value of the state's form. They are read
        again as each loop begins.
    objective
        An accelerated step that raises ``objective(state)`` is refused.
    callback
        As for `set_step_callback`.
    comm
        The ranks that each hold a piece of the arrays. A Function or a Vec brings its own.
    **options
        As for `fixed_point`. Tolerances given here are the defaults of `iterate`.

    Attributes
    ----------
    history
        A `Step` for each step of the last loop, or of the one under way.
    reason
        Why the last loop ended, in words. It is empty until a loop has ended by itself.
    """

    def __init__(
        self,
        state: Any,
        *,
        bounds: Any = None,
        objective: Callable[[Any], float] | None = None,
        callback: StepCallback | None = None,
        comm: Any = None,
        **options: Any,
    ) -> None:
        self._state = State(state, comm)
        self._bounds, self._objective = bounds, objective
        with self._state.ranks.together():
            check_callable(objective=objective, callback=callback)
            given = read_keywords(options, "Accelerator", "bounds, callback, comm")
            given = {"residual": "fixed_point", "objective": objective is not None, **given}
            for name in ("reuse", "handover"):
                if given.get(name):
                    raise ValueError(f"{name} needs a matrix, and a loop's own solvers keep theirs")
        self._setup = setup = Setup(self._state, given, callback)
        self._settings, self._workspace = setup.settings, setup.workspace
        self._state.box(bounds)  # so that an error points at this call
        self._scales = np.zeros(len(self._state.names))
        self._restored: Saved | None = None  # until the first pass that follows
        self._unfinished: Loop | None = None  # that waits for a pass, or was left in one
        self.history: list[Step] = []
        self.reason = ""

    def iterate(
        self, *, rtol: float | None = None, atol: float | None = None, max_it: int | None = None
    ) -> Generator[Step, None, None]:
        """Put a point in the state before each pass, until the passes have converged.

        The state is then what the body last wrote.

        Parameters
        ----------
        rtol, atol
            The loop ends when the change that a pass makes has fallen by the factor ``rtol``
            since the first, or is below ``atol``.
        max_it
            The most passes.

        Yields
        ------
        Step
            The step that led to this pass, with the number of the pass, from 0, as its
            ``iteration``. At first there is none, and its ``residual_norm`` is infinite.

        Raises
        ------
        ConvergenceError
            On every rank, if the loop cannot converge.
        """
        with self._state.ranks.together():
            given = read_keywords({"rtol": rtol, "atol": atol, "max_it": max_it}, "iterate", "")
            tolerances = self._setup.tolerances._replace(**given)
            if not tolerances.max_it:
                raise ValueError("max_it counts passes, and must be 1 or more; got 0")
        return self._passes(tolerances)

    def _passes(self, tolerances: Tolerances) -> Generator[Step, None, None]:
        saved = self._restored or {}
        self._workspace.history.trusted |= self._unfinished is not None
        with self._setup.output.reporter() as reporter:
            loop = self._begin(tolerances, reporter, saved)
            try:
                if "x" in saved:
                    loop = yield from self._go_on(loop, reporter, saved)
                while loop.reason is None:
                    if not loop.problem.is_current:
                        yield from self._pass(loop, loop.problem)
                    if not loop.solver.steps:
                        firsts = np.nan_to_num(loop.problem.norms(loop.problem.f), posinf=0)
                        self._scales = np.fmax(self._scales, firsts)
                    self._restored = None
                    loop.advance()
            finally:  # a garbage collector may bring us here, on one rank alone
                loop.problem.forget_exception()
                if self._unfinished is loop:
                    reporter.catch_up(loop.solver.steps)
        body, self.reason = loop.problem, loop.in_words()
        if loop.reason.is_convergence:
            body.leave_value()
            return
        self._state.write(body.point)
        raise ConvergenceError(
            f"the loop did not converge in {body.evaluations} passes: {self.reason}"
        )

    def _pass(self, loop: Loop, body: Body) -> Generator[Step, None, None]:
        """Have the user's loop evaluate g at the body's point."""
        self._state.write(body.point)
        self._unfinished, self.history, self.reason = loop, loop.solver.steps, ""
        holders = [] if body.evaluations else self._state.holders()
        yield replace(self.history[-1] if self.history else _NO_STEP, iteration=body.evaluations)
        if self._unfinished is not loop:
            raise RuntimeError(
                "this loop cannot go on, because its Accelerator has since been "
                "restored or has begun another. Give each loop its own"
            )
        self._unfinished = None
        body.evaluate()
        if holders:
            body.warn_of_new_arrays(holders)

    def _begin(self, tolerances: Tolerances, reporter: Reporter, saved: Saved) -> Loop:
        """Return a new loop, with the history of a checkpoint if it is to have one."""
        state, settings, workspace = self._state, self._settings, self._workspace
        body = Body(state, self._bounds, self._objective, settings)
        self._unfinished, most_steps = None, tolerances.max_it + len(saved.get("dx", ())) + 1
        is_exact = checkpoint.load_memory(saved, self._label(None), state, workspace)
        workspace.history.trusted &= is_exact or not saved
        workspace.prepare(state, settings, most_steps)
        if saved and not is_exact:
            checkpoint.load_history(saved, workspace, settings)
        loop = Loop(body, self._setup, tolerances, reporter)
        loop.scales = self._scales
        return loop

    def _go_on(self, loop: Loop, reporter: Reporter, saved: Saved) -> Generator[Step, None, Loop]:
        """Repeat the pass in which a checkpoint was taken. Return the loop that follows it."""
        state, workspace, body = self._state, self._workspace, loop.problem
        start, norm = body.point.copy(), workspace.inner_product.norm
        is_exact = checkpoint.load_memory(saved, self._label(loop), state, (workspace, loop))
        if not is_exact:
            body.point[:] = saved["x"]
        if body.box is not None:
            body.box.project(body.point)
        body.evaluations = 0
        yield from self._pass(loop, body)
        if not is_exact and checkpoint.has_norm(saved, self._settings):
            loop.first = float(saved["first"].real) or None
        most = SAME_MAP * self.history[-1].residual_norm if self.history else math.inf
        if not norm(body.f) > most:
            return loop
        # Either the last step was a bad one, or the program has gone on to another problem.
        before = copy.copy(body)
        before.point, before.f = workspace.history.previous.copy(), state.empty()
        yield from self._pass(loop, before)
        if norm(before.f) > most:
            state.write(start)
            workspace.history.trusted = True
            loop = self._begin(loop.tolerances, reporter, {})
        loop.problem.evaluations = before.evaluations
        return loop

    def _label(self, loop: Loop | None) -> Array:
        """Tell apart whatever gives the objects in memory another form or meaning."""
        settings = replace(self._settings, monitor=None, csv=None)
        if loop is None:
            return snapshot.label(settings)
        absent = self._setup.callback is None, loop.problem.box is None
        return snapshot.label(settings, loop.tolerances._replace(max_it=0), absent)

    def checkpoint(self) -> dict[str, Array]:
        """Return this rank's history as plain arrays, for ``np.savez`` and `restore`.

        It may be taken between loops or in one. The state itself is yours to save.
        """
        if self._restored is not None:
            return {key: array.copy() for key, array in self._restored.items()}
        workspace, loop = self._workspace, self._unfinished
        dx, dw = workspace.history.differences()
        count = len(dx) if workspace.history.trusted or loop else 0
        saved = checkpoint.header(self._state, self._settings)
        saved |= {"scales": self._scales, "coefficients": self._setup.coefficients.save()}
        saved |= workspace.inner_product.save()
        if loop is not None:
            x = loop.detour[1] if loop.detour else loop.problem.point
            saved |= {"x": x, "first": np.array(loop.first or 0.0)}
        saved = {key: array.copy() for key, array in saved.items()}
        if loop is not None or (count and self._settings.keep_history):
            saved |= checkpoint.memory((workspace, loop) if loop else workspace, self._label(loop))
        return saved | {"dx": dx[:count], "dw": dw[:count]}

    def restore(self, saved: Mapping[str, Any]) -> None:
        """Let the next loop start from a `checkpoint`, or go on with the loop that it was in."""
        self._restored = checkpoint.checked(saved, self._state)
        self._scales, self._unfinished = self._restored["scales"].real, None
        self._setup.coefficients.load(self._restored["coefficients"], goes_on="x" in self._restored)
