"""Programs that know nothing of the package. These run on every PETSc that has its headers."""

import os
import re
import shutil
import sys
from concurrent.futures import ThreadPoolExecutor

import pytest

from snes_aa_theta._loader.installation import find_petsc

from ..helpers import DOTTIE, MIDDLE, run
from .building import without_checkout

AA = ["-snes_type", "aa_theta"]
BARE = {"PYTHONPATH": None, "PETSC_DIR": None, "VIRTUAL_ENV": None, "PATH": "/usr/bin:/bin"}

SCRIPT = """
import sys, numpy, petsc4py
petsc4py.init(sys.argv)
from petsc4py import PETSc
x = PETSc.Vec().createMPI(4)
snes = PETSc.SNES().create()
snes.setFunction(lambda snes, x, f: f.setArray(x.array_r - numpy.cos(x.array_r)), x.duplicate())
assert "snes_aa_theta" not in sys.modules
snes.setFromOptions()
snes.solve(None, x)
PETSc.Sys.Print(snes.getType(), x.sum().real / 4)
"""


def report(result):
    found = re.search(r"steps (\d+) updates (\d+) u\(1/2\) (\S+)", result.stdout)
    assert float(found[3]) == pytest.approx(MIDDLE, abs=1e-4)
    return int(found[1]), int(found[2])


@pytest.mark.parametrize("ranks", [1, 3])
def test_c_program_from_a_bare_environment(bratu, loader, ranks, tmp_path):
    environment = {**BARE, **without_checkout()}
    # The bare path may have another MPI's launcher, or none.
    launcher = [shutil.which("mpiexec"), "--oversubscribe", "-n", ranks] * (ranks > 1)
    result = run(*launcher, bratu, *loader, *AA, "-options_left", cwd=tmp_path, env=environment)
    steps, updates = report(result)
    assert steps == updates < 15
    assert "There are no unused options" in result.stdout
    assert not result.stderr


def test_options_from_the_environment_and_from_a_file(bratu, loader, tmp_path):
    expected = report(run(bratu, *loader, *AA))
    assert report(run(bratu, env={"PETSC_OPTIONS": " ".join(loader + AA)})) == expected
    (tmp_path / "options").write_text(" ".join(loader) + "\n-snes_type aa_theta\n")
    assert report(run(bratu, "-options_file", tmp_path / "options")) == expected


def test_route_that_needs_no_compiler(bratu):
    by_class = ["-snes_type", "python", "-snes_python_type", "snes_aa_theta.AAThetaSNES"]
    steps, updates = report(run(bratu, "-python", sys.executable, *by_class, ranks=2))
    assert steps == updates < 15


@pytest.mark.parametrize(
    ("options", "ranks"),
    [
        ("-npc_snes_type fas -npc_snes_fas_levels 3", 1),
        ("-npc_snes_type fas -npc_snes_fas_levels 3 -snes_npc_side left", 2),
        ("-npc_snes_type nasm -da_overlap 2", 2),
        ("-npc_snes_type nasm -da_overlap 2 -snes_npc_side left", 2),
        ("-npc_snes_type newtonls -snes_npc_side left", 2),
        ("-npc_snes_type nrichardson -snes_aa_theta_handover 0.9 -snes_npc_side left", 1),
        ("-da_grid_x 5 -snes_grid_sequence 2", 2),
    ],
)
def test_petsc_machinery(bratu, loader, options, ranks):
    steps, _ = report(run(bratu, *loader, *AA, *options.split(), ranks=ranks))
    assert steps < 25


@pytest.mark.parametrize("prefix", ["", "npc_"])
def test_linear_solver_of_a_c_program(bratu, loader, prefix):
    options = f"-npc_snes_type newtonls -da_grid_x 5 -da_refine 3 -{prefix}pc_type mg -ksp_type cg"
    result = run(bratu, *loader, *AA, *options.split(), "-npc_ksp_view", "-options_left")
    assert report(result)[0] < 10 and "levels=4" in result.stdout
    assert ("Option left: name:-ksp_type" in result.stdout) == bool(prefix)


def test_bad_option_is_explained_to_a_c_program(bratu, loader):
    result = run(bratu, *loader, *AA, "-snes_aa_theta_m", "2.5", status=None)
    assert "-snes_aa_theta_m must be an integer, 0 or more" in result.stderr
    assert "Caught signal" not in result.stderr


@pytest.mark.parametrize("ranks", [1, 2])
def test_script_that_never_imports_the_package(loader, ranks, tmp_path):
    (tmp_path / "app.py").write_text(SCRIPT)
    result = run(
        "python", "app.py", *loader, *AA, ranks=ranks, cwd=tmp_path, env=without_checkout()
    )
    kind, mean = result.stdout.split()
    assert (kind, float(mean)) == ("aa_theta", pytest.approx(DOTTIE))


def test_program_on_another_petsc_gets_an_explanation(bratu, loader, tmp_path):
    library = find_petsc().library
    (soname,) = re.findall(r"libpetsc\S*(?= =>)", run("ldd", bratu).stdout)
    shutil.copy(library, tmp_path / soname)
    result = run(bratu, *loader, *AA, env={"LD_PRELOAD": str(tmp_path / soname)}, status=None)
    assert "uses a different PETSc" in result.stderr
    assert str(library) in result.stderr and str(tmp_path) in result.stderr


def test_loader_is_built_once_and_only_the_options_are_printed(tmp_path):
    environment = {"XDG_CACHE_HOME": str(tmp_path), "PETSC_OPTIONS": "-log_view -help"}

    def ask(_=None):
        return run("python", "-m", "snes_aa_theta", "petsc-options", env=environment).stdout

    with ThreadPoolExecutor() as pool:
        (printed,) = set(pool.map(ask, range(2)))
    option, path = printed.split()
    built = os.stat(path).st_mtime_ns
    assert (option, ask(), os.stat(path).st_mtime_ns) == ("-dll_append", printed, built)


@pytest.mark.parametrize(
    ("environment", "advice"),
    [
        (
            {"XDG_CACHE_HOME": "/dev/null/cache"},
            "Set XDG_CACHE_HOME to a folder that you can write",
        ),
        ({"XDG_CACHE_HOME": "/dev/null/my cache"}, "no space"),
    ],
)
def test_loader_that_cannot_be_built(environment, advice):
    result = run("python", "-m", "snes_aa_theta", "petsc-options", env=environment, status=1)
    assert advice in result.stderr and not result.stdout


def test_check():
    output = run("python", "-m", "snes_aa_theta", "check").stdout
    assert re.search(r"PETSc 3\.\d+\.\d+ with float64", output)
    assert output.count("\nok ") >= 5 and "FAILED" not in output


def test_check_says_how_to_mend_a_route(tmp_path):
    environment = {"XDG_CACHE_HOME": "/dev/null/cache"}
    output = run("python", "-m", "snes_aa_theta", "check", env=environment, status=1).stdout
    assert re.search(r"FAILED  C, with the loader\n.*Set XDG_CACHE_HOME", output)
    assert "ok      C, with -python" in output


@pytest.mark.parametrize("by_class", [False, True])
def test_newtonaa_in_a_c_program(bratu, loader, by_class):
    python = ["-python", sys.executable, "-snes_python_type", "snes_aa_theta.NewtonAASNES"]
    route = [*python, "-snes_type", "python"] if by_class else [*loader, "-snes_type", "newtonaa"]
    result = run(bratu, *route, "-snes_view", ranks=2)
    assert report(result) == report(run(bratu, "-snes_type", "newtonls", ranks=2))
    assert "1 solves handed over to newtonls" in result.stdout
