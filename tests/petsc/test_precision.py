"""Limits that depend on PETSc's precision, stated so that they hold in any."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from petsc4py import PETSc

from snes_aa_theta import set_inner_product

from ..helpers import EPS, Reason, Solver, contraction, dense_matrix

N = 20
G = contraction(N)
LARGEST = float(np.finfo(PETSc.RealType).max)


@pytest.mark.parametrize("power", [-0.75, -0.55, 0.55, 0.9])
@pytest.mark.parametrize("weighted", [False, True])
def test_values_whose_squares_are_out_of_range(power, weighted):
    def solve(scale):
        solver = Solver(lambda x: scale * G(x / scale), np.zeros(N), "snes_atol=0")
        if weighted:
            set_inner_product(solver.snes, dense_matrix(np.diag(np.arange(1.0, N + 1)), solver.x))
        return solver.solve()

    unit, scaled = solve(1), solve(LARGEST**power)
    assert (scaled.reason, scaled.steps) == (Reason.CONVERGED_FNORM_RELATIVE, unit.steps)
    assert_allclose(scaled.solution / LARGEST**power, unit.solution, atol=1e-9)


@pytest.mark.parametrize("options", ["", "snes_stol=0 snes_atol=0 aa_safeguards=false"])
def test_a_tolerance_below_rounding_costs_no_accuracy(options):
    solver = Solver(G, np.zeros(N), f"snes_rtol=0 snes_max_it=150 {options}").solve()
    assert solver.residual < 100 * EPS
    assert solver.reason > 0 or options


def test_a_late_field_that_dwarfs_the_first_is_no_runaway():
    unit = 1e3 / EPS
    g = lambda x: np.array([np.cos(x[0]), x[1] / 2 + unit * np.sin(x[0])])  # noqa: E731
    solver = Solver(g, np.zeros(2), "aa_weights=auto aa_residual=fixed_point")
    solver.x.setBlockSize(2)
    assert solver.solve().reason > 0
    assert_allclose(g(solver.solution), solver.solution, rtol=1e-7)
