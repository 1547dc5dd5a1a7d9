"""KINSOL's fixed-point solver, from SUNDIALS 6 or 7, through ctypes."""

from __future__ import annotations

import ctypes
import ctypes.util
import functools
from collections.abc import Callable
from ctypes import POINTER, byref, c_double, c_int, c_int64, c_long, c_void_p
from typing import Any

import numpy as np

from .problems.problem import Array

_KIN_FP = 3
_Callback = ctypes.CFUNCTYPE(c_int, c_void_p, c_void_p, c_void_p)


@functools.cache
def library() -> Any:
    paths = [ctypes.util.find_library(f"sundials_{name}") for name in ("nvecserial", "kinsol")]
    if not all(paths):
        raise SystemExit("The benchmarks need KINSOL: sudo apt-get install libsundials-dev")
    for path in paths:
        ctypes.CDLL(path, ctypes.RTLD_GLOBAL)
    symbols = ctypes.CDLL(None)
    symbols.N_VNew_Serial.restype = symbols.KINCreate.restype = c_void_p
    symbols.N_VGetArrayPointer.restype = POINTER(c_double)
    return symbols


def solve(g: Callable[[Array, Array], bool], start: Array, m: int | None, steps: int) -> None:
    """Iterate with ``g(x, out)`` until it returns False, or for this many steps."""
    sundials = library()

    def entries(vector: c_void_p) -> Array:
        return np.ctypeslib.as_array(sundials.N_VGetArrayPointer(vector), start.shape)

    @_Callback
    def callback(x: int, out: int, _: int) -> int:
        return 0 if g(entries(c_void_p(x)), entries(c_void_p(out))) else -1

    context = c_void_p()
    sundials.SUNContext_Create(None, byref(context))
    x, scale = (c_void_p(sundials.N_VNew_Serial(c_int64(start.size), context)) for _ in range(2))
    entries(x)[:], entries(scale)[:] = start, 1
    solver = c_void_p(sundials.KINCreate(context))
    if hasattr(sundials, "KINSetErrFile"):
        sundials.KINSetErrFile(solver, None)
    sundials.KINSetNumMaxIters(solver, c_long(steps))
    if m is not None:
        sundials.KINSetMAA(solver, c_long(m))
    sundials.KINInit(solver, callback, x)
    sundials.KINSetFuncNormTol(solver, c_double(1e-300))
    sundials.KINSol(solver, x, _KIN_FP, scale, scale)
    sundials.KINFree(byref(solver))
    for vector in (x, scale):
        sundials.N_VDestroy(vector)
    sundials.SUNContext_Free(byref(context))
