"""A preconditioner that borrows the outer KSP follows the outer SNES's Newton settings too.

It takes one Newton step an application, so what PETSc counts in steps is counted over those.
"""

from __future__ import annotations

from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from typing import Any

from petsc4py import PETSc

from ..ffi import capi
from ..ffi.database import Database
from ..ffi.line_search import NO_CHECK, Check, LineSearch
from ..ffi.npc_members import npc_member
from ..linear.lags import user_keeps_preconditioner
from ..problem.function import Function
from ..problem.state import state_of

_LAGS = ("Jacobian", "Preconditioner")


def _line_search(snes: PETSc.SNES) -> capi.Pointer:
    return capi.Pointer(npc_member(snes, "line_search").value)


def _checks(snes: PETSc.SNES) -> dict[str, Check]:
    return LineSearch(snes).checks() if _line_search(snes) else {}  # asking would make one


def keep_own_checks(npc: PETSc.SNES) -> None:
    state_of(npc).as_preconditioner.own_checks = _checks(npc)


def restore_own_checks(npc: PETSc.SNES) -> None:
    """SNESSetUp overwrites them with the outer line search's, even if that has none."""
    borrowed = state_of(npc).as_preconditioner
    for name, check in borrowed.own_checks.items() if _line_search(npc) else ():
        LineSearch(npc).set_check(name, check)
    borrowed.own_checks = {}


class SharedSettings:
    """The settings that the preconditioner takes over for one outer solve."""

    def __init__(self, function: Function, npc: PETSc.SNES) -> None:
        self._function, self._outer, self._npc = function, function.snes, npc
        self._undo = ExitStack()
        self._options = Database(npc)
        self._memory = state_of(npc).as_preconditioner
        self._steps = self._failures = 0

        self._lags = [
            name
            for name in _LAGS
            if self._has_default(npc, f"SNESGetLag{name}", capi.Int, 1, f"lag_{name.lower()}")
        ]
        for name in self._lags:
            if (
                not npc_member(self._outer, f"{name}_persists").value
                or name not in self._memory.lag_counts
            ):
                self._memory.lag_counts[name] = 0
        self._limits_failures = self._has_default(
            npc, "SNESGetMaxLinearSolveFailures", capi.Int, 1, "max_linear_solve_fail"
        )
        check = "SNES{}CheckJacobianDomainError"
        self._follow(self._outer, npc, check, capi.Flag, 0, "check_jacobian_domain_error")
        if _line_search(npc) and _line_search(self._outer):
            self._follow_line_search()

    def _has_default(self, owner: Any, getter: str, ctype: Any, default: int, option: str) -> bool:
        named = self._options.read(f"snes_{option}") is not None
        return bool(capi.get(getter, ctype, owner) == default and not named)

    def _follow(
        self, outer: Any, inner: Any, function: str, ctype: Any, default: int, option: str
    ) -> None:
        getter, setter = function.format("Get"), function.format("Set")
        value = capi.get(getter, ctype, outer)
        if value != default and self._has_default(inner, getter, ctype, default, option):
            capi.call(setter, inner, ctype(value))
            self._undo.callback(capi.call, setter, inner, ctype(default))

    def _follow_line_search(self) -> None:
        searches = _line_search(self._outer), _line_search(self._npc)
        self._follow(*searches, "SNESLineSearch{}Damping", capi.Real, 1, "linesearch_damping")
        search = LineSearch(self._npc)
        own = search.checks()
        for name, check in _checks(self._outer).items():
            if name not in own:
                search.set_check(name, check)
                self._undo.callback(search.set_check, name, NO_CHECK)

    @contextmanager
    def application(self) -> Iterator[None]:
        with ExitStack() as stack:
            for name in self._lags:
                self._lag(name, stack)
            if self._limits_failures:
                self._limit_failures(stack)
            if self._npc.getUseEW() or self._outer.getUseEW():
                self._force(stack)
            yield
            self._steps += max(self._npc.getIterationNumber(), 1)

    def _lag(self, name: str, stack: ExitStack) -> None:
        outer, npc, memory = self._outer, self._npc, self._memory
        lag = capi.get(f"SNESGetLag{name}", capi.Int, outer)
        if name == "Preconditioner" and user_keeps_preconditioner(npc, lag):
            lag = -1
        if lag == 1:
            return

        def afterwards() -> None:
            if lag == -2:  # which turns to -1 once it has been acted on
                now = capi.get(f"SNESGetLag{name}", capi.Int, npc)
                capi.call(f"SNESSetLag{name}", outer, capi.Int(now))
            capi.call(f"SNESSetLag{name}", npc, capi.Int(1))
            memory.lag_counts[name] += npc.getIterationNumber()

        capi.call(f"SNESSetLag{name}", npc, capi.Int(lag))
        npc_member(npc, f"{name}_count").value = memory.lag_counts[name]
        stack.callback(afterwards)

    def _limit_failures(self, stack: ExitStack) -> None:
        npc, limit = self._npc, self._outer.getMaxKSPFailures()
        if limit == 1:
            return

        def afterwards() -> None:
            self._failures += npc.getKSPFailures()
            npc.setMaxKSPFailures(1)

        npc.setMaxKSPFailures(max(limit - self._failures, 1))
        stack.callback(afterwards)

    def _force(self, stack: ExitStack) -> None:
        """Let Eisenstat–Walker see Newton's steps. A KSP asks the SNES that made it."""
        outer, npc, memory = self._outer, self._npc, self._memory
        if npc.getUseEW():
            ksp = npc.getKSP()
            stack.callback(ksp.setTolerances, rtol=ksp.getTolerances()[0])
            stack.callback(outer.setUseEW, outer.getUseEW(), **outer.getParamsEW())
            outer.setUseEW(True, **npc.getParamsEW())
        stack.callback(outer.setIterationNumber, outer.getIterationNumber())
        stack.callback(outer.setFunctionNorm, outer.getFunctionNorm())
        outer.setIterationNumber(self._steps)
        outer.setFunctionNorm(self._function.evaluate().norm())
        if npc.getTolerances()[3] > 1 and not npc.getType().startswith("ksp"):
            if not memory.has_monitor:
                npc.setMonitor(_after_inner_step)
            memory.has_monitor, memory.outer = True, outer
            stack.callback(setattr, memory, "outer", None)

    def close(self) -> None:
        self._undo.close()


def _after_inner_step(npc: PETSc.SNES, iteration: int, norm: float) -> None:
    if iteration and (outer := state_of(npc).as_preconditioner.outer) is not None:
        outer.setIterationNumber(outer.getIterationNumber() + 1)
        outer.setFunctionNorm(norm)
