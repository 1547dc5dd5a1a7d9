"""Damped Anderson acceleration in a Hilbert norm: PETSc SNES types, and for loops of your own.

Importing the package registers ``aa_theta`` and ``newtonaa``, if there is a PETSc. The method is
that of Evans, Pollock, Rebholz and Xiao, arXiv:1810.08455.
"""

import importlib as _importlib
import typing as _typing

from . import _startup

if _typing.TYPE_CHECKING:
    from ._core.record import Step
    from ._loops.accelerator import Accelerator, ConvergenceError
    from ._loops.fixed_point import fixed_point
    from ._loops.result import FixedPointResult
    from ._petsc.problem.state import history, set_inner_product, set_step_callback
    from ._petsc.types.aa_theta import AAThetaSNES
    from ._petsc.types.newtonaa import NewtonAASNES

__version__ = "0.1.0"

__all__ = [
    "AAThetaSNES",
    "Accelerator",
    "ConvergenceError",
    "FixedPointResult",
    "NewtonAASNES",
    "Step",
    "fixed_point",
    "history",
    "set_inner_product",
    "set_step_callback",
]

# Each name is imported when it is first used, because a compiled program waits for every import.
_HOMES = {
    "AAThetaSNES": "._petsc.types.aa_theta",
    "Accelerator": "._loops.accelerator",
    "ConvergenceError": "._loops.accelerator",
    "FixedPointResult": "._loops.result",
    "NewtonAASNES": "._petsc.types.newtonaa",
    "Step": "._core.record",
    "fixed_point": "._loops.fixed_point",
    "history": "._petsc.problem.state",
    "set_inner_product": "._petsc.problem.state",
    "set_step_callback": "._petsc.problem.state",
}
_why_no_petsc: Exception | None = None

# `python -m snes_aa_theta` must work where PETSc does not, and print nothing of PETSc's.
if not _startup.is_own_command():
    if _why_no_petsc := _startup.start_petsc():
        globals()["__all__"] = [name for name in __all__ if "_petsc" not in _HOMES[name]]
    else:
        _importlib.import_module("._petsc.ffi.registration", __name__).register()


def __getattr__(name: str) -> _typing.Any:
    if name not in _HOMES:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    if name not in __all__:
        raise ImportError(
            f"snes_aa_theta.{name} needs petsc4py and mpi4py, and importing them failed: "
            f"{type(_why_no_petsc).__name__}: {_why_no_petsc}"
        ) from _why_no_petsc
    globals()[name] = value = getattr(_importlib.import_module(_HOMES[name], __name__), name)
    return value


def __dir__() -> list[str]:
    return sorted({*globals(), *__all__})
