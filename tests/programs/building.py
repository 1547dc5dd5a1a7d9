"""Compiling programs, and running them away from the checkout."""

import os

from snes_aa_theta._loader.installation import find_petsc

from ..helpers import run


def without_checkout():
    """An environment in which Python finds petsc4py, but not the package."""
    others = [path for path in os.environ.get("PYTHONPATH", "").split(":") if "petsc" in path]
    return {"PYTHONPATH": ":".join(others) or None}


def compile_program(source, output, compiler="CC"):
    petsc = find_petsc()
    long_lines = ["-ffree-line-length-none"] * (compiler == "FC")  # PETSc's macros make them
    run(
        *petsc.compiler(compiler),
        *long_lines,
        "-o",
        output,
        source,
        *petsc.flags,
        "-lm",
        cwd=output.parent,
    )
    return output
