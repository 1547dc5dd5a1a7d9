"""Members of PETSc's SNES struct that every built-in type uses, but that have no getter or setter.

Their offsets are not assumed. Each is found by writing a marked value into a scratch SNES through
a public function and seeing where it lands, so this needs no compiler and suits any build.
"""

from __future__ import annotations

import ctypes
import functools
import warnings
from typing import Any

from petsc4py import PETSc

from .capi import Int, Real, call, get, library

_Update = ctypes.PYFUNCTYPE(ctypes.c_int, ctypes.c_void_p, Int)
_SEARCH_BYTES = 4096
_SKIP = [
    ctypes.cast(
        getattr(symbols, "SNESConvergedSkip", library.SNESConvergedSkip), ctypes.c_void_p
    ).value
    for symbols in (library, ctypes.CDLL(None))
]


def _find(snes: PETSc.SNES, setter: str, mark: Any) -> int:
    call(setter, snes, mark)
    return _offset_of(snes, mark)


def _offset_of(snes: PETSc.SNES, mark: Any) -> int:
    size = ctypes.sizeof(mark)
    for offset in range(0, _SEARCH_BYTES, size):
        if ctypes.string_at(snes.handle + offset, size) == bytes(mark):
            return offset
    raise LookupError(mark)


def _find_flag(snes: PETSc.SNES, end: int, setter: str, *arguments: Any) -> int:
    before = ctypes.string_at(snes.handle, end)
    call(setter, snes, *arguments)
    after = ctypes.string_at(snes.handle, end)
    changed = [offset for offset in range(end) if before[offset] != after[offset]]
    if len(changed) != 1:
        raise LookupError(setter)
    return changed[0]


def _confirm(snes: PETSc.SNES, offset: int, ctype: Any, getter: str) -> tuple[int, Any]:
    """Check that a public getter reads the member expected next to a marked one."""
    member = ctype.from_address(snes.handle + offset)
    saved, member.value = member.value, 12345
    found = get(getter, ctype, snes)
    member.value = saved
    if found != 12345:
        raise LookupError(getter)
    return offset, ctype


def _locate(snes: PETSc.SNES, vector: PETSc.Vec, other: PETSc.Vec) -> dict[str, tuple[int, Any]]:
    integer, real, pointer = ctypes.sizeof(Int), ctypes.sizeof(Real), ctypes.c_void_p
    snes.setType("ksponly")
    call("SNESSetFunction", snes, vector, None, None)
    iteration = _find(snes, "SNESSetIterationNumber", Int(0x5AA5C33C))
    norm = _find(snes, "SNESSetFunctionNorm", Real(0.1234567))
    most_failures = _find(snes, "SNESSetMaxLinearSolveFailures", Int(0x5AA5C33D))
    end = most_failures + 4 * integer
    update = _find(snes, "SNESSetUpdate", pointer(0x5AA5C330))
    call("SNESSetConvergenceTest", snes, test := pointer(0x5AA5C350), None, None)
    if _offset_of(snes, test) != update + ctypes.sizeof(pointer):
        raise LookupError(test)
    call("SNESMonitorSet", snes, monitor := pointer(0x5AA5C360), None, None)
    found = {
        "nfuncs": _confirm(snes, iteration - integer, Int, "SNESGetNumberFunctionEvals"),
        "linear_its": _confirm(snes, iteration + integer, Int, "SNESGetLinearSolveIterations"),
        "ynorm": _confirm(snes, norm + real, Real, "SNESGetUpdateNorm"),
        "xnorm": _confirm(snes, norm + 2 * real, Real, "SNESGetSolutionNorm"),
        "function_given": (_find_flag(snes, end, "SNESSetInitialFunction", other), ctypes.c_bool),
        "domain_error": (_find_flag(snes, end, "SNESSetFunctionDomainError"), ctypes.c_bool),
        "jacobian_domain_error": (
            _find_flag(snes, end, "SNESSetJacobianDomainError"),
            ctypes.c_bool,
        ),
        "reason": (_find(snes, "SNESSetConvergedReason", ctypes.c_int(0x5AA5C33E)), ctypes.c_int),
        "function_vector": (_offset_of(snes, pointer(vector.handle)), pointer),
        "update": (update, pointer),
        "test": (update + ctypes.sizeof(pointer), pointer),
        "monitor": (_offset_of(snes, monitor), pointer),
        "failures": _confirm(
            snes, most_failures - 3 * integer, Int, "SNESGetNonlinearStepFailures"
        ),
        "linear_failures": _confirm(
            snes, most_failures - integer, Int, "SNESGetLinearSolveFailures"
        ),
        "bounds_callback": (
            _find(snes, "SNESVISetComputeVariableBounds", pointer(0x5AA5C340)),
            pointer,
        ),
    }
    snes.setVariableBounds(other, vector)
    lower = _offset_of(snes, pointer(other.handle))
    upper = lower + ctypes.sizeof(pointer)
    snes.setType("vinewtonrsls")  # only these types free their bounds
    return {**found, "lower_bound": (lower, pointer), "upper_bound": (upper, pointer)}


@functools.cache
def _layout() -> dict[str, tuple[int, Any]]:
    snes = PETSc.SNES().create(PETSc.COMM_SELF)
    vector = PETSc.Vec().createSeq(1, comm=PETSc.COMM_SELF)
    other = vector.duplicate()
    try:
        return _locate(snes, vector, other)
    except LookupError:
        warnings.warn(
            "aa_theta does not know this version of PETSc: it will not call an update callback, "
            "notice variable bounds, or tell a domain error from a NaN",
            stacklevel=1,
        )
        return {}
    finally:
        for item in (snes, vector, other):
            item.destroy()


def member(snes: PETSc.SNES, name: str) -> Any:
    """Return a member as a ctypes object, whose ``value`` can be read and written."""
    if name not in _layout():
        return ctypes.c_double(0)
    offset, ctype = _layout()[name]
    return ctype.from_address(snes.handle + offset)


def set_reason(snes: PETSc.SNES, reason: int) -> None:
    """With ``-snes_error_if_not_converged``, some releases' setter refuses all but success."""
    if "reason" in _layout():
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
    return not always or member(snes, "test").value in _SKIP


def call_update(snes: PETSc.SNES, iteration: int) -> bool:
    """Call the update callback, in whatever language it is. Tell whether there is one."""
    address = member(snes, "update").value
    if address and (code := _Update(address)(snes.handle, iteration)):
        raise PETSc.Error(code)
    return bool(address)
