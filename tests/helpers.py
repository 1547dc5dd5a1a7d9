"""The method as its definition, and short ways to set up and run real solvers."""

import itertools
import os
import subprocess
import sys
from contextlib import contextmanager
from pathlib import Path

import numpy as np
import pytest
from petsc4py import PETSc

import snes_aa_theta
from snes_aa_theta._petsc.ffi import capi

ROOT = Path(__file__).parents[1]
Reason = PETSc.SNES.ConvergedReason
NOT_FINITE = getattr(Reason, "DIVERGED_FUNCTION_NANORINF", None) or Reason.DIVERGED_FNORM_NAN
COMPLEX = np.dtype(PETSc.ScalarType).kind == "c"
EPS = float(np.finfo(PETSc.RealType).eps)
SINGLE = EPS > 1e-10
DOTTIE = 0.7390851332151607  # the root of cos x = x, OEIS A003957
# u(1/2) for −u″ = exp(u) with zero ends: 2 ln cosh(t/4), where t = √2 cosh(t/4).
MIDDLE = 2 * np.log(np.cosh(1.517164599050754 / 4))

_prefixes = itertools.count()
_set, _solvers = [], []


def one_step(X, W, root, beta):
    """The paper's step from iterates X with residuals W, by a dense SVD. M is rootᴴ·root."""
    A = root @ W
    older = np.linalg.lstsq(A[:, -1:] - A[:, :-1], A[:, -1], rcond=None)[0]
    alpha = np.append(older, 1 - np.sum(older))
    norm = np.linalg.norm(A[:, -1])
    theta = np.linalg.norm(A @ alpha) / norm
    beta = 1 - theta / 2 if beta == "adaptive" else beta
    return (X + beta * W) @ alpha, (norm, theta, beta, alpha)


def by_definition(g, x, steps, m, beta=1.0, root=None, damp_first_step=True, full_window=False):
    """Algorithm 2.1 of the paper."""
    root = np.eye(len(x)) if root is None else root
    xs, ws, records = [x], [], []
    for k in range(steps):
        ws.append(g(xs[-1]) - xs[-1])
        oldest = k if full_window and k < m else max(k - m, 0)
        X, W = np.array(xs[oldest:]).T, np.array(ws[oldest:]).T
        x, record = one_step(X, W, root, beta if k or damp_first_step else 1.0)
        xs.append(x)
        records.append(record)
    return np.array(xs), records


def random_array(random, *shape):
    """Complex wherever PETSc's scalars are."""
    values = random.standard_normal(shape)
    return values + 1j * random.standard_normal(shape) if COMPLEX else values


def contraction(n, seed=0, kappa=0.9, bend=0.05):
    """A map whose linear part has 2-norm kappa."""
    random = np.random.default_rng(seed)
    G, c = random_array(random, n, n), random_array(random, n)
    G *= kappa / np.linalg.norm(G, 2)
    return lambda x: G @ x + c + bend * np.sin(x.real)


def loosened(tolerance):
    """The same share of PETSc's digits as this is of double precision's."""
    share = np.log(EPS) / np.log(np.finfo(float).eps)
    return tolerance if tolerance is None else np.maximum(tolerance, tolerance**share)


def scalars(values):
    """PETSc will not round an array to single precision by itself."""
    return np.asarray(values).astype(PETSc.ScalarType)


def whole(vector):
    """All of a vector's entries, on every rank."""
    return np.concatenate(capi.mpi_comm(vector).allgather(vector.getArray(readonly=True).copy()))


def dense_matrix(values, like):
    matrix = PETSc.Mat().createAIJ((like.getSizes(),) * 2, nnz=len(values), comm=like.getComm())
    columns = np.arange(len(values), dtype=PETSc.IntType)
    for row in range(*like.getOwnershipRange()):
        matrix.setValues([row], columns, scalars(values[row]))
    matrix.assemble()
    return matrix


