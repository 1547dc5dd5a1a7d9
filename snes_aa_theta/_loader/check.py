"""Tries each way into the solver on x = cos x, each in a process of its own."""

from __future__ import annotations

import importlib.metadata
import importlib.util
import os
import re
import subprocess
import sys
import tempfile
from collections.abc import Callable
from functools import cache, partial
from pathlib import Path

from .. import __version__
from .build import compile_with, petsc_options
from .installation import SetupError, find_petsc, python_library

_DOTTIE = 0.7390851332
_BY_NAME = ["-snes_type", "aa_theta"]
_BY_CLASS = ["-snes_type", "python", "-snes_python_type", "snes_aa_theta.AAThetaSNES"]

_VERSIONS = """
from petsc4py import PETSc
from mpi4py import MPI
import numpy
print("PETSc %d.%d.%d" % PETSc.Sys.getVersion(), "with", numpy.dtype(PETSc.ScalarType),
      "scalars and", numpy.dtype(PETSc.IntType), "indices")
print(MPI.Get_library_version().splitlines()[0].split(",")[0])
"""
_PETSC4PY = """
import sys, numpy, petsc4py
petsc4py.init(sys.argv)
from petsc4py import PETSc
x = PETSc.Vec().createSeq(1)
snes = PETSc.SNES().create(PETSc.COMM_SELF)
snes.setFunction(lambda snes, x, f: f.set(x.sum() - numpy.cos(x.sum())), x.duplicate())
snes.setFromOptions()
snes.solve(None, x)
print("solution", x.sum().real)
"""
_FIREDRAKE = """
from firedrake import *
import snes_aa_theta
V = FunctionSpace(UnitIntervalMesh(1), "DG", 0)
u = Function(V)
solve(inner(u - cos(u), TestFunction(V)) * dx == 0, u,
      solver_parameters={"snes_type": "aa_theta", "snes_aa_theta_norm": "mass"})
print("solution", u.dat.data_ro[0].real)
"""


def _run(command: list[str]) -> str:
    environment = {name: value for name, value in os.environ.items() if name != "PETSC_OPTIONS"}
    try:
        result = subprocess.run(
            command, capture_output=True, text=True, env=environment, timeout=600, check=False
        )
    except (OSError, subprocess.TimeoutExpired) as error:
        raise SetupError(str(error)) from None
    if result.returncode:
        lines = result.stderr.strip().splitlines() or [f"exit status {result.returncode}"]
        telling = [
            line for line in lines if re.search(r"Error:|aa_theta:|the \w+'s:|ERROR: \w", line)
        ]
        raise SetupError("\n".join(telling[:3] or lines[-3:]))
    return result.stdout


def _solve(command: list[str]) -> None:
    found = re.search(r"solution (\S+)", _run(command))
    if not (found and abs(float(found[1]) - _DOTTIE) < 1e-4):
        raise SetupError(f"wrong answer: {found[0] if found else 'none'}")


@cache
def _program(folder: str) -> str:
    petsc, program = find_petsc(), str(Path(folder, "probe"))
    source = str(Path(__file__).with_name("probe.c"))
    compile_with([*petsc.compiler(), "-o", program, source, *petsc.flags, "-lm"])
    return program


def _through_python_option(folder: str) -> None:
    petsc = find_petsc()
    try:
        _solve([_program(folder), "-python", sys.executable, *_BY_CLASS])
    except SetupError as error:
        if python_library() is None:
            advice = "Use a Python built with --enable-shared, or install its libpython."
        elif os.environ.get("PETSC_DIR") != str(petsc.directory):
            advice = f"This route needs: export PETSC_DIR={petsc.directory}"
        else:
            advice = "This route needs the package installed with pip, or on PYTHONPATH."
        raise SetupError(f"{error}\n{advice}") from None


def _routes(folder: str) -> dict[str, Callable[[], None]]:
    script = [sys.executable, "-c", _PETSC4PY]
    importing = [sys.executable, "-c", "import snes_aa_theta" + _PETSC4PY]
    routes: dict[str, Callable[[], None]] = {
        "Python, after import snes_aa_theta": partial(_solve, [*importing, *_BY_NAME]),
        "Python, with -snes_python_type": partial(_solve, [*script, *_BY_CLASS]),
        "Python, with the loader": lambda: _solve([*script, *petsc_options(), *_BY_NAME]),
        "C, with the loader": lambda: _solve([_program(folder), *petsc_options(), *_BY_NAME]),
        "C, with -python": partial(_through_python_option, folder),
    }
    if importlib.util.find_spec("firedrake"):
        routes["Firedrake"] = partial(_solve, [sys.executable, "-c", _FIREDRAKE])
    return routes


def check() -> bool:
    """Print the versions and the state of each route. Tell whether all of them work."""
    print(f"snes-aa-theta {__version__} on Python {sys.version.split()[0]} ({sys.executable})")
    for name in ("petsc4py", "mpi4py", "numpy", "scipy", "firedrake"):
        try:
            print(name, importlib.metadata.version(name))
        except importlib.metadata.PackageNotFoundError:
            print(name, "is not installed" + (" (optional)" if name == "firedrake" else ""))
    try:
        print(_run([sys.executable, "-c", _VERSIONS]))
    except SetupError as error:
        print(
            f"PETSc does not start: {error}\nInstall petsc4py, mpi4py, NumPy and SciPy, on one MPI."
        )
        return False

    all_work = True
    with tempfile.TemporaryDirectory() as folder:
        for name, attempt in _routes(folder).items():
            try:
                attempt()
                print(f"ok      {name}", flush=True)
            except SetupError as error:
                all_work = False
                print(f"FAILED  {name}", *str(error).splitlines(), sep="\n" + 10 * " ", flush=True)
    return all_work
