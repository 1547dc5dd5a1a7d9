"""Complex coefficients where they help, and real ones where they would harm."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

from benchmarks.coefficients import evaluations
from benchmarks.problems.complex_maps import not_complex_linear
from snes_aa_theta import Accelerator, fixed_point

OTHERS = {name: (g, start) for name, g, start in not_complex_linear()}


@pytest.mark.parametrize("n", [4, 8, 20])
def test_linear_map_ends_as_gmres_does(n):
    """GMRES takes n steps, and the plain step that follows makes n + 1."""
    factors = 0.95 * np.exp(2j * np.arange(n))
    x, _, steps = fixed_point(lambda x: factors * x + 1, np.zeros(n, complex), m=n + 2)
    assert_allclose(x, 1 / (1 - factors), 1e-6)
    assert len(steps) <= n + 3 and np.iscomplex(steps[-1].alpha).any()


@pytest.mark.parametrize(
    "name",
    ["conjugate 8 0.5", "modulus", "Kerr 0.1", "Gross–Pitaevskii 10", "phase retrieval 10"],
)
def test_other_maps_pay_for_the_test_alone(name):
    assert evaluations(*OTHERS[name], as_pairs=False) <= evaluations(*OTHERS[name], True) + 1


def test_loop_follows_a_map_that_stops_being_complex_linear():
    factors, z = 0.9 * np.exp(2j * np.arange(8)), np.zeros(8, complex)
    accelerator, are_complex = Accelerator(z, m=20), []
    for g in [lambda z: factors * z + 1] + [lambda z: factors * (z + z.real) / 2.5 + 1] * 3:
        z[:] = 0
        for _ in accelerator.iterate():
            accelerator.checkpoint()
            z[:] = g(z)
        assert_allclose(g(z), z, 1e-6)
        are_complex.append(np.iscomplex(accelerator.history[-1].alpha).any())
    assert are_complex[0] and not are_complex[-1]
