"""Compiles the loader, once for each PETSc build, Python and copy of the package."""

from __future__ import annotations

import bisect
import hashlib
import os
import re
import subprocess
import sys
import tempfile
from pathlib import Path

from .._core.renewal.cost import LEAST_COST, counted_cost
from .installation import Installation, SetupError, find_petsc, python_library

_FOLDER = Path(__file__).resolve().parent
_SOURCES = [_FOLDER / "loader.c", _FOLDER / "newtonaa.c"]
_NAME = "libsnes_aa_theta.so"  # PETSc derives the entry point's name from this

# Run inside the program, which may have neither this folder nor the package on its path.
_IMPORT = """
import importlib.util, sys
if {name!r} not in sys.modules:
    spec = importlib.util.spec_from_file_location({name!r}, {path!r})
    module = importlib.util.module_from_spec(spec)
    spec.loader.exec_module(module)
    sys.modules[spec.name] = module
"""
_EMBEDDED = "_snes_aa_theta_embedded"


def _c_string(value: object) -> str:
    return '"' + "".join(f"\\{byte:03o}" for byte in os.fsencode(str(value))) + '"'


def _least_nonzeros(differences: int) -> int:
    """Return the size from which newtonaa would keep the matrix of a five-point stencil."""

    def cost(rows: int) -> float:
        return counted_cost(rows, 5 * rows, 0, 1, (differences, 1))

    return 5 * bisect.bisect_left(range(2**30), LEAST_COST, lo=1, key=cost)


def _header(petsc: Installation) -> str:
    statements = _IMPORT.format(name=_EMBEDDED, path=str(_FOLDER / "embedded.py"))
    values = {
        "AA_PETSC_DIR": petsc.directory,
        "AA_PETSC_ARCH": petsc.arch,
        "AA_PETSC_LIBRARY": petsc.library,
        "AA_PYTHON": sys.executable,
        "AA_PYTHON_LIBRARY": python_library() or "",
        # An expression, which leaves the program's own names alone.
        "AA_EMBEDDED": f"(exec({statements!r}, {{}}) or __import__({_EMBEDDED!r}))",
    }
    least = (_least_nonzeros(2**bits // 2) for bits in range(16))
    macros = {name: _c_string(value) for name, value in values.items()} | {
        "AA_LEAST_NONZEROS": "{" + ", ".join(map(str, least)) + "}",
    }
    return "".join(f"#define {name} {value}\n" for name, value in macros.items())


def compile_with(command: list[str]) -> None:
    result = subprocess.run(command, capture_output=True, text=True, check=False)
    if result.returncode:
        raise SetupError(f"this command failed:\n{' '.join(command)}\n{result.stderr.strip()}")


def loader() -> Path:
    """Return the path of the loader, building it if need be."""
    petsc = find_petsc()
    header, built = _header(petsc), petsc.library.stat()
    code = "".join(path.read_text() for path in (*_SOURCES, _FOLDER / "loader.h"))
    identity = f"{header}{code}{built.st_size} {built.st_mtime_ns}"
    cache = Path(os.environ.get("XDG_CACHE_HOME") or Path.home() / ".cache").absolute()
    folder = (
        cache / "snes-aa-theta" / "loaders" / hashlib.sha256(identity.encode()).hexdigest()[:16]
    )
    if re.search(r"[\s,:#$*?]", str(folder)):
        raise SetupError(
            f"the shell or PETSc would split the loader's path, {folder}. Set XDG_CACHE_HOME to a "
            "folder with no space or punctuation in its name"
        )
    if not (folder / _NAME).exists():
        try:
            folder.mkdir(parents=True, exist_ok=True)
            # Built aside and then renamed, so that two calls at once both get a whole file.
            with tempfile.TemporaryDirectory(dir=folder) as work:
                Path(work, "paths.h").write_text(header)
                output = Path(work, _NAME)
                options = ["-shared", "-fPIC", f"-I{work}", "-o", str(output)]
                sources = map(str, _SOURCES)
                compile_with([*petsc.compiler(), *options, *sources, *petsc.flags, "-ldl", "-lm"])
                output.replace(folder / _NAME)
        except OSError as error:
            raise SetupError(
                f"cannot build the loader in {folder}: {error.strerror}. Set XDG_CACHE_HOME to a "
                "folder that you can write and every rank can read"
            ) from None
    return folder / _NAME


def petsc_options() -> list[str]:
    return ["-dll_append", str(loader())]
