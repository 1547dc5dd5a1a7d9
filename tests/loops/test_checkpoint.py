"""A restored `Accelerator` against an unbroken one."""

import io
from pathlib import Path

import numpy as np
import pytest
from mpi4py import MPI
from numpy.testing import assert_allclose, assert_array_equal

from benchmarks.problems import TUNING
from snes_aa_theta import Accelerator

WORLD = MPI.COMM_WORLD
# `Run(2)` at the start of pass 6 of load 1, without the memory that only one release can use.
FORMAT_1 = Path(__file__).parent / "checkpoint_format_1.npz"


class Run:
    """A slow, mildly nonlinear map on one part, or on two in unlike units."""

    def __init__(self, parts, **options):
        self.state = tuple(np.zeros(20) for _ in range(parts))
        self.accelerator = Accelerator(self.state, **options)

    def body(self, load):
        u, *others = self.state
        u[:] = np.linspace(0.2, 0.9, 20) * u + 0.02 * np.sin(np.roll(u, 1)) + load
        for v in others:
            v[:] = 0.7 * np.roll(v, 1) + 1e6 * u

    def solve(self, load, look=lambda step: None):
        for step in self.accelerator.iterate(rtol=1e-7):
            look(step)
            self.body(load)
        return step.iteration + 1

    def saved(self):
        np.savez(file := io.BytesIO(), **self.accelerator.checkpoint())
        return np.load(io.BytesIO(file.getvalue()), allow_pickle=False), np.array(self.state)

    def restored(self, checkpoint, values):
        for part, value in zip(self.state, values):
            part[:] = value
        self.accelerator.restore(checkpoint)
        return self


@pytest.mark.parametrize("parts", [1, 2])
@pytest.mark.parametrize("options", [{}, {"m": 5, "damping": "secant"}, {"fields": 0}])
def test_in_mid_loop(parts, options):
    unbroken, saves = Run(parts, **options), []
    total = unbroken.solve(1, lambda step: saves.append(unbroken.saved()))
    for done in range(0, total, 5):
        run = Run(parts, **options).restored(*saves[done])
        assert done + run.solve(1) == total
        assert_array_equal(run.state, unbroken.state)
        assert run.accelerator.history == unbroken.accelerator.history


HARD = ["Burgers", "p-Laplacian, p = 5", "logarithm near its edge", "soft-sign relaxation"]
TURNS = 0.9 * np.exp(2j * np.arange(12))


@pytest.mark.parametrize(
    ("g", "start"),
    [*((TUNING[name].g, TUNING[name].start) for name in HARD), (lambda z: TURNS * z + 1, TURNS)],
    ids=[*HARD, "complex"],
)
def test_guards_remember(g, start):
    """These loops need several guards, and any change of a last digit sends them another way."""

    def run(saved):
        accelerator, saves = Accelerator(x := start.copy()), []
        if saved:
            accelerator.restore(saved)
        for _ in accelerator.iterate():
            saves.append(None if saved else accelerator.checkpoint())
            with np.errstate(all="ignore"):
                x[:] = g(x)
        return x, saves

    solution, saves = run(None)
    for done in range(1, len(saves), len(saves) // 20 + 1):
        x, passes = run(saves[done])
        assert done + len(passes) <= len(saves) + 1
        assert_array_equal(x, solution)


def test_other_options_take_the_differences():
    unbroken, saves = Run(1, m=30), []
    total = unbroken.solve(1, lambda step: saves.append(unbroken.saved()))
    run = Run(1, m=25).restored(*saves[12])
    assert 12 + run.solve(1) <= total + 2 and run.accelerator.history[0].depth > 8
    assert_allclose(run.state, unbroken.state, 1e-5)


@pytest.mark.parametrize("keep_history", [False, True])
def test_program_that_has_left_a_loop_for_the_next_load(keep_history):
    unbroken = Run(2, keep_history=keep_history)
    for step in unbroken.accelerator.iterate(rtol=1e-7):
        unbroken.body(1)
        if step.residual_norm < 1e-3:
            break
    run = Run(2, keep_history=keep_history).restored(*unbroken.saved())
    assert run.solve(2) <= unbroken.solve(2) + 2
    assert_array_equal(run.state, unbroken.state)


@pytest.mark.parametrize("parts", [1, 2])
def test_after_a_break(parts):
    broken = Run(parts)
    for step in broken.accelerator.iterate(rtol=1e-7):
        broken.body(1)
        if step.iteration == 7:
            break
    assert 8 + Run(parts).restored(*broken.saved()).solve(1) <= Run(parts).solve(1) + 2


@pytest.mark.parametrize("parts", [1, 2])
@pytest.mark.parametrize("keep_history", [False, True])
def test_between_loads(parts, keep_history):
    unbroken = Run(parts, keep_history=keep_history)
    for load in (1, 1.1, 1.2, 1.3):
        run = Run(parts, keep_history=keep_history).restored(*unbroken.saved())
        assert run.solve(load) == unbroken.solve(load)
        assert_array_equal(run.state, unbroken.state)


def test_format_1_is_read():
    with np.load(FORMAT_1, allow_pickle=False) as checkpoint:
        run = Run(2).restored(checkpoint, np.split(checkpoint["x"], 2))
        assert 6 + run.solve(1) <= Run(2).solve(1) + 2
        assert run.accelerator.history[0].depth > 2


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"format": 2}, "has format 2, and this release reads up to format 1"),
        ({"format": None}, "a dict of arrays with a 'format'"),
        ({"ranks": [0, 4]}, "another layout.*number of ranks"),
        ({"dw": None}, "damaged: it has no 'dw'"),
        ({"dw": np.zeros((1, 40))}, "damaged: 'dw'"),
        ({"x": np.full(40, np.nan)}, "damaged: 'x'"),
        ({"memory": np.ones(9, np.uint8)}, "damaged: 'memory'"),
        ({"balance": None}, "damaged: 'balance'"),
    ],
)
def test_refusals_leave_it_as_it_was(changes, message):
    checkpoint = {k: v for k, v in {**np.load(FORMAT_1), **changes}.items() if v is not None}
    run = Run(2)
    with pytest.raises(ValueError, match=message):
        run.accelerator.restore(checkpoint)
    assert run.solve(1) == Run(2).solve(1)


def test_another_state_is_refused():
    with pytest.raises(ValueError, match=r"another layout.*state\[1\]: real \(20,\)"):
        Accelerator(np.zeros(40)).restore(np.load(FORMAT_1))


@pytest.mark.parallel(2)
def test_each_rank_has_its_own():
    unbroken, saves = Run(2, comm=WORLD), []
    total = unbroken.solve(1 + WORLD.rank, lambda step: saves.append(unbroken.saved()))
    assert 5 + Run(2, comm=WORLD).restored(*saves[5]).solve(1 + WORLD.rank) == total
    with pytest.raises(ValueError, match="another layout"):
        unbroken.accelerator.restore(WORLD.bcast(unbroken.accelerator.checkpoint()))
    with pytest.raises(ValueError, match="same moment"):
        unbroken.restored(*saves[5 + WORLD.rank])
