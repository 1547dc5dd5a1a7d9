"""The same results on any number of ranks, however the unknowns are split."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from petsc4py import PETSc

from snes_aa_theta import set_inner_product

from ..helpers import PythonMap, Solver, contraction, dense_matrix, raises, random_array

N = 24
WORLD = PETSc.COMM_WORLD


@pytest.mark.parallel([2, 3])
def test_partition_changes_nothing():
    random = np.random.default_rng(0)
    root, g = random_array(random, 16, N), contraction(N)
    variants = ["", "aa_damping=adaptive", "aa_damping=secant aa_filter_angle=0.3", "aa_m=0"]
    for case in range(24):
        cuts = np.sort(random.integers(0, N + 1, WORLD.size - 1))
        if case % 5 < 2:  # ranks that own nothing
            cuts[:] = N * (case % 5)
        local = np.diff([0, *cuts, N])[WORLD.rank]
        scale = 10.0 ** random.choice([-200, 0, 0, 200])
        scaled = lambda x, scale=scale: scale * g(x / scale)  # noqa: E731
        options = f"aa_m=4 snes_max_it=12 snes_atol=0 {variants[case % 4]}"
        pair = [
            Solver(scaled, np.zeros(N), options),
            Solver(scaled, np.zeros(N), options, WORLD, local),
        ]
        for solver in pair:
            if case % 3:
                set_inner_product(solver.snes, dense_matrix(root.conj().T @ root, solver.x))
            if case % 3 == 2:
                PythonMap(scaled).precondition(solver)
            solver.solve()
        alone, spread = pair
        assert (spread.reason, spread.steps) == (alone.reason, 12)
        assert_allclose(spread.iterates, alone.iterates, atol=1e-10 * scale)
        assert_allclose(
            [s.theta for s in spread.history], [s.theta for s in alone.history], rtol=1e-7
        )
        assert all(other == spread.history for other in WORLD.tompi4py().allgather(spread.history))


@pytest.mark.parallel(2)
def test_update_that_writes_on_one_rank():
    def update(snes, iteration):
        if iteration == 0 and WORLD.rank == 1:
            snes.getSolution().array[-1] = 0

    solver = Solver(np.cos, np.ones(4), comm=WORLD)
    solver.snes.setUpdate(update)
    assert_allclose(solver.solve().iterates[1], np.cos([1, 1, 1, 0]))


@pytest.mark.parallel(3)
def test_every_rank_gets_the_refusal():
    solver = Solver(np.cos, np.ones(6), comm=WORLD)
    other = PETSc.Vec().createMPI(([2, 1, 3][WORLD.rank], 6))  # right on rank 0 alone
    set_inner_product(solver.snes, dense_matrix(np.eye(6), other))
    with raises(ValueError, "split over the ranks differently"):
        solver.solve()
    with raises(OSError, "snes_aa_theta_csv: cannot write"):
        Solver(np.cos, np.ones(6), "aa_csv=/dev/null/steps.csv", WORLD).solve()
    with raises(MemoryError, "max_memory"):
        local = 10**5 if WORLD.rank == 1 else 0
        Solver(np.cos, np.ones(10**5), "aa_max_memory=0.001", WORLD, local).solve()
