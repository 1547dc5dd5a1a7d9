"""The history on its own, against the vectors that it was given."""

import numpy as np
import pytest
from mpi4py import MPI
from numpy.testing import assert_allclose

from snes_aa_theta._core.history import space
from snes_aa_theta._core.history.window import History
from snes_aa_theta._core.mixing.least_squares import minimise
from snes_aa_theta._core.ranks import Ranks
from snes_aa_theta._core.settings import Settings

SIZE = 40  # more than one block
METRICS = {
    "euclidean": None,
    "definite": np.linspace(1, 3, SIZE),
    "singular": np.repeat([2.0, 0], [3, SIZE - 3]),
}


class Mirror:
    """Feeds a history with random vectors, and checks each answer by the dense formula."""

    def __init__(self, depth, metric="euclidean", dtype=float, scale=1.0, spread=1.0):
        weights = METRICS[metric]
        multiply = None if weights is None else lambda v, out: np.multiply(v, weights, out=out)
        self.metric = np.ones(SIZE) if weights is None else weights
        self.history = History(space.Space(Ranks(None), SIZE, dtype, multiply), depth, 0.7)
        self.random, self.dtype = np.random.default_rng(depth), np.dtype(dtype)
        self.scale, self.spread = scale, spread
        self.tolerance = 1e-3 if self.dtype.char == "f" else 1e-9
        self.common, self.x = self.draw(SIZE), self.draw(SIZE) * scale
        self.xs, self.ws, self.count, self.mixed = [], [], 0, None

    def draw(self, size):
        real, imaginary = self.random.standard_normal((2, size))
        return (real + 1j * imaginary if self.dtype.kind == "c" else real).astype(self.dtype)

    def step(self, beta=0.7, between=lambda: None):
        history, close = self.history, {"rtol": 0, "atol": self.tolerance}
        w = self.common + self.spread * self.draw(SIZE)
        self.count = min(self.count + bool(self.xs), history.depth)
        self.xs.insert(0, self.x / self.scale)
        self.ws.insert(0, w)
        norm = np.sqrt(self.metric @ abs(w) ** 2)
        assert history.measure(-w * self.scale) / self.scale == pytest.approx(norm, self.tolerance)
        between()

        dx, dw = (-np.diff(v[: self.count + 1], axis=0).T for v in (self.xs, self.ws))
        window = history.window()
        assert history.window() is window
        found, wanted = [window.residual, window.differences], [w, dw]
        if self.count and self.mixed is not None:
            found, wanted = [*found, window.predicted], [*wanted, self.mixed]
        found, wanted = np.column_stack(found), np.column_stack(wanted) / norm
        assert_allclose(found.conj().T @ found, wanted.conj().T * self.metric @ wanted, **close)

        gamma = self.draw(self.count) / (1 + self.count)
        self.mixed = w - dw @ gamma
        step, image = beta * self.mixed - dx @ gamma, self.metric * w
        cosine = history.advance(self.x, -w * self.scale, gamma, beta, check=True)
        assert_allclose(self.x / self.scale, self.xs[0] + step, **close)
        expected = np.vdot(step, image).real / np.linalg.norm(step) / norm
        assert_allclose(cosine, expected, **close)
        norms = np.linalg.norm([self.x / self.scale, step], axis=1)
        assert_allclose(np.divide(history.space.deferred, self.scale), norms, self.tolerance)


@pytest.fixture(autouse=True)
def several_blocks(monkeypatch):
    monkeypatch.setattr(space, "BLOCK", 256)
    with np.errstate(all="ignore"):
        yield


@pytest.mark.parametrize("metric", METRICS)
@pytest.mark.parametrize("spread", [1, 1e-6])
@pytest.mark.parametrize(
    ("dtype", "scale"), [(float, 1), (float, 1e-290), (float, 1e300), (complex, 1), ("f", 1e30)]
)
def test_windows_steps_and_cosines(metric, spread, dtype, scale):
    """The least scale needs no subnormal numbers, which a Firedrake kernel can turn off."""
    mirror = Mirror(4, metric, dtype, scale, spread)
    for k in range(20):
        mirror.step(beta=0.7 if k % 3 else 0.4)


@pytest.mark.parametrize("metric", METRICS)
@pytest.mark.parametrize("steps_before", [0, 2, 5, 7])
@pytest.mark.parametrize("after_measure", [False, True])
def test_growing_keeps_the_differences(metric, steps_before, after_measure):
    mirror = Mirror(3, metric)
    for _ in range(steps_before):
        mirror.step()
    if after_measure:
        mirror.step(between=lambda: mirror.history.grow(8))
    else:
        mirror.history.grow(8)
    for _ in range(12):
        mirror.step(beta=0.5)
    assert len(mirror.history) == 8

    mirror.history.clear(2)
    mirror.xs, mirror.ws, mirror.count = [], [], 0
    for _ in range(9):
        mirror.step()
    assert len(mirror.history) == 2


