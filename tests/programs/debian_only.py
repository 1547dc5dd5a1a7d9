"""Needs Debian's KINSOL, so `scripts/test-debian` names this file itself."""

from functools import partial

import pytest

from benchmarks.peers import SOLVERS
from benchmarks.problems import PROBLEMS
from benchmarks.robustness import evaluations


@pytest.mark.parametrize("name", ["Bratu, Jacobi, λ = 6", "convection–diffusion", "Sinkhorn"])
def test_kinsol_takes_as_many_evaluations_at_equal_depth(name):
    unguarded = partial(SOLVERS["aa_theta"], options={"snes_aa_theta_safeguards": False})
    ours, theirs = (evaluations(s, PROBLEMS[name], 10) for s in (unguarded, SOLVERS["KINSOL"]))
    assert ours == pytest.approx(theirs, abs=1)
