"""What belongs to a SNES rather than to its Python context.

PETSc makes a new context at each ``setFromOptions`` that sees ``-snes_python_type``, so anything
that must last is kept on the SNES itself.
"""

from __future__ import annotations

from dataclasses import dataclass, field
from typing import Any

from petsc4py import PETSc

from ..._core.record import Step
from ..._core.status import Status
from ..._core.step import StepCallback

_STATE = "__aa_theta__"
_MATRIX = "aa_theta_inner_product"


@dataclass
class Borrowed:
    """What a preconditioner has from the outer SNES. Handles keep nothing alive."""

    ksp: int = 0  # the one that it has in place of its own
    missed_options: bool = False  # its own KSP has missed a reading of the options
    observers: set[tuple[int, object]] = field(default_factory=set)  # passed on, and to which KSP
    matrices: tuple[int, ...] = (0, 0)
    fortran_callbacks: bool = False
    own_checks: dict[str, Any] = field(default_factory=dict)  # which SNESSetUp will overwrite
    lag_counts: dict[str, int] = field(default_factory=dict)  # Newton's steps, for each lag
    has_monitor: bool = False
    outer: PETSc.SNES | None = None  # while Eisenstat–Walker must be told of the inner steps


@dataclass
class State:
    given: dict[str, Any] = field(default_factory=dict)  # the options that the user has set
    callback: StepCallback | None = None
    steps: list[Step] | None = None  # None until the SNES has been of this type
    csv_solves: dict[str, int] = field(default_factory=dict)  # solves saved in each file
    status: Status | None = None  # of the solve under way
    runs_newton: bool = False  # it was set up to take Newton's steps itself
    hides_ksp: bool = False  # from -snes_view, because nothing uses it
    matrix_free: tuple[bool, bool] = (False, False)  # the flags before SNESSetUp changed them
    unread_options: set[str] = field(default_factory=set)  # no other solver has a claim on these
    computed_bounds: int = 0  # the identity of lower bounds that a callback gave
    has_vi_monitor: bool = False
    assemblies: int = 0  # in all solves, for a lag that persists
    lag_set_reuse: bool = False  # so the KSP's flag is not the user's
    as_preconditioner: Borrowed = field(default_factory=Borrowed)


def state_of(snes: PETSc.SNES) -> State:
    if not isinstance(snes, PETSc.SNES) or not snes:
        raise TypeError(f"expected a created PETSc.SNES (Firedrake's is solver.snes); got {snes!r}")
    state: State | None = snes.getAttr(_STATE)
    if state is None:
        snes.setAttr(_STATE, state := State())
    return state


def given_matrix(snes: PETSc.SNES) -> PETSc.Mat | None:
    matrix = snes.query(_MATRIX)
    return matrix if isinstance(matrix, PETSc.Mat) else None


def set_inner_product(snes: PETSc.SNES, M: PETSc.Mat | None) -> None:
    """Minimise in the norm of ⟨a, b⟩ = bᴴMa, in place of ``-snes_aa_theta_norm``.

    ``M`` is Hermitian positive semidefinite, with the solution's parallel layout. Only its product
    with a vector is used. None removes it. Call this on every rank, at any time before a solve.
    """
    state_of(snes)
    if M is not None and not (isinstance(M, PETSc.Mat) and M):
        raise TypeError(
            f"the inner product must be a PETSc.Mat (Firedrake's is A.petscmat); got {M!r}"
        )
    snes.compose(_MATRIX, M)


def set_step_callback(snes: PETSc.SNES, callback: StepCallback | None) -> None:
    """Show each `Step` to ``callback`` before it is taken.

    The callback returns None to accept the step, or a dict with ``"beta"``, ``"depth"`` or both
    to change it. It must choose the same on every rank. None removes the callback.
    """
    if callback is not None and not callable(callback):
        raise TypeError(f"the step callback must be callable; got {callback!r}")
    state_of(snes).callback = callback


def history(snes: PETSc.SNES) -> list[Step]:
    """Return a record for each step of the last solve, or of the one under way."""
    steps = state_of(snes).steps
    if steps is None:
        raise ValueError(f"this SNES has no history: its type is {snes.getType()}, not one of ours")
    return list(steps)
