"""A string under a load, −u″ + cubic·u³ = load with zero ends, between two obstacles."""

import ctypes

import numpy as np
from petsc4py import PETSc

from snes_aa_theta._petsc.ffi import capi
from snes_aa_theta._petsc.ffi.vectors import borrowed

from ..helpers import _solvers, configure, whole
from .diffusion import fill, put

FLOOR = -1 / 16
NONE = PETSc.INFINITY
_callbacks = []  # C keeps only their addresses


def on_the_floor(points):
    """For a load of −2, parabolas leave the floor with zero slope at 1/4 and 3/4.

    Differences are exact for them, so this is also the solution on a grid through those points.
    """
    t = np.linspace(0, 1, points)
    return np.maximum(abs(t - 0.5) - 0.25, 0) ** 2 + FLOOR


def waves(t):
    return -30 * np.sin(2 * np.pi * t)


class String:
    """A SNES on a DMDA. It notes how far outside the bounds any callback is called."""

    def __init__(self, options, load=-2.0, cubic=0.0, points=17, comm=PETSc.COMM_SELF, host=None):
        self.load, self.cubic, self.lower, self.upper = load, cubic, -NONE, NONE
        self.outside, self.calls, self.matrices = 0.0, 0, 0
        self.dm = PETSc.DMDA().create([points], stencil_width=1, comm=comm)
        self.x = self.dm.createGlobalVec()
        self.snes = PETSc.SNES().create(comm)
        _solvers.append(self.snes)
        self.snes.setDM(self.dm)
        self.snes.setFunction(self.function, None)
        self.snes.setJacobian(self.jacobian, None)
        if host:
            host(self)
        configure(self.snes, f"snes_rtol=1e-10 snes_max_it=500 {options}")

    def vector(self, values):
        vector = self.x.duplicate()
        put(np.broadcast_to(values, self.x.getSize()).copy(), vector)
        return vector

    def within(self, lower=FLOOR, upper=NONE):
        self.lower, self.upper = lower, upper
        self.snes.setVariableBounds(self.vector(lower), self.vector(upper))
        return self

    def computed(self, setter="SNESVISetComputeVariableBounds"):
        """Give ``lower`` and ``upper`` through a callback, which petsc4py cannot."""

        @ctypes.CFUNCTYPE(ctypes.c_int, *[ctypes.c_void_p] * 3)
        def compute(owner, lower, upper):
            for handle, value in ((lower, self.lower), (upper, self.upper)):
                with borrowed(handle) as values:
                    values[:] = value
            return 0

        _callbacks.append(compute)
        self.lower = FLOOR
        capi.call(setter, self.dm if setter.startswith("DM") else self.snes, compute)
        return self

    def seen(self, x):
        u = whole(x)
        self.outside = max(self.outside, np.max(self.lower - u.real), np.max(u.real - self.upper))
        return u, 0.5 / (len(u) - 1) ** 2  # which makes x − F(x) a Jacobi sweep

    def force(self, points):
        return self.load(np.linspace(0, 1, points)) if callable(self.load) else self.load

    def function(self, snes, x, f):
        self.calls += 1
        u, scale = self.seen(x)
        inner = np.r_[0, u[1:-1], 0]
        values = u - np.convolve(inner, [0.5, 0, 0.5], "same")
        values += scale * (self.cubic * u**3 - self.force(len(u)))
        put(np.r_[u[0], values[1:-1], u[-1]], f)

    def jacobian(self, snes, x, A, P):
        self.matrices += 1
        u, scale = self.seen(x)
        values = np.diag(1 + 3 * scale * self.cubic * u**2)
        values -= (np.eye(len(u), k=1) + np.eye(len(u), k=-1)) / 2
        values[[0, -1]] = values[:, [0, -1]] = 0
        values[0, 0] = values[-1, -1] = 1
        fill(values, A, P)

    def energy(self, snes, x):
        u, scale = self.seen(x)
        u, inner = u.real, np.r_[0, u.real[1:-1], 0]
        stored = np.sum(np.diff(inner) ** 2) / 4 + (u[0] ** 2 + u[-1] ** 2) / 2
        return stored + scale * np.sum(self.cubic * inner**4 / 4 - self.force(len(u)) * inner)

    def solve(self, start=0.0, b=None):
        if start is not None:
            self.x.set(start)
        self.snes.solve(b, self.x)
        assert self.snes.getConvergedReason() > 0
        assert self.outside == 0
        return whole(self.snes.getSolution())
