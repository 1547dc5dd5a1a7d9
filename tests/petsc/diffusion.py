"""−u″ + 10u³ = 50 with zero ends, in each of the programs that can host a SNES."""

import ctypes

import numpy as np
from petsc4py import PETSc

from snes_aa_theta._petsc.ffi import capi

from ..helpers import SINGLE, _solvers, configure, scalars, whole

POINTS = 9


def residual(u):
    """Scaled to a diagonal near 1, so that the types with no matrix can run too."""
    inner = u[1:-1] - (u[:-2] + u[2:]) / 2 + (10 * u[1:-1] ** 3 - 50) / (2 * (len(u) - 1) ** 2)
    return np.r_[u[0], inner, u[-1]]


def jacobian(u):
    values = np.diag(1 + 15 * u**2 / (len(u) - 1) ** 2)
    values -= (np.eye(len(u), k=1) + np.eye(len(u), k=-1)) / 2
    values[[0, -1]] = np.eye(len(u))[[0, -1]]
    return values


def fill(values, A, P):
    for row in range(*P.getOwnershipRange()):
        near = np.arange(max(row - 1, 0), min(row + 2, len(values)), dtype=PETSc.IntType)
        P.setValues([row], near, scalars(values[row, near]))
    P.assemble()
    A.assemble()


def put(values, vector):
    vector.setArray(scalars(values)[slice(*vector.getOwnershipRange())])


def tridiagonal(x):
    matrix = PETSc.Mat().createAIJ((x.getSizes(),) * 2, nnz=(3, 2), comm=x.getComm())
    fill(jacobian(np.zeros(x.getSize())), matrix, matrix)
    return matrix


def grid(comm, levels=2):
    dm = PETSc.DMDA().create([3], stencil_width=1, comm=comm)
    for _ in range(levels):
        dm = dm.refine()
    return dm


class Steady:
    """A SNES, with a matrix of its own or on a DMDA. ``first`` gets it before the options do."""

    def __init__(self, options, dm=None, comm=PETSc.COMM_SELF, first=None, matrix=True):
        self.snes = PETSc.SNES().create(comm)
        _solvers.append(self.snes)
        self.jacobians = []  # the size of each that is made, and the largest entry of its u
        if dm is None:
            self.x = PETSc.Vec().createMPI(POINTS, comm=comm)
            self.snes.setFunction(self.function, self.x.duplicate())
        else:
            self.x = dm.createGlobalVec()
            self.snes.setDM(dm)
            self.snes.setFunction(self.function, None)
        if matrix:
            self.snes.setJacobian(self.jacobian, tridiagonal(self.x) if dm is None else None)
        if first:
            first(self.snes)
        configure(self.snes, f"snes_max_it=150 {options}")

    def function(self, snes, x, f):
        with np.errstate(all="ignore"):
            put(residual(whole(x)), f)

    def jacobian(self, snes, x, A, P):
        u = whole(x)
        self.jacobians.append((len(u), u.real.max()))
        with np.errstate(all="ignore"):
            fill(jacobian(u), A, P)

    def solve(self):
        self.x.set(0)
        self.snes.solve(None, self.x)
        return self

    reason = property(lambda self: self.snes.getConvergedReason())
    error = property(lambda self: np.linalg.norm(residual(whole(self.x))))
    npc = property(lambda self: self.snes.getNPC())

    def solves(self):
        return self.solve().reason > 0 and self.error < (1e-4 if SINGLE else 1e-6)


def point_by_point(dm):
    """Give a DMDA the function as a C program would, so that it also serves subdomains."""
    capi.call("DMDASNESSetFunctionLocal", dm, PETSc.InsertMode.INSERT_VALUES, _local, None)
    return dm


@ctypes.CFUNCTYPE(ctypes.c_int, *[ctypes.c_void_p] * 4)
def _local(info, u, f, context):
    def window(address, start, stop):  # PETSc's arrays take global indices
        size = np.dtype(PETSc.ScalarType).itemsize
        memory = (ctypes.c_char * (size * (stop - start))).from_address(address + size * start)
        return np.frombuffer(memory, PETSc.ScalarType)

    dm_comes_first = capi.Int.from_address(info).value != 1  # or else the dimension does
    first = info + ctypes.sizeof(ctypes.c_void_p) * dm_comes_first
    _, _, _, points, _, _, start, _, _, count = (capi.Int * 10).from_address(first)
    low, high = max(start - 1, 0), min(start + count + 1, points)
    values = np.zeros(points, PETSc.ScalarType)
    values[low:high] = window(u, low, high)
    with np.errstate(all="ignore"):
        window(f, start, start + count)[:] = residual(values)[start : start + count]
    return 0


class Transient:
    """A TS for u′ = −F(u), given by its right-hand side."""

    STEP = 2.0

    def __init__(self, options, comm=PETSc.COMM_SELF):
        self.ts, self.x = PETSc.TS().create(comm), PETSc.Vec().createMPI(POINTS, comm=comm)
        _solvers.append(self.ts)
        self.ts.setRHSFunction(self.function, self.x.duplicate())
        self.ts.setRHSJacobian(self.jacobian, tridiagonal(self.x))
        self.ts.setErrorIfStepFails(False)
        self.ts.setTimeStep(self.STEP)
        self.snes = configure(self.ts, f"ts_type=beuler ts_max_steps=2 {options}").getSNES()
        self.ts.setMaxTime(1e30)
        self.states = []
        self.ts.setMonitor(lambda ts, step, time, u: self.states.append((time, whole(u))))

    def function(self, ts, time, u, f):
        with np.errstate(all="ignore"):
            put(-residual(whole(u)), f)

    def jacobian(self, ts, time, u, A, P):
        with np.errstate(all="ignore"):
            fill(-jacobian(whole(u)), A, P)

    def solve(self):
        self.x.set(0)
        self.ts.solve(self.x)
        return self

    reason = property(lambda self: self.ts.getConvergedReason())

    @property
    def error(self):
        """The largest residual of a backward Euler step."""
        pairs = zip(self.states, self.states[1:])
        return max(np.linalg.norm((v - u) / (t - s) + residual(v)) for (s, u), (t, v) in pairs)
