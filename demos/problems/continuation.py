"""Newton's method with continuation in Re: how an expert would solve the cavity."""

from __future__ import annotations

import math
from typing import Any, NamedTuple

import firedrake as fd
from firedrake import dx, grad, inner
from petsc4py import PETSc

from ..common.cli import say
from ..common.measure import Run, cost
from .cavity import TOLERANCE, Cavity
from .parameters import Parameters

Reason = PETSc.SNES.ConvergedReason

MOST_MATRICES, MOST_STEPS = 12, 100  # in a stage
POLISH_AFTER, MOST_FAILURES = 3, 10
NEARLY_DONE = TOLERANCE**0.25  # after a longer Newton step, the next will not be short enough


class Plan(NamedTuple):
    first_re: float
    growth: float  # of Re, from stage to stage
    close_enough: float  # a Newton step this short, in the H¹ seminorm, ends a stage on the way
    extrapolate: bool  # start a stage from the last two, linearly in 1/√Re
    from_stokes: bool = False  # begin with one step at Re 1, which gives creeping flow
    close_enough_kept: float = 0.05  # a step with an old matrix says less, so must be shorter


SIMPLE = Plan(400, 2.5, 1.0, extrapolate=False)
# The fewest factorisations of the plans tried at Re 5000 and 10000.
TUNED = Plan(500, 2.0, 1.5, extrapolate=True)
# Likewise for the cube at Re 400 and 1000, where Newton from rest diverges at either.
TUNED_FOR_CUBE = Plan(200, 1.5, 2.5, extrapolate=True, from_stokes=True)


class _Stages:
    """Solves at one Re after another with one SNES, which it stops by the length of the step."""

    def __init__(self, cavity: Cavity, parameters: Parameters, verbose: bool) -> None:
        self._cavity, self._verbose = cavity, verbose
        self._solver = cavity.solver(parameters, post_jacobian_callback=self._note_matrix)
        self._solver.snes.setConvergenceTest(self._test)
        self._step = fd.Function(cavity.space)
        velocity, _ = fd.split(self._step)
        self._seminorm = inner(grad(velocity), grad(velocity)) * dx
        self._previous: PETSc.Vec = self._step.dof_dset.layout_vec.duplicate()
        self._has_new_matrix = False
        self.records: list[dict[str, Any]] = []

    def solve(self, re: float, tolerance: float, tolerance_kept: float = math.inf) -> bool:
        self._cavity.viscosity.assign(1 / re)
        self._tolerance, self._tolerance_kept = tolerance, min(tolerance, tolerance_kept)
        self._newton_steps: list[float] = []  # those that came straight after a new matrix
        self.records.append({"re": re, "steps": [], "left": None})
        try:
            self._solver.solve()
        except fd.ConvergenceError:
            if (ksp := self._solver.snes.getKSP()).getConvergedReason() < 0:
                ksp.getPC().reset()  # after one singular matrix, MUMPS refuses every other
            return False
        return True

    def _note_matrix(self, *_: object) -> None:
        self._has_new_matrix = True

    def _length(self) -> float:
        return math.sqrt(fd.assemble(self._seminorm))

    def _test(self, snes: PETSc.SNES, iteration: int, _: object) -> int:
        with self._step.dat.vec_wo as step:
            step.waxpy(-1, self._previous, snes.getSolution())
        snes.getSolution().copy(self._previous)
        if iteration == 0:
            return int(Reason.CONVERGED_ITERATING)
        record, length = self.records[-1], self._length()
        record["steps"].append(length)
        if self._verbose:
            count = sum(len(stage["steps"]) for stage in self.records)
            say(f"{count:3d} Newton at Re {record['re']:<8.6g} step {length:.6e}")
        tolerance = self._tolerance if self._has_new_matrix else self._tolerance_kept
        if self._has_new_matrix:
            self._has_new_matrix = False
            self._newton_steps.append(length)
        if length < tolerance or self._next_step_is_short(snes, length):
            return int(Reason.CONVERGED_FNORM_ABS)
        return int(Reason.DIVERGED_DTOL if self._is_lost() else Reason.CONVERGED_ITERATING)

    def _next_step_is_short(self, snes: PETSc.SNES, length: float) -> bool:
        """Confirm the result with the factors in hand, which spares Newton a factorisation."""
        if length > NEARLY_DONE or snes.getType() != "newtonls":
            return False
        with self._step.dat.vec_wo as step:
            snes.getKSP().solve(snes.getFunction()[0], step)
        if not (left := self._length()) < self._tolerance:
            return False
        self.records[-1]["left"] = left
        return True

    def _is_lost(self) -> bool:
        """Newton's steps must shrink, though the second may be up to twice the first."""
        steps = self._newton_steps
        if len(steps) < 2:
            return False
        shrinks = steps[-1] < (2 if len(steps) == 2 else 1) * steps[-2]
        return not shrinks or len(steps) >= MOST_MATRICES


def solve_by_continuation(
    cavity: Cavity,
    plan: Plan | None = None,
    verbose: bool = False,
    snes_type: str = "newtonls",
    overrides: Parameters | None = None,
) -> Run:
    """Raise Re in stages from a zero start, and halve the increment when a stage fails."""
    re = cavity.re
    plan = plan or (TUNED if cavity.dimension == 2 else TUNED_FOR_CUBE)
    parameters = {"snes_type": snes_type, "snes_max_it": MOST_STEPS, **(overrides or {})}
    stages = _Stages(cavity, parameters, verbose)
    with cost() as spent:
        cavity.state.zero()
        for condition in cavity.bcs:
            condition.apply(cavity.state)
        if plan.from_stokes:
            stages.solve(min(re, 1), math.inf)
        solved: list[tuple[float, Any]] = [(0.0, cavity.state.copy(deepcopy=True))]
        target, failures = min(re, plan.first_re), 0
        while solved[-1][0] < re and failures <= MOST_FAILURES:
            reached, state = solved[-1]
            cavity.state.assign(state)
            if plan.extrapolate and len(solved) > 2:
                earlier, older = solved[-2]
                weight = (target**-0.5 - reached**-0.5) / (reached**-0.5 - earlier**-0.5)
                cavity.state.assign(state + weight * (state - older))
            tolerance = TOLERANCE if target == re else plan.close_enough
            if stages.solve(target, tolerance, plan.close_enough_kept):
                solved = [*solved[-2:], (target, cavity.state.copy(deepcopy=True))]
                target = min(re, plan.growth * target)
            else:
                target, failures = (reached + target) / 2, failures + 1
                if failures >= POLISH_AFTER and reached:  # the last stage may have been too rough
                    cavity.state.assign(state)
                    if stages.solve(reached, plan.close_enough / 100):
                        solved = [(reached, cavity.state.copy(deepcopy=True))]
    cavity.viscosity.assign(1 / re)
    converged = solved[-1][0] == re
    steps = [length for stage in stages.records for length in stage["steps"]]
    left = stages.records[-1]["left"]
    residuals = steps if left is None else [*steps, left]
    return {
        "converged": converged,
        "reason": "CONVERGED_FNORM_ABS" if converged else f"stuck at Re {solved[-1][0]:g}",
        "iterations": len(steps),
        "dofs": cavity.space.dim(),
        **spent,
        "evaluations": len(residuals),
        "residuals": residuals,
        "history": [],
        "stages": [{"re": stage["re"], "steps": stage["steps"]} for stage in stages.records],
    }
