"""The solvers around a SNES: the TS above it, and the preconditioners below."""

from __future__ import annotations

from collections.abc import Iterator

from petsc4py import PETSc

from ..ffi import capi, registration
from .host import inner_solver
from .state import state_of

_NEWTON_TYPES = ("newton", "vinewton", "ksponly", "ksptransposeonly")  # how their names begin


def wrap(handle: int) -> PETSc.SNES:
    """Return the petsc4py object for a handle, which it finds only if composed with another."""
    holder = PETSc.Vec().create(PETSc.COMM_SELF)
    try:
        capi.call("PetscObjectCompose", holder, "held", capi.Pointer(handle))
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
    return npc.getDM() == snes.getDM() and any(map(is_newton, _children(npc)))


def time_stepper(snes: PETSc.SNES) -> capi.Pointer | None:
    """Return the handle of the TS whose equations the SNES solves, if there is one."""
    function, context = capi.outputs("SNESGetFunction", snes, None, capi.OUT, capi.OUT)
    return capi.Pointer(context) if function in capi.addresses("SNESTSFormFunction") else None


def serves_sensitivities(snes: PETSc.SNES) -> bool:
    """Tell whether a TS may solve with the SNES's KSP itself, for an adjoint or a tangent."""
    ts = time_stepper(snes)
    return bool(ts) and bool(
        capi.get("TSGetTrajectory", capi.Pointer, ts)
        or capi.get("TSForwardGetSensitivities", capi.Pointer, ts, None)
    )


def with_descendants(snes: PETSc.SNES) -> Iterator[PETSc.SNES]:
    """Yield a solver and all that work for it. One of ours answers for its own."""
    yield snes
    if not is_ours(snes):
        for child in _children(snes):
            yield from with_descendants(child)


def _children(snes: PETSc.SNES) -> list[PETSc.SNES]:
    kind = snes.getType()
    children = [snes.getNPC()] if snes.hasNPC() else []
    if kind == "composite":
        children += map(snes.getCompositeSNES, range(snes.getCompositeNumber()))
    elif kind == "nasm":
        children += map(snes.getNASMSNES, range(snes.getNASMNumber()))
    elif kind == "fas":
        parts = ("SmootherDown", "SmootherUp", "Correction")
        handles = dict.fromkeys(capi.get(f"SNESFASCycleGet{p}", capi.Pointer, snes) for p in parts)
        children += [wrap(handle) for handle in handles if handle]
    elif (inner := inner_solver(snes)) != snes:
        children.append(inner)
    return children
