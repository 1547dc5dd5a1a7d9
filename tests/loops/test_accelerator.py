"""`Accelerator` on arrays and Vecs. References are dense solves, and `fixed_point`."""

import csv
import gc
import math
import weakref

import numpy as np
import pytest
from mpi4py import MPI
from numpy.testing import assert_allclose, assert_array_equal
from petsc4py import PETSc

from snes_aa_theta import Accelerator, ConvergenceError, Step, fixed_point
from snes_aa_theta._petsc.ffi import capi

from ..helpers import DOTTIE

WORLD = MPI.COMM_WORLD
N = 30
A = np.diag(np.linspace(0.1, 0.9, N)) + 0.02 * np.eye(N, k=1)
EXACT = np.linalg.solve(np.eye(N) - A, np.ones(N))


def linear(x, load=1.0):
    return A @ x + load


def solve(accelerator, x, g=linear, **tolerances):
    """Return the number of passes."""
    for step in accelerator.iterate(**tolerances):  # noqa: B007
        x[...] = g(x)
    return step.iteration + 1


def test_passes_are_those_of_fixed_point_and_the_last_value_stays(tmp_path):
    x, seen, written, steps = np.zeros(N), [], [], []
    accelerator = Accelerator(x, m=4, csv=tmp_path / "a.csv", monitor=tmp_path / "a.txt")
    for step in accelerator.iterate(rtol=1e-9):
        steps.append(step)
        seen.append(x.copy())
        x[:] = np.cos(linear(x))
        written.append(x.copy())
    result = fixed_point(lambda x: np.cos(linear(x)), np.zeros(N), m=4, rtol=1e-9)
    assert accelerator.history == result.history and accelerator.reason == result.reason
    assert_array_equal(seen[-1], result.solution)
    assert_array_equal(x, written[-1])
    assert all(type(step) is Step for step in steps) and steps[0].residual_norm == math.inf
    assert [step.iteration for step in steps] == list(range(len(seen)))
    assert [step.theta for step in steps[1:]] == [step.theta for step in result.history]
    second = solve(accelerator, x) - 1
    rows = list(csv.DictReader((tmp_path / "a.csv").read_text().splitlines()))
    assert [row["solve"] for row in rows] == ["0"] * len(result.history) + ["1"] * second
    assert len((tmp_path / "a.txt").read_text().splitlines()) == len(rows)


@pytest.mark.parametrize(
    ("g", "words"),
    [(lambda x: 1 + x * x, "max_it"), (lambda x: x * np.nan, "not finite")],
)
def test_failure_raises_and_leaves_the_best_iterate(g, words):
    x, seen = np.array([2.0, 3.0]), []
    accelerator = Accelerator(x)
    with pytest.raises(ConvergenceError, match=words):
        solve(accelerator, x, lambda x: seen.append(x.copy()) or g(x), max_it=9)
    assert len(seen) == (9 if words == "max_it" else 1)
    assert_array_equal(x, min(seen, key=lambda x: np.linalg.norm(g(x) - x)))
    solve(accelerator, x, np.cos)
    assert_allclose(x, DOTTIE)


@pytest.mark.parametrize("keep_history", [False, True])
def test_break_and_exception_leave_it_usable(keep_history):
    x = np.zeros(N)
    accelerator = Accelerator(x, keep_history=keep_history)
    for step in (abandoned := accelerator.iterate()):
        x[:] = written = linear(x)
        if step.iteration == 3:
            break
    assert_array_equal(x, written)
    with pytest.raises(KeyError):
        solve(accelerator, x, lambda x: {}[0] if len(accelerator.history) == 2 else linear(x))
    for step in accelerator.iterate():
        x[:] = linear(x)
        if step.iteration == 2:
            with pytest.raises(RuntimeError, match="has begun another"):
                next(abandoned)
    assert_allclose(x, EXACT, 1e-7)


def test_abandoned_loop_leaves_no_cycle():
    x = np.zeros(N)
    gc.disable()
    try:
        for _ in Accelerator(x, callback=lambda step: None).iterate():
            break
        alive = weakref.ref(x)
        del x
        assert alive() is None
    finally:
        gc.enable()


def test_kept_history_shortens_a_time_loop():
    def passes(keep_history):
        x = np.zeros(N)
        accelerator = Accelerator(x, keep_history=keep_history, m=N)
        count = sum(solve(accelerator, x, lambda x, t=t: linear(x, t)) for t in range(1, 6))
        assert_allclose(x, 5 * EXACT, 1e-6)
        return count

    assert passes(True) < passes(False) / 2