def configure(solver, text):
    """Set a solver from options, where aa_m stands for -snes_aa_theta_m."""
    if not solver.getOptionsPrefix():
        solver.setOptionsPrefix(f"test{next(_prefixes)}_")
    database = PETSc.Options(solver.getOptionsPrefix())
    for item in text.split():
        name, _, value = item.partition("=")
        name = name.replace("aa_", "snes_aa_theta_", 1) if "snes_aa" not in name else name
        if SINGLE and name.endswith("snes_rtol") and float(value) < EPS:
            value = str(loosened(float(value)))
        database[name] = value
        _set.append(solver.getOptionsPrefix() + name)
    solver.setFromOptions()
    return solver


def clean_up():
    """Forget the tests' options, and destroy their solvers.

    Old petsc4py crashes at exit if a Python preconditioner is still alive.
    """
    while _solvers:
        _solvers.pop().destroy()
    while _set:
        del PETSc.Options()[_set.pop()]


class Solver:
    """A SNES for F(x) = x − g(x), where g takes the whole vector on every rank."""

    def __init__(self, g, start, options="", comm=PETSc.COMM_SELF, local=None, jacobian=None):
        self.g, self.start, self.calls, self.iterates = g, np.asarray(start), 0, []
        self.x = PETSc.Vec().createMPI((local, len(self.start)), comm=comm)
        self.mine = slice(*self.x.getOwnershipRange())
        self.snes = PETSc.SNES().create(comm)
        _solvers.append(self.snes)
        self.snes.setFunction(self._function, self.x.duplicate())
        if jacobian is not None:
            self.jacobian = jacobian
            self.snes.setJacobian(self._jacobian, dense_matrix(np.eye(len(start)), self.x))
        self.snes.setMonitor(lambda snes, *_: self.iterates.append(whole(snes.getSolution())))
        configure(self.snes, "snes_type=aa_theta " + options)

    def _function(self, snes, x, f):
        self.calls += 1
        point = whole(x)
        with np.errstate(all="ignore"):
            f.setArray(scalars(point - self.g(point))[self.mine])

    def _jacobian(self, snes, x, J, P):
        values = self.jacobian(whole(x))
        for row in range(self.mine.start, self.mine.stop):
            P.setValues([row], np.arange(len(values), dtype=PETSc.IntType), scalars(values[row]))
        P.assemble()

    def solve(self, b=None):
        self.x.setArray(scalars(self.start[self.mine]))
        self.calls, self.iterates = 0, []
        self.snes.solve(b, self.x)
        return self

    reason = property(lambda self: self.snes.getConvergedReason())
    steps = property(lambda self: self.snes.getIterationNumber())
    history = property(lambda self: snes_aa_theta.history(self.snes))
    solution = property(lambda self: whole(self.x))
    residual = property(lambda self: np.linalg.norm(self.g(self.solution) - self.solution))


class PythonMap:
    """A Python nonlinear preconditioner that applies g once."""

    def __init__(self, g):
        self.g, self.calls = g, 0

    def solve(self, snes, b, x):
        self.calls += 1
        x.setArray(scalars(self.g(whole(x)))[slice(*x.getOwnershipRange())])
        snes.setConvergedReason(Reason.CONVERGED_ITS)

    def precondition(self, solver):
        npc = solver.snes.getNPC()
        npc.setType("python")
        npc.setPythonContext(self)
        return solver


def events(history):
    return {event for step in history for event in step.events}


@contextmanager
def raises(kind, match=None):
    """Like pytest.raises, through the one PETSc.Error that recent petsc4py wraps things in."""
    with pytest.raises(kind, match=match):
        try:
            yield
        except PETSc.Error as error:
            raise error.__cause__ or error from None


def run(*command, ranks=1, cwd=ROOT, status=0, env=None):
    """Run a command, check its exit status (None for any failure), and return the result."""
    command = [sys.executable if command[0] == "python" else command[0], *command[1:]]
    command = list(map(str, command))
    if ranks > 1:
        command = ["mpiexec", "--oversubscribe", "-n", str(ranks), *command]
    environment = {k: v for k, v in {**os.environ, **(env or {})}.items() if v is not None}
    result = subprocess.run(
        command, cwd=cwd, env=environment, capture_output=True, text=True, timeout=500
    )
    expected = result.returncode != 0 if status is None else result.returncode == status
    assert expected, f"status {result.returncode}\n{result.stdout}\n{result.stderr}"
    return result
