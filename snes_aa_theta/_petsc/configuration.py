"""What happens when a SNES takes the type, and when it reads its options."""

from __future__ import annotations

import sys
from collections.abc import Mapping
from typing import Any

from petsc4py import PETSc

from .._options import OPTIONS, PREFIX, parse, show
from . import capi
from .reporting import help_text

_helped: set[str | None] = set()


def adopt(snes: PETSc.SNES, defaults: Mapping[str, tuple[float, float]]) -> list[str]:
    """Replace each general default by the type's own. Return the names of those replaced."""
    database = PETSc.Options(snes.getOptionsPrefix())
    replaced = []
    for name, (general, ours) in defaults.items():
        if getattr(snes, name) == general and not database.hasName(f"snes_{name}"):
            setattr(snes, name, ours)
            replaced.append(name)
    return replaced


def read_options(snes: PETSc.SNES) -> dict[str, Any]:
    """Return the values of our options that are in the database."""
    prefix = snes.getOptionsPrefix()
    if capi.help_requested() and prefix not in _helped:
        _helped.add(prefix)
        PETSc.Sys.Print(help_text(prefix), comm=snes.getComm())
    database = PETSc.Options(prefix)
    return {
        name: parse(name, _option_text(name, prefix), prefix)
        for name in OPTIONS
        if database.hasName(PREFIX + name)
    }


def _option_text(name: str, prefix: str | None) -> str:
    text: str = PETSc.Options(prefix).getString(PREFIX + name)
    if text.startswith("petsctools_appctx_key"):  # stands for a list or a path given to Firedrake
        return show(sys.modules["petsctools"].Options(prefix)[PREFIX + name])
    return text


def before_other_options(snes: PETSc.SNES) -> None:
    """PETSc goes on to read the options of the line search, the KSP and the preconditioner."""
    set_uses_ksp(snes, True)  # so that its options are read, for a hand-over


def set_uses_ksp(snes: PETSc.SNES, used: bool) -> None:
    if hasattr(snes, "setUseKSP"):
        snes.setUseKSP(used)
