"""Runs PETSc's own ``newtonls`` on a SNES of another type, and listens to its iterations."""

from __future__ import annotations

import ctypes
import functools
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import Any

from petsc4py import PETSc

from .capi import Int, Pointer, Real, call, callback, library
from .members import member

MOST_MONITORS = 5  # PETSc's limit
_Method = ctypes.PYFUNCTYPE(ctypes.c_int, Pointer)
_Monitor = ctypes.CFUNCTYPE(ctypes.c_int, Pointer, Int, Real, Pointer)
_PETSC_ERR_LIB = 76

Listener = Callable[[int, float], None]  # takes the iteration and ‖F‖
_running: dict[int, Newtonls] = {}  # by the SNES's handle


@_Monitor
def _monitor(snes: int, iteration: int, norm: float, context: int) -> int:
    return _running[snes].hear(iteration, norm) if snes in _running else 0


@callback(0)
def _keep_reason() -> int:
    return 0


_MONITOR, _KEEP_REASON = (ctypes.cast(f, Pointer).value for f in (_monitor, _keep_reason))


def _table(kind: str) -> list[int]:
    """Return the entries of a type's table of functions, from the convergence test's on."""
    snes = PETSc.SNES().create(PETSc.COMM_SELF)
    try:
        snes.setType(kind)
        test = member(snes, "test")
        return list((Pointer * 4).from_address(ctypes.addressof(test))) if test.value else []
    finally:
        snes.destroy()


@functools.cache
def _methods() -> tuple[Any, Any] | None:
    """Return the set-up and the solve. They follow the test, which types share, and its cleanup."""
    ours, other = _table("newtonls"), _table("ksponly")
    shape = [(bool(mine), mine == theirs) for mine, theirs in zip(ours, other)]
    if shape != [(True, True), (False, True), (True, False), (True, False)]:
        return None
    return _Method(ours[2]), _Method(ours[3])


def is_available() -> bool:
    return _methods() is not None


def _run(which: int, handle: int) -> int:
    methods = _methods()
    assert methods is not None
    return int(methods[which](handle))


def set_up(snes: PETSc.SNES) -> None:
    if code := _run(0, snes.handle):
        raise PETSc.Error(code)


class Newtonls:
    """For one SNES. It holds only addresses, so it keeps nothing alive."""

    def __init__(self, snes: PETSc.SNES) -> None:
        self._handle = snes.handle
        self._count, self._test = member(snes, "monitor_count"), member(snes, "test")
        # The functions, then their cleanups, then their contexts.
        monitors = ctypes.addressof(member(snes, "monitor"))
        self._monitors: Any = (Pointer * (3 * MOST_MONITORS)).from_address(monitors)
        self._search, self._length = member(snes, "line_search"), Real()
        self._listener: Listener | None = None
        self._errors: list[BaseException] = []

    @property
    def can_listen(self) -> bool:
        return bool(self._count.value < MOST_MONITORS)

    def solve(self, listener: Listener) -> None:
        """The listener comes after the program's monitors."""
        place, test, monitors = self._count.value, self._test.value, self._monitors
        if place < MOST_MONITORS:
            monitors[place::MOST_MONITORS] = [_MONITOR, None, None]
            self._count.value += 1
        self._listener, _running[self._handle] = listener, self
        try:
            code = _run(1, self._handle)
        finally:
            self._listener = None
            del _running[self._handle]
            if self._test.value == _KEEP_REASON:
                self._test.value = test
            if place < MOST_MONITORS and place < self._count.value and monitors[place] == _MONITOR:
                self._count.value -= 1
                for later in range(place, self._count.value):  # added during the solve
                    monitors[later::MOST_MONITORS] = monitors[later + 1 :: MOST_MONITORS]
                monitors[self._count.value] = None
        if self._errors:
            raise self._errors.pop()
        if code:
            raise PETSc.Error(code)

    def hear(self, iteration: int, norm: float) -> int:
        listener, self._listener = self._listener, None  # which may itself call the monitors
        try:
            if listener is not None:
                listener(iteration, norm)
        except BaseException as error:  # ctypes would drop it
            self._errors.append(error)
            return _PETSC_ERR_LIB
        finally:
            self._listener = listener
        return 0

    def step_length(self) -> float:
        """Return the multiple of the step that the last line search took."""
        library.SNESLineSearchGetLambda(self._search, ctypes.byref(self._length))
        return float(self._length.value)

    def keep_reason(self) -> None:
        """Let the reason that is set now stand. Older PETSc tests after its monitors."""
        self._test.value = _KEEP_REASON


@contextmanager
def interrupting(x: PETSc.Vec) -> Iterator[None]:
    """Let a listener write to x, which monitors may only read, and fail without a word."""
    has_locks = hasattr(library, "VecLockReadPop")
    if has_locks:
        call("VecLockReadPop", x)
    call("PetscPushErrorHandler", library.PetscReturnErrorHandler, None)
    try:
        yield
    finally:
        call("PetscPopErrorHandler")
        if has_locks:
            call("VecLockReadPush", x)
