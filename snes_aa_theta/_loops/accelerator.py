"""Acceleration of a loop that the user writes."""

from __future__ import annotations

import math
from collections.abc import Callable, Generator, Mapping
from dataclasses import replace
from typing import Any

import numpy as np

from .._core.history.space import Array
from .._core.record import Step
from .._core.step import StepCallback
from .._core.workspace import Workspace
from . import checkpoint
from .checkpoint import Saved
from .coefficients import Coefficients
from .keywords import Tolerances, check_callable, read_keywords, split
from .loop import Body, Loop
from .output import Output
from .state import State

# A restored loop goes on where it was, unless its residual has grown by more: then g is another.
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
        self._bounds, self._objective, self._callback = bounds, objective, callback
        with self._state.ranks.together():
            check_callable(objective=objective, callback=callback)
            given = read_keywords(options, "Accelerator", "bounds, callback, comm")
            given = {"residual": "fixed_point", "objective": objective is not None, **given}
            self._settings, self._tolerances = split(given, len(self._state.names))
            for name in ("reuse", "handover"):
                if given.get(name):
                    raise ValueError(f"{name} needs a matrix, and a loop's own solvers keep theirs")
            self._output = Output(self._settings, self._state.ranks)
        self._plain_atol = self._settings.weights == "auto" and "weights" not in given
        self._state.box(bounds)  # so that an error points at this call
        self._workspace = Workspace()
        self._workspace.prepare(self._state, self._settings, self._tolerances.max_it)
        self._scales = np.zeros(len(self._state.names))
        self._coefficients = Coefficients()
        self._restored: Saved | None = None  # until the first pass that follows
        self._unfinished: tuple[Loop, Body, bool] | None = None  # and whether a step led here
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
            tolerances = self._tolerances._replace(**given)
            if not tolerances.max_it:
                raise ValueError("max_it counts passes, and must be 1 or more; got 0")
        return self._passes(tolerances)

    def _passes(self, tolerances: Tolerances) -> Generator[Step, None, None]:
        state, settings, workspace = self._state, self._settings, self._workspace
        body = Body(state, self._bounds, self._objective, settings)
        with self._output.reporter() as reporter:
            saved = self._prepare(body, tolerances.max_it)
            loop = Loop(
                body,
                settings,
                tolerances,
                workspace,
                reporter,
                self._callback,
                self._plain_atol,
                self._coefficients,
            )
            loop.scales, steps, stepped = self._scales, loop.solver.steps, False
            self.history, self.reason = steps, ""
            try:
                while loop.reason is None:
                    state.write(body.point)
                    self._unfinished = mine = loop, body, stepped
                    yield replace(steps[-1] if steps else _NO_STEP, iteration=body.evaluations)
                    if self._unfinished is not mine:
                        raise RuntimeError(
                            "this loop cannot go on, because its Accelerator has since been "
                            "restored or has begun another. Give each loop its own"
                        )
                    self._unfinished, count, was_detour = None, len(steps), bool(loop.detour)
                    body.evaluate()
                    if body.evaluations == 1:
                        self._after_first_pass(loop, body, saved)
                    loop.advance()
                    stepped = len(steps) > count or (stepped and was_detour)
            finally:  # a garbage collector may bring us here, on one rank alone
                body.forget_exception()
                if self._unfinished and self._unfinished[0] is loop:
                    reporter.catch_up(steps)
        self.reason = loop.in_words()
        if loop.reason.is_convergence:
            body.leave_value()
            return
        state.write(body.point)
        raise ConvergenceError(
            f"the loop did not converge in {body.evaluations} passes: {self.reason}"
        )

    def _prepare(self, body: Body, max_it: int) -> Saved:
        """Make the history ready for a loop. Return the checkpoint that it starts from, if any."""
        workspace, saved = self._workspace, self._restored or {}
        workspace.history.trusted |= self._unfinished is not None
        workspace.history.trusted &= not saved
        self._unfinished = None
        # A loop that goes on from a checkpoint may need more history than it has steps left.
        workspace.prepare(self._state, self._settings, max_it + len(saved.get("dx", ())) + 1)
        if not ("x" in saved or (self._settings.keep_history and len(saved.get("dx", ())))):
            return {}
        history = workspace.history
        if str(saved["norm"]) != checkpoint.norm_in_words(self._settings):
            saved = {key: saved[key] for key in ("dx", "dw")}
        workspace.inner_product.load(saved, goes_on="x" in saved)
        history.grow(min(len(saved["dx"]) + ("x" in saved), workspace.most_depth))
        history.load(saved["dx"], saved["dw"])
        history.trusted = False
        if "x" in saved:
            body.point[:] = saved["x"]
        return saved

    def _after_first_pass(self, loop: Loop, body: Body, saved: Saved) -> None:
        self._restored = None
        self._scales = np.fmax(self._scales, np.nan_to_num(body.norms(body.f), posinf=0))
        if "x" not in saved:
            return
        history = self._workspace.history
        if "residual" in saved:
            residual = saved["residual"].astype(body.f.dtype)
            if not body.function_norm() <= SAME_MAP * body.space.norm(residual):
                return
            if math.isfinite(history.measure(residual)):
                previous = saved["previous"].astype(body.f.dtype)
                history.advance(previous, residual, np.empty(0), history.beta)
        loop.first = float(saved["first"].real) or None

    def checkpoint(self) -> dict[str, Array]:
        """Return this rank's history as plain arrays, for ``np.savez`` and `restore`.

        It may be taken between loops or in one. The state itself is yours to save.
        """
        if self._restored is not None:
            return {key: array.copy() for key, array in self._restored.items()}
        history = self._workspace.history
        dx, dw = history.differences()
        count = len(dx) if history.trusted or self._unfinished else 0
        saved = checkpoint.header(self._state, self._settings)
        saved |= {"dx": dx[:count], "dw": dw[:count], "scales": self._scales}
        saved["coefficients"] = self._coefficients.save()
        saved |= self._workspace.inner_product.save()
        if self._unfinished is not None and self._unfinished[1].evaluations:
            loop, body, stepped = self._unfinished
            x, residual = loop.detour[1:] if loop.detour else (body.point, body.f)
            saved |= {"x": x, "first": np.array(loop.first or 0.0)}
            if stepped:
                saved |= {"previous": history.previous, "residual": residual}
        return {key: np.array(array) for key, array in saved.items()}

    def restore(self, saved: Mapping[str, Any]) -> None:
        """Let the next loop start from a `checkpoint`, or go on with the loop that it was in."""
        self._restored = checkpoint.checked(saved, self._state)
        self._scales, self._unfinished = self._restored["scales"].real, None
        self._coefficients.load(self._restored["coefficients"], goes_on="x" in self._restored)
