"""An objective keeps acceleration going downhill."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from petsc4py import PETSc

from ..helpers import Solver, events, raises, whole
from .obstacle import String, on_the_floor, waves

# Wells with minima at ±1 and a maximum at 0, and as many parabolas.
START = np.array([0.05, 1.0, -0.1, -2.0, 0.02, 0.5])
MINIMUM = np.array([1, 0, -1, 0, 1, 0])


def energy(x):
    return np.sum((x.real[::2] ** 2 - 1) ** 2) / 4 + np.sum(x.real[1::2] ** 2) / 2


def descend(x):
    return x - 0.2 * np.where(MINIMUM, x**3 - x, x)


def wells(options, comm=PETSc.COMM_SELF, objective=energy):
    solver = Solver(descend, START, options, comm)
    solver.snes.setObjective(lambda snes, x: objective(whole(x)))
    return solver


def never_rises(values):
    return np.diff(values).max() <= 1e-14


@pytest.mark.parametrize(
    "options", ["", "aa_beta=1", "npc_snes_type=nrichardson npc_snes_linesearch_type=basic"]
)
def test_ends_at_a_minimum_and_not_at_the_saddle(options):
    unguarded = wells(f"aa_forward=never {options}").solve()
    assert unguarded.reason > 0 and energy(unguarded.solution) > 0.2
    solver = wells(f"aa_objective {options}").solve()
    assert solver.reason > 0
    assert_allclose(abs(solver.solution), abs(MINIMUM), atol=1e-6)
    assert never_rises([energy(x) for x in solver.iterates])


def test_still_accelerates():
    fast, plain = (wells(f"aa_objective {m}").solve() for m in ("", "aa_m=0"))
    assert fast.steps < plain.steps / 2


def test_a_value_that_is_not_finite_refuses_the_step():
    def within_reach(x):
        return energy(x) if abs(x.real[::2]).max() <= 1 + 1e-6 else np.nan

    solver = wells("aa_objective", objective=within_reach).solve()
    assert solver.reason > 0 and "objective" in events(solver.history)
    assert np.isfinite([within_reach(x) for x in solver.iterates]).all()


def watched(options, **keywords):
    string, values = String(options, **keywords), []
    string.snes.setObjective(string.energy)
    string.snes.setMonitor(lambda snes, *_: values.append(string.energy(snes, snes.getSolution())))
    return string, values


DOWNHILL = [
    "snes_type=newtonaa",
    "snes_type=aa_theta aa_objective",
    "snes_type=aa_theta aa_objective npc_snes_type=newtonls",
]


@pytest.mark.parametrize("options", DOWNHILL)
def test_with_bounds(options):
    string, values = watched(options)
    assert_allclose(string.within().solve(-1), on_the_floor(17), atol=1e-7)
    assert never_rises(values)


@pytest.mark.parametrize("options", [DOWNHILL[0], DOWNHILL[2]])
def test_last_newton_step_is_taken_though_the_objective_cannot_see_it(options):
    string, values = watched(f"{options} aa_reuse=false snes_rtol=1e-13", load=waves, cubic=50)
    string.within(-0.2, 0.3).solve()
    assert never_rises(values) and len(values) < 10


@pytest.mark.parametrize("options", ["", "aa_objective=false"])
def test_newtonaa_does_not_climb_to_a_root_with_an_old_matrix(options):
    """The objective of the last solve has a maximum where F has its root."""
    centre, height = np.ones(2), [1.0]
    solver = Solver(
        lambda x: centre,
        np.zeros(2),
        f"snes_type=newtonaa pc_type=lu aa_refresh_cost=30 {options}",
        jacobian=lambda x: np.eye(2),
    )
    solver.snes.setObjective(lambda _, x: height[0] * np.sum((whole(x).real - centre) ** 2) / 2)
    assert solver.solve().solve().solve().reason > 0 and "refresh" not in events(solver.history)
    height[0] = -1.0
    assert (solver.solve().reason > 0) == bool(options)


def test_without_an_objective():
    with raises(ValueError, "snes_aa_theta_objective needs an objective"):
        Solver(descend, START, "aa_objective").solve()


@pytest.mark.parallel(2)
def test_two_ranks():
    alone, split = (wells("aa_objective", c).solve() for c in (PETSc.COMM_SELF, PETSc.COMM_WORLD))
    assert_allclose(split.iterates[:10], alone.iterates[:10], atol=1e-9)
    assert_allclose(abs(split.solution), abs(MINIMUM), atol=1e-6)
    string, values = watched(DOWNHILL[0], comm=PETSc.COMM_WORLD)
    assert_allclose(string.within().solve(), on_the_floor(17), atol=1e-7)
    assert never_rises(values)
