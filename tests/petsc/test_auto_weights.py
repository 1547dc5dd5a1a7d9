"""``weights auto``. The reference is the same problem in other units, or with fewer fields."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from petsc4py import PETSc

from snes_aa_theta import set_inner_product

from ..helpers import PythonMap, Solver, contraction, dense_matrix

N = 12  # unknowns in each field
RATES = np.linspace(-0.5, 0.9, N)
AUTO = "aa_weights=auto aa_residual=fixed_point snes_atol=0 "


def leader(a):
    return RATES * a + 0.05 * np.cos(a) + 1


def interleaved(*maps):
    return lambda x: np.column_stack([g(*x.reshape(N, -1).T) for g in maps]).ravel()


def in_units(g, units, options=AUTO, start=0.0, preconditioned=False, **keywords):
    """A solver for which field i is measured in 1 / units[i]."""
    scale = np.tile(units, N)
    solver = Solver(lambda x: scale * g(x / scale), scale * start, options, **keywords)
    solver.x.setBlockSize(len(units))
    solver.scale = scale
    return PythonMap(solver.g).precondition(solver) if preconditioned else solver


def assert_same_iterates(*solvers):
    first, second = (np.array(solver.solve().iterates) / solver.scale for solver in solvers)
    assert all(solver.reason > 0 for solver in solvers)
    if solvers[0].snes.hasNPC():  # when to stop may then depend on F too, which has units
        first, second = first[: len(second)], second[: len(first)]
    assert_allclose(first, second, rtol=1e-6, atol=1e-6)


def changes(solver):
    return sum("weights" in step.events for step in solver.history[1:])


def residuals(g, x):
    return np.linalg.norm((g(x) - x).reshape(N, -1), axis=0)


# Each field starts only once the one before it has moved.
CHAIN = interleaved(
    lambda a, b, c: leader(a) + 0.02 * np.sin(c),
    lambda a, b, c: 0.7 * b + 0.1 * a,
    lambda a, b, c: 0.5 * c + 0.1 * np.sin(b),
)


@pytest.mark.parametrize("g", [contraction(3 * N), CHAIN], ids=["coupled", "chain"])
@pytest.mark.parametrize("units", [(1, 1, 1e9), (1, 1e-9, 1), (1e9, 1, 1e-9), (1e150, 1e-150, 1)])
@pytest.mark.parametrize("preconditioned", [False, True])
def test_units_change_nothing(g, units, preconditioned):
    pair = (in_units(g, u, preconditioned=preconditioned) for u in [(1, 1, 1), units])
    assert_same_iterates(*pair)


def test_first_step_has_the_weights_of_the_first_residual():
    g = contraction(3 * N)
    weights = ",".join(map(str, 1 / residuals(g, np.zeros(3 * N))))
    by_hand = in_units(g, (1, 1, 1), f"aa_weights={weights} aa_residual=fixed_point")
    assert_same_iterates(by_hand, in_units(g, (1, 1, 1)))
    assert by_hand.history[0].residual_norm == pytest.approx(np.sqrt(3))


def test_fields_still_choose_what_counts():
    g, options = contraction(3 * N), AUTO + "aa_fields=0,2"
    pair = [in_units(g, units, options) for units in [(1, 1, 1), (1e9, 1e-9, 1)]]
    assert_same_iterates(*pair)
    assert pair[1].history[0].residual_norm == pytest.approx(np.sqrt(2))


def test_matrix_that_already_undoes_the_units():
    pair = [in_units(CHAIN, units) for units in [(1, 1, 1), (1e9, 1, 1e-9)]]
    for solver in pair:
        set_inner_product(solver.snes, dense_matrix(np.diag(solver.scale**-2.0), solver.x))
    assert_same_iterates(*pair)
    assert_same_iterates(pair[1], in_units(CHAIN, (1, 1, 1)))


@pytest.mark.parallel(2)
def test_ranks_change_nothing():
    for local in (3 * N, 6):
        world = PETSc.COMM_WORLD
        mine = 3 * N - local if world.rank else local
        spread = in_units(CHAIN, (1e9, 1, 1e-9), comm=world, local=mine)
        assert_same_iterates(in_units(CHAIN, (1, 1, 1)), spread)


def test_each_solve_has_its_own_scales():
    used, fresh = (in_units(CHAIN, (1, 1e9, 1)) for _ in range(2))
    used.start = used.scale * np.tile([0, 0, 1e4], N)
    used.solve().start = fresh.start
    assert_same_iterates(used, fresh)


def test_kept_history_outlives_the_change_of_solve():
    load = [1.0]
    pair = [
        in_units(lambda x: CHAIN(x) + load[0], units, AUTO + "aa_keep_history")
        for units in [(1, 1, 1), (1e9, 1, 1e-9)]
    ]
    for time in range(3):
        load[0] += 0.1
        assert_same_iterates(*pair)
        for solver in pair:
            solver.start = solver.solution
            assert not time or (solver.history[0].depth > 0 and not changes(solver))


def rounding(a):
    return (a + 0.3) - 0.3 - a + 1e-17 * np.cos(1e9 * a + RATES)


@pytest.mark.parametrize(
    ("idle", "value", "cost"),
    [
        (lambda a, b: b, 0, 1),
        (lambda a, b: 1 + 4 * rounding(a), 1, 1.5),
        (lambda a, b: rounding(a), 0, 2),  # at first it looks like a field in tiny units
    ],
    ids=["zero", "noise about 1", "noise about 0"],
)
def test_idle_field_does_no_harm(idle, value, cost):
    g, start = interleaved(lambda a, b: leader(a), idle), np.tile([0, value], N)
    alone = in_units(g, (1, 1), "aa_fields=0 aa_residual=fixed_point", start).solve()
    solver = in_units(g, (1, 1), start=start).solve()
    assert solver.reason > 0 and solver.steps <= cost * alone.steps


@pytest.mark.parametrize("first", [0, 1e-320, 1e-17, 1e-8])
@pytest.mark.parametrize("offset", [0, 300])
def test_late_field_does_no_harm(first, offset):
    g = interleaved(lambda a, b: leader(a), lambda a, b: (b + offset) / 2 + np.sin(a) + first)
    start = np.tile([0, offset], N)
    natural = in_units(g, (1, 1), "", start).solve()
    solver = in_units(g, (1, 1e9), start=start).solve()
    assert solver.reason > 0 and solver.steps <= 1.2 * natural.steps + 3 and changes(solver) <= 2
    assert residuals(g, solver.solution / solver.scale).max() < 1e-6


@pytest.mark.parametrize("height", [1e3, 1e6, 1e12])
@pytest.mark.parametrize("safeguards", [True, False])
def test_spike_does_not_loosen_the_tolerance(height, safeguards):
    """The first field passes once through a place where the second's residual is huge."""
    g = interleaved(
        lambda a, b: a / 2 + 1, lambda a, b: leader(b) + height * np.exp(-400 * (a - 1) ** 2)
    )
    options = f"aa_safeguards={safeguards} snes_divergence_tolerance=1e30"
    solver = in_units(g, (1, 1), AUTO + options).solve()
    assert solver.reason > 0
    assert (residuals(g, solver.solution) < 2e-7 * residuals(g, solver.start)).all()


def test_unstable_field_is_still_accelerated():
    g = interleaved(lambda a, b: leader(a), lambda a, b: 1 - 50 * b)
    solver = in_units(g, (1, 1e-9)).solve()
    assert solver.reason > 0 and solver.steps < 40
    assert_allclose(solver.solution[1::2], 1e-9 / 51, rtol=1e-6)


def test_residual_that_is_not_finite_leaves_no_trace():
    g = interleaved(lambda a, b: a / 2 - 0.01 * np.log(a.real), lambda a, b: b / 2)
    pair = [in_units(g, units, start=10.0) for units in [(1, 1), (1e-9, 1)]]
    assert_same_iterates(*pair)
    assert pair[0].calls > pair[0].steps + 1
