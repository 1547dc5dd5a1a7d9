"""Damped Anderson acceleration in a Hilbert norm, as PETSc SNES types.

Importing the package registers ``aa_theta`` and ``newtonaa``. The method is that of Evans, Pollock,
Rebholz and Xiao, arXiv:1810.08455.
"""

from ._startup import is_own_command, start_petsc

__version__ = "0.1.0"

__all__ = [
    "AAThetaSNES",
    "FixedPointResult",
    "NewtonAASNES",
    "Step",
    "fixed_point",
    "history",
    "set_inner_product",
    "set_step_callback",
]

# `python -m snes_aa_theta` must work where PETSc does not, and print nothing of PETSc's.
if not is_own_command():
    start_petsc()

    from ._core.record import Step
    from ._loops.fixed_point import FixedPointResult, fixed_point
    from ._petsc.ffi.registration import register as _register
    from ._petsc.problem.state import history, set_inner_product, set_step_callback
    from ._petsc.types.aa_theta import AAThetaSNES
    from ._petsc.types.newtonaa import NewtonAASNES

    _register()

del is_own_command, start_petsc
