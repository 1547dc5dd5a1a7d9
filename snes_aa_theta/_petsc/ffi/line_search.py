"""A SNES's line search, which older petsc4py does not wrap."""

from __future__ import annotations

import ctypes
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Protocol

import numpy as np
from petsc4py import PETSc

from ..._core.history.space import Array, Space
from .capi import Real, call, get, library
from .reasons import NOT_FINITE, Reason
from .vectors import borrowed, entries

_POINTER = ctypes.c_void_p
_Project = ctypes.CFUNCTYPE(ctypes.c_int, _POINTER, _POINTER)
_Norm = ctypes.CFUNCTYPE(ctypes.c_int, _POINTER, _POINTER, _POINTER, ctypes.POINTER(Real))
_Slope = ctypes.CFUNCTYPE(ctypes.c_int, *[_POINTER] * 5)

Check = tuple[ctypes.c_void_p, ctypes.c_void_p]  # a function and its context
NO_CHECK: Check = (_POINTER(), _POINTER())

_UNPROJECTED = ("nleqerr", "ncglinear")
# The SNES's reasons for the outcomes of a search that could not evaluate. Newer PETSc has two more.
EVALUATION_FAILURES = {1: NOT_FINITE, 2: int(Reason.DIVERGED_FUNCTION_DOMAIN)}
if hasattr(Reason, "DIVERGED_OBJECTIVE_DOMAIN"):
    EVALUATION_FAILURES[3] = int(Reason.DIVERGED_OBJECTIVE_DOMAIN)
    EVALUATION_FAILURES[4] = int(Reason.DIVERGED_JACOBIAN_DOMAIN)


class _Bounds(Protocol):
    def project(self, x: Array) -> None: ...

    def active(self, x: Array, f: Array) -> Array: ...


