"""A reason that a callback sets stands, and a callback that only looks changes nothing."""

import ctypes

import pytest
from numpy.testing import assert_array_equal

from snes_aa_theta import history, set_step_callback
from snes_aa_theta._petsc.ffi import capi

from ..helpers import EPS, Reason, whole
from .diffusion import Steady

OURS = [
    "snes_type=aa_theta",
    "snes_type=aa_theta npc_snes_type=ksponly",
    "snes_type=aa_theta npc_snes_type=newtonls snes_npc_side=left",
    "snes_type=aa_theta npc_snes_type=newtonls aa_reuse",
    "snes_type=aa_theta aa_handover=0.9 aa_reuse snes_npc_side=left npc_snes_type=nrichardson",
    "snes_type=aa_theta aa_handover=0.9",
    "snes_type=newtonaa",
]
PLACES = ["function", "jacobian", "update", "monitor", "test", "step", "PreCheck", "PostCheck"]
_Check = ctypes.CFUNCTYPE(ctypes.c_int, *[ctypes.c_void_p] * 4)


def attach(problem, place, callback):
    """Have one of a program's callbacks also call ``callback(snes)``."""
    snes = problem.snes
    if place == "function":
        snes.setFunction(lambda s, *rest: problem.function(s, *rest) or callback(s), None)
    elif place == "jacobian":
        snes.setJacobian(lambda s, *rest: problem.jacobian(s, *rest) or callback(s))
    elif place == "update":
        snes.setUpdate(lambda s, _: callback(s))
    elif place == "monitor":
        snes.setMonitor(lambda s, *_: callback(s))
    elif place == "test":

        def test(s, iteration, norms):
            callback(s)
            reason = s.getConvergedReason()
            s.setConvergedReason(0)  # a test gives its reason by returning it
            return reason or Reason.CONVERGED_FNORM_ABS * (problem.error < 200 * EPS)

        snes.setConvergenceTest(test)
    elif place == "step":
        set_step_callback(snes, lambda step: callback(snes))
    else:
        problem.check = _Check(lambda *_: callback(snes) or 0)
        search = ctypes.c_void_p(capi.get("SNESGetLineSearch", ctypes.c_void_p, snes))
        capi.call(f"SNESLineSearchSet{place}", search, problem.check, None)


@pytest.mark.parametrize("options", OURS)
@pytest.mark.parametrize("place", PLACES)
def test_a_reason_stands(place, options):
    """The reasons are two that nothing else would give here. Each call in turn sets one."""
    problem, calls, chosen = Steady(options), [], (0, 0)

    def callback(snes):
        calls.append(len(history(problem.snes)))
        if len(calls) == chosen[0]:
            problem.snes.setConvergedReason(chosen[1])

    attach(problem, place, callback)
    assert problem.solves()
    for call in range(1, min(len(calls), 4) + 1):
        for chosen in (call, Reason.DIVERGED_TR_DELTA), (call, Reason.CONVERGED_ITS):
            calls.clear()
            assert problem.solve().reason == chosen[1], chosen
            assert len(history(problem.snes)) <= calls[call - 1] + 1, chosen
            assert problem.snes.getFunction()[0].norm() == pytest.approx(problem.error, 1e-3, 1e-6)


@pytest.mark.skipif(not hasattr(Reason, "DIVERGED_USER"), reason="this PETSc has no such reason")
@pytest.mark.parametrize("options", OURS)
@pytest.mark.parametrize("place", ["function", "jacobian"])
def test_a_failure_that_is_reported_to_the_solver_in_hand(place, options):
    """These callbacks are handed the preconditioner when it calls them."""
    user = Reason.DIVERGED_USER
    problem, calls, chosen = Steady(options), [], 0

    def callback(snes):
        calls.append(1)
        if len(calls) == chosen:
            snes.setConvergedReason(user)

    attach(problem, place, callback)
    assert problem.solves()
    for chosen in range(1, min(len(calls), 4) + 1):
        calls.clear()
        assert problem.solve().reason == user, chosen


@pytest.mark.parametrize("options", OURS)
@pytest.mark.parametrize("place", ["update", "monitor"])
def test_a_callback_that_only_reads(place, options):
    """To PETSc, a vector is written as soon as Python takes its array."""

    def look(snes):
        for vector in (snes.getSolution(), snes.getFunction()[0], snes.getSolutionUpdate()):
            if place == "update" or vector != snes.getSolution():  # a monitor's x is locked
                vector.array.max()

    plain, watched = Steady(options).solve(), Steady(options)
    attach(watched, place, look)
    assert watched.solves()
    assert_array_equal(whole(watched.x), whole(plain.x))
    assert watched.snes.getFunctionEvaluations() == plain.snes.getFunctionEvaluations()
