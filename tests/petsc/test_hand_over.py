"""Where newtonaa steps aside. Its iterates are then those of newtonls, to the last bit."""

import numpy as np
import pytest
from numpy.testing import assert_array_equal
from petsc4py import PETSc

from snes_aa_theta._petsc.ffi.line_search import LineSearch

from ..helpers import SINGLE, configure, events, raises
from .test_newtonaa import DIRECT, KINDS, Heat


def view(snes, tmp_path):
    viewer = PETSc.Viewer().createASCII(str(tmp_path / "view.txt"), comm=snes.comm)
    snes.view(viewer)
    viewer.destroy()
    return (tmp_path / "view.txt").read_text()


def with_update(solver):
    solver.snes.setUpdate(lambda snes, iteration: None)


def with_test(solver):
    solver.snes.setConvergenceTest(lambda snes, k, norms: 2 * (norms[2] < 1e-3))


@pytest.mark.parametrize(
    ("options", "prepare", "why"),
    [
        ("aa_refresh_cost=auto", None, "a new matrix costs too little"),
        ("aa_refresh_cost=1", None, "a new matrix costs too little"),
        ("aa_reuse=false", None, "reuse is off"),
        ("snes_lag_jacobian=2", None, "the Jacobian or the preconditioner is lagged"),
        ("npc_snes_type=newtonls npc_pc_type=lu", None, "there is a nonlinear preconditioner"),
        ("snes_convergence_test=skip snes_max_it=2", None, "there is no convergence test"),
        ("snes_linesearch_damping=0.9 snes_rtol=1e-4", None, "the line search is damped"),
        ("", with_update, "there is an update callback"),
        ("", with_test, "the convergence test is the program's own"),
    ],
)
def test_says_why_and_shows_each_step(options, prepare, why, tmp_path):
    def run(kind):
        solver = Heat(kind, f"{DIRECT} {options}")
        if prepare:
            prepare(solver)
        return solver.march(5)

    ours, newton = map(run, KINDS)
    assert_array_equal(ours.iterates, newton.iterates)
    assert (ours.matrices, ours.counts) == (newton.matrices, newton.counts)
    assert len(ours.history) == ours.steps
    printed = view(ours.snes, tmp_path)
    assert "5 solves handed over to newtonls" in printed and f"5 because {why}" in printed


def test_callbacks_get_the_programs_own_snes():
    solver, seen = Heat("newtonaa"), set()
    solver.snes.setUpdate(lambda snes, iteration: seen.add((snes.handle, snes.getType())))
    assert "newtonls" in events(solver.march(2).history)
    assert seen == {(solver.snes.handle, "newtonaa")}


def test_f_that_changes_with_each_assembly(tmp_path):
    def run(kind):
        solver = Heat(kind, f"{DIRECT} snes_linesearch_type=basic")
        function, jacobian, lagged = solver.g, solver.jacobian, [0.0]

        def assemble(u):
            lagged[0] = u.real.mean() / 50
            return jacobian(u)

        solver.g, solver.jacobian = lambda u: function(u) - lagged[0], assemble
        return solver.march(6)

    ours, newton = map(run, KINDS)
    assert_array_equal(ours.iterates, newton.iterates)
    assert "F depends on when the Jacobian was made" in view(ours.snes, tmp_path)


@pytest.mark.parametrize("before", ["newtonls", None])
def test_line_search_that_was_set_before_the_type(before):
    snes = PETSc.SNES().create(PETSc.COMM_SELF)
    if before:
        snes.setType(before)
    LineSearch(snes).set_kind("cp")
    configure(snes, "snes_type=newtonaa")
    assert LineSearch(snes).kind == "cp"
    snes.destroy()


@pytest.mark.skipif(SINGLE, reason="needs double precision")
def test_measured_cost_gives_the_answer():
    ours, newton = (Heat(kind, f"{DIRECT} aa_refresh_cost=measured").march(10) for kind in KINDS)
    assert np.allclose(ours.solution, newton.solution, rtol=1e-7)


def test_limit_on_memory_counts_the_vectors_of_the_guess():
    """The history of 24 unknowns at depth 5 takes under 20 vectors, and the guess 16 more."""
    limit = 20 * 24 * np.dtype(PETSc.ScalarType).itemsize / 2**30
    with raises(MemoryError, match="max_memory"):
        Heat("newtonaa", f"{DIRECT} aa_max_memory={limit}").march(2)