@pytest.mark.parametrize("metric", METRICS)
@pytest.mark.parametrize("dtype", [float, complex])
@pytest.mark.parametrize("spread", [1, 1e-6])
@pytest.mark.parametrize(("steps", "depth"), [(0, 3), (3, 5), (9, 5), (9, 2), (9, 0)])
def test_differences_can_be_taken_out_and_loaded(metric, dtype, spread, steps, depth):
    first, second = Mirror(5, metric, dtype, spread=spread), Mirror(depth, metric, dtype)
    for _ in range(steps):
        first.step()
    dx, dw = first.history.differences()
    for found, points in ((dx, first.xs), (dw, first.ws)):
        wanted = -np.diff(np.reshape(points[:6], (-1, SIZE)), axis=0)
        assert_allclose(found, wanted, rtol=0, atol=1e-12)

    second.step()
    history, x, w = second.history, second.x, second.draw(SIZE)
    history.load(np.vstack([dx, w * np.nan]), np.vstack([dw, w]))
    dx, dw = dx[:depth], dw[:depth]
    assert len(history) == len(dx)
    assert_allclose(history.differences(), (dx, dw), rtol=0, atol=1e-12)
    norm = history.measure(-w)
    columns = history.window().differences * norm
    assert_allclose(columns.conj().T @ columns, dw.conj() * second.metric @ dw.T, rtol=1e-7)
    gamma = second.draw(len(dx))
    wanted = x - gamma @ dx + 0.4 * (w - gamma @ dw)
    history.advance(x, -w, gamma, 0.4)
    assert_allclose(x, wanted, rtol=0, atol=1e-11)


@pytest.mark.parallel(2)
def test_loading_on_ranks_that_own_all_or_nothing():
    dx, dw = np.random.default_rng(0).standard_normal((2, 3, SIZE))
    for cut in (0, 17):
        mine = slice(cut, None) if MPI.COMM_WORLD.rank else slice(cut)
        history = History(space.Space(Ranks(MPI.COMM_WORLD), len(dx[0, mine]), float), 4, 1.0)
        history.load(dx[:, mine], dw[:, mine])
        assert_allclose(history.differences(), (dx[:, mine], dw[:, mine]), rtol=0, atol=1e-13)
        history.measure(dw[1, mine] - dw[2, mine])
        mix = minimise(history.window(), 3, Settings(), history.space.eps)
        assert_allclose(mix.gamma, [0, -1, 1], atol=1e-13)


def test_differences_join_the_points_that_were_measured():
    mirror = Mirror(3)
    history, x = mirror.history, mirror.x
    for _ in range(3):
        mirror.step()
        history.retake_plain(x, 0.3)
        assert_allclose(x, mirror.xs[0] + 0.3 * mirror.ws[0])
        mirror.mixed = None
        mirror.step()
        history.shorten(x, 0.5)
        assert np.isnan(history.measure(np.full(SIZE, np.inf)))
        mirror.mixed = None
        mirror.step()
        np.clip(x, -1, 1, out=x)


# With M no row's products are taken afresh, so a tiny new part of a residual can be lost.
@pytest.mark.parametrize(("metric", "lost"), [("euclidean", 1e-14), ("definite", 1e-10)])
@pytest.mark.parametrize("depth", [2, 10, 20])
def test_gain_stays_accurate_through_a_long_slow_solve(metric, lost, depth):
    """The gain is that of its own coefficients, applied in extended precision."""
    mirror = Mirror(depth, metric)
    history, x, ws = mirror.history, np.zeros(SIZE), []
    rates = np.geomspace(1e-7, 1e-3, SIZE)
    for k in range(120):
        residual = rates * x - 1
        if k % 25 == 24:
            assert np.isnan(history.measure(residual * np.nan))
        norm = history.measure(residual)
        mix = minimise(history.window(), len(history), Settings(), history.space.eps)
        ws.append(-residual.astype(np.longdouble))
        window = np.array(ws[-len(mix.alpha) :])
        mixed = window[-1] - mix.gamma[::-1] @ np.diff(window, axis=0)
        assert norm == pytest.approx(np.sqrt(mirror.metric @ residual**2), 1e-14)
        rounding = 1e-7 + lost * np.abs(mix.alpha).sum()
        assert abs(np.sqrt(mirror.metric @ mixed**2) / norm - mix.theta) < rounding
        history.advance(x, residual, mix.gamma, 1.0)


@pytest.mark.parametrize("factor", [0, 1e-9, 1e-200, 1e200])
def test_sudden_change_of_size_in_a_slow_solve(factor):
    mirror = Mirror(4, spread=1e-6)
    for _ in range(8):
        mirror.step()
    norm = mirror.history.measure(factor * mirror.common)
    assert norm == pytest.approx(factor * np.linalg.norm(mirror.common), rel=1e-14, abs=0)
    assert np.linalg.norm(mirror.history.window().residual) == pytest.approx(1 if factor else 0)
    mirror.step()
