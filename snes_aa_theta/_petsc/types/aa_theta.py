"""The Python context behind ``-snes_type aa_theta``."""

from __future__ import annotations

from contextlib import ExitStack
from dataclasses import replace
from functools import partial
from typing import ClassVar

import numpy as np
from petsc4py import PETSc

from ..._core.kinds import DEFAULT, FALSE_WORDS, TRUE_WORDS
from ..._core.options import (
    OPTIONS,
    Settings,
    flag,
    settings_from,
)
from ..._core.ranks import Ranks
from ..._core.renewal.schedule import Plan, Schedule
from ..._core.reporting import Reporter, view_lines
from ..._core.workspace import Workspace
from ..ffi import capi, registration
from ..ffi.errors import reported
from ..ffi.ksp_total import counted_by_ksp
from ..linear.kept_matrix import KeptMatrix
from ..maps.base import Map, Preconditioner
from ..maps.reuse import Linearised
from ..maps.within_bounds import BoundedPreconditioner, Projected
from ..npc import setup
from ..problem.bounds import bounds_of, has_bounds, release_bounds
from ..problem.function import Function, has_objective
from ..problem.host import Host
from ..problem.layout import SNESLayout
from ..problem.state import given_matrix, state_of
from . import configuration
from .iteration import Iteration

_GENERAL_STOL = float(PETSc.RealType(1e-5 if PETSc.RealType is np.float32 else 1e-8))


