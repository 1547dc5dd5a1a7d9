"""`fixed_point` with bounds, with an objective, and with a map of low precision."""

import math

import numpy as np
import pytest
import scipy.optimize
from numpy.testing import assert_allclose

from snes_aa_theta import fixed_point

pytestmark = pytest.mark.filterwarnings("error:fixed_point did not converge")


def recorded(g):
    def wrapper(x, *args):
        wrapper.points.append(x)
        return g(x, *args)

    wrapper.points = []
    return wrapper


def test_obstacle_problem():
    """−u″ = −8 with u(0) = u(1) = 0 and u ≥ −1/4 is 4 (|x − 1/2| − 1/4)₊² − 1/4, at nodes too."""
    n = 24
    exact = 4 * np.maximum(np.abs(np.arange(1, n) / n - 0.5) - 0.25, 0) ** 2 - 0.25
    jacobi = recorded(lambda u: np.convolve(u, [0.5, 0, 0.5], "same") - 4 / n**2)
    result = fixed_point(jacobi, np.full(n - 1, -1.0), bounds=(-0.25, None), rtol=1e-10)
    assert_allclose(result.solution, exact, atol=1e-8)
    assert np.min(jacobi.points) >= -0.25
    plain = fixed_point(jacobi, np.full(n - 1, -1.0), bounds=(-0.25, None), rtol=1e-10, m=0)
    assert len(result.history) < len(plain.history) / 2


@pytest.mark.parametrize(
    ("bounds", "lower", "upper"),
    [
        ((0, 1), 0, 1),
        (([-1, 1, 0], [0, np.inf, 0]), [-1, 1, 0], [0, np.inf, 0]),
        (([None, 0.75, None], None), [-np.inf, 0.75, -np.inf], np.inf),
        (scipy.optimize.Bounds(0, 1), 0, 1),
    ],
)
@pytest.mark.parametrize("start", [5.0, [-7, 9, 0.5]])
def test_separate_unknowns_end_at_their_targets_clipped(bounds, lower, upper, start):
    target = np.array([-2, 0.5, 3])
    g = recorded(lambda x: 0.8 * x + 0.2 * target)
    assert_allclose(fixed_point(g, start, bounds=bounds).solution, target.clip(lower, upper), 1e-6)
    assert all(np.all((lower <= x) & (x <= upper)) for x in g.points)


def test_bounds_of_a_scalar_and_of_a_masked_array():
    assert fixed_point(math.cos, 9, bounds=(0, 0.5)).solution == 0.5
    start = np.ma.array([0, 0, 0], mask=[0, 1, 0])
    x = fixed_point(lambda x: x / 2 + 1, start, bounds=(0, [1, 1, 3])).solution
    assert_allclose(x.compressed(), [1, 2])


def test_start_that_bounds_cannot_hold():
    with pytest.raises(TypeError, match="bounds need a real x0"):
        fixed_point(np.cos, 1j, bounds=(0, 1))
    with pytest.raises(ValueError, match="x0 holds NaN"):
        fixed_point(np.cos, [0, np.nan], bounds=(0, 1))


def well(x, width):
    return (x[0] ** 2 - width**2) ** 2 / 4 + x[1] ** 2 / 2


def descend(x, width):
    return x - 0.2 * np.array([x[0] * (x[0] ** 2 - width**2), x[1]])


def test_double_well_ends_at_a_minimum_and_not_at_the_saddle():
    options = {"args": (1.0,), "forward": "never"}
    assert_allclose(fixed_point(descend, [0.05, 1], **options).solution, [0, 0], atol=1e-6)
    x = fixed_point(descend, [0.05, 1], objective=well, **options).solution
    assert_allclose(np.abs(x), [1, 0], atol=1e-6)


def test_em_for_a_poisson_mixture():
    """The reference is a direct maximisation of the likelihood by SciPy."""
    counts = np.arange(12)
    random = np.random.default_rng(0)
    sample = random.poisson(np.where(random.random(2000) < 0.35, 1.2, 2.8))
    seen = np.bincount(sample, minlength=12)[:12]

    def parts(p):
        means = p[1:, None]
        return np.array([[p[0]], [1 - p[0]]]) * means**counts * np.exp(-means)

    def em(p):
        shares = seen * parts(p) / parts(p).sum(axis=0)
        return np.append(shares[0].sum() / seen.sum(), shares @ counts / shares.sum(axis=1))

    def misfit(p):
        return -sum(n * math.log(density) for n, density in zip(seen, parts(p).sum(axis=0)))

    start = [0.5, 1, 3]
    best = scipy.optimize.minimize(misfit, start, method="Nelder-Mead", tol=1e-9).x
    result = fixed_point(em, start, bounds=(0, [1, None, None]), objective=misfit)
    assert_allclose(result.solution, best, rtol=1e-4)
    assert len(result.history) < 100


def test_objective_that_raises_at_an_accelerated_point_refuses_it():
    """Descent on x − ln x, with a step that makes g smooth beyond the objective's domain."""
    objective = recorded(lambda x: x - math.log(x))
    result = fixed_point(lambda x: x - 0.5 * np.arctan(x - 1), 9.0, objective=objective)
    assert min(objective.points) < 0 and result.solution == pytest.approx(1)


def test_objective_must_be_a_number():
    with pytest.raises(TypeError, match="objective must return one real number"):
        fixed_point(np.cos, np.arange(3), objective=np.sin)


W = 0.1 * np.random.default_rng(0).standard_normal((20, 20))


def layer(x):
    return np.tanh(W @ x + np.linspace(0.1, 1, 20))


@pytest.mark.parametrize("dtype", [np.float32, np.float16, np.complex64])
def test_low_precision_ends_at_its_rounding_level(dtype):
    g = recorded(lambda x: layer(x.astype(dtype)).astype(dtype))
    start = np.zeros(20, np.result_type(dtype, float))
    result = fixed_point(g, start, rtol=1e-13)
    exact = scipy.optimize.fixed_point(layer, np.zeros(20), method="iteration", xtol=1e-12)
    assert_allclose(result.solution, exact, atol=20 * np.finfo(dtype).eps)
    assert len(result.history) < 100
    assert g.points[-1].dtype == result.solution.dtype == start.dtype


def test_single_precision_start_does_not_cut_a_double_precision_map_short():
    x = fixed_point(layer, np.zeros(20, np.float32), rtol=1e-13).solution
    assert_allclose(layer(x), x, atol=1e-12)


def test_noisy_map_says_that_progress_has_stopped():
    noise = np.random.default_rng(0)
    with pytest.warns(RuntimeWarning, match="progress has stopped at the noise floor"):
        fixed_point(lambda x: layer(x) + 1e-6 * noise.standard_normal(20), np.zeros(20))
