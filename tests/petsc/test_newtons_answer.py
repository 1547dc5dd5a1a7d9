"""What a program has from Newton's method without asking for it, with matrices kept.

The references are newtonls on the same program, and the invariants of each scheme.
"""

import math

import numpy as np
import pytest
from numpy.testing import assert_allclose
from petsc4py import PETSc

from ..helpers import COMPLEX, SINGLE, configure, dense_matrix, events, scalars, whole
from .test_newtonaa import DIRECT, KINDS, Heat, Program

pytestmark = pytest.mark.skipif(SINGLE, reason="needs double precision")

CELLS = 12
RING = 2 * np.eye(CELLS) - np.roll(np.eye(CELLS), 1, 0) - np.roll(np.eye(CELLS), -1, 0)
WAVE = np.sin(2 * np.pi * np.arange(CELLS) / CELLS)


class Loop(Program):
    """A time loop of ``residual(new, old, step)``, with its Jacobian by complex steps."""

    def __init__(self, kind, residual, start, options=DIRECT, held=lambda step: [], **keywords):
        self.number, identity = 0, np.eye(len(start))

        def function(u):
            f = residual(u, self.start.real, self.number)
            f[held(self.number)] = 0
            return f

        def jacobian(u):
            values = np.array([function(u + 1e-40j * row).imag * 1e40 for row in identity]).T
            values[held(self.number)] = identity[held(self.number)]
            return values

        super().__init__(kind, function, jacobian, np.array(start, float), options, **keywords)

    def march(self, steps):
        for _ in range(steps):
            self.number += 1
            assert self.solve().reason > 0
            self.start = self.solution.real
        return self


@pytest.mark.parametrize("units", [1e-12, 1e-6, 1e9])
def test_each_field_is_accurate_in_any_units(units):
    def residual(new, old, step):
        heat, trace = new[:CELLS], new[CELLS:] / units
        warming = RING @ heat**2 / 20 - 0.1 * (1 + WAVE)
        decay = units * (RING @ trace / 10 + heat * trace**2 / 5)
        return new - old + np.r_[warming, decay]

    start = np.r_[np.ones(CELLS), units * (2 + WAVE)]
    ours, newton = (Loop(kind, residual, start).march(25) for kind in KINDS)
    assert_allclose(ours.solution, newton.solution, rtol=1e-6)
    assert ours.matrices < 0.7 * newton.matrices


def test_rigid_body_keeps_its_momentum():
    """The midpoint rule keeps every quadratic invariant, if its equations are solved."""

    def residual(new, old, step):
        middle = (new + old) / 2
        return new - old - 0.05 * np.cross(middle, middle / [2, 1, 2 / 3])

    start = [math.cos(1.1), 0.1, math.sin(1.1)]
    ours, newton = (Loop(kind, residual, start).march(300) for kind in KINDS)
    drift = [abs(np.linalg.norm(run.solution) - np.linalg.norm(start)) for run in (ours, newton)]
    assert drift[0] < 30 * drift[1] + 1e-13
    assert ours.matrices < 0.7 * newton.matrices


def test_forced_iteration_below_the_tolerance_is_a_true_solve():
    def residual(new, old, step):
        return new - old + (0.2 + step / 50) * (new + RING @ new)

    options = f"{DIRECT} snes_atol=1e-6 snes_force_iteration"
    ours, newton = (Loop(kind, residual, 1e-8 * (2 + WAVE), options).march(30) for kind in KINDS)
    assert_allclose(ours.solution, newton.solution, rtol=1e-6)


def test_entries_that_are_held_later_stay_put():
    def residual(new, old, step):
        return new - old + RING @ new / 2 + new**3 / 50 - 0.1

    ours, newton = (
        Loop(kind, residual, WAVE, held=lambda step: [3, 4] * (step > 8)).march(8) for kind in KINDS
    )
    before = ours.solution[3:5]
    assert_allclose(ours.march(10).solution, newton.march(10).solution, rtol=1e-8)
    assert (ours.solution[3:5] == before).all()
    assert ours.matrices < newton.matrices / 2


def test_declared_null_space_stays_empty():
    slope = np.roll(np.eye(CELLS), 1, 1) - np.eye(CELLS)

    def residual(new, old, step):
        return slope.T @ np.sinh(slope @ new) - math.sin(step / 5) * WAVE / 4

    def run(kind):
        loop = Loop(kind, residual, np.zeros(CELLS), "pc_type=sor")
        loop.snes.getJacobian()[0].setNullSpace(PETSc.NullSpace().create(True, comm=loop.x.comm))
        return loop.march(100)

    ours, newton = map(run, KINDS)
    assert abs(ours.solution.mean()) < 1e-13
    assert ours.matrices < newton.matrices / 2


def test_controller_that_reads_the_iteration_count_takes_as_many_steps():
    def steps(kind):
        solver = Heat(kind)
        solver.dt = 1e-4
        while solver.time < 3:
            solver.dt *= {1: 1.5, 2: 1.2, 3: 0.8}.get(solver.march(1).steps, 0.5)
        return len(solver.counts), solver.matrices

    (ours, few), (newton, many) = map(steps, KINDS)
    assert ours == pytest.approx(newton, rel=0.15) and few < 0.7 * many


