"""One solve: evaluate, test, step, and recover when an evaluation fails."""

from __future__ import annotations

import math
from collections.abc import Iterator
from contextlib import contextmanager

import numpy as np
from mpi4py import MPI
from petsc4py import PETSc

from .._numerics.accelerator import Accelerator
from .._numerics.best import BestIterate
from .._numerics.space import Array
from . import capi
from .convergence import ConvergenceTest
from .maps import Map, Reason
from .members import call_update, member
from .reporting import Reporter
from .vectors import entries

NOT_FINITE = int(getattr(Reason, "DIVERGED_FUNCTION_NANORINF", None) or Reason.DIVERGED_FNORM_NAN)

# The iteration has run away if its residual is this many times the best: the growth at which PETSc
# gives up by default, or less once it has stalled as well.
RUNAWAY, RUNAWAY_AT_STALL = 1e4, 10.0
RETREAT_DAMPING = 0.25

_MAP, _MEASURE, _STEP = map(PETSc.Log.Event, ("AAThetaMap", "AAThetaBasis", "AAThetaStep"))


class Iteration:
    """Drives an accelerator with a map, keeping the contract of a SNES type."""

    def __init__(self, g: Map, accelerator: Accelerator, reporter: Reporter, watch_w: bool) -> None:
        self.g = g
        self.function = g.function
        self.snes, self.x = g.function.snes, g.function.x
        self.accelerator = accelerator
        self.settings = accelerator.settings
        self.space = accelerator.history.space
        self.reporter = reporter
        # With no preconditioner and no M, ‖F‖ is ‖w‖, and one pass gives both.
        self.watch_w = watch_w or (g.residual is g.function.vector and not self.space.multiply)
        self.test = ConvergenceTest(g.function, accelerator)
        self.best = BestIterate(accelerator.history)
        self.norm = math.nan  # the one that monitors and tolerances see
        self._has_w = False
        # A user who has tightened the divergence tolerance wants to hear of a runaway.
        strict = 0 < capi.get("SNESGetDivergenceTolerance", capi.Real, self.snes) < RUNAWAY
        self._retreats_left = self.settings.max_retreats if self.settings.m and not strict else 0
        self._reported = 0
        self._logged_linear = 0

    def run(self) -> int:
        """Iterate to the end, and return the reason."""
        reason = self._evaluate_or_recover()
        while not reason:
            if reason := self._test():
                break
            reason = self._prepare() or self._step()
        else:
            self._end_early(reason)
        self._report()
        self.function.evaluate()
        return reason

    def _test(self) -> int:
        """Judge the current iterate, and show it to the monitors."""
        snes, iteration = self.snes, len(self.accelerator.steps)
        reason = self.test(iteration, self.norm)
        if reason > 0 and self.watch_w and self.g.refresh_if_stale():
            # An old matrix can make w small anywhere, so a new one has to agree.
            if failure := self._evaluate(True):
                return self._end_early(failure)
            reason = self.test(iteration, self.norm)
        if reason > 0 and self.test.is_lost():
            return self._end_early(int(Reason.DIVERGED_DTOL))
        self.best.offer(self.norm)
        self._report()
        snes.logConvergenceHistory(self.norm, self.g.linear_iterations - self._logged_linear)
        self._logged_linear = self.g.linear_iterations
        snes.setConvergedReason(reason)
        snes.monitor(iteration, self.norm)
        return int(snes.getConvergedReason())  # a monitor may have stopped the solve

    def _prepare(self) -> int:
        """Call the update callback, and make sure that w is known."""
        vectors = (self.x, self.function.vector)
        states = [vector.stateGet() for vector in vectors]
        if call_update(self.snes, len(self.accelerator.steps)):
            # The callback may have written on some ranks only.
            written = [vector.stateGet() != state for vector, state in zip(vectors, states)]
            moved, recomputed = self.space.sum(np.array(written, float)) > 0
            if moved or recomputed:
                self.function.is_current, self._has_w = bool(recomputed), False
        return 0 if self._has_w else self._recover(self._measure_w(), True)

    def _step(self) -> int:
        """Move to the next iterate, and find its residual."""
        accelerator, before = self.accelerator, self.norm
        self.best.before_step()
        with self._moving() as x, entries(self.g.residual, readonly=True) as residual, _STEP:
            accelerator.step(x, residual, undamped=self.g.is_newton)
        self.g.after_step(accelerator.steps[-1])
        failure = self._evaluate_or_recover()
        return failure or self._limit_growth(before) or self._stop_runaway()

    def _limit_growth(self, before: float) -> int:
        """Trade an accelerated step that has grown the residual too much for the plain step."""
        growth = self.settings.max_growth
        if not (growth and self.accelerator.steps[-1].depth and self.norm > growth * before):
            return 0
        self.accelerator.note("max_growth", on_last_step=True)
        with self._moving() as x:
            self.accelerator.reject(x)
        return self._evaluate_or_recover()

    def _stop_runaway(self) -> int:
        """Start again from the best iterate, with more damping, if the residual has left it."""
        accelerator = self.accelerator
        limit = RUNAWAY_AT_STALL if "stall" in accelerator.steps[-1].events else RUNAWAY
        runaway = self.test.is_lost() or self.norm > limit * self.best.norm
        if not (self._retreats_left and runaway) or self.g.is_newton:
            return 0
        self._retreats_left -= 1
        accelerator.note("retreat", on_last_step=True)
        with self._moving() as x:
            self.best.restore(x)
        accelerator.forget()
        accelerator.caution *= RETREAT_DAMPING
        return self._evaluate_or_recover()

    def _evaluate_or_recover(self) -> int:
        return self._recover(self._evaluate(self.watch_w), self.watch_w)

    def _recover(self, failure: int, need_w: bool) -> int:
        """Undo an unsafe hand-over, or back off from a failure. Return any reason to end."""
        accelerator = self.accelerator
        # A preconditioner's line search fails when there is nothing left to gain.
        if failure == Reason.DIVERGED_INNER and self.test.at_rounding_level():
            return int(Reason.CONVERGED_SNORM_RELATIVE)
        if (safe := self.g.unsafe_since(math.nan if failure else self.norm)) is not None:
            with self._moving() as x, entries(safe, readonly=True) as values:
                x[:] = values
            safe.destroy()
            failure = self._evaluate(need_w)
        for _ in range(self.settings.max_backtracks if accelerator.steps else 0):
            if not failure:
                break
            accelerator.note("backtrack", on_last_step=self._reported < len(accelerator.steps))
            with self._moving() as x:
                accelerator.halve(x)
            failure = self._evaluate(need_w)
        return failure

    @contextmanager
    def _moving(self) -> Iterator[Array]:
        """Lend out x to be overwritten."""
        with entries(self.x) as x, np.errstate(all="ignore"):
            self.best.before_overwriting(x)
            yield x
        self.function.is_current = self._has_w = False

    def _evaluate(self, need_w: bool) -> int:
        """Find the monitored norm at x, and w if asked. Return 0, or the reason for a failure."""
        if not self.watch_w:
            with entries(self.function.evaluate(), readonly=True) as f, np.errstate(all="ignore"):
                self.norm = self.space.norm(f)
            if not math.isfinite(self.norm):
                return self._agree_on_failure(0)
        return self._measure_w() if need_w else 0

    def _measure_w(self) -> int:
        g = self.g
        with _MAP:
            failure = g.evaluate()
        if g.change is not None:
            self.accelerator.forget()
            self.accelerator.note(g.change)
            g.change = None
            if self.watch_w:
                self.best.outdate()
        with entries(g.residual, readonly=not failure) as residual, np.errstate(all="ignore"):
            if failure:
                residual[:] = np.nan  # the reduction below tells the other ranks
            with _MEASURE:
                norm = self.accelerator.measure(residual)
        if self.watch_w:
            self.norm = norm
            if not self.function.is_current:
                g.residual.copy(self.function.vector)  # for monitors, as with a left preconditioner
        self._has_w = math.isfinite(norm)
        return 0 if self._has_w else self._agree_on_failure(failure)

    def _agree_on_failure(self, failure: int) -> int:
        """Return the same reason on every rank."""
        domain_error = member(self.snes, "domain_error")
        local = Reason.DIVERGED_FUNCTION_DOMAIN if domain_error.value else failure
        domain_error.value = False
        return int(self.space.comm.allreduce(int(local), MPI.MIN)) or NOT_FINITE

    def _end_early(self, reason: int) -> int:
        """End without the convergence test. After a failure, leave the best iterate in x."""
        with entries(self.x) as x:
            if reason < 0 and self.best.restore(x):
                self.function.is_current = False
        self.snes.setIterationNumber(len(self.accelerator.steps))
        self.snes.setFunctionNorm(self.best.norm if reason < 0 else self.function.evaluate().norm())
        return reason

    def _report(self) -> None:
        for step in self.accelerator.steps[self._reported :]:
            self.reporter.report(step)
        self._reported = len(self.accelerator.steps)