class AAThetaSNES:
    """Damped Anderson acceleration, for ``-snes_python_type snes_aa_theta.AAThetaSNES``.

    PETSc calls the methods; a program has no need to.
    """

    shapes_preconditioner = True  # lends it the KSP, the matrices and the settings
    # PETSc's general defaults suit Newton. Its own fixed-point types replace them, and so do we:
    # the limits are those of `anderson`, and stol is that of `nrichardson`.
    _defaults: ClassVar[dict[str, tuple[float, float]]] = {
        "max_it": (50, 10000),
        "max_funcs": (10000, 30000),
        "stol": (_GENERAL_STOL, float(PETSc.RealType(1e-20))),
    }

    def __init__(self) -> None:
        self._workspace = Workspace()
        self._viewer: PETSc.Viewer | None = None
        self._replaced: list[str] = []

    @reported
    def create(self, snes: PETSc.SNES) -> None:
        registration.alive[snes.handle] = self.shapes_preconditioner
        state = state_of(snes)
        state.steps = state.steps or []
        self._replaced = configuration.adopt(snes, self._defaults)

    def destroy(self, snes: PETSc.SNES) -> None:
        registration.alive.pop(snes.handle, None)
        for name in self._replaced:  # the SNES may live on as another type
            general, ours = self._defaults[name]
            if getattr(snes, name) == ours:
                setattr(snes, name, general)
        self.reset(snes)
        release_bounds(snes)
        self._close_viewer()

    def reset(self, snes: PETSc.SNES) -> None:
        self._workspace.destroy()

    @reported
    def setFromOptions(self, snes: PETSc.SNES) -> None:
        found = configuration.read_options(snes)
        if "monitor" in found:
            self._open_viewer(snes, "false" if found["monitor"] is DEFAULT else found["monitor"])
        given = state_of(snes).given
        given.update(found)
        for name in (name for name, value in found.items() if value is DEFAULT):
            del given[name]
        if self.shapes_preconditioner:
            configuration.before_other_options(snes)

    def _open_viewer(self, snes: PETSc.SNES, description: str) -> None:
        self._close_viewer()
        if description.lower() in TRUE_WORDS:
            self._viewer = PETSc.Viewer.STDOUT(snes.getComm())
        elif description.lower() not in FALSE_WORDS:
            name = flag("monitor", snes.getOptionsPrefix())
            kind, _, rest = description.partition(":")
            if kind.lower() not in ("", "ascii"):
                allows = OPTIONS["monitor"].kind.allows
                raise ValueError(f"{name} must be {allows}; got '{description}'")
            try:
                self._viewer = capi.open_viewer(snes, f"ascii:{rest}" if rest else "ascii")
            except PETSc.Error:
                raise OSError(f"{name}: cannot open the viewer '{description}'") from None

    def _close_viewer(self) -> None:
        if self._viewer is not None:
            self._viewer.destroy()
        self._viewer = None

    def _settings(self, snes: PETSc.SNES) -> Settings:
        return settings_from(state_of(snes).given)

    def _runs_newton(self, settings: Settings) -> bool:
        return bool(settings.handover)

    @reported
    def setUp(self, snes: PETSc.SNES) -> None:
        capi.call("SNESSetAlwaysComputesFinalResidual", snes, True)
        setup.set_up(snes, self._runs_newton(self._settings(snes)))

    @reported
    def view(self, snes: PETSc.SNES, viewer: PETSc.Viewer) -> None:
        if viewer.getType() != PETSc.Viewer.Type.ASCII:
            return
        settings = self._settings(snes)
        shown = replace(
            settings, residual="fixed_point" if self._watches_w(snes, settings) else "function"
        )
        if given_matrix(snes) is not None:
            shown = replace(shown, norm="the matrix given to set_inner_product")
        for line in self._view_lines(snes, shown):
            viewer.printfASCII(f"  {line}\n")
        if (steps := state_of(snes).steps) and "repels" in steps[-1].events:
            viewer.printfASCII("  the fixed point that was found repels the plain iteration\n")
        configuration.set_uses_ksp(snes, self._runs_newton(settings))
        if snes.hasNPC():
            snes.getNPC().view(viewer)

    def _view_lines(self, snes: PETSc.SNES, settings: Settings) -> list[str]:
        plain = ["no nonlinear preconditioner: g(x) = x - (F(x) - b)"] * (not snes.hasNPC())
        return [*view_lines(settings, state_of(snes).given), *plain]

    @reported
    def solve(self, snes: PETSc.SNES, b: PETSc.Vec | None, x: PETSc.Vec) -> None:
        state, host, settings = state_of(snes), Host(snes), self._settings(snes)
        state.steps = []
        if self._runs_newton(settings) != state.runs_newton:
            setup.set_up(snes, self._runs_newton(settings))
        bounds, workspace = bounds_of(snes, x), self._workspace
        with ExitStack() as cleanup:
            cleanup.enter_context(capi.unlocked_after_error(x))
            cleanup.callback(setattr, state, "status", None)
            workspace.prepare(SNESLayout(snes, x), settings, snes.getTolerances()[3])
            reporter = self._reporter(snes, settings)
            cleanup.callback(reporter.close)
            function = Function(snes, x, workspace.history.space, bounds)
            g, plan = self._map(host, function, settings, cleanup)
            watches_w = self._watches_w(snes, settings)
            reason = Iteration(host, g, plan, settings, watches_w, workspace, reporter).run()
        host.finish(x, reason)
        if self._viewer is not None:
            self._viewer.flush()

    def _reporter(self, snes: PETSc.SNES, settings: Settings) -> Reporter:
        viewer = self._viewer
        reporter = Reporter(None if viewer is None else partial(_print, viewer, snes.getTabLevel()))
        if settings.csv is not None:
            ranks, name = Ranks(capi.mpi_comm(snes)), flag("csv", snes.getOptionsPrefix())
            reporter.open_csv(settings.csv, state_of(snes).csv_solves, ranks, name)
        return reporter

    def _map(
        self, host: Host, function: Function, settings: Settings, cleanup: ExitStack
    ) -> tuple[Map, Plan]:
        """Return the map for a solve, and the plan for its matrices."""
        if settings.objective and not has_objective(host.snes):
            name = flag("objective", host.snes.getOptionsPrefix())
            raise ValueError(f"{name} needs an objective. Give one to SNESSetObjective")
        matrix = KeptMatrix(settings.refresh_cost == "measured")
        cleanup.callback(matrix.destroy)
        if host.snes.hasNPC():
            g: Map = preconditioner_for(function, settings, matrix)
        else:
            g = Map(function) if function.bounds is None else Projected(function)
        cleanup.callback(g.close)
        if host.snes.hasNPC():
            cleanup.enter_context(counted_by_ksp(host.snes))
        if not (settings.reuse or settings.handover):
            return g, Plan(settings)
        linearised = Linearised(g, matrix, settings)
        cleanup.callback(linearised.close)
        return linearised, Schedule(settings)

    def _watches_w(self, snes: PETSc.SNES, settings: Settings) -> bool:
        if settings.residual is None:
            return bool(snes.getNPCSide() == PETSc.PC.Side.LEFT) and not has_bounds(snes)
        return settings.residual == "fixed_point"


def _print(viewer: PETSc.Viewer, tabs: int, line: str) -> None:
    viewer.addASCIITab(tabs)
    viewer.printfASCII(line)
    viewer.subtractASCIITab(tabs)


def preconditioner_for(
    function: Function, settings: Settings, matrix: KeptMatrix
) -> Preconditioner:
    if function.bounds is not None:
        return BoundedPreconditioner(function, matrix)
    return Preconditioner(function, settings.respect_line_search)
