"""The solver for a function on NumPy arrays."""

from __future__ import annotations

import itertools
from collections.abc import Callable
from contextlib import ExitStack
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike
from petsc4py import PETSc

from ._numerics.accelerator import StepCallback
from ._numerics.record import Step
from ._numerics.space import Array
from ._options import OPTIONS, PREFIX, parse, show
from ._petsc.errors import root_cause
from ._petsc.host import NOT_FINITE
from ._petsc.registration import TYPE_NAME
from ._petsc.state import history, set_step_callback, state_of
from ._petsc.vectors import entries

_TOLERANCES = ("rtol", "atol", "stol", "max_it", "max_funcs", "divergence_tolerance")
_solves = itertools.count()


class FixedPointResult(NamedTuple):
    """What `fixed_point` returns."""

    solution: Any
    converged: bool
    history: list[Step]


def fixed_point(
    g: Callable[[Any], ArrayLike],
    x0: ArrayLike,
    *,
    callback: StepCallback | None = None,
    **options: Any,
) -> FixedPointResult:
    """Solve g(x) = x on this process alone.

    Parameters
    ----------
    g
        Takes a scalar or an array like ``x0``, and returns one of the same shape.
    x0
        The start, real or complex. It is not changed.
    callback
        As for `set_step_callback`.
    **options
        Any option without its ``-snes_aa_theta_``, such as ``m=3``, and PETSc's ``rtol``,
        ``atol``, ``stol``, ``max_it``, ``max_funcs`` and ``divergence_tolerance``.
    """
    packing = _Packing(np.asarray(x0))
    problem = _Problem(g, packing)
    prefix = f"aa_theta_fixed_point_{next(_solves)}_"
    database = PETSc.Options(prefix)
    with ExitStack() as cleanup:
        # PETSc's own atol of 1e-50 would accept any start of a problem on a smaller scale.
        for name, value in {"atol": float(np.finfo(PETSc.RealType).tiny), **options}.items():
            if value is not None:
                key = _database_key(name, value)
                database.setValue(key, show(value))
                cleanup.callback(database.delValue, key)
        start = packing.pack(x0)
        snes = PETSc.SNES().create(PETSc.COMM_SELF)
        x = PETSc.Vec().createSeq(start.size, comm=PETSc.COMM_SELF)
        f = x.duplicate()
        for item in (snes, x, f):
            cleanup.callback(item.destroy)
        x.setArray(start)
        snes.setOptionsPrefix(prefix)
        snes.setType(TYPE_NAME)
        snes.setFunction(problem.function, f)
        _note_precision(snes, x0)
        set_step_callback(snes, callback)
        try:
            snes.setFromOptions()
            snes.solve(None, x)
        except PETSc.Error as error:
            failure = root_cause(error)
        else:
            if snes.getConvergedReason() == NOT_FINITE and problem.held is not None:
                raise problem.held
            with entries(x, readonly=True) as solution:
                converged = snes.getConvergedReason() > 0
                return FixedPointResult(packing.unpack(solution), converged, history(snes))
        raise failure


def _database_key(name: str, value: object) -> str:
    if name in _TOLERANCES:
        return f"snes_{name}"
    if name not in OPTIONS:
        known = ", ".join([*OPTIONS, *_TOLERANCES])
        raise TypeError(f"fixed_point has no option '{name}'. It takes {known}")
    parse(name, show(value), None)  # so that a refusal does not name our private prefix
    return PREFIX + name


def _note_precision(snes: PETSc.SNES, value: ArrayLike) -> None:
    dtype, state = np.asarray(value).dtype, state_of(snes)
    if dtype.kind in "fc" and (eps := float(np.finfo(dtype).eps)) > np.finfo(PETSc.RealType).eps:
        state.precision = max(state.precision, eps)


class _Problem:
    """The user's g as the function of a SNES."""

    def __init__(self, g: Callable[[Any], ArrayLike], packing: _Packing) -> None:
        self._g, self._packing = g, packing
        self.held: Exception | None = None  # what the latest NaN stands for

    def function(self, snes: PETSc.SNES, x: PETSc.Vec, f: PETSc.Vec) -> None:
        with entries(x, readonly=True) as point, entries(f) as out:
            try:
                value = self._g(self._packing.unpack(point))
            except (ValueError, ArithmeticError) as error:
                steps = state_of(snes).steps
                if not (steps and steps[-1].depth):
                    raise
                self.held, out[:] = error, np.nan
                return
            flat = self._packing.pack(value)
            _note_precision(snes, value)
            with np.errstate(all="ignore"):
                np.subtract(point, flat, out=out)


class _Packing:
    """Converts between the user's values and flat arrays of PETSc's scalars."""

    def __init__(self, start: Array) -> None:
        self._shape = start.shape
        self._complex = np.iscomplexobj(start)
        # A real PETSc holds a complex number as two entries.
        self._paired = self._complex and np.dtype(PETSc.ScalarType).kind != "c"
        self._dtype = np.result_type(PETSc.RealType, np.complex64 if self._complex else np.float32)

    def pack(self, value: ArrayLike) -> Array:
        array = np.asarray(value)
        if array.dtype.kind not in "biufc":
            raise TypeError(f"fixed_point needs numbers from x0 and from g; got {value!r}")
        if array.shape != self._shape:
            raise ValueError(f"g returned shape {array.shape}, but x0 has shape {self._shape}")
        if np.iscomplexobj(array) and not self._complex:
            raise TypeError("g returned complex values, but x0 is real. Give a complex x0")
        flat = np.ascontiguousarray(array, self._dtype).ravel()
        return flat.view(PETSc.RealType) if self._paired else flat

    def unpack(self, flat: Array) -> Any:
        if self._paired:
            flat = flat.view(self._dtype)
        return np.array(flat if self._complex else flat.real).reshape(self._shape)[()]
