"""The user's g and objective as the callbacks of a SNES."""

from __future__ import annotations

import math
import reprlib
from collections.abc import Callable
from typing import Any

import numpy as np
from numpy.typing import ArrayLike
from petsc4py import PETSc

from .._core.history.space import Array
from .._petsc.ffi.reasons import NOT_FINITE
from .._petsc.ffi.vectors import entries
from .._petsc.problem.state import state_of
from .box import Box
from .packing import Packing, numbers

# NumPy's warnings of a domain error or an overflow are exceptions under `python -W error`.
_OUT_OF_DOMAIN = (ValueError, ArithmeticError, RuntimeWarning)
_NO_VALUE: Any = object()


class Problem:
    """F(x) = x − g(x), for one solve."""

    def __init__(
        self,
        g: Callable[..., ArrayLike],
        objective: Callable[..., float] | None,
        args: tuple[Any, ...],
        start: Array,
        box: Box | None,
    ) -> None:
        self._g, self._objective, self._args = g, objective, args
        self._start_type = start.dtype
        self._held: tuple[int, Exception] | None = None  # the step, and what a NaN stood for
        self._first = _NO_VALUE  # g at the start, if it is known already
        if not start.ndim:
            start = self._broadcast(start, box)
        self._lay_out(start, box)

    def _lay_out(self, start: Array, box: Box | None) -> None:
        self.packing = Packing(start)
        self.start = self.packing.pack(start)
        self.box = None if box is None else box.packed(self.packing)
        if self.box is not None:
            self.start = self.box.clip(self.start)
            if np.isnan(self.start).any():
                raise ValueError("x0 holds NaN, which lies within no bounds")

    def _broadcast(self, start: Array, box: Box | None) -> Array:
        """Give a scalar start the shape of the bounds, and then that of g's value."""
        if box is not None and box.lower.ndim:
            start = np.full(box.lower.shape, start)
        self._lay_out(start, box)
        value = numbers(self._g(self.packing.unpack(self.start), *self._args), "g")
        if value.ndim and not start.ndim:
            return np.full(value.shape, start)
        self._first = value
        return start

    def function(self, snes: PETSc.SNES, x: PETSc.Vec, f: PETSc.Vec) -> None:
        value, self._first = self._first, _NO_VALUE
        if value is _NO_VALUE:
            value = self._call(self._g, snes, x)
        if value is _NO_VALUE:
            with entries(f) as out:
                out[:] = np.nan
            return
        value = numbers(value, "g")
        state = state_of(snes)
        state.precision = max(state.precision, _coarse(self._start_type), _coarse(value.dtype))
        flat = self.packing.pack(value)
        with entries(x, readonly=True) as point, entries(f) as out, np.errstate(all="ignore"):
            np.subtract(point, flat, out=out)

    def objective(self, snes: PETSc.SNES, x: PETSc.Vec) -> float:
        assert self._objective is not None
        value = self._call(self._objective, snes, x)
        if value is _NO_VALUE or np.ma.is_masked(value):
            return math.nan
        array = np.asarray(value)
        if array.size != 1 or array.dtype.kind not in "iuf":
            raise TypeError(f"objective must return one real number; got {reprlib.repr(value)}")
        return float(array.item())

    def _call(self, function: Callable[..., Any], snes: PETSc.SNES, x: PETSc.Vec) -> Any:
        with entries(x, readonly=True) as point:
            if self.box is not None:
                point = self.box.clip(point.real)
                if np.isnan(point).any():
                    return _NO_VALUE
            argument = self.packing.unpack(point)
        try:
            return function(argument, *self._args)
        except _OUT_OF_DOMAIN as error:
            # The user's own iteration goes neither to an accelerated point nor to a probe near x.
            status = state_of(snes).status
            if not (status and status.steps and (status.accelerated or x != snes.getSolution())):
                raise
            self._held = (len(status.steps), error) if status.accelerated else None
            return _NO_VALUE

    def fatal_exception(self, snes: PETSc.SNES) -> Exception | None:
        """Return the exception at the point where the solve has failed, if there was one."""
        steps = state_of(snes).steps
        if self._held is None or not steps or snes.getConvergedReason() != NOT_FINITE:
            return None
        step, error = self._held
        return error if step == len(steps) else None

    def forget_exception(self) -> None:
        """Let go of the caller's frames, which its traceback holds."""
        self._held = None


def _coarse(dtype: np.dtype[Any]) -> float:
    """Return the rounding unit of a type if it is coarser than PETSc's, or else 0."""
    eps = float(np.finfo(dtype).eps) if dtype.kind in "fc" else 0.0
    return eps if eps > np.finfo(PETSc.RealType).eps else 0.0
