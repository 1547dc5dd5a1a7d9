"""The defaults against the user's own iteration, written out here as the reference."""

import math

import numpy as np
import pytest
from numpy.testing import assert_allclose

from snes_aa_theta import fixed_point

from ..helpers import Reason, Solver, events

pytestmark = pytest.mark.filterwarnings("ignore:.*converge:RuntimeWarning")


def plain(g, x):
    """Return the limit of x ← g(x), and the steps that it takes for w to fall by 1e-8."""
    first = np.linalg.norm(g(x) - x)
    for count in range(2000):
        if np.linalg.norm(g(x) - x) <= 1e-8 * first:
            return x, count
        x = g(x)
    raise AssertionError("the plain iteration does not converge")


def yield_stress(limit):
    D = np.diff(np.eye(61), axis=0)[:, 1:-1] * 60

    def g(u):
        viscosity = 1 + limit / np.sqrt((D @ u) ** 2 + 1e-8)
        return np.linalg.solve(D.T @ (viscosity[:, None] * D), np.ones(59))

    return g


def unit(v):
    return v / np.sqrt(1 + np.vdot(v, v).real)


SLOPES = np.linspace(0.3, 1, 5)
MIX = np.eye(6) + 0.2 * np.random.default_rng(5).standard_normal((6, 6))
GAPS = np.linspace(0.002, 0.004, 7)
EIGENVALUES = np.r_[1, 0.9 * np.random.default_rng(3).random(149) ** 0.2]
MAPS = {
    "power law": (lambda s: (1e-10 + s * s) ** 0.3, np.zeros(1)),
    "growth past the divergence tolerance": (lambda s: (1e-20 + s * s) ** 0.35, np.zeros(1)),
    "yield stress": (yield_stress(0.1), np.zeros(59)),
    "bottleneck": (lambda x: x + 0.2 * (GAPS + x**2) * (2 - x) / (1 + x**2), -np.ones(7)),
    "power method": (lambda v: EIGENVALUES * v / np.linalg.norm(EIGENVALUES * v), np.ones(150)),
    "Heron's square roots": (lambda x: (x + np.arange(1, 13) / x) / 2, np.linspace(50, 300, 12)),
    "long drift": (lambda x: x + np.clip(300 - x, -1, 1) / 2, np.arange(3.0)),
    "Newton for sinh": (lambda x: x - (np.sinh(x) - 1) / np.cosh(x), np.array([30.0])),
    "Newton for exponentials": (lambda x: x - 1 + 2 * np.exp(-x), np.linspace(1, 30, 7)),
    "normalised descent": (lambda x: x - unit(SLOPES * (x - 1)), np.linspace(-30, 60, 5)),
    "saturating relaxation": (lambda x: x - (x - 3) / (1 + abs(x - 3)), np.array([40.0, -40])),
    "Huber's loss": (lambda x: x - 0.4 * MIX.T @ np.clip(MIX @ x - 2, -1, 1), 10 * np.arange(6.0)),
}


@pytest.mark.parametrize("name", MAPS)
def test_no_worse_than_the_plain_iteration(name):
    g, start = MAPS[name]
    limit, count = plain(g, start)
    ours = fixed_point(g, start)
    assert ours.converged
    assert_allclose(ours.solution, limit, rtol=1e-4, atol=1e-6)
    assert len(ours.history) <= count + 5


def test_forward_chooses_between_the_fixed_points():
    """0 repels. The other is the root of m = tanh 2m."""

    def solve(forward):
        return fixed_point(lambda m: np.tanh(2 * m), 0.1, forward=forward)

    assert solve("auto") == solve("always")
    assert solve("auto").solution == pytest.approx(0.9575040240772688)
    assert abs(solve("never").solution) < 1e-9
    assert ["repels" in solve(forward).reason for forward in ("auto", "never")] == [False, True]


def test_refused_step_is_a_multiple_of_the_plain_one():
    g, start = MAPS["bottleneck"]
    solver = Solver(g, start).solve()
    refused = [step for step in solver.history if "forward" in step.events]
    assert {step.beta for step in refused} >= {1, 2}
    for step in refused:
        x, following = solver.iterates[step.iteration : step.iteration + 2]
        assert_allclose(following, x + step.beta * (g(x) - x))
    assert "forward" not in events(
        Solver(g, start, "aa_forward=never snes_max_it=80").solve().history
    )


def test_retreat_damps_a_map_that_overshoots():
    result = fixed_point(lambda x: x - np.sinh(x) * np.linspace(0.1, 1, 12), np.full(12, 4.0))
    assert_allclose(result.solution, 0, atol=1e-5)
    assert "retreat" in events(result.history) and result.history[-1].beta < 1


