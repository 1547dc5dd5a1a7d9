"""The counted costs of a step: products with M, reductions, and memory."""

import tracemalloc

import numpy as np
import pytest
from petsc4py import PETSc

from snes_aa_theta import fixed_point, set_inner_product
from snes_aa_theta._numerics.space import Space

from ..helpers import Solver, raises


class CountedDiagonal:
    products = 0

    def mult(self, matrix, x, y):
        self.products += 1
        y.setArray(x.getArray(readonly=True) * np.linspace(1, 2, x.getSize()))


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
    assert 2 <= most_reductions <= 3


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


def test_huge_depth_on_a_small_problem():
    assert fixed_point(np.cos, np.linspace(0, 1, 5), m=10**9).converged


def test_history_that_cannot_fit_is_refused_with_its_size():
    with raises(MemoryError, r"m 1000000000: .* needs \d.* GiB.*max_memory"):
        fixed_point(np.cos, np.ones(10**6), m=10**9, max_it=10**9)
    with raises(MemoryError, "limit is 0.001 GiB"):
        fixed_point(np.cos, np.ones(10**5), max_memory=0.001)
