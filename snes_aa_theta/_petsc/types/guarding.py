"""The guards of one solve, chosen from the settings and from what the SNES has been told."""

from __future__ import annotations

from collections.abc import Callable

from ..._core.guards import Circumstances, guards_for, newton_guards
from ..._core.guards.base import Advice, Guard, Remedy, Seen
from ..._core.guards.old_matrix import OldMatrix
from ..._core.guards.recovery import RUNAWAY
from ..._core.renewal.newtonaa import Renewal
from ..._core.renewal.schedule import Plan
from ..._core.settings import Settings
from ..ffi import capi
from ..problem.function import has_objective
from ..maps.base import Map
from ..ffi.members import skips_test
from .probes import Probes

_MOMENTS = [name for name in vars(Guard) if not name.startswith("_")]
_NO_ADVICE = Advice()


class Guarding:
    """Asks the guards, at each moment only those that have something to say then."""

    def __init__(
        self, g: Map, plan: Plan, settings: Settings, probes: Probes, watch_w: bool
    ) -> None:
        snes = g.function.snes
        rtol, atol, _, max_it = snes.getTolerances()
        tested = not skips_test(snes)
        limit = capi.get("SNESGetDivergenceTolerance", capi.Real, snes)
        # A user who has tightened the divergence tolerance wants to hear of a runaway.
        strict = 0 < limit < RUNAWAY
        solve = Circumstances(
            max_it=max_it,
            has_tolerance=tested and bool(rtol or atol or probes.has_custom_test),
            may_retreat=bool(tested and settings.max_retreats and settings.depth and not strict),
            watches_w=watch_w,
            has_own_map=g.is_own,
            solves_f=g.solves_f and tested,
            runs_newton=g.runs_newton,
        )
        if isinstance(plan, Renewal) and g.search:
            objective = settings.objective and has_objective(snes)
            trial = OldMatrix(probes, plan.pays, objective, g.search.damping)
            guards, self.judges_growth = newton_guards(solve, probes, trial), False
        else:
            guards = guards_for(settings, solve, probes)
            self.judges_growth = solve.may_retreat and limit == RUNAWAY  # in the test's place
        self._methods = {
            name: [getattr(guard, name) for guard in guards if _overrides(guard, name)]
            for name in _MOMENTS
        }

    def remedy(self, moment: Callable[[Guard, Seen], Remedy | None], seen: Seen) -> Remedy | None:
        for method in self._methods[moment.__name__]:
            remedy: Remedy | None = method(seen)
            if remedy:
                return remedy
        return None

    def advice(self, seen: Seen) -> Advice:
        advice = _NO_ADVICE
        for method in self._methods["advise"]:
            if wish := method(seen):
                advice = Advice(advice.plain or wish.plain, advice.check or wish.check)
        return advice


def _overrides(guard: Guard, name: str) -> bool:
    return getattr(type(guard), name) is not getattr(Guard, name)
