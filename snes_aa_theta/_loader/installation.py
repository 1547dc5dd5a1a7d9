"""Where the PETSc behind petsc4py is, found without starting it."""

from __future__ import annotations

import re
import shlex
import shutil
import subprocess
import sysconfig
from dataclasses import dataclass
from pathlib import Path

_COMPILERS = {"CC": ("cc", "gcc", "clang"), "CXX": ("c++", "g++"), "FC": ("gfortran",)}


class SetupError(Exception):
    """Something is missing. The text says how to mend it."""


@dataclass(frozen=True)
class Installation:
    directory: Path
    arch: str
    library: Path
    variables: dict[str, str]  # from PETSc's makefile

    def compiler(self, variable: str = "CC") -> list[str]:
        """Return the command that compiles against this PETSc and its MPI."""
        name, *options = shlex.split(self.variables.get(variable, "")) or [""]
        if path := self._program(name):
            # conda's MPI wrappers call a compiler that is a package of its own. Any other will do.
            wrapped = _wrapped_compiler(path)
            if wrapped is None or shutil.which(wrapped):
                return [path, *options]
            found = filter(None, map(self._program, (wrapped, *_COMPILERS[variable])))
            if other := next(found, None):
                settings = [f"{mpi}_{variable}={other}" for mpi in ("OMPI", "MPICH")]
                return ["env", *settings, path, *options]
            name = wrapped
        raise SetupError(
            f"PETSc's compiler {variable} = '{name}' is not on this machine. "
            "Install it, or do without a compiler: "
            "-python -snes_type python -snes_python_type snes_aa_theta.AAThetaSNES"
        )

    def _program(self, name: str) -> str | None:
        """Look beside PETSc first: the mpicc on the path may belong to another MPI."""
        return shutil.which(name, path=self.directory / self.arch / "bin") or shutil.which(name)

    @property
    def flags(self) -> list[str]:
        """Return what a compiler needs after its sources, to include and link this PETSc."""
        own = {self.directory / "include", self.directory / self.arch / "include"}
        others = [
            flag for flag in self.variables.get("PETSC_CC_INCLUDES", "").split() if "$" not in flag
        ]
        includes = [*(f"-I{folder}" for folder in sorted(own)), *others]
        return [*includes, str(self.library), f"-Wl,-rpath,{self.library.parent}"]


def _wrapped_compiler(path: str) -> str | None:
    """Return the compiler that an MPI wrapper calls, or None if this is no such wrapper."""
    shown = subprocess.run([path, "-show"], capture_output=True, text=True, check=False)
    words = shown.stdout.split()
    return words[0] if words and not shown.returncode else None


def find_petsc() -> Installation:
    try:
        import petsc4py
    except ImportError as error:
        raise SetupError(
            f"cannot import petsc4py ({error}). Install it for this Python. With Debian's "
            "packages, set PETSC_DIR to the build you want, under /usr/lib/petscdir"
        ) from None
    config = petsc4py.get_config()
    directory = Path(config["PETSC_DIR"])
    arch = config.get("PETSC_ARCH", "").split(":")[0]
    if not (directory / arch / "lib").is_dir():
        arch = ""
    lib = directory / arch / "lib"
    makefile = lib / "petsc" / "conf" / "petscvariables"
    # The longest name has the version in it. A wheel's plain libpetsc.so is only a linker script.
    found = [*lib.glob("libpetsc*.so*"), *lib.glob("libpetsc*.dylib")]
    libraries = sorted(found, key=lambda path: (-len(path.name), path))
    if not makefile.is_file() or not libraries:
        raise SetupError(
            f"petsc4py was built on the PETSc in {directory}, but its shared library or its "
            "development files are not there. Install them (on Debian, the libpetsc-*-dev package)"
        )
    variables = dict(re.findall(r"^(\w+)[ \t]*=[ \t]*(.*)$", makefile.read_text(), re.MULTILINE))
    return Installation(directory, arch, libraries[0].resolve(), variables)


def python_library() -> Path | None:
    """Return this Python as a shared library, which a compiled program needs to start it."""
    variable = sysconfig.get_config_var
    names = [variable("INSTSONAME"), variable("LDLIBRARY")]
    names += [f"libpython{variable('LDVERSION')}.{kind}" for kind in ("so", "dylib")]
    folder = Path(variable("LIBDIR") or "")
    paths = [
        place / name
        for name in names
        if name
        for place in (folder, folder / (variable("MULTIARCH") or ""))
    ]
    return next((path for path in paths if path.suffix != ".a" and path.is_file()), None)
