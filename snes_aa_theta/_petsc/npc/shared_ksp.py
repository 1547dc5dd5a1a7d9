"""Lends the outer KSP to a Newton preconditioner, unless the user has configured its own.

PETSc gives a KSP its default types when it reads the options, and after that nobody can tell a
default from a choice. So while the preconditioner's KSP is blank, a decoy reads the options in
its place.
"""

from __future__ import annotations

from typing import Any

from petsc4py import PETSc

from ..ffi import capi
from ..ffi.database import Database
from ..ffi.npc_members import npc_member
from ..problem.nesting import has_newton_preconditioner, has_newton_type, is_ours, wrap
from ..problem.state import Borrowed, state_of

_OWN = "aa_theta_own_ksp"
_OBSERVING = r"ksp_(?:monitor|view|converged_reason|converged_rate)"
_CONFIGURING = rf"(?!{_OBSERVING})(?:sub_)?(?:ksp|pc)_"


def _record(npc: PETSc.SNES) -> Borrowed:
    return state_of(npc).as_preconditioner


def _settings(ksp: PETSc.KSP) -> tuple[Any, ...]:
    flags = ("InitialGuessNonzero", "InitialGuessKnoll", "ErrorIfNotConverged")
    return (
        ksp.getType(),
        ksp.getPC().getType(),
        ksp.getTolerances(),
        capi.outputs("KSPGetConvergenceTest", ksp, capi.OUT, None, None),
        *(capi.flag(f"KSPGet{name}", ksp) for name in flags),
        capi.flag("KSPGetReusePreconditioner", ksp),
    )


def _is_configured(npc: PETSc.SNES) -> bool:
    """Tell whether the user has set anything on the KSP that the preconditioner has now."""
    own, blank = npc.getKSP(), PETSc.KSP().create(PETSc.COMM_SELF)
    try:
        in_code = _settings(own) != _settings(blank)
    finally:
        blank.destroy()
    replaced = own.getOptionsPrefix() != npc.getOptionsPrefix()
    return bool(in_code or replaced or Database(npc).names(_CONFIGURING))


def _replace(npc: PETSc.SNES, ksp: PETSc.KSP) -> None:
    npc.compose(_OWN, npc.getKSP())
    npc.setKSP(ksp)
    _record(npc).ksp = ksp.handle


def take_back(npc: PETSc.SNES) -> None:
    """Give the preconditioner its own KSP again, unless the user has since given it another."""
    if (own := npc.query(_OWN)) is not None:
        if npc.getKSP().handle == _record(npc).ksp:
            npc.setKSP(own)
        npc.compose(_OWN, None)


def has_borrowed(handle: capi.Pointer) -> bool:
    return bool(capi.get("PetscObjectQuery", capi.Pointer, handle, _OWN))


def before_options(snes: PETSc.SNES, npc: PETSc.SNES) -> bool:
    """PETSc is about to read the options of the preconditioner's KSP. Tell if it may borrow."""
    own = npc.getKSP()
    Database(npc).share_with(own, own.getPC())
    record = _record(npc)
    record.missed_options = (has_newton_type(npc) or is_ours(npc)) and not _is_configured(npc)
    if record.missed_options:
        _replace(npc, _decoy(npc))
    elif npc_member(snes, "dm").value and not npc_member(npc, "dm").value:
        # The DM is passed on only at set-up, but multigrid counts its levels now.
        own.getPC().setDM(snes.getDM())
    return record.missed_options


def _decoy(npc: PETSc.SNES) -> PETSc.KSP:
    """Return a KSP that reads no options, and then makes way for the preconditioner's own."""
    decoy = PETSc.KSP().create(npc.getComm())
    decoy.setOptionsPrefix("aa_theta_decoy_")
    decoy.setType("preonly")
    decoy.getPC().setType("none")
    npc.compose("aa_theta_decoy", decoy)  # PETSc still needs it after it has made way
    capi.call("PetscObjectAddOptionsHandler", decoy, _make_way, None, npc)
    return decoy


@capi.callback(3)
def _make_way(decoy: int, items: int, npc: int) -> int:
    take_back(wrap(npc))
    return 0


def settle(snes: PETSc.SNES) -> bool:
    """Give the preconditioner the KSP that it is to use. Tell whether that is the outer one."""
    npc, outer = snes.getNPC(), snes.getKSP()
    newton = has_newton_preconditioner(snes)
    if newton and npc.getKSP() == outer:
        return True
    take_back(npc)
    own, record = npc.getKSP(), _record(npc)
    if newton and not _is_configured(npc):
        _pass_on_observers(npc, outer)
        _replace(npc, outer)
        return True
    if record.missed_options:
        record.missed_options = False
        own.setFromOptions()
    return False


def _pass_on_observers(npc: PETSc.SNES, ksp: PETSc.KSP) -> None:
    """Let the monitors and viewers that were meant for the preconditioner's KSP watch this one."""
    done, theirs = _record(npc).observers, Database(npc)
    for monitor, arguments, keywords in npc.getKSP().getMonitor() or ():
        if (ksp.handle, id(monitor)) not in done:
            done.add((ksp.handle, id(monitor)))
            ksp.setMonitor(monitor, arguments, keywords)
    names = [name for name in theirs.names(_OBSERVING) if (ksp.handle, name) not in done]
    if not names:
        return
    done.update((ksp.handle, name) for name in names)
    # Reading options replaces a KSP's viewers, but adds to its monitors.
    real = Database(ksp)
    viewers = {name: real.read(name) for name in real.names(rf"(?!ksp_monitor){_OBSERVING}")}
    wanted = {name: theirs.read(name) for name in names}
    if PETSc.Sys.getVersion() < (3, 23) and "ksp_converged_reason" in wanted:
        real.write("ksp_converged_reason", wanted["ksp_converged_reason"] or "")  # read each solve
    only_these = capi.pointer("PetscOptionsCreate")
    capi.call("PetscObjectSetOptions", ksp, only_these)
    try:
        for name, text in {**viewers, **wanted}.items():
            Database(ksp).write(name, text or "")
        capi.call("KSPSetSkipPCSetFromOptions", ksp, True)
        ksp.setFromOptions()
    finally:
        capi.call("KSPSetSkipPCSetFromOptions", ksp, False)
        capi.call("PetscObjectSetOptions", ksp, real.handle)
        capi.destroy("PetscOptions", only_these)