@pytest.mark.parametrize("start", [0 * EXACT, EXACT, EXACT * (1 + 1e-14)])
def test_load_that_is_solved_already(start):
    x = start.copy()
    assert solve(Accelerator(x), x, lambda x: linear(x, start.any())) < 30
    assert_allclose(x, start, 1e-13)


def test_inner_solver_of_finite_tolerance():
    random, x = np.random.default_rng(0), np.zeros(N)

    def inexact(x):
        return linear(x) * (1 + 1e-10 * random.standard_normal(N))

    accelerator = Accelerator(x)
    counts = [solve(accelerator, x, inexact, rtol=1e-6) for _ in range(4)]
    assert max(counts[2:]) < 10 and "gain nothing" in accelerator.reason
    solve(Accelerator(x), x, inexact, rtol=1e-6)  # with no earlier loop to go by
    assert_allclose(x, EXACT, 1e-8)
    with pytest.raises(ConvergenceError, match="noise floor"):
        solve(Accelerator(x), x, inexact, rtol=1e-12)


def test_distant_origin_is_no_excuse():
    x = np.full(N, 1e8)
    solve(Accelerator(x), x, lambda x: 1e8 + linear(x - 1e8), rtol=1e-6)
    assert_allclose(x - 1e8, EXACT, 1e-4)


def test_nan_refuses_a_point():
    x = np.array(10.0)
    accelerator = Accelerator(x)
    solve(accelerator, x, lambda x: x / 2 - 0.01 * math.log(x) if x > 0 else math.nan)
    assert x == pytest.approx(-0.02 * math.log(x), abs=1e-6)
    assert any("backtrack" in step.events for step in accelerator.history)


def test_views_precisions_and_units():
    block = np.zeros((N, 3))
    state = {"u": block[::-1, 0], "rest": (block[:, 2], np.zeros(2, np.float32), np.array(0j))}
    u, (v, single, z) = state.values()
    for _ in Accelerator(state).iterate(rtol=1e-6):
        u[:], v[:] = linear(u, 1e9), linear(v, 1e-18 * u[0] / EXACT[0])
        single[:], z[...] = np.cos(single), z.conj() / 2 + 3j
    assert_allclose(np.array([u / 1e9, v * 1e9]), [EXACT, EXACT], 1e-4)
    assert_allclose([*single, z], [DOTTIE, DOTTIE, 2j], 1e-5)
    assert not block[:, 1].any()


def test_single_precision_ends_at_its_rounding_level_and_within_bounds():
    x, seen = np.zeros(N, np.float32), []
    solve(Accelerator(x, bounds=(0.7, None)), x, lambda x: seen.append(x.min()) or linear(x))
    assert_allclose(x, EXACT, 1e-4)
    assert float(min(seen)) >= 0.7


def test_dict_may_be_given_new_arrays():
    state = {"x": np.zeros(N)}
    for _ in Accelerator(state).iterate():
        state["x"] = linear(state["x"])
    assert_allclose(state["x"], EXACT, 1e-6)


def test_body_that_makes_a_new_array_is_warned():
    x, y = np.zeros(N), np.zeros(N)
    with pytest.warns(RuntimeWarning, match=r"let go of state\[1\] without changing it") as caught:
        for _ in Accelerator((x, y)).iterate():
            x[:], y = linear(x), linear(y)
    assert [warning.filename for warning in caught] == [__file__]


@pytest.mark.skipif(not hasattr(capi.library, "VecLockReadPop"), reason="this PETSc has no locks")
def test_vec_that_petsc_has_lent_is_read_only():
    def residual(snes, x, f):
        with pytest.raises(ValueError, match=r"state\['x'\] is read-only"):
            Accelerator({"f": f, "x": x})
        f.set(7)

    snes, f = PETSc.SNES().create(PETSc.COMM_SELF), PETSc.Vec().createSeq(2)
    snes.setFunction(residual, f)
    snes.computeFunction(f.duplicate(), f)
    assert f.sum() == 14


def test_bounds_are_read_again_for_each_loop():
    x, lower = np.zeros(3), np.zeros(3)
    accelerator = Accelerator(x, bounds=(lower, 2.5))
    for target, expected in ([1, 2, 3], [1, 2, 2.5]), ([2, 1, 0], [2, 2, 2.5]):
        for _ in accelerator.iterate():
            assert (lower <= x).all() and (x <= 2.5).all()
            x[:] = (x + target) / 2
        assert_allclose(x, expected, 1e-7)
        assert (lower <= x).all() and (x <= 2.5).all()
        lower[:] = x


