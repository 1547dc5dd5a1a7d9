"""The solvers around a SNES: the TS above it, and the preconditioners below."""

from __future__ import annotations

import ctypes
from collections.abc import Iterator

from petsc4py import PETSc

from ..ffi import capi
from ..ffi import registration
from .host import Host
from .state import state_of

_POINTER = ctypes.c_void_p
_NEWTON_TYPES = ("newton", "vinewton", "ksponly", "ksptransposeonly")  # how their names begin


def wrap(handle: int) -> PETSc.SNES:
    """Return the petsc4py object for a handle, which it finds only if composed with another."""
    holder = PETSc.Vec().create(PETSc.COMM_SELF)
    try:
        capi.call("PetscObjectCompose", holder, "held", _POINTER(handle))
        return holder.query("held")
    finally:
        holder.destroy()


def is_ours(snes: PETSc.SNES) -> bool:
    return snes.handle in registration.alive


def has_newton_type(snes: PETSc.SNES) -> bool:
    return bool((snes.getType() or "newtonls").startswith(_NEWTON_TYPES))


def takes_newton_steps(snes: PETSc.SNES) -> bool:
    return has_newton_type(snes) or bool(is_ours(snes) and state_of(snes).given.get("handover"))


def is_newton(snes: PETSc.SNES) -> bool:
    """Tell whether a solver's steps are linear solves with the Jacobian, or accelerate those."""
    accelerates = is_ours(snes) and snes.hasNPC() and is_newton(snes.getNPC())
    return bool(accelerates or takes_newton_steps(snes))


def has_newton_preconditioner(snes: PETSc.SNES) -> bool:
    """With a DM of its own, a preconditioner may be solving another equation."""
    return bool(
        snes.hasNPC() and is_newton(snes.getNPC()) and snes.getNPC().getDM() == snes.getDM()
    )


def has_newton_parts(snes: PETSc.SNES) -> bool:
    """Tell whether the preconditioner is a composite that will hand the matrices to Newton."""
    if not snes.hasNPC() or (npc := snes.getNPC()).getType() != "composite":
        return False
    return npc.getDM() == snes.getDM() and any(map(is_newton, _children(npc, Host(snes))))


def time_stepper(snes: PETSc.SNES) -> ctypes.c_void_p | None:
    """Return the handle of the TS whose equations the SNES solves, if there is one."""
    function, context = _POINTER(), _POINTER()
    capi.call("SNESGetFunction", snes, None, ctypes.byref(function), ctypes.byref(context))
    return context if function.value in capi.addresses("SNESTSFormFunction") else None


def serves_sensitivities(snes: PETSc.SNES) -> bool:
    """Tell whether a TS may solve with the SNES's KSP itself, for an adjoint or a tangent."""
    ts = time_stepper(snes)
    return bool(ts) and bool(
        capi.get("TSGetTrajectory", _POINTER, ts)
        or capi.get("TSForwardGetSensitivities", _POINTER, ts, None)
    )


def with_descendants(snes: PETSc.SNES, host: Host) -> Iterator[PETSc.SNES]:
    """Yield a solver and all that work for it. One of ours answers for its own."""
    yield snes
    if not is_ours(snes):
        for child in _children(snes, host):
            yield from with_descendants(child, host)


def _children(snes: PETSc.SNES, host: Host) -> list[PETSc.SNES]:
    kind = snes.getType()
    children = [snes.getNPC()] if snes.hasNPC() else []
    if kind == "composite":
        children += map(snes.getCompositeSNES, range(snes.getCompositeNumber()))
    elif kind == "nasm":
        children += map(snes.getNASMSNES, range(snes.getNASMNumber()))
    elif kind == "fas":
        parts = ("SmootherDown", "SmootherUp", "Correction")
        handles = dict.fromkeys(capi.get(f"SNESFASCycleGet{p}", _POINTER, snes) for p in parts)
        children += [wrap(handle) for handle in handles if handle]
    elif (inner := host.inner_solver(snes)) != snes:
        children.append(inner)
    return children
