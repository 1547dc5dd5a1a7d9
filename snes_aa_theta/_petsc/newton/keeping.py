"""Offers each iterate of ``newtonls`` to the core, and ends the solve if a shortcut succeeds."""

from __future__ import annotations

import math
import time

import numpy as np
from petsc4py import PETSc

from ..._core.newton.equation import Point
from ..._core.newton.fields import Fields
from ..._core.newton.forecast import GOLDEN, NewtonSettings
from ..._core.newton.keeper import VECTORS, Keeper
from ..._core.newton.shortcut import Shortcut
from ..._core.record import Step
from ..._core.renewal.cost import LEAST_COST, counted_cost
from ..._core.settings import Settings
from ..._core.workspace import Workspace, check_memory
from ..ffi import capi
from ..ffi.line_search import LineSearch
from ..ffi.members import member, set_reason
from ..ffi.newtonls import interrupting
from ..ffi.vectors import entries
from ..linear.old_matrix import follows_x, nonzeros
from ..problem.layout import SNESLayout
from ..problem.state import state_of
from .equation import SNESEquation


class Keeping:
    """The kept matrix of one SNES. It holds no PETSc object, which would keep that alive."""

    def __init__(self, settings: Settings, size: int) -> None:
        self._settings, self.size = settings, size
        self._workspace = Workspace()
        self._keeper: Keeper | None = None
        self.refusal: str | None = None  # why no matrix is ever to be kept
        self.cost = math.nan  # of a new matrix, in steps with an old one
        self._left_as: object = None  # the matrix and its solver, after the last solve
        self._ksp_total = 0  # its iterations by then
        # Of the last Newton step: evaluations of F in its assembly, and its Krylov iterations.
        self._new = 0, 1
        self._nonzeros, self._new_seconds = 0.0, math.inf
        self._old = 0.0, 1.0, 0.0  # flops, iterations and seconds of a step with an old matrix

    def begin(self, snes: PETSc.SNES, steps: list[Step]) -> None:
        self._steps, self._evaluations, self.is_finished = steps, 0, False
        self.matrices = 0  # that shortcuts have made
        if self._keeper is not None:
            self._keeper.begin(steps, state_of(snes).callback)

    @property
    def has_tried(self) -> bool:
        return self._keeper is not None and self._keeper.has_tried

    def offer(self, snes: PETSc.SNES, iteration: int, norm: float) -> None:
        """Consider Newton's latest iterate. A shortcut that ends the solve sets the reason."""
        evaluations = member(snes, "nfuncs")
        if iteration:
            self._note_newton_step(snes, evaluations.value)
        else:
            self._first = self._before = norm
        # Older PETSc has not tested this iterate yet.
        is_over = bool(snes.getConvergedReason()) or _is_last(snes, iteration, norm)
        if self._keeper is not None and not self.refusal and (iteration or not is_over):
            count = evaluations.value
            self._consult(snes, self._keeper, iteration, norm, is_over)
            self.refusal = self.refusal or self._keeper.refusal
            # -snes_max_funcs limits Newton's evaluations, so ours are added at the end.
            self._evaluations, evaluations.value = (
                self._evaluations + evaluations.value - count,
                count,
            )
        self._before, self._count, self._clock = norm, evaluations.value, time.perf_counter()

    def _note_newton_step(self, snes: PETSc.SNES, evaluations: int) -> None:
        matrix, given = snes.getJacobian()[1], self._settings.refresh_cost
        self._new = max(evaluations - self._count - 1, 0), snes.getKSP().getIterationNumber()
        self._new_seconds = min(self._new_seconds, time.perf_counter() - self._clock)
        if self._keeper is not None or self.refusal:
            return
        self._nonzeros = nonzeros(matrix) or 1.0
        if given == "auto" and (follows_x(matrix) or matrix.getType() == "shell"):
            self.refusal = "the matrix has no entries, so its cost is unknown"
        elif self._price((self._new[0], 1)) < LEAST_COST:
            self.refusal = "a new matrix costs too little"
        else:
            self._prepare(snes)

    def _prepare(self, snes: PETSc.SNES) -> None:
        layout, settings = SNESLayout(snes, snes.getSolution()), self._settings
        try:
            check_memory(layout, min(settings.depth, layout.total), settings, VECTORS)
        except MemoryError:
            if settings.max_memory is not None:
                raise
            self.refusal = "a history would not fit in memory"
            return
        self._workspace.prepare(layout, settings, None)
        fields = Fields(self._workspace.history.space, *layout.components())
        self._keeper = Keeper(settings, self._workspace, fields)
        self._keeper.begin(self._steps, state_of(snes).callback)

    def _price(self, new: tuple[int, int]) -> float:
        given, seconds = self._settings.refresh_cost, self._old[2]
        if given == "measured" and seconds:
            ranks = self._workspace.history.space.ranks
            return float(ranks.add(np.array([self._new_seconds]))[0] / seconds)
        if given == "measured":
            return math.inf  # so that a step is tried, and timed
        if isinstance(given, str):
            return counted_cost(self.size, self._nonzeros, *self._old[:2], new)
        return given

    def _consult(
        self, snes: PETSc.SNES, keeper: Keeper, iteration: int, norm: float, is_over: bool
    ) -> None:
        if not 0 < norm < math.inf:
            is_over = True
        self.cost = keeper.matrix.renewal.cost = min(self._price(self._new), 1e3)
        space = self._workspace.history.space
        equation = SNESEquation(snes, space, self._new[1], self._settings.objective)
        point, newton = equation.point(norm), self._newton(snes, iteration, norm)
        with interrupting(snes.getSolution()), np.errstate(all="ignore"):
            try:
                if iteration:
                    found = keeper.after_step(
                        equation, point, LineSearch(snes).length or 1.0, None if is_over else newton
                    )
                elif is_over:
                    found = None
                else:
                    found = keeper.at_start(equation, point, newton, self._has_matrix(snes))
                # The Jacobian, or the program, may read what the last evaluation has left.
                end = found.point if found else point
                if equation.last is not None and equation.last is not end.x:
                    equation.function(end.x, np.empty_like(end.x))
            finally:
                equation.close()
            member(snes, "linear_its").value += equation.iterations
            self.matrices += equation.matrices
            if equation.work[0]:
                solves, flops, iterations, seconds = space.ranks.add(equation.work)
                size = space.ranks.size
                self._old = flops * size / solves, iterations / solves, seconds * size / solves
            if equation.last is not None:
                equation.show(end)
        if found:
            self._finish(snes, equation, iteration, found)

    def _newton(self, snes: PETSc.SNES, iteration: int, norm: float) -> NewtonSettings:
        rtol, atol, stol, max_it = snes.getTolerances()
        error, adapts = 0.0, snes.getUseEW()
        if self._new[1] > 1 and adapts:
            error = (norm / self._before) ** GOLDEN if iteration else snes.getParamsEW()["rtol_0"]
        elif self._new[1] > 1:
            error = snes.getKSP().getTolerances()[0] / 3  # the last iteration overshoots
        return NewtonSettings(
            max(atol, rtol * self._first), stol, max_it - iteration, error, adapts
        )

    def _has_matrix(self, snes: PETSc.SNES) -> bool:
        """Tell whether nobody has touched the matrix or its solver since the last solve."""
        ranks = self._workspace.history.space.ranks
        if ranks.any(self._left_as is None or self._left_as != _state(snes)):
            return False
        if ranks.any(self._ksp_total != _total(snes)):
            self.refusal = "the program solves with the SNES's matrix itself"
        return not self.refusal

    def _finish(
        self,
        snes: PETSc.SNES,
        equation: SNESEquation,
        iteration: int,
        shortcut: Shortcut,
    ) -> None:
        """Show as many iterations as Newton would have taken: the first steps, and the last."""
        count, end = shortcut.forecast.iterations, shortcut.point
        member(snes, "xnorm").value, member(snes, "ynorm").value = (
            shortcut.x_norm,
            shortcut.step_norm,
        )
        with entries(snes.getSolutionUpdate()) as update:
            update[:] = shortcut.step
        for number, point in enumerate([*shortcut.points, *[end] * count][:count], 1):
            if equation.is_watched:
                with interrupting(snes.getSolution()):
                    equation.show(point)
            snes.setIterationNumber(iteration + number)
            snes.setFunctionNorm(point.norm)
            snes.logConvergenceHistory(point.norm, equation.iterations * (number == count))
            if number == count:
                set_reason(snes, shortcut.reason)
            snes.monitor(iteration + number, point.norm)
            if snes.getConvergedReason():  # a monitor may have set it
                break
        self.is_finished = True

    def end(self, snes: PETSc.SNES, converged: bool) -> None:
        member(snes, "nfuncs").value += self._evaluations
        if self._keeper is None:
            return
        if self._steps:  # or else the matrix is as it was, and may be another's
            self._left_as = _state(snes) if converged else None
            self._ksp_total = _total(snes)
        x, f = snes.getSolution(), snes.getFunction()[0]
        with entries(x, True) as at, entries(f, True) as value, np.errstate(all="ignore"):
            self._keeper.end(Point(at, value, 0.0) if converged else None)

    def destroy(self) -> None:
        self._workspace.destroy()


def _is_last(snes: PETSc.SNES, iteration: int, norm: float) -> bool:
    sizes = (member(snes, name).value for name in ("xnorm", "ynorm"))
    return bool(snes.callConvergenceTest(iteration, *sizes, norm))


def _total(snes: PETSc.SNES) -> int:
    return int(capi.get("KSPGetTotalIterations", capi.Int, snes.getKSP()))


def _state(snes: PETSc.SNES) -> object:
    ksp = snes.getKSP()
    if not capi.flag("KSPGetOperatorsSet", ksp, None):
        return None
    matrices = (*snes.getJacobian()[:2], *ksp.getOperators())
    objects = (snes.getDM(), ksp, ksp.getPC(), *matrices)
    identities = [capi.identity(item.handle) for item in objects if item]
    return identities, ksp.getPC().getType(), [m.stateGet() for m in matrices if m]
