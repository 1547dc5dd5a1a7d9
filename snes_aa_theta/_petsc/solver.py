"""The Python context behind ``-snes_type aa_theta``."""

from __future__ import annotations

import ctypes
from contextlib import ExitStack
from dataclasses import replace

from petsc4py import PETSc

from .._kinds import DEFAULT, FALSE_WORDS, TRUE_WORDS
from .._numerics.accelerator import Accelerator
from .._numerics.schedule import Plan, Schedule
from .._options import (
    OPTIONS,
    Settings,
    flag,
    settings_from,
)
from . import capi, configuration, npc, registration
from .errors import reported
from .function import Function
from .host import host_of
from .iteration import Iteration
from .maps import Map, Preconditioner
from .members import member
from .reporting import Reporter, view_lines
from .reuse import Linearised
from .state import given_matrix, state_of
from .workspace import Workspace

# PETSc's general defaults suit Newton. Its own fixed-point types replace them, and so do we:
# the limits are those of `anderson`, and stol is that of `nrichardson`.
_DEFAULTS = {"max_it": (50, 10000), "max_funcs": (10000, 30000), "stol": (1e-8, 1e-20)}


class AAThetaSNES:
    """Damped Anderson acceleration, for ``-snes_python_type snes_aa_theta.AAThetaSNES``.

    PETSc calls the methods; a program has no need to.
    """

    def __init__(self) -> None:
        self._workspace = Workspace()
        self._viewer: PETSc.Viewer | None = None
        self._replaced: list[str] = []

    @reported
    def create(self, snes: PETSc.SNES) -> None:
        registration.alive[snes.handle] = None
        state = state_of(snes)
        state.steps = state.steps or []
        self._replaced = configuration.adopt(snes, _DEFAULTS)

    def destroy(self, snes: PETSc.SNES) -> None:
        registration.alive.pop(snes.handle, None)
        for name in self._replaced:  # the SNES may live on as another type
            general, ours = _DEFAULTS[name]
            if getattr(snes, name) == ours:
                setattr(snes, name, general)
        self._workspace.destroy()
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

    @reported
    def setUp(self, snes: PETSc.SNES) -> None:
        capi.call("SNESSetAlwaysComputesFinalResidual", snes, ctypes.c_int(1))
        npc.set_up(snes, bool(settings_from(state_of(snes).given).handover))

    @reported
    def view(self, snes: PETSc.SNES, viewer: PETSc.Viewer) -> None:
        if viewer.getType() != PETSc.Viewer.Type.ASCII:
            return
        given = state_of(snes).given
        settings = settings_from(given)
        shown = replace(
            settings, residual="fixed_point" if _watches_w(snes, settings) else "function"
        )
        if given_matrix(snes) is not None:
            shown = replace(shown, norm="the matrix given to set_inner_product")
        for line in view_lines(shown, given):
            viewer.printfASCII(f"  {line}\n")
        configuration.set_uses_ksp(snes, bool(settings.handover))
        if snes.hasNPC():
            snes.getNPC().view(viewer)
        else:
            viewer.printfASCII("  no nonlinear preconditioner: g(x) = x - (F(x) - b)\n")

    @reported
    def solve(self, snes: PETSc.SNES, b: PETSc.Vec | None, x: PETSc.Vec) -> None:
        if member(snes, "lower_bound").value or member(snes, "bounds_callback").value:
            raise ValueError("SNES solver aa_theta does not support bounds")
        state = state_of(snes)
        state.steps = []
        host = host_of(snes)
        settings = settings_from(state.given)
        with ExitStack() as cleanup:
            cleanup.enter_context(capi.unlocked_after_error(x))
            history = self._workspace.prepare(host, x, settings, True)
            history.trusted = False
            accelerator = Accelerator(settings, history, state.callback, self._workspace.most_depth)
            state.steps = accelerator.steps
            reporter = Reporter(snes, self._viewer, settings.csv, state.csv_solves)
            cleanup.callback(reporter.close)
            function = Function(snes, x, history.space)
            g, plan = Map(function), Plan()
            if snes.hasNPC():
                g = Preconditioner(host, function, settings.respect_line_search)
                cleanup.callback(g.close)
            if settings.reuse or settings.handover:
                g, plan = Linearised(g, settings), Schedule(settings)
                cleanup.callback(g.close)
            loop = Iteration(
                host,
                g,
                plan,
                accelerator,
                reporter,
                _watches_w(snes, settings),
                self._workspace.inner_product.rescale,
            )
            reason = loop.run()
            history.trusted = reason > 0
        snes.setConvergedReason(reason)
        if self._viewer is not None:
            self._viewer.flush()


def _watches_w(snes: PETSc.SNES, settings: Settings) -> bool:
    if settings.residual is None:
        return bool(snes.getNPCSide() == PETSc.PC.Side.LEFT)
    return settings.residual == "fixed_point"
