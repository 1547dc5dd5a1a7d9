"""Starting Python leaves a compiled program as it was, through several lives of PETSc."""

import re

import pytest
from petsc4py import PETSc

from ..helpers import ROOT, run
from .building import compile_program

# x′ = −x³ from 1 has x = (1 + 2t)^(−1/2). Crank–Nicolson's error at this step is about 2e-4.
EXACT = 3**-0.5

PLUGIN = """
import atexit, os, pathlib

def threads():
    import scipy.linalg
    return len(os.listdir("/proc/self/task"))

before = len(os.listdir("/proc/self/task"))
atexit.register(pathlib.Path("ended").write_text, f"{threads() - before} new threads")

class Identity:
    def apply(self, pc, x, y):
        x.copy(y)

class Broken:
    def setFromOptions(self, pc):
        raise ValueError("the plug-in's own words")
"""


@pytest.fixture(scope="module")
def program(tmp_path_factory):
    output = tmp_path_factory.mktemp("lifetimes") / "lifetimes"
    return compile_program(ROOT / "tests/programs/lifetimes.c", output)


def types(result):
    return sorted(re.findall(r"^type (.*)", result.stdout, re.MULTILINE))


@pytest.mark.parametrize(("kind", "ranks"), [("newtonaa", 1), ("newtonaa", 2), ("aa_theta", 1)])
def test_each_life_solves_and_lists_petscs_own_types(program, loader, kind, ranks):
    options = f"-snes_type {kind} -snes_aa_theta_m 5 -snes_fd -log_view"  # so Python starts
    result = run(program, *loader, *options.split(), ranks=ranks)
    solved = [(k, float(x)) for k, x in re.findall(r"solved (\w+) (\S+)", result.stdout)]
    assert solved == [(kind, pytest.approx(EXACT, abs=5e-4))] * 3
    assert not result.stderr
    assert types(result) == types(run(program, "-snes_fd")) != []
    if kind == "aa_theta":
        assert len(re.findall(r"^AAThetaStep +[1-9]", result.stdout, re.MULTILINE)) == 3


def test_python_type_stays_if_an_option_asks_for_it(program, loader):
    options = "-snes_type newtonaa -snes_fd -other_ts_type python"
    found = types(run(program, *loader, *options.split()))
    assert found.count("TS python") == 3 and "Tao python" not in found


def with_plugin(program, loader, folder, name, **keywords):
    (folder / "plugin.py").write_text(PLUGIN)
    options = f"-snes_type newtonaa -snes_fd -pc_type python -pc_python_type plugin.{name}"
    unlimited = {"OMP_NUM_THREADS": None, "OPENBLAS_NUM_THREADS": None}
    return run(program, *loader, *options.split(), cwd=folder, env=unlimited, **keywords)


def test_python_starts_no_threads_and_ends_with_the_program(program, loader, tmp_path):
    assert with_plugin(program, loader, tmp_path, "Identity").stdout.count("solved newtonaa") == 3
    assert (tmp_path / "ended").read_text() == "0 new threads"


@pytest.mark.skipif(PETSc.Sys.getVersion() < (3, 26), reason="PETSc 3.18 prints no exception")
def test_exception_in_a_plugin_is_shown(program, loader, tmp_path):
    result = with_plugin(program, loader, tmp_path, "Broken", status=None)
    assert "the plug-in's own words" in result.stderr
