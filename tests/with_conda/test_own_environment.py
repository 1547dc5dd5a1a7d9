"""In an environment with conda-forge's petsc4py and little else, `pip install` is all it takes."""

import fcntl
import json
import os
import re
from pathlib import Path

import pytest

from ..helpers import MIDDLE, ROOT, run
from ..test_packaging import repository  # noqa: F401 (a fixture)

PREFIX = Path(os.environ["PLAIN_CONDA_PREFIX"])
PYTHON = PREFIX / "bin/python"
PIP = (PYTHON, "-m", "pip", "--disable-pip-version-check")


@pytest.fixture(scope="module", params=["wheel", "git"])
def installed(request, repository):  # noqa: F811
    """Install with dependencies, as a user would, and yield the names of what pip added."""
    folder = repository.parent
    with open(PREFIX.parent / "tests.lock", "w") as lock:
        fcntl.flock(lock, fcntl.LOCK_EX)  # clones share the environment
        run(*PIP, "uninstall", "--yes", "snes-aa-theta", env=user(folder)["env"])
        what = f"git+file://{repository}"
        if request.param == "wheel":
            run(*PIP, "wheel", "--no-deps", "--wheel-dir", folder, repository, **user(folder))
            (what,) = folder.glob("*.whl")
        run(*PIP, "install", "--report", "report.json", what, **user(folder))
        report = json.loads((folder / "report.json").read_text())
        yield {item["metadata"]["name"] for item in report["install"]}


def user(folder, active=True):
    """A shell away from the checkout, with none of the settings that our scripts make."""
    ours = [name for name in os.environ if re.match("OMPI_|PRTE_|PETSC_|PYTHONPATH", name)]
    path = f"{PREFIX}/bin:" * active + "/usr/bin:/bin"
    settings = {"PATH": path, "XDG_CACHE_HOME": str(folder)}
    return {"cwd": folder, "env": {**dict.fromkeys(ours), **settings}}


def test_nothing_of_petsc_is_installed_again(installed):
    assert "snes-aa-theta" in installed and not installed & {"petsc", "petsc4py"}


def test_every_route_works(installed, tmp_path):
    output = run(PYTHON, "-m", "snes_aa_theta", "check", **user(tmp_path)).stdout
    assert output.count("\nok ") == 5 and "MPICH" in output


@pytest.mark.parametrize("active", [True, False])
def test_c_program_gets_both_types(installed, tmp_path, active):
    shell = user(tmp_path, active)
    link = [f"-I{PREFIX}/include", f"-L{PREFIX}/lib", f"-Wl,-rpath,{PREFIX}/lib", "-lpetsc", "-lm"]
    mpicc = ["env", "MPICH_CC=cc", PREFIX / "bin/mpicc"]
    run(*mpicc, ROOT / "examples/bratu.c", "-o", "bratu", *link, **shell)
    loader = run(PYTHON, "-m", "snes_aa_theta", "petsc-options", **shell).stdout.split()
    for kind, ranks in [("aa_theta", 1), ("newtonaa", 2)]:
        command = ["./bratu", *loader, "-snes_type", kind, "-snes_view"]
        result = run(PREFIX / "bin/mpiexec", "-n", ranks, *command, **shell)
        assert f"type: {kind}" in result.stdout and not result.stderr
        middle = float(re.search(r"u\(1/2\) (\S+)", result.stdout)[1])
        assert middle == pytest.approx(MIDDLE, abs=1e-4)
