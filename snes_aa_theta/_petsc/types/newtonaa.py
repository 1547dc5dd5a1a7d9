"""The Python context behind ``-snes_type newtonaa``."""

from __future__ import annotations

from contextlib import ExitStack
from typing import ClassVar

from petsc4py import PETSc

from ..._core.options import Settings, settings_from
from ..._core.renewal.newtonaa import Renewal
from ..._core.renewal.schedule import Plan
from ..._core.reporting import view_lines
from ..._core.settings import NEWTON_DEFAULTS
from ..ffi.errors import reported
from ..ffi.line_search import LineSearch
from ..ffi.members import skips_test
from ..linear.kept_matrix import KeptMatrix
from ..linear.lags import sets_ages
from ..maps.base import Map
from ..maps.first_guess import FirstGuess
from ..maps.linear_solves import Newton
from ..problem.function import Function
from ..problem.host import Host
from ..problem.state import state_of
from .aa_theta import AAThetaSNES, preconditioner_for


class NewtonAASNES(AAThetaSNES):
    """Newton's method with a kept matrix, for ``-snes_python_type snes_aa_theta.NewtonAASNES``."""

    _defaults: ClassVar[dict[str, tuple[float, float]]] = {}
    _steps_are_iterations = False

    def __init__(self) -> None:
        super().__init__()
        self._kept: tuple[Settings, KeptMatrix, Renewal] | None = None
        self._guess: FirstGuess | None = None

    @reported
    def create(self, snes: PETSc.SNES) -> None:
        super().create(snes)
        if (search := LineSearch(snes)).kind is None:
            search.set_kind("bt")

    def reset(self, snes: PETSc.SNES) -> None:
        super().reset(snes)
        self._guess = None
        if self._kept is not None:
            self._kept[1].destroy()

    def _settings(self, snes: PETSc.SNES) -> Settings:
        return settings_from({**NEWTON_DEFAULTS, **state_of(snes).given})

    def _runs_newton(self, settings: Settings) -> bool:
        return True

    def _watches_w(self, snes: PETSc.SNES, settings: Settings) -> bool:
        return settings.residual == "fixed_point"

    def _view_lines(self, snes: PETSc.SNES, settings: Settings) -> list[str]:
        plan = self._kept[2] if self._kept else Renewal(settings)
        shown = {"m", "refresh_cost", "residual", *state_of(snes).given}
        return [
            *(line for line in view_lines(settings, shown) if line.split(":")[0] in shown),
            f"{plan.matrices} matrices for {plan.steps} steps in {plan.solves} solves",
            f"a new matrix costs {plan.cost:.3g} steps with an old one",
        ]

    def _map(
        self, host: Host, function: Function, settings: Settings, cleanup: ExitStack
    ) -> tuple[Map, Plan]:
        snes = host.snes
        if self._kept is None or self._kept[0] != settings:
            self._kept = (
                settings,
                KeptMatrix(settings.refresh_cost == "measured"),
                Renewal(settings),
            )
        _, matrix, plan = self._kept
        preconditioner = None
        if snes.hasNPC():
            preconditioner = preconditioner_for(function, settings, matrix)
            cleanup.callback(preconditioner.close)
        # With no test there is no telling when to stop, and with a lag the user decides.
        may_keep = settings.reuse and not (skips_test(snes) or sets_ages(snes) or snes.hasNPC())
        plan.begin(matrix.is_as_left(snes), may_keep, *snes.getTolerances()[:2])
        # A guess is a whole step, fitted to F and judged by it.
        whole = function.bounds is None and LineSearch(snes).damping == 1
        if not (may_keep and whole) or self._watches_w(snes, settings):
            self._guess = None
        elif self._guess is None or self._guess.space is not function.space:
            self._guess = FirstGuess(function.space)
        g = Newton(function, matrix, preconditioner, self._guess)
        cleanup.callback(g.close)
        return g, plan

    @reported
    def solve(self, snes: PETSc.SNES, b: PETSc.Vec | None, x: PETSc.Vec) -> None:
        converged = False
        try:
            super().solve(snes, b, x)
            converged = snes.getConvergedReason() > 0
        finally:
            if self._kept is not None:
                _, matrix, plan = self._kept
                plan.end(converged)
                matrix.leave(snes, converged)
            if self._guess is not None:
                self._guess.end(snes, x, converged)
