"""One matrix with its factorisation or multigrid set-up."""

from __future__ import annotations

import math
import time
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager

import numpy as np
from mpi4py import MPI
from petsc4py import PETSc

from ..._core.history.space import Array
from ..._core.renewal.cost import counted_cost
from ..ffi import capi
from ..ffi.members import member
from ..ffi.reasons import Reason
from ..problem.function import Function
from .lags import lagging
from .old_matrix import follows_x, nonzeros, old_solves
from .reduced import Reduced

_KspReason = PETSc.KSP.ConvergedReason
_PC_FAILED = _KspReason.DIVERGED_PCSETUP_FAILED
LOOSEST = 0.1  # of Eisenstat–Walker's tolerances, when one is passed on to an old matrix


class KeptMatrix:
    """Assembles the matrix of a Newton solver, solves with it, and knows what it costs.

    It holds no SNES, which would keep that alive. ``owner`` is passed to each call.
    """

    def __init__(self, measured: bool) -> None:
        self._measured = measured
        self.cost = 0.0  # of a new matrix, in steps with an old one; 0 until known
        self.iterations = 0  # of the last linear solve
        self.reduced = Reduced()
        self._fresh = (0, 1)  # evaluations of F in the assembly, and iterations of the first solve
        self._seconds, self._clock = math.inf, 0.0  # of the quickest new matrix; the last reading
        self._nonzeros = 0.0
        self.begin()

    def begin(self) -> None:
        """Start a solve. PETSc's lags and Eisenstat–Walker count from here."""
        self._assemblies = self._solves = 0
        self._clock = time.perf_counter()

    def adopt(self, owner: PETSc.SNES) -> None:
        """Take over a matrix that its owner has made and used."""
        self._solves += 1
        # A KSP with a nonzero guess would start from this step, which by then dwarfs the next.
        owner.getSolutionUpdate().zeroEntries()
        self._note_new(owner, 0, owner.getKSP().getIterationNumber())

    def assemble(self, owner: PETSc.SNES, function: Function) -> int:
        """Make the owner's Jacobian at x. Return 0, or the reason for a failure."""
        _align(owner, function, function.settle())
        evaluations = owner.getFunctionEvaluations()
        count = self._assemblies
        with _at_iteration(owner, count), lagging(owner, count), ExitStack() as undo:
            undo.callback(owner.setNPCSide, owner.getNPCSide())
            owner.setNPCSide(PETSc.PC.Side.RIGHT)  # on the left, old PETSc skips the Jacobian
            owner.computeJacobian(function.x, *owner.getJacobian()[:2])
        self._assemblies = count + 1
        self._fresh = owner.getFunctionEvaluations() - evaluations, self._fresh[1]
        if self._fresh[0] and function.is_fragile:
            function.is_current = False
        if function.bounds is None:  # or else it keeps the reduced matrix, and its analysis
            owner.getKSP().setOperators(*owner.getJacobian()[:2])  # the callback may replace them
        return _domain_error(owner)

    def solve_new(
        self, owner: PETSc.SNES, function: Function, out: PETSc.Vec, active: Array | None
    ) -> int:
        """Solve for F with a matrix just made, without the ``active`` entries."""
        if active is not None:
            self.reduced.make(owner, active)
        failure = self._solve(owner, function, function.evaluate(), out, counts=True)
        self._note_new(owner, self._fresh[0], self.iterations)
        return failure

    def solve_again(
        self, owner: PETSc.SNES, function: Function, value: PETSc.Vec, out: PETSc.Vec
    ) -> int:
        """Solve with the old matrix."""
        ksp, operator = owner.getKSP(), owner.getJacobian()[0]
        if follows_x(operator):
            _align(owner, function, value)
            if operator.getType() == "mffd":
                operator.assemble()  # moves its base to x
        # Eisenstat–Walker would answer an old matrix's steady rate with ever looser solves.
        forcing = [] if follows_x(operator) else _forcing(owner, function)
        with old_solves(ksp, forcing, self._fresh[1]):
            if forcing:
                ksp.setTolerances(rtol=min(ksp.getTolerances()[0], LOOSEST))
            flops = PETSc.Log.getFlops()
            failure = self._solve(owner, function, value, out, counts=False)
        self._price(function, PETSc.Log.getFlops() - flops)
        return failure

    def _solve(
        self, owner: PETSc.SNES, function: Function, value: PETSc.Vec, out: PETSc.Vec, counts: bool
    ) -> int:
        ksp = owner.getKSP()
        with ExitStack() as stack:
            for snes in (forcing := _forcing(owner, function)):
                stack.enter_context(_at_iteration(snes, self._solves))
                stack.callback(snes.setFunctionNorm, snes.getFunctionNorm())
                snes.setFunctionNorm(function.norm())
            out.zeroEntries()
            self.reduced.solve(ksp, value, out)
        self._solves += bool(forcing)
        self.iterations = ksp.getIterationNumber()
        reason = ksp.getConvergedReason()
        if reason >= 0:
            return 0
        clear_failure(ksp)
        failures = member(function.snes, "linear_failures")
        allowed = max(snes.getMaxKSPFailures() for snes in (owner, function.snes))
        tolerated = failures.value + 1 < allowed and reason != _KspReason.DIVERGED_NANORINF
        failures.value += counts
        return 0 if tolerated else int(Reason.DIVERGED_LINEAR_SOLVE)

    def _note_new(self, owner: PETSc.SNES, evaluations: int, iterations: int) -> None:
        self._fresh, self._nonzeros = (evaluations, iterations), nonzeros(owner.getJacobian()[1])
        self._seconds = min(self._seconds, self._lap())  # the first also compiles and analyses

    def _lap(self) -> float:
        before, self._clock = self._clock, time.perf_counter()
        return self._clock - before

    def _price(self, function: Function, flops: float) -> None:
        flops, new, old = function.space.ranks.add(np.array([flops, self._seconds, self._lap()]))
        size = function.x.getSize()
        counted = counted_cost(size, self._nonzeros or 1.0, flops, self.iterations, self._fresh)
        self.cost = float(new / old) if self._measured else counted

    def destroy(self) -> None:
        self.reduced.destroy()


