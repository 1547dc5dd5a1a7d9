"""Faults sit in combinations of features, so try them together."""

import pytest
from petsc4py import PETSc

from snes_aa_theta._petsc.ffi import capi

from .combinations import ANYWHERE, ON_A_HIERARCHY, ON_SUBDOMAINS, faults
from .diffusion import Steady, Transient, grid, point_by_point

WORLD = PETSc.COMM_WORLD


def ending(problem):
    return problem.solve().reason, problem.error if problem.reason > 0 else None


def plain(options):
    return ending(Steady(options, comm=WORLD))


def on_a_grid(options):
    dm = grid(WORLD)
    capi.call("DMDASetOverlap", dm, *[capi.Int(1)] * 3)
    return ending(Steady(options, dm, WORLD, matrix=False, first=lambda snes: point_by_point(dm)))


def in_time(options):
    return ending(Transient(options, WORLD))


@pytest.mark.parallel([1, 2])
def test_combinations():
    # In PETSc 3.18, ngs and a Jacobian by colouring free the same memory, under newtonls too.
    coloured = [k for k in ANYWHERE if k != "ngs" or PETSc.Sys.getVersion() >= (3, 26)]
    hosts = {
        plain: ANYWHERE,
        on_a_grid: coloured + ON_A_HIERARCHY + ON_SUBDOMAINS,
        in_time: ANYWHERE,
    }
    found = [
        f"{host.__name__} {fault}"
        for seed, (host, kinds) in enumerate(hosts.items())
        for fault in faults(host, kinds, sample=16, seed=10 * WORLD.size + seed)
    ]
    assert not found, "\n".join(found)
