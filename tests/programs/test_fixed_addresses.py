"""A program that is not position independent has its own address for each function it names."""

import re

import pytest

from snes_aa_theta._loader.installation import find_petsc

from ..helpers import MIDDLE, ROOT, run

NAMES_THE_TESTS = """
  PetscBool skip = PETSC_FALSE;
  PetscCall(PetscOptionsGetBool(NULL, NULL, "-skip", &skip, NULL));
  PetscCall(SNESSetConvergenceTest(snes, skip ? SNESConvergedSkip : SNESConvergedDefault, 0, 0));
"""


@pytest.fixture(scope="module")
def program(tmp_path_factory):
    folder, petsc = tmp_path_factory.mktemp("fixed"), find_petsc()
    last = "  PetscCall(SNESSetFromOptions(snes));\n"
    source = (ROOT / "examples/bratu.c").read_text()
    assert last in source
    (folder / "bratu.c").write_text(source.replace(last, last + NAMES_THE_TESTS))
    flags = [flag for flag in (*petsc.compiler("CC"), "bratu.c", *petsc.flags) if flag != "-fPIC"]
    run(*flags, "-fno-pie", "-no-pie", "-lm", "-o", "bratu", cwd=folder)
    return folder / "bratu"


@pytest.mark.parametrize(
    ("options", "reason"),
    [
        # Only with the default test may a solve end at rounding level. On a coarser grid, F can
        # round to exactly 0.
        ("-snes_rtol 1e-30 -da_grid_x 33 -snes_max_it 1000", "CONVERGED_SNORM_RELATIVE"),
        ("-skip -snes_max_it 100", "CONVERGED_ITS iterations 100"),
    ],
)
def test_petscs_own_tests_are_recognised(program, loader, options, reason):
    result = run(program, *loader, *f"-snes_type aa_theta -snes_converged_reason {options}".split())
    assert reason in result.stdout and not result.stderr
    steps, updates, middle = re.search(
        r"steps (\d+) updates (\d+) \S+ (\S+)", result.stdout
    ).groups()
    assert steps == updates
    assert float(middle) == pytest.approx(MIDDLE, abs=1e-4)
