"""Newton's method with continuation in Re: how an expert would solve the cavity."""

from __future__ import annotations

import math
from typing import Any, NamedTuple

import firedrake as fd
from firedrake import dx, grad, inner

from ..common.cli import say
from ..common.measure import Run, cost
from .cavity import TOLERANCE, Cavity

MOST_STEPS = 12  # in a stage
POLISH_AFTER, MOST_FAILURES = 3, 10


class Plan(NamedTuple):
    first_re: float
    growth: float  # of Re, from stage to stage
    close_enough: float  # a Newton step this short, in the H¹ seminorm, ends a stage on the way
    extrapolate: bool  # start a stage from the last two, linearly in 1/√Re


SIMPLE = Plan(400, 2.5, 1.0, extrapolate=False)
# The fewest factorisations of the plans tried at Re 5000 to 10000.
TUNED = Plan(500, 2.0, 1.5, extrapolate=True)


def solve_by_continuation(cavity: Cavity, plan: Plan = TUNED, verbose: bool = False) -> Run:
    """Raise Re in stages from a zero start, and halve the increment when a stage fails."""
    re = cavity.re
    solver = cavity.solver({"snes_type": "ksponly"})
    step = fd.Function(cavity.space)
    seminorm = inner(grad(step.subfunctions[0]), grad(step.subfunctions[0])) * dx
    norms: list[float] = []

    def stage(stage_re: float, tolerance: float) -> bool:
        cavity.viscosity.assign(1 / stage_re)
        last = math.inf
        for count in range(MOST_STEPS):
            step.assign(cavity.state)
            try:
                solver.solve()
            except fd.ConvergenceError:
                return False
            step.assign(step - cavity.state)
            norms.append(norm := math.sqrt(fd.assemble(seminorm)))
            if verbose:
                say(f"{len(norms):3d} Newton at Re {stage_re:<8.6g} step {norm:.6e}")
            if norm < tolerance:
                return True
            if not norm < (2 if count < 2 else 1) * last:
                return False
            last = norm
        return False

    with cost() as spent:
        cavity.state.zero()
        for condition in cavity.bcs:
            condition.apply(cavity.state)
        solved: list[tuple[float, Any]] = [(0.0, cavity.state.copy(deepcopy=True))]
        target, failures = min(re, plan.first_re), 0
        while solved[-1][0] < re and failures <= MOST_FAILURES:
            reached, state = solved[-1]
            cavity.state.assign(state)
            if plan.extrapolate and len(solved) > 2:
                earlier, older = solved[-2]
                weight = (target**-0.5 - reached**-0.5) / (reached**-0.5 - earlier**-0.5)
                cavity.state.assign(state + weight * (state - older))
            if stage(target, TOLERANCE if target == re else plan.close_enough):
                solved = [*solved[-2:], (target, cavity.state.copy(deepcopy=True))]
                target = min(re, plan.growth * target)
            else:
                target, failures = (reached + target) / 2, failures + 1
                if failures >= POLISH_AFTER and reached:  # the last stage may have been too rough
                    cavity.state.assign(state)
                    if stage(reached, plan.close_enough / 100):
                        solved = [(reached, cavity.state.copy(deepcopy=True))]
    cavity.viscosity.assign(1 / re)
    converged = solved[-1][0] == re
    return {
        "converged": converged,
        "reason": "CONVERGED_FNORM_ABS" if converged else f"stuck at Re {solved[-1][0]:g}",
        "iterations": len(norms),
        "dofs": cavity.space.dim(),
        **spent,
        "evaluations": len(norms),
        "residuals": norms,
        "history": [],
    }