def test_depth_grows_for_a_linear_map():
    rates = np.geomspace(0.003, 3, 200)

    def linear(**options):
        return fixed_point(lambda x: x + 1 - rates * x, np.zeros(200), **options).history

    assert len(linear()) < 1.5 * len(linear(m=30))
    assert max(step.depth for step in linear()) > 30
    tight = linear(max_memory=1e-4)  # room for the first depth, and a little more
    assert 10 <= max(step.depth for step in tight) < 20


@pytest.mark.parametrize("noise", [1e-3, 1e-6])
@pytest.mark.parametrize("n", [3, 50])
def test_noise_floor_ends_promptly_at_the_best_iterate(noise, n):
    random, rates, seen = np.random.default_rng(n), np.linspace(0.1, 0.9, n), []
    solver = Solver(lambda x: rates * x + 1 + noise * random.standard_normal(n), np.zeros(n))
    solver.snes.setMonitor(lambda snes, k, norm: seen.append(norm))
    assert solver.solve().reason == Reason.DIVERGED_LOCAL_MIN
    assert "noise" in solver.history[-1].events and solver.steps < 150
    assert list(solver.solution) == list(solver.iterates[np.argmin(seen)])
    assert_allclose(solver.solution, 1 / (1 - rates), atol=100 * noise)


@pytest.mark.parametrize(
    "g", [lambda x: x + 1, lambda x: x + x**2 + 1, lambda x: x + 2 + np.sin(x), lambda x: x + 0.7]
)
def test_map_with_no_fixed_point_is_given_up(g):
    solver = Solver(g, [0.3, -1.0]).solve()
    assert solver.reason in (Reason.DIVERGED_LOCAL_MIN, Reason.DIVERGED_DTOL)
    assert solver.steps < 1200


@pytest.mark.parametrize("npc", ["newtonls", "ksponly"])
@pytest.mark.parametrize("side", ["right", "left"])
@pytest.mark.parametrize("power", [3, 7])
def test_healthy_newton_is_left_alone(npc, side, power):
    """From afar Newton converges only linearly on a power, which must not be taken for Picard."""
    A = 2 * np.eye(8) - np.eye(8, k=1) - np.eye(8, k=-1)

    def solve(options):
        g = lambda x: x - (A @ x + x**power - 1)  # noqa: E731
        jacobian = lambda x: A + np.diag(power * x ** (power - 1))  # noqa: E731
        options = f"npc_snes_type={npc} snes_npc_side={side} {options}"
        return Solver(g, np.linspace(2, 9, 8), options, jacobian=jacobian).solve()

    assert_allclose(solve("").iterates, solve("aa_m=0").iterates)


@pytest.mark.parametrize("loose", ["npc_ksp_rtol=0.3", "npc_snes_ksp_ew"])
def test_newton_with_loose_linear_solves_is_left_alone(loose):
    A = 2 * np.eye(30) - np.eye(30, k=1) - np.eye(30, k=-1)

    def solve(options):
        g = lambda x: x - (10 * A @ x + x**5 - 1)  # noqa: E731
        jacobian = lambda x: 10 * A + np.diag(5 * x**4)  # noqa: E731
        options = f"npc_snes_type=newtonls npc_pc_type=jacobi {loose} {options}"
        return Solver(g, np.linspace(-3, 4, 30), options, jacobian=jacobian).solve()

    assert_allclose(solve("").iterates, solve("aa_m=0").iterates)


@pytest.mark.parametrize("linear", ["", "npc_pc_type=jacobi npc_ksp_rtol=1e-2"])
def test_picards_matrix_is_still_accelerated(linear):
    A = 2 * np.eye(8) - np.eye(8, k=1) - np.eye(8, k=-1)

    def steps(options):
        g = lambda x: x - (A @ x + x**3 - 0.5)  # noqa: E731
        options = f"npc_snes_type=ksponly {linear} {options}"
        solver = Solver(g, np.zeros(8), options, jacobian=lambda x: A + np.diag(x**2)).solve()
        return solver.steps if solver.reason > 0 else math.inf

    assert steps("") < min(40, steps("aa_m=0 snes_max_it=100") / 2)


def test_basin_is_wider_where_newton_diverges():
    def solve(options):
        options = f"npc_snes_type=ksponly snes_max_it=60 {options}"
        jacobian = lambda x: np.diag(1 / (1 + x**2))  # noqa: E731
        return Solver(lambda x: x - np.arctan(x), [3.0], options, jacobian=jacobian).solve()

    assert solve("aa_m=0").reason < 0 < solve("").reason
    assert "newton_fails" in events(solve("").history)


@pytest.mark.parametrize("largest_rate", [1e-2, 1e-5])
def test_long_steps_of_a_slow_linear_map_are_not_limited(largest_rate):
    rates = largest_rate * np.geomspace(1e-3, 1, 300)
    steps = fixed_point(lambda x: x + 1 - rates * x, np.zeros(300), max_it=100).history
    assert not events(steps) & {"overshoot", "shortened"}