class LineSearch:
    """The search that a SNES has now."""

    def __init__(self, snes: PETSc.SNES) -> None:
        self._snes = snes
        self._search = _POINTER(get("SNESGetLineSearch", _POINTER, snes))

    @property
    def kind(self) -> str | None:
        name = get("PetscObjectGetType", ctypes.c_char_p, self._search)
        return name.decode() if name else None

    def set_kind(self, kind: str) -> None:
        call("SNESLineSearchSetType", self._search, kind)

    @property
    def damping(self) -> float:
        return float(get("SNESLineSearchGetDamping", Real, self._search))

    @property
    def length(self) -> float:
        """Return the multiple of the step that the last search took."""
        return float(get("SNESLineSearchGetLambda", Real, self._search))

    def take_whole_step(self) -> None:
        call("SNESLineSearchSetLambda", self._search, Real(1))

    def was_cut_short(self) -> bool:
        # Searches that fit a model land near the full length, not on it.
        return self.length < 0.9 * self.damping

    def apply(self, x: PETSc.Vec, f: PETSc.Vec, norm: float, step: PETSc.Vec) -> int:
        """Move x against the step, and put F in ``f``. Return 0, or how the search failed."""
        call("SNESLineSearchApply", self._search, x, f, ctypes.byref(Real(norm)), step)
        return int(get("SNESLineSearchGetReason", ctypes.c_int, self._search))

    def checks(self) -> dict[str, Check]:
        """Return the user's checks before and after a search, with their contexts."""
        checks = {name: (_POINTER(), _POINTER()) for name in ("PreCheck", "PostCheck")}
        for name, pair in checks.items():
            call(f"SNESLineSearchGet{name}", self._search, *map(ctypes.byref, pair))
        return {name: pair for name, pair in checks.items() if pair[0]}

    def set_check(self, name: str, check: Check) -> None:
        call(f"SNESLineSearchSet{name}", self._search, *check)

    def check(self, previous: Array, x: PETSc.Vec) -> None:
        """Let those checks correct a step that has led to x without a search."""
        start, step = x.duplicate(), x.duplicate()
        try:
            with entries(start) as values:
                values[:] = previous
            step.waxpy(-1, x, start)
            self.take_whole_step()
            get("SNESLineSearchPreCheck", ctypes.c_int, self._search, start, step)
            x.waxpy(-1, step, start)
            new_step = ctypes.c_int()
            arguments = self._search, start, step, x, ctypes.byref(new_step)
            if not get("SNESLineSearchPostCheck", ctypes.c_int, *arguments) and new_step:
                x.waxpy(-1, step, start)
        finally:
            start.destroy()
            step.destroy()

    @contextmanager
    def replaced(self, kind: str | None) -> Iterator[LineSearch]:
        """Put another search in its place, with the same checks. None takes the whole step."""
        other, comm = _POINTER(), _POINTER(get("PetscObjectGetComm", _POINTER, self._snes))
        call("SNESLineSearchCreate", comm, ctypes.byref(other))
        call("SNESLineSearchSetSNES", other, self._snes)
        if kind:
            call("SNESLineSearchSetType", other, kind)
        call("SNESLineSearchSetDamping", other, Real(self.damping))
        call("PetscObjectCopyFortranFunctionPointers", self._search, other)
        for name, pair in self.checks().items():
            call(f"SNESLineSearchSet{name}", other, *pair)
        call("PetscObjectReference", self._search)
        call("SNESSetLineSearch", self._snes, other)
        try:
            yield LineSearch(self._snes)
        finally:
            call("SNESSetLineSearch", self._snes, self._search)
            call("PetscObjectDereference", self._search)
            call("SNESLineSearchDestroy", ctypes.byref(other))

    @contextmanager
    def serving(self, snes: PETSc.SNES) -> Iterator[LineSearch]:
        """Search on another SNES's function and right-hand side, and count in its evaluations."""
        call("SNESLineSearchSetSNES", self._search, snes)
        try:
            yield self
        finally:
            call("SNESLineSearchSetSNES", self._search, self._snes)

    @contextmanager
    def within_bounds(self, bounds: _Bounds | None, space: Space) -> Iterator[None]:
        """Project each trial point, and leave the entries that bounds hold out of F."""
        if bounds is None:
            yield
            return

        if self.kind in _UNPROJECTED:
            raise ValueError(
                f"-{self._snes.getOptionsPrefix() or ''}snes_linesearch_type {self.kind} would "
                "leave the variable bounds. Use another, such as cp"
            )

        def free_part(f: int, x: int) -> Array:
            with borrowed(f, readonly=True) as values, borrowed(x, readonly=True) as point:
                return np.where(bounds.active(point, values), 0, values)

        @_Project
        def project(snes: int, x: int) -> int:
            with borrowed(x) as point:
                bounds.project(point)
            return 0

        @_Norm
        def norm(snes: int, f: int, x: int, result: ctypes._Pointer[Real]) -> int:
            result[0] = space.norm(free_part(f, x))
            return 0

        @_Slope
        def slope(snes: int, f: int, x: int, y: int, result: int) -> int:
            with borrowed(y, readonly=True) as step:
                total = space.sum(np.array([np.vdot(step, free_part(f, x))]))
            ctypes.memmove(result, total.ctypes.data, total.nbytes)
            return 0

        backtracks = self.kind == "bt"
        if backtracks:  # a projected step need not fall as fast as its slope promises
            alpha = Real(get("SNESLineSearchBTGetAlpha", Real, self._search))
            call("SNESLineSearchBTSetAlpha", self._search, Real(0))
        # Older PETSc takes only the first two.
        library.SNESLineSearchSetVIFunctions(self._search, project, norm, slope)
        try:
            yield
        finally:
            call("SNESLineSearchSetVIFunctions", self._search, None, None, None)
            if backtracks:
                call("SNESLineSearchBTSetAlpha", self._search, alpha)


def was_cut_short(snes: PETSc.SNES) -> bool:
    """Tell whether the line search of a ``newtonls`` solver has just shortened its step."""
    searched = snes.getType() == "newtonls" and snes.getIterationNumber()
    return bool(searched) and LineSearch(snes).was_cut_short()
