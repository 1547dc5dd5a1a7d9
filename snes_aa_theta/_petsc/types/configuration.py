"""What happens when a SNES takes the type, and when it reads its options."""

from __future__ import annotations

import sys
from collections.abc import Mapping
from typing import Any

from petsc4py import PETSc

from ..._core.options import OPTIONS, PREFIX, flag, parse, show
from ..ffi import capi
from ..ffi.database import Database
from ..ffi.npc_members import npc_member
from ..linear import matrices
from ..npc import setup, unused_options
from ..problem.state import state_of

_helped: set[str | None] = set()


def adopt(snes: PETSc.SNES, defaults: Mapping[str, tuple[float, float]]) -> list[str]:
    """Replace each general default by the type's own. Return the names of those replaced."""
    setup.watch_options()
    database = Database(snes)
    # The types that put the preconditioner on the left by themselves are those with no KSP.
    had_no_ksp = not npc_member(snes, "uses_ksp").value and not state_of(snes).hides_ksp
    if had_no_ksp and database.read("snes_npc_side") is None:
        snes.setNPCSide(matrices.RIGHT)
    set_uses_ksp(snes, True)
    matrices.remember_matrix_free(snes)
    replaced = []
    for name, (general, ours) in defaults.items():
        if getattr(snes, name) == general and database.read(f"snes_{name}") is None:
            setattr(snes, name, ours)
            replaced.append(name)
    return replaced


def read_options(snes: PETSc.SNES) -> dict[str, Any]:
    """Return the values of our options that are in the database."""
    prefix = snes.getOptionsPrefix()
    if capi.help_requested() and prefix not in _helped:
        _helped.add(prefix)
        PETSc.Sys.Print(_help_text(prefix), comm=snes.getComm())
    database = Database(snes)
    return {
        name: parse(name, _plain(name, text, prefix), prefix)
        for name in OPTIONS
        if (text := database.read(PREFIX + name)) is not None
    }


def _help_text(prefix: str | None) -> str:
    lines = [
        f"  {flag(name, prefix)} <{option.default}>: {option.meaning} ({option.kind.allows})"
        for name, option in OPTIONS.items()
    ]
    return "\n".join(["  SNES aa_theta options:", *lines])


def _plain(name: str, text: str, prefix: str | None) -> str:
    if text.startswith("petsctools_appctx_key"):  # stands for a list or a path given to Firedrake
        return show(sys.modules["petsctools"].Options(prefix)[PREFIX + name])
    return text


def before_other_options(snes: PETSc.SNES) -> None:
    """PETSc goes on to read the options of the line search, the KSP and the preconditioner."""
    set_uses_ksp(snes, True)  # so that its options are read, for whoever comes to use it
    unused_options.note_unread(snes)
    matrices.remember_matrix_free(snes)
    database = Database(snes)
    kind = database.read("npc_snes_type")
    if snes.hasNPC() or kind is not None:
        database.share_with(snes.getNPC())
    if kind == "aspin" and not npc_member(snes.getNPC(), "dm").value:
        snes.getNPC().setDM(snes.getDM())  # without one, it crashes as it is made
    pc = snes.getKSP().getPC()
    if matrices.matrix_free(snes) == (False, True) and not pc.getType():
        pc.setType("none")  # as PETSc would, but for a left preconditioner


def set_uses_ksp(snes: PETSc.SNES, used: bool) -> None:
    npc_member(snes, "uses_ksp").value = used
    state_of(snes).hides_ksp = not used
