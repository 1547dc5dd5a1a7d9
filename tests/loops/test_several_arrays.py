"""`fixed_point` on tuples and dicts, on several ranks, and with no PETSc."""

import math
from collections import namedtuple

import numpy as np
import pytest
from mpi4py import MPI
from numpy.testing import assert_allclose

from snes_aa_theta import fixed_point

from ..helpers import DOTTIE, run

pytestmark = pytest.mark.filterwarnings("error:fixed_point did not converge")
WORLD = MPI.COMM_WORLD
Pair = namedtuple("Pair", "u v")


def test_tuple_and_dict_of_unlike_shapes():
    def g(s):
        return np.cos(s[0]) * 2 * s[1].mean(), 0.5 * s[1] + 0.25

    a, b = fixed_point(g, (np.zeros(3), np.ones((2, 2)))).solution
    assert_allclose(a, np.full(3, DOTTIE), 1e-6)
    assert_allclose(b, np.full((2, 2), 0.5), 1e-6)
    start = {"a": np.zeros(3), "b": 0.0}
    x = fixed_point(lambda s: {"b": s["a"].mean(), "a": np.cos(s["a"])}, start).solution
    assert list(x) == ["a", "b"] and x["b"] == pytest.approx(DOTTIE) and not start["a"].any()


def test_nested_named_and_complex_parts_keep_their_form():
    def g(s):
        u, v = s["pair"].u, s["pair"].v
        return {"pair": (np.cos(u), v / 2 + 1j * u), "rest": [s["rest"][0] / 2 + 1, 3]}

    start = {"pair": Pair(np.zeros(3), np.zeros(3, complex)), "rest": [[0, 0], 0]}
    x = fixed_point(g, start).solution
    assert type(x["pair"]) is Pair and x["pair"].u.dtype == float
    assert_allclose(x["pair"].v, 2j * DOTTIE, 1e-6)
    assert_allclose(x["rest"][0], [2, 2], 1e-6)


@pytest.mark.parametrize("start", [(1, 2.0), [1, 2], ((1, 2), (3, 4)), [np.ones(2), np.ones(2)]])
def test_numbers_in_a_tuple_or_list_are_one_array(start):
    x = fixed_point(lambda x: np.cos(x.copy()), start).solution
    assert type(x) is np.ndarray and x.shape == np.shape(start)


def test_like_arrays_are_a_tuple_unless_g_needs_or_returns_a_matrix():
    start = np.zeros(3), np.ones(3)
    assert type(fixed_point(lambda s: (np.cos(s[1]), s[0]), start).solution) is tuple
    assert_allclose(fixed_point(lambda x: x / 2 + 1, start).solution, np.full((2, 3), 2))
    assert fixed_point(np.cos, start).solution.shape == (2, 3)


@pytest.mark.parametrize("unit", [1e-12, 1, 1e12])
def test_each_part_converges_whatever_its_unit(unit):
    rates = np.linspace(0.1, 0.95, 30)

    def g(s):
        return np.cos(s[0]), rates * s[1] + unit * (1 - rates) * s[0].mean()

    result = fixed_point(g, (np.zeros(3), np.zeros(30)))
    assert_allclose(result.solution[0], DOTTIE, 1e-6)
    assert_allclose(result.solution[1], unit * DOTTIE, 1e-6)


def test_atol_is_in_the_parts_own_units():
    def g(s):
        return {key: 0.9 * value + 1e4 for key, value in s.items()}

    x = fixed_point(g, {"a": 0, "b": np.zeros(2)}, m=0, rtol=0, atol=1e-3).solution
    assert 1e-4 < g(x)["a"] - x["a"] < 1e-3


def test_bounds_for_some_parts():
    def g(s):
        return {key: value / 2 + 1 for key, value in s.items()}

    start = {"a": np.zeros(2), "b": 0.0, "z": 0j}
    x = fixed_point(g, start, bounds=({"b": 3}, {"a": [1, 5]})).solution
    assert_allclose([*x["a"], x["b"], x["z"]], [1, 2, 3, 2], 1e-6)


