"""The counted costs of a step: passes, products with M, reductions, and memory."""

import tracemalloc
from collections import Counter

import numpy as np
import pytest
from petsc4py import PETSc

from snes_aa_theta import fixed_point, set_inner_product
from snes_aa_theta._core.history import passes
from snes_aa_theta._core.history.space import Space
from snes_aa_theta._core.history.window import History
from snes_aa_theta._core.mixing.least_squares import minimise
from snes_aa_theta._core.ranks import Ranks
from snes_aa_theta._core.settings import Settings

from ..helpers import Solver, events, raises


class CountedDiagonal:
    products = 0

    def mult(self, matrix, x, y):
        self.products += 1
        y.setArray(x.getArray(readonly=True) * np.linspace(1, 2, x.getSize(), dtype="f4"))


@pytest.mark.parametrize("m", [1, 5, 25])
@pytest.mark.parametrize("largest_rate", [1, 1e-3])
def test_at_most_two_products_and_three_reductions_a_step(m, largest_rate, monkeypatch):
    rates = largest_rate * np.geomspace(1e-3, 1, 300)
    solver = Solver(lambda x: x + 1 - rates * x, np.zeros(300), f"aa_m={m} snes_max_it=60")
    M, reductions, counts, add = CountedDiagonal(), [], [], Space.sum
    matrix = PETSc.Mat().createPython((300, 300), M, comm=PETSc.COMM_SELF)
    matrix.setUp()
    set_inner_product(solver.snes, matrix)
    monkeypatch.setattr(Space, "sum", lambda self, v: reductions.append(1) or add(self, v))
    solver.snes.setMonitor(lambda *_: counts.append((M.products, len(reductions))))
    assert solver.solve().steps == 60
    most_products, most_reductions = np.diff(counts, axis=0).max(axis=0)
    assert 1 <= most_products <= 2
    # After a refused step, each step's direction is measured.
    assert 2 <= most_reductions <= 3 + ("forward" in events(solver.history))


@pytest.mark.parametrize(("m", "max_it", "depth"), [(20, 60, 20), (10**9, 6, 5)])
def test_memory_is_two_vectors_for_each_usable_depth_and_a_few(m, max_it, depth):
    n = 100_000
    rates = np.geomspace(1e-4, 1, n)
    solver = Solver(None, np.zeros(n), f"aa_m={m} snes_max_it={max_it}")
    solver.snes.monitorCancel()

    def function(snes, x, f):
        np.multiply(x.array_r, rates, out=f.array)
        f.shift(-1)

    solver.snes.setFunction(function, solver.x.duplicate())
    tracemalloc.start()
    solver.solve()
    peak = tracemalloc.get_traced_memory()[1] / (n * np.dtype(PETSc.ScalarType).itemsize)
    tracemalloc.stop()
    assert 2 * depth < peak < 2 * depth + 11


def iterate(history, rates, steps):
    x = np.zeros(len(rates))
    for _ in range(steps):
        residual = rates * x - 1
        history.measure(residual)
        mix = minimise(history.window(), len(history), Settings(), history.space.eps)
        history.advance(x, residual, mix.gamma, 1.0, check=True)


@pytest.mark.parametrize("m", [3, 10, 30])
@pytest.mark.parametrize("slow", [False, True])
def test_one_pass_over_the_basis_a_step_in_both_regimes(m, slow, monkeypatch):
    """The two spectra of the benchmark, and the counts in docs/history.md."""
    calls = Counter()

    def count(owner, name):
        function = getattr(owner, name)
        monkeypatch.setattr(owner, name, lambda *given: calls.update([name]) or function(*given))

    for name in ("load", "load_less", "subtract", "compact"):
        count(passes, name)
    count(Space, "sum")
    rates = np.geomspace(*((1e-7, 1e-3) if slow else (1e-4, 1)), 2000)
    iterate(History(Space(Ranks(None), 2000, float), m, 1.0), rates, 60)
    assert calls["load"] + calls["load_less"] == 60
    assert calls["sum"] == 2 * 60 + calls["subtract"]
    if slow:
        assert calls["load_less"] > 50
        assert calls["subtract"] <= 20  # rounding moves it between 1 and 12
        assert 0 < calls["compact"] <= 60 / (3 if m < 10 else 4)
    else:
        assert calls.keys() == {"load", "sum"}


def test_growing_takes_only_the_memory_for_the_new_rows():
    n = 50_000
    tracemalloc.start()
    history = History(Space(Ranks(None), n, float), 10, 1.0)
    iterate(history, np.geomspace(1e-4, 1, n), 13)
    before = tracemalloc.get_traced_memory()[0]
    history.grow(30)
    history.clear(10)
    history.grow(30)
    after = tracemalloc.get_traced_memory()[0]
    tracemalloc.stop()
    assert before / (8 * n) == pytest.approx(2 * 10 + 7, abs=0.5)
    assert after / (8 * n) == pytest.approx(2 * 30 + 7, abs=0.5)


def test_huge_depth_on_a_small_problem():
    assert fixed_point(np.cos, np.linspace(0, 1, 5), m=10**9).converged


def test_history_that_cannot_fit_is_refused_with_its_size():
    with raises(MemoryError, r"m 1000000000: .* needs \d.* GiB.*max_memory"):
        fixed_point(np.cos, np.ones(10**6), m=10**9, max_it=10**9)
    with raises(MemoryError, "limit is 0.001 GiB"):
        fixed_point(np.cos, np.ones(10**5), max_memory=0.001)
