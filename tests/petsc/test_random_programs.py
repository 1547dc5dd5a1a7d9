"""newtonaa beside newtonls on programs that nobody chose."""

import pytest
from petsc4py import PETSc

from ..helpers import SINGLE, clean_up
from .random_programs import compare


@pytest.mark.skipif(SINGLE, reason="needs double precision")
@pytest.mark.parallel([1, 2])
def test_same_answer_from_fewer_matrices():
    comm, faults, ours, newtons = PETSc.COMM_WORLD, [], 0, 0
    for seed in range(40) if comm.size == 1 else range(40, 60):
        found, few, many = compare(seed, comm)
        faults, ours, newtons = faults + found, ours + few, newtons + many
        clean_up()
    assert not faults
    assert ours < 0.7 * newtons  # handing every solve over would also give the answer