def test_exception_where_newton_never_goes_is_a_refused_step():
    raised = []

    def residual(new, old, step):
        if new.real.min() <= 0:
            raised.append(step)
            raise ValueError("a negative concentration")
        return np.log(new) + 0.02 * step + 0.96 * (step > 8)

    ours = Loop("newtonaa", residual, [1.0]).march(9)
    assert raised and ours.solution == pytest.approx(math.exp(-0.18 - 0.96))


def test_matrix_that_the_callback_replaces_is_the_one_used():
    def run(kind):
        solver = Heat(kind)

        def replace(snes, x, J, P):
            snes.setJacobian(replace, *[dense_matrix(solver.jacobian(whole(x)), x)] * 2)

        solver.snes.setJacobian(replace, solver.snes.getJacobian()[0])
        return solver.march(12)

    ours, newton = map(run, KINDS)
    assert_allclose(ours.solution, newton.solution, rtol=1e-8)
    assert ours.matrices < newton.matrices / 2


@pytest.mark.parametrize("options", ["", "snes_max_fail=4", "snes_linesearch_type=basic"])
def test_no_root_is_no_convergence(options):
    arguments = lambda x: np.cosh(x - 2), lambda x: np.diag(np.sinh(x - 2)), [9.0]  # noqa: E731
    ours, newton = (Program(kind, *arguments, f"{DIRECT} {options}").solve() for kind in KINDS)
    assert ours.reason == newton.reason < 0


@pytest.mark.skipif(not PETSc.Sys.hasExternalPackage("mumps"), reason="needs MUMPS")
def test_solve_after_a_singular_matrix():
    options = f"{DIRECT} pc_factor_mat_solver_type=mumps snes_max_linear_solve_fail=3"
    solver = Program("newtonaa", lambda x: x**3 - 8, lambda x: np.diag(3 * x**2), [0, 0], options)
    assert solver.solve().reason < 0
    solver.start = np.ones(2)
    assert solver.solve().reason > 0 and solver.solution == pytest.approx(2)


@pytest.mark.skipif(COMPLEX, reason="PETSc's implicit Runge–Kutta is real")
def test_matrix_that_does_not_count_its_entries():
    """Gauss's two-stage method for u′ = −u multiplies u by a Padé approximant of exp(−h)."""
    ts, u = PETSc.TS().create(PETSc.COMM_SELF), PETSc.Vec().createSeq(3, comm=PETSc.COMM_SELF)
    ts.setRHSFunction(lambda ts, t, u, f: f.setArray(-u.array_r), u.duplicate())
    ts.setRHSJacobian(lambda *_: None, dense_matrix(-np.eye(3), u))
    ts.setTimeStep(h := 0.25)
    method = "ts_type=irk ts_irk_nstages=2 ts_max_steps=8 pc_type=pbjacobi"
    configure(ts, f"{method} snes_type=newtonaa aa_refresh_cost=30")
    u.set(1)
    ts.solve(u)
    ts.destroy()
    assert_allclose(u.array_r, ((12 - 6 * h + h**2) / (12 + 6 * h + h**2)) ** 8, rtol=1e-7)


@pytest.mark.parallel(2)
def test_one_rank_alone_changes_x_between_solves():
    def run(kind):
        solver = Heat(kind, "snes_linesearch_type=basic", comm=PETSc.COMM_WORLD)
        for step in range(12):
            solver.snes.solve(None, solver.x)
            solver.x.norm()  # which PETSc keeps, until this rank's entries change
            if step % 4 == 3 and PETSc.COMM_WORLD.rank == 1:
                solver.x.setArray(scalars(solver.x.array_r / 2))
            solver.start = solver.solution
        return solver

    ours, newton = map(run, KINDS)
    assert_allclose(ours.solution, newton.solution, rtol=1e-7)
    assert ours.matrices < newton.matrices / 2


def test_stale_preconditioner_of_a_differenced_operator_wastes_few_iterations():
    def iterations(kind):
        solver, total = Heat(kind, "snes_mf_operator pc_type=lu"), 0
        for solver.dt in (1e-5, 1e-5, 1e-5, 1.0, 1e-5, 1.0):
            total += solver.march(1).snes.getLinearSolveIterations()
        return total

    ours, newton = map(iterations, KINDS)
    assert ours < 5 * newton


def test_linear_iterations_count_the_solves_that_fell_short():
    solver, counted = Heat("newtonaa", "pc_type=ilu"), []
    solver.snes.getKSP().setMonitor(lambda ksp, iteration, norm: counted.append(iteration > 0))
    for solver.dt in (1e-5, 1e-5, 1e-5, 1.0, 1e-5):
        counted.clear()
        assert solver.march(1).snes.getLinearSolveIterations() == sum(counted)
    assert "newtonls" not in events(solver.history)