def test_objective_and_callback():
    """Descent on a double well, from near the saddle."""
    x = np.array([0.05, 1])
    accelerator = Accelerator(
        x,
        forward="never",
        objective=lambda x: (x[0] ** 2 - 1) ** 2 / 4 + x[1] ** 2 / 2,
        callback=lambda step: {"beta": 0.9},
    )
    solve(accelerator, x, lambda x: x - 0.2 * np.array([x[0] ** 3 - x[0], x[1]]))
    assert_allclose(np.abs(x), [1, 0], atol=1e-6)
    assert {step.beta for step in accelerator.history} == {0.9}


X = np.zeros(4)


@pytest.mark.parametrize(
    ("state", "options", "error", "message"),
    [
        ({"a": X, "b": np.broadcast_to(1.0, 2)}, {}, ValueError, r"state\['b'\] is read-only"),
        ((X, np.arange(2)), {}, TypeError, r"state\[1\] has the type int"),
        ({"a": X, "b": X}, {}, ValueError, r"state\['b'\] is given twice.*state\['a'\]"),
        ((X[:3], X[2:]), {}, ValueError, r"state\[1\] is given twice"),
        ((X, 1.0), {}, TypeError, r"state\[1\] must be a NumPy array"),
        (
            (X, PETSc.Vec().create()),
            {},
            ValueError,
            r"state\[1\] is a Vec that has not been set up",
        ),
        ({}, {}, ValueError, "state holds no array"),
        (X, {"depth": 1}, TypeError, "Accelerator has no option 'depth'"),
        (X, {"norm": "mass"}, ValueError, "norm mass needs a function space"),
        (X, {"handover": 0.1}, ValueError, "handover needs a matrix"),
        ((X[::2], X[1::2]), {"bounds": ((0, [0, 0, 0]), 1)}, ValueError, r"fit state\[1\]'s"),
        ({"a": X}, {"bounds": ({"b": 0}, 1)}, ValueError, "bounds must have the form of state"),
    ],
)
def test_errors_name_the_part_or_the_option(state, options, error, message):
    with pytest.raises(error, match=message):
        Accelerator(state, **options)


@pytest.mark.parametrize("in_place", [False, True])
def test_part_whose_size_changes(in_place):
    state = {"a": np.ones(2), "b": np.ones(2)}
    with pytest.raises(ValueError, match=r"state\['b'\] has changed its size"):
        for _ in Accelerator(state).iterate():
            state["b"].resize(3, refcheck=False) if in_place else state.update(b=np.ones(3))


@pytest.mark.parallel([1, 2])
def test_ghosts_nests_empty_ranks_and_shared_errors():
    rank, size = WORLD.rank, WORLD.size
    ghosted = PETSc.Vec().createGhost([(2 * rank + 2) % (2 * size)], (2, 2 * size))
    lopsided = PETSc.Vec().createMPI((3 * (rank == 0), 3))
    pair = [lopsided, lopsided.duplicate()]
    own = np.zeros(2 * rank)
    for _ in Accelerator((ghosted, PETSc.Vec().createNest(pair), own)).iterate(rtol=1e-5):
        with ghosted.localForm() as local:
            firsts = WORLD.allgather(local.array[0])
            assert local.array[2] == firsts[(rank + 1) % size]
            local.array[:2] = local.array[1:] / 2 + 1
        for array in (own, *(vector.array for vector in pair)):
            array[:] = np.cos(array)
    with ghosted.localForm() as local:
        assert_allclose(local.array, 2, 1e-3)
    assert_allclose([*own, *lopsided.array], DOTTIE, 1e-3)

    x = np.ones(2)
    accelerator = Accelerator(x, comm=WORLD)
    with pytest.raises(ConvergenceError, match="not finite"):
        solve(accelerator, x, lambda x: x if rank else x * np.nan)
    with pytest.raises(ValueError, match="state has changed its size"):
        for _ in accelerator.iterate():
            x.resize(2 + (rank == 0), refcheck=False)
    with pytest.raises(ValueError, match="holds no array"):
        Accelerator((x,) * rank, comm=WORLD)
    with pytest.raises(TypeError, match="floating-point"):
        Accelerator(np.zeros(2, float if rank else int), comm=PETSc.COMM_WORLD)
