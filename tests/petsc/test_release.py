"""An exception leaves no cycle that holds the caller's objects, as none does with newtonls.

DOLFINx's destructors are collective, so a program hangs if the garbage collector has to call them.
"""

import gc
import itertools
import weakref
from contextlib import suppress

import numpy as np
import pytest
from petsc4py import PETSc

from snes_aa_theta import fixed_point

from ..helpers import Solver


class Local:
    pass


def is_freed_at_once(action):
    """Tell whether a local variable of the caller of ``action`` dies with its frame."""
    seen = []

    def caller():
        local = Local()
        seen.append(weakref.ref(local))
        action()

    gc.disable()
    try:
        with suppress(ValueError, PETSc.Error):
            caller()
        return seen[0]() is None
    finally:
        gc.enable()


def cosine_that_raises(calls, when):
    def g(x):
        if next(calls) in when:
            raise ValueError("mine")
        return np.cos(x)

    return g


@pytest.mark.parametrize("call", [0, 1, 2])
@pytest.mark.parametrize(
    "options", ["snes_type=newtonls", "snes_type=newtonaa", "", "npc_snes_type=newtonls"]
)
def test_exception_from_a_callback(options, call):
    calls = itertools.count()
    g = cosine_that_raises(calls, {call})
    solver = Solver(g, np.zeros(3), options, jacobian=lambda x: np.diag(1 + np.sin(x)))
    assert is_freed_at_once(solver.solve)
    assert next(calls) == call + 1


@pytest.mark.parametrize("when", [{0}, {1}, {3}, range(3, 1000)])
def test_exception_in_fixed_point_whether_or_not_it_backs_off(when):
    calls = itertools.count()
    assert is_freed_at_once(lambda: fixed_point(cosine_that_raises(calls, when), np.zeros(3)))
    assert next(calls) > min(when)
