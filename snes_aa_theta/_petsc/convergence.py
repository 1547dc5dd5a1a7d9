"""PETSc's convergence test, with a guard on its test of the step length."""

from __future__ import annotations

import math

import numpy as np
from petsc4py import PETSc

from .._numerics.accelerator import Accelerator
from .function import Function
from .host import Reason
from .members import has_default_test, member
from .vectors import entries

# A short step counts only while the residual falls by this factor or better per step...
CREDIBLE_RATE = 0.99
# ...and has fallen to this fraction of its first value, or to stol if that is less.
CREDIBLE_REDUCTION = 1e-2
# F is at rounding level if moving x by this many units of rounding changes it by as much.
ROUNDING_UNITS = 8


class ConvergenceTest:
    """The SNES's own test, for one solve.

    Newton's step is short only near a solution. Ours is also short when the iteration stalls or
    is heavily damped, so ``-snes_stol`` applies only where the residual bears the step out.
    """

    def __init__(self, function: Function, accelerator: Accelerator) -> None:
        self._function = function
        self._snes = function.snes
        self._space = accelerator.history.space
        self._steps = accelerator.steps
        self._first_step: tuple[float, float] | None = None  # the 2-norms of x and of the step
        self._norms: list[float] = []
        self._probe_below = math.inf

    def __call__(self, iteration: int, norm: float) -> int:
        """Return the reason to stop at this iterate, or 0."""
        snes = self._snes
        self._norms[iteration:] = [norm]
        x_norm, step_norm = self._space.deferred if iteration else (0.0, 0.0)
        member(snes, "xnorm").value, member(snes, "ynorm").value = x_norm, step_norm
        snes.setIterationNumber(iteration)
        snes.setFunctionNorm(norm)
        _, _, stol, max_it = snes.getTolerances()
        if snes.getNormSchedule() != PETSc.SNES.NormSchedule.ALWAYS:
            return int(Reason.CONVERGED_ITS) if iteration >= max_it else 0

        doubted = step_norm < stol * x_norm and not self._credible(step_norm, x_norm, stol)
        if doubted:
            snes.setTolerances(stol=0)
        try:
            reason = int(snes.callConvergenceTest(iteration, x_norm, step_norm, norm))
        finally:
            if doubted:
                snes.setTolerances(stol=stol)
        stalled = step_norm < math.sqrt(self._space.eps) * x_norm and norm >= self._norms[-2]
        if not reason and stalled and self.at_rounding_level():
            return int(Reason.CONVERGED_SNORM_RELATIVE)
        return reason or (int(Reason.DIVERGED_MAX_IT) if iteration >= max_it else 0)

    def _credible(self, step_norm: float, x_norm: float, stol: float) -> bool:
        before, now = self._norms[-2:]
        if now >= CREDIBLE_RATE * before or now > min(stol, CREDIBLE_REDUCTION) * self._norms[0]:
            return False
        return step_norm / (1 - now / before) < stol * x_norm  # all the steps still to come

    def is_lost(self) -> bool:
        """Tell whether x has run off so far that x + w rounds to x for every w so far.

        A map with no fixed point, such as x + 1, seems to have one out there.
        """
        if not self._steps:
            return False
        x_norm, step_norm = self._space.deferred
        self._first_step = self._first_step or (x_norm, step_norm)
        first = self._steps[0]
        if x_norm <= 2 * self._first_step[0] or not first.residual_norm:
            return False
        # The first step converts the chosen norm of w to a 2-norm.
        lost_below = ROUNDING_UNITS * self._space.eps * x_norm * first.beta
        return all(
            step.residual_norm / first.residual_norm * self._first_step[1] < lost_below
            for step in self._steps
        )

    def at_rounding_level(self) -> bool:
        """Tell whether no x in floating point could do much better, if stol lets that count.

        This costs an evaluation of F, so after a no the residual must halve before the next try.
        """
        snes, function = self._snes, self._function
        latest = self._norms[-1] if self._norms else 0.0
        if latest >= self._probe_below or not snes.getTolerances()[2] or not has_default_test(snes):
            return False
        # A copy, because in Firedrake any evaluation of F overwrites the function vector.
        value, nearby = function.evaluate().copy(), function.x.copy()
        try:
            with entries(nearby) as point:
                # Signs from the global index are the same for any number of ranks.
                index = np.arange(*nearby.getOwnershipRange(), dtype=float)
                point *= 1 + ROUNDING_UNITS * self._space.eps * np.sign(np.cos(index**2))
            snes.computeFunction(nearby, function.vector)
            with entries(function.vector) as f, entries(value, readonly=True) as exact:
                noise = self._space.norm(f - exact)
                f[:] = exact
                if self._space.norm(exact) <= noise < math.inf:
                    return True
            self._probe_below = latest / 2
            return False
        finally:
            nearby.destroy()
            value.destroy()