def clear_failure(ksp: PETSc.KSP) -> None:
    """After one failure, MUMPS and the incomplete factorisations refuse every later matrix."""
    pc = ksp.getPC()
    failed = ksp.getConvergedReason() < 0 and pc.getType() in ("lu", "cholesky")
    if failed and pc.getFactorSolverType() == "mumps":
        pc.reset()
    elif pc.getType() in ("ilu", "icc") and ksp.getConvergedReason() == _PC_FAILED:
        capi.call("MatFactorClearError", pc.getFactorMatrix())


def _forcing(owner: PETSc.SNES, function: Function) -> list[PETSc.SNES]:
    """Return those that use Eisenstat–Walker. A KSP asks the SNES that made it."""
    solvers = {snes.handle: snes for snes in (owner, function.snes)}
    return [snes for snes in solvers.values() if snes.getUseEW()]


def _align(owner: PETSc.SNES, function: Function, value: PETSc.Vec) -> None:
    """Differencing and multigrid read x and F from the solver that owns the matrix."""
    for source, target in ((function.x, owner.getSolution()), (value, owner.getFunction()[0])):
        if target and target != source:
            source.copy(target)


def _domain_error(owner: PETSc.SNES) -> int:
    if not capi.flag("SNESGetCheckJacobianDomainError", owner):
        return 0
    flag = member(owner, "jacobian_domain_error")
    raised, flag.value = bool(flag.value), False
    anywhere = capi.mpi_comm(owner).allreduce(raised, MPI.LOR)
    return int(Reason.DIVERGED_JACOBIAN_DOMAIN) if anywhere else 0


@contextmanager
def _at_iteration(snes: PETSc.SNES, iteration: int) -> Iterator[None]:
    """PETSc's Newton settings count Newton's steps, and not all of ours."""
    ours = snes.getIterationNumber()
    snes.setIterationNumber(iteration)
    try:
        yield
    finally:
        snes.setIterationNumber(ours)
