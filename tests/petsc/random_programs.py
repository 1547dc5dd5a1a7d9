"""Random time loops with two coupled fields, for any SNES type.

The reference for each solve is Newton's method on dense arrays in natural units, run to rounding.
"""

import numpy as np
from petsc4py import PETSc

from ..helpers import _solvers, configure, dense_matrix, scalars, whole

CELLS, SOLVES = 8, 12
DIRECT = "ksp_type=preonly pc_type=redundant"
LINEAR = [DIRECT, DIRECT, "pc_type=jacobi", "ksp_type=bcgs pc_type=sor ksp_rtol=1e-8"]
TOLERANCES = [
    "",
    "snes_rtol=1e-4",
    "snes_rtol=1e-11",
    "snes_stol=0",
    "snes_stol=1e-4",
    "snes_atol=1e-4 snes_force_iteration",
    "snes_max_it=3",
]
CALLBACKS = [None] * 6 + ["monitor", "update", "test", "assembly"]


class Recipe:
    """What a seed chooses."""

    def __init__(self, seed):
        random = self.random = np.random.default_rng(seed)

        def pick(choices):
            return choices[random.integers(len(choices))]

        self.linear = pick(LINEAR)
        # A Krylov method leaves a far smaller field to chance, with newtonls too.
        self.units = pick([1, 1e-3, 1e-9, 1e7] if self.linear == DIRECT else [1, 1, 1e-2])
        self.has_dm, self.callback = pick([False, True]), pick(CALLBACKS)
        self.tolerances, self.search = pick(TOLERANCES), pick(["bt", "basic", "cp"])
        self.is_singular = pick([False] * 5 + [True]) and self.linear != DIRECT
        self.held_from = None if self.is_singular else pick([None, None, 0, 5])
        growth = pick([1, 1, 1.1, 0.8]) ** np.arange(SOLVES)
        jumps = np.where(random.random(SOLVES) < pick([0, 0.2]), 10, 1)
        self.steps = 10 ** random.uniform(-3, -0.7) * growth * jumps
        self.reaction = 10 ** random.uniform(-1, 1, 2) * [pick([0, 1, 1]), pick([0, 1, 1])]
        self.coupling, self.pace = random.uniform(0, 2, 2), pick([0, 1, 10])
        self.stiffer = pick([1, 1, 1, 1.02])  # than the true Jacobian
        self.start = random.uniform(0.2, 1.5, 2 * CELLS)

    def __repr__(self):
        return str({k: v for k, v in vars(self).items() if k not in ("random", "start")})


