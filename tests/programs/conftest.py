import pytest

from snes_aa_theta._loader.installation import find_petsc

from ..helpers import ROOT, run
from .building import compile_program

# PETSc from PyPI is built without Fortran. CI has the bindings in both conda-forge's and Debian's.
_petsc = find_petsc()
if not (_petsc.directory / _petsc.arch / "include/petscsnes.mod").exists():
    collect_ignore = ["test_fortran.py"]


@pytest.fixture(scope="session")
def loader():
    return run("python", "-m", "snes_aa_theta", "petsc-options").stdout.split()


@pytest.fixture(scope="session")
def bratu(tmp_path_factory):
    return compile_program(ROOT / "examples/bratu.c", tmp_path_factory.mktemp("c") / "bratu")
