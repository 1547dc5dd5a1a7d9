"""The first guess of ``newtonaa``, from the solves before."""

from __future__ import annotations

import numpy as np
from petsc4py import PETSc

from ..._core.history.space import Space
from ..._core.renewal.secants import Secants
from ..ffi.vectors import entries
from ..problem.function import Function


class FirstGuess:
    """Remembers solves in one space. It holds no SNES, which would keep that alive."""

    def __init__(self, space: Space) -> None:
        self.space = space
        self._secants = Secants(space)

    def begin(self, function: Function, step: PETSc.Vec | None) -> bool:
        """Note where a solve begins. Tell whether ``step`` now holds x − guess."""
        if not (norm := function.norm()):
            return False
        with (
            entries(function.x, readonly=True) as x,
            entries(function.evaluate(), readonly=True) as f,
            np.errstate(all="ignore"),
        ):
            found = False
            if step is not None:
                with entries(step) as out:
                    found = self._secants.predict(f, norm, out)
            self._secants.open(x, f, norm)
        return found

    def end(self, snes: PETSc.SNES, x: PETSc.Vec, converged: bool) -> None:
        if not converged:
            self._secants.abandon()
            return
        with (
            entries(x, readonly=True) as point,
            entries(snes.getFunction()[0], readonly=True) as f,
            np.errstate(all="ignore"),
        ):
            self._secants.close(point, f)