class RandomProgram:
    """The fields alternate. If it is singular, the second is a potential with no mean."""

    def __init__(self, recipe, kind, comm):
        self.recipe, self.matrices, self.seen = recipe, 0, []
        self.units = np.tile([1, recipe.units], CELLS)
        self.lagged, self.held = 1.0, []
        ring = 2 * np.eye(CELLS) - np.roll(np.eye(CELLS), 1, 0) - np.roll(np.eye(CELLS), -1, 0)
        self.diffusion = np.kron(ring, np.eye(2)) * 4
        self.snes = snes = PETSc.SNES().create(comm)
        _solvers.append(snes)
        dm = PETSc.DMDA().create([CELLS], dof=2, stencil_width=1, comm=comm)
        if recipe.has_dm:
            snes.setDM(dm)
            self.x = dm.createGlobalVec()
        else:
            self.x = PETSc.Vec().createMPI(2 * CELLS, comm=comm)
        self.mine = slice(*self.x.getOwnershipRange())
        matrix = dense_matrix(np.eye(2 * CELLS), self.x)
        snes.setFunction(self._function, self.x.duplicate())
        snes.setJacobian(self._jacobian, matrix)
        if recipe.is_singular:
            constant = self.x.duplicate()
            constant.setArray(scalars(np.tile([0, CELLS**-0.5], CELLS)[self.mine]))
            matrix.setNullSpace(PETSc.NullSpace().create(vectors=[constant], comm=comm))
        if recipe.callback == "monitor":
            snes.setMonitor(lambda _, iteration, norm: self.seen.append(iteration))
        elif recipe.callback == "update":
            snes.setUpdate(self._update)
        elif recipe.callback == "test":
            snes.setConvergenceTest(lambda _, k, norms: 4 * (k > 0 and norms[1] < 1e-5 * norms[0]))
        dear = "aa_refresh_cost=30" * (kind == "newtonaa")
        search = f"snes_linesearch_type={recipe.search}"
        configure(snes, f"snes_type={kind} {dear} {recipe.linear} {recipe.tolerances} {search}")

    def residual(self, z):
        recipe, (u, v) = self.recipe, (z[::2], z[1::2])
        f = z - self.old + self.dt * self.lagged * (self.diffusion @ z)
        f[::2] += self.dt * (recipe.reaction[0] * u**3 - self.source)
        if recipe.is_singular:
            f[1::2] = (self.diffusion @ z)[1::2] / 8 - recipe.coupling[1] * (u - u.mean()) / 8
        else:
            f[::2] += self.dt * recipe.coupling[0] * v
            f[1::2] += self.dt * (recipe.reaction[1] * np.sinh(v) - recipe.coupling[1] * u)
        f[self.held] = 0
        return f

    def jacobian(self, z):
        """By complex steps, which are exact to rounding."""
        identity = np.eye(len(z))
        values = np.array([self.residual(z + 1e-30j * row).imag * 1e30 for row in identity]).T
        values[self.held] = identity[self.held]
        return values

    def _function(self, snes, x, f):
        f.setArray(scalars(self.residual(whole(x).real / self.units) * self.units)[self.mine])

    def _jacobian(self, snes, x, J, P):
        self.matrices += 1
        z = whole(x).real / self.units
        if self.recipe.callback == "assembly":
            self.lagged = 1 + z.mean() ** 2 / 10
        values = self.units[:, None] * self.jacobian(z) / self.units * self.recipe.stiffer
        columns = np.arange(len(z), dtype=PETSc.IntType)
        P.setValues(columns[self.mine], columns, scalars(values[self.mine]).ravel())
        P.assemble()

    def _update(self, snes, iteration):
        self.seen.append(iteration)
        self.lagged = 1 + np.mean(whole(snes.getSolution()).real / self.units) ** 2 / 10
        self._function(snes, snes.getSolution(), snes.getFunction()[0])

    def solve(self, number, old):
        """Take one time step from ``old``. Return where it ends, in natural units."""
        recipe = self.recipe
        self.old, self.dt, self.seen = old, recipe.steps[number], []
        self.source = np.sin(np.arange(CELLS) + recipe.pace * recipe.steps[: number + 1].sum())
        if recipe.held_from is not None and number >= recipe.held_from:
            self.held = [2, 7]
        self.x.setArray(scalars(old * self.units)[self.mine])
        self.snes.solve(None, self.x)
        return whole(self.x).real / self.units

    def exact(self):
        z = self.old.copy()
        for _ in range(12):
            z -= np.linalg.lstsq(self.jacobian(z), self.residual(z), rcond=1e-12)[0]
        return z


def by_field(values):
    return np.linalg.norm(values.reshape(-1, 2), axis=0)


def compare(seed, comm):
    """Return how newtonaa differs from newtonls on one program, and the matrices of each."""
    recipe = Recipe(seed)
    ours, newton = (RandomProgram(recipe, kind, comm) for kind in ("newtonaa", "newtonls"))
    old, faults = recipe.start, []
    for number in range(SOLVES):
        mine, theirs = ours.solve(number, old), newton.solve(number, old)
        counts = [program.snes.getIterationNumber() for program in (ours, newton)]
        reasons = [program.snes.getConvergedReason() for program in (ours, newton)]
        # With a matrix that is not the Jacobian, the count follows a rate that varies.
        checks = {"count": abs(counts[0] - counts[1]) <= (1 if recipe.stiffer == 1 else 2)}
        if recipe.callback in ("update", "test", "assembly"):
            checks["same"] = np.allclose(mine, theirs, rtol=1e-9) and ours.seen == newton.seen
        elif reasons[0] > 0:
            exact = newton.exact()
            # Newton's own error varies from solve to solve, where a Krylov method sets it.
            krylov = 0 if recipe.linear == DIRECT else 1e-5 ** min(counts[1], 2)
            allowed = 30 * (by_field(theirs - exact) + krylov * by_field(exact - old).max())
            checks["accuracy"] = (by_field(mine - exact) <= allowed + 1e-10 * by_field(exact)).all()
            checks["held"] = np.abs(mine - old)[ours.held].max(initial=0) <= (
                np.abs(theirs - old)[ours.held].max(initial=0)
                + allowed.max() * bool(krylov)
                + 1e-15
            )
        if recipe.callback == "monitor":
            checks["monitor"] = ours.seen == list(range(counts[0] + 1))
        # At the limit on iterations, a forecast may be one short and so converge.
        checks["reason"] = reasons[0] == reasons[1] or reasons[0] > 0
        faults += [f"seed {seed}, solve {number}: {name}" for name in checks if not checks[name]]
        if reasons[1] < 0:
            break
        old = theirs
    return faults, ours.matrices, newton.matrices
