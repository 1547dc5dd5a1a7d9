import pytest

from ..helpers import ROOT, run
from .building import compile_program


@pytest.fixture(scope="session")
def loader():
    return run("python", "-m", "snes_aa_theta", "petsc-options").stdout.split()


@pytest.fixture(scope="session")
def bratu(tmp_path_factory):
    return compile_program(ROOT / "examples/bratu.c", tmp_path_factory.mktemp("c") / "bratu")
