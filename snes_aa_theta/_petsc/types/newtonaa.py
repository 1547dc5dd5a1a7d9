"""The Python context behind ``-snes_type newtonaa``."""

from __future__ import annotations

from collections import Counter
from contextlib import ExitStack
from dataclasses import replace
from typing import Any, ClassVar

from petsc4py import PETSc

from ..._core.options import settings_from
from ..._core.record import plain_step
from ..._core.renewal.schedule import Plan
from ..._core.reporting import view_lines
from ..._core.settings import NEWTON_DEFAULTS, Settings
from ..ffi import capi, newtonls
from ..ffi.errors import reported
from ..ffi.line_search import LineSearch
from ..ffi.members import member
from ..linear.kept_matrix import KeptMatrix, clear_failure
from ..maps.base import Map
from ..maps.linear_solves import Newton
from ..newton.hand_over import is_lagged, reason_to_hand_over
from ..newton.keeping import Keeping
from ..problem.bounds import may_have_bounds
from ..problem.function import Function
from ..problem.host import Host
from ..problem.state import state_of
from .aa_theta import AAThetaSNES, preconditioner_for

# Where newtonls cannot serve, the loop of aa_theta takes Newton's steps, with nothing added.
_ONLY_NEWTON = {"safeguards": False, "m": 0, "reuse": False, "handover": 0, "objective": False}


class NewtonAASNES(AAThetaSNES):
    """Newton's method with a kept matrix, for ``-snes_python_type snes_aa_theta.NewtonAASNES``.

    Every step with a new matrix is taken by PETSc's own ``newtonls``, on this SNES.
    """

    _defaults: ClassVar[dict[str, tuple[float, float]]] = {}
    shapes_preconditioner = False

    def __init__(self) -> None:
        super().__init__()
        self._given: dict[str, Any] | None = None  # from which the settings were made
        self._keeping: Keeping | None = None
        self._matrices = self._steps = self._solves = 0
        self._handed_over: Counter[str] = Counter()  # solves, by the reason

    @reported
    def create(self, snes: PETSc.SNES) -> None:
        super().create(snes)
        if (search := LineSearch(snes)).kind is None:
            search.set_kind("bt")
        capi.call("SNESSetAlwaysComputesFinalResidual", snes, True)
        self._newtonls = newtonls.Newtonls(snes) if newtonls.is_available() else None

    def reset(self, snes: PETSc.SNES) -> None:
        super().reset(snes)
        if self._keeping is not None:
            self._keeping.destroy()
        self._keeping = None

    @reported
    def setUp(self, snes: PETSc.SNES) -> None:
        if self._newtonls is None:
            super().setUp(snes)
        else:
            newtonls.set_up(snes)

    def _carry_over(self, matrices: int, steps: int, handed_over: dict[str, int]) -> None:
        """Count the solves that the loader has made on this SNES before it started Python."""
        self._matrices, self._steps, self._handed_over = matrices, steps, +Counter(handed_over)
        self._solves = self._handed_over.total()

    def _own_settings(self, snes: PETSc.SNES, given: dict[str, Any]) -> Settings:
        if given != self._given:
            self._given, self._cached = dict(given), settings_from({**NEWTON_DEFAULTS, **given})
            self.reset(snes)
        return self._cached

    @reported
    def solve(self, snes: PETSc.SNES, b: PETSc.Vec | None, x: PETSc.Vec) -> None:
        state = state_of(snes)
        settings = self._own_settings(snes, state.given)
        self._solves += 1
        watches_w = settings.residual == "fixed_point" or settings.weights == "auto"
        if self._newtonls is None or watches_w or may_have_bounds(snes):
            super().solve(snes, b, x)
            self._matrices += snes.getIterationNumber()
            self._steps += snes.getIterationNumber()
            return
        if self._keeping is None or self._keeping.size != x.getSize():
            self.reset(snes)
            self._keeping = Keeping(settings, x.getSize())
        why = self._keeping.refusal or reason_to_hand_over(snes)
        if not settings.reuse:
            why = "reuse is off"
        elif not self._newtonls.can_listen:
            why = "the program has as many monitors as PETSc allows"
        state.steps = []
        try:
            self._run(snes, self._newtonls, settings, None if why else self._keeping)
        finally:
            self._steps += len(state.steps)
            if why or not self._keeping.is_finished:
                tried = "an old matrix " + (
                    "fell short" if self._keeping.has_tried else "would not pay"
                )
                self._handed_over[why or self._keeping.refusal or tried] += 1

    def _run(
        self,
        snes: PETSc.SNES,
        solver: newtonls.Newtonls,
        settings: Settings,
        keeping: Keeping | None,
    ) -> None:
        state, step_norm = state_of(snes), member(snes, "ynorm")
        steps, callback, reporter = state.steps, state.callback, self._reporter(snes, settings)
        assert steps is not None
        events = ("refresh",) if keeping else ("refresh", "newtonls")
        lagged = not keeping and is_lagged(snes)
        matrix_state = None

        def listen(iteration: int, norm: float) -> None:
            nonlocal matrix_state
            is_old = False
            if lagged and (matrix := snes.getJacobian()[1]):
                is_old, matrix_state = matrix_state == matrix.stateGet(), matrix.stateGet()
            if iteration:
                self._matrices += not is_old
                length = solver.step_length()
                steps.append(plain_step(steps, step_norm.value, length, events[is_old:]))
                if callback is not None:
                    callback(steps[-1])
                reporter.catch_up(steps)
            if keeping is not None:
                keeping.offer(snes, iteration, norm)
                reporter.catch_up(steps)
            if snes.getConvergedReason():
                solver.keep_reason()

        converged = False
        if keeping is not None:
            keeping.begin(snes, steps)
        try:
            solver.solve(listen)
            converged = snes.getConvergedReason() > 0
        finally:
            reporter.close()
            if keeping is not None:
                keeping.end(snes, converged)
                self._matrices += keeping.matrices
        if not converged:
            clear_failure(snes.getKSP())
        if self._viewer is not None:
            self._viewer.flush()

    def _view_lines(self, snes: PETSc.SNES, settings: Settings) -> list[str]:
        given = state_of(snes).given
        settings = replace(
            self._own_settings(snes, given), residual=settings.residual, norm=settings.norm
        )
        shown = {"m", "refresh_cost", "residual", *given}
        lines = [line for line in view_lines(settings, shown) if line.split(":")[0] in shown]
        lines.append(f"{self._matrices} matrices for {self._steps} steps in {self._solves} solves")
        if self._keeping is not None and self._keeping.cost > 0:
            lines.append(f"a new matrix costs {self._keeping.cost:.3g} steps with an old one")
        lines.append(f"{self._handed_over.total()} solves handed over to newtonls")
        return lines + [f"  {count} because {why}" for why, count in self._handed_over.items()]

    def _settings(self, snes: PETSc.SNES) -> Settings:
        return settings_from({**state_of(snes).given, **_ONLY_NEWTON})

    def _runs_newton(self, settings: Settings) -> bool:
        return True

    def _watches_w(self, snes: PETSc.SNES, settings: Settings) -> bool:
        return settings.residual == "fixed_point"

    def _map(
        self, host: Host, function: Function, settings: Settings, cleanup: ExitStack
    ) -> tuple[Map, Plan]:
        matrix, preconditioner = KeptMatrix(measured=False), None
        cleanup.callback(matrix.destroy)
        if host.snes.hasNPC():
            preconditioner = preconditioner_for(function, settings, matrix)
            cleanup.callback(preconditioner.close)
        g = Newton(function, matrix, preconditioner)
        cleanup.callback(g.close)
        return g, Plan(settings)
