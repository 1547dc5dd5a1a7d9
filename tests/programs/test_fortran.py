"""Fortran programs that know nothing of the package."""

import re

import pytest

from ..helpers import DOTTIE, ROOT, run
from .building import compile_program, without_checkout


def test_fortran_program(loader, tmp_path):
    program = compile_program(ROOT / "examples/cosines.F90", tmp_path / "cosines", "FC")
    reports = set()
    for ranks in (1, 3):
        command = [program, *loader, "-snes_type", "aa_theta"]
        output = run(*command, ranks=ranks, cwd=tmp_path, env=without_checkout()).stdout
        reports.add(re.search(r"steps (\d+) mean (\S+)", output).groups())
    ((steps, mean),) = reports
    assert int(steps) < 15
    assert float(mean) == pytest.approx(DOTTIE, abs=1e-7)


def test_fortran_program_keeps_its_linear_solver(loader, tmp_path):
    program = compile_program(ROOT / "tests/programs/newton.F90", tmp_path / "newton", "FC")

    def counts(options):
        output = run(program, *loader, *options.split(), "-snes_error_if_not_converged").stdout
        matrices, applications, root = map(float, output.split())
        assert root == pytest.approx(1, abs=1e-7)  # x + x³ = 2
        return matrices, applications

    newton = counts("-snes_type newtonls")
    assert counts("-snes_type aa_theta -npc_snes_type newtonls") == newton
    assert counts("-snes_type newtonaa") == newton
    matrices, applications = counts("-snes_type newtonaa -snes_aa_theta_refresh_cost 30")
    assert matrices < newton[0] / 3 and applications > 0
