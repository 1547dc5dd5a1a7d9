"""The private members of a SNES that every built-in type uses."""

from __future__ import annotations

import ctypes
import functools
from contextlib import ExitStack

from petsc4py import PETSc

from .capi import Int, Real, addresses, call, get
from .layout import Layout, Places, confirm, find, find_flag, offset_of

_Update = ctypes.PYFUNCTYPE(ctypes.c_int, ctypes.c_void_p, Int)


def _locate(snes: PETSc.SNES, cleanup: ExitStack) -> Places:
    vector, other = (PETSc.Vec().createSeq(1, comm=PETSc.COMM_SELF) for _ in range(2))
    cleanup.callback(vector.destroy)
    cleanup.callback(other.destroy)
    integer, real, pointer = ctypes.sizeof(Int), ctypes.sizeof(Real), ctypes.c_void_p
    snes.setType("ksponly")
    call("SNESSetFunction", snes, vector, None, None)
    iteration = find(snes, "SNESSetIterationNumber", Int(0x5AA5C33C))
    norm = find(snes, "SNESSetFunctionNorm", Real(0.1234567))
    most_failures = find(snes, "SNESSetMaxLinearSolveFailures", Int(0x5AA5C33D))
    end = most_failures + 4 * integer
    update = find(snes, "SNESSetUpdate", pointer(0x5AA5C330))
    call("SNESSetConvergenceTest", snes, test := pointer(0x5AA5C350), None, None)
    if offset_of(snes, test) != update + ctypes.sizeof(pointer):
        raise LookupError(test)
    call("SNESMonitorSet", snes, monitor := pointer(0x5AA5C360), None, None)
    # Five functions, their cleanups and their contexts come before the number of monitors.
    monitor_count = offset_of(snes, monitor) + 15 * ctypes.sizeof(pointer)
    if Int.from_address(snes.handle + monitor_count).value != 1:
        raise LookupError(monitor)
    search = pointer(get("SNESGetLineSearch", pointer, snes))
    found = {
        "monitor_count": (monitor_count, Int),
        "line_search": (offset_of(snes, search), pointer),
        "nfuncs": confirm(snes, iteration - integer, Int, "SNESGetNumberFunctionEvals"),
        "linear_its": confirm(snes, iteration + integer, Int, "SNESGetLinearSolveIterations"),
        "ynorm": confirm(snes, norm + real, Real, "SNESGetUpdateNorm"),
        "xnorm": confirm(snes, norm + 2 * real, Real, "SNESGetSolutionNorm"),
        "function_given": (find_flag(snes, end, "SNESSetInitialFunction", other), ctypes.c_bool),
        "domain_error": (find_flag(snes, end, "SNESSetFunctionDomainError"), ctypes.c_bool),
        "jacobian_domain_error": (
            find_flag(snes, end, "SNESSetJacobianDomainError"),
            ctypes.c_bool,
        ),
        "reason": (find(snes, "SNESSetConvergedReason", ctypes.c_int(0x5AA5C33E)), ctypes.c_int),
        "function_vector": (offset_of(snes, pointer(vector.handle)), pointer),
        "update": (update, pointer),
        "test": (update + ctypes.sizeof(pointer), pointer),
        "monitor": (offset_of(snes, monitor), pointer),
        "failures": confirm(snes, most_failures - 3 * integer, Int, "SNESGetNonlinearStepFailures"),
        "linear_failures": confirm(
            snes, most_failures - integer, Int, "SNESGetLinearSolveFailures"
        ),
        "bounds_callback": (
            find(snes, "SNESVISetComputeVariableBounds", pointer(0x5AA5C340)),
            pointer,
        ),
    }
    snes.setVariableBounds(other, vector)
    lower = offset_of(snes, pointer(other.handle))
    upper = lower + ctypes.sizeof(pointer)
    snes.setType("vinewtonrsls")  # only these types free their bounds
    return {**found, "lower_bound": (lower, pointer), "upper_bound": (upper, pointer)}


_LAYOUT = Layout(
    _locate,
    "it will not call an update callback, notice variable bounds, or tell a domain error from "
    "a NaN",
)
member = _LAYOUT.member


def set_reason(snes: PETSc.SNES, reason: int) -> None:
    """With ``-snes_error_if_not_converged``, some releases' setter refuses all but success."""
    if "reason" in _LAYOUT.places:
        member(snes, "reason").value = reason
    else:
        snes.setConvergedReason(reason)


@functools.cache
def _test_of(kind: str) -> int:
    """Return a test's address as PETSc stores it, which in a program without PIE is no symbol's."""
    snes = PETSc.SNES().create(PETSc.COMM_SELF)
    snes.setType(kind)
    address = int(member(snes, "test").value)
    snes.destroy()
    return address


def has_default_test(snes: PETSc.SNES) -> bool:
    return member(snes, "test").value in (_test_of("ksponly"), _test_of("vinewtonrsls"))


def skips_test(snes: PETSc.SNES) -> bool:
    """Tell whether the SNES runs a fixed number of iterations."""
    always = snes.getNormSchedule() == PETSc.SNES.NormSchedule.ALWAYS
    return not always or member(snes, "test").value in addresses("SNESConvergedSkip")


def call_update(snes: PETSc.SNES, iteration: int) -> bool:
    """Call the update callback, in whatever language it is. Tell whether there is one."""
    address = member(snes, "update").value
    if address and (code := _Update(address)(snes.handle, iteration)):
        raise PETSc.Error(code)
    return bool(address)