def nested(levels):
    return {"a": nested(levels - 1)} if levels else np.zeros(2)


def test_nesting_has_a_limit():
    assert fixed_point(lambda s: s, nested(32)).converged
    endless = []
    endless += [endless, endless]
    for start in (nested(33), endless):
        with pytest.raises(ValueError, match="x0 is nested too deeply.*32 levels"):
            fixed_point(lambda s: s, start)


@pytest.mark.parametrize(
    ("g", "error", "message"),
    [
        (lambda s: {"a": s["a"]}, ValueError, r"form of x0, a dict with the keys \['a', 'b'\]"),
        (lambda s: {**s, "b": 1}, ValueError, r"form of x0\['b'\], a tuple or list of 2"),
        (lambda s: {**s, "a": np.ones(3)}, ValueError, r"x0\['a'\] has shape \(2,\)"),
        (lambda s: {**s, "a": 1j * s["a"]}, TypeError, r"x0\['a'\] is real"),
    ],
)
def test_value_of_another_form_names_the_part(g, error, message):
    with pytest.raises(error, match=message):
        fixed_point(g, {"a": np.ones(2), "b": (np.ones(1), 2)})


@pytest.mark.parallel(2)
def test_ranks_change_nothing_and_share_every_error():
    rates = np.linspace(0.1, 0.9, 12)
    alone = fixed_point(lambda x: rates * np.cos(x), np.zeros(12), bounds=(0, 0.5))
    for cut in (5, 0):
        mine = np.split(np.arange(12), [cut])[WORLD.rank]
        g = lambda x, mine=mine: rates[mine] * np.cos(x)  # noqa: E731
        spread = fixed_point(g, np.zeros(len(mine)), bounds=(0, 0.5), comm=WORLD)
        assert len(spread.history) == len(alone.history)
        assert_allclose(spread.solution, alone.solution[mine], atol=1e-12)

    def logarithm(x):  # acceleration leaves its domain, on one rank
        return np.array([x[0] / 2 - 0.01 * math.log(x[0])]) if WORLD.rank else x

    assert fixed_point(logarithm, np.full(WORLD.rank, 10.0), comm=WORLD).converged
    with pytest.raises(KeyError, match="mine"):
        fixed_point(lambda x: {}["mine"] if WORLD.rank else x, np.ones(2), comm=WORLD)
    with pytest.raises(ValueError, match="g returned shape"):
        fixed_point(lambda x: x[WORLD.rank :], np.ones(2), comm=WORLD)
    with pytest.raises(ValueError, match="same parts in the same order"):
        fixed_point(lambda x: x, {WORLD.rank: np.ones(2)}, comm=WORLD)


WITHOUT_PETSC = """
import numpy as np, snes_aa_theta
from snes_aa_theta import *
assert fixed_point(np.cos, 1.0, monitor=True).converged
x = np.ones(2)
for step in Accelerator(x).iterate():
    x[:] = np.cos(x)
print(x)
from snes_aa_theta import history
"""


def test_arrays_need_neither_petsc4py_nor_mpi4py():
    hidden = "import sys; sys.modules.update(petsc4py=None, mpi4py=None)"
    result = run("python", "-W", "error", "-c", hidden + WITHOUT_PETSC, status=1)
    assert "0.739085" in result.stdout
    last = result.stderr.splitlines()[-1]
    assert last.startswith("ImportError: snes_aa_theta.history needs petsc4py and mpi4py")
    assert "ModuleNotFoundError" in last  # the cause


def test_types_are_registered_without_loading_the_loops():
    program = """
import sys, snes_aa_theta
from petsc4py import PETSc
PETSc.SNES().create().setType("aa_theta")
assert not [name for name in sys.modules if name.startswith("snes_aa_theta._loops")]"""
    run("python", "-c", program)
