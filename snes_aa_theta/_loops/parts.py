"""The pieces of memory that hold a state, whoever owns them."""

from __future__ import annotations

import reprlib
import sys
from typing import Any

import numpy as np

from .._core.history.space import Array
from .._core.layout import Operator


class Part:
    """A NumPy array, and the base of the others. A masked array's masked entries are left alone."""

    def __init__(self, name: str, owner: Any) -> None:
        self.name, self.owner = name, owner
        is_masked = isinstance(owner, np.ndarray) and np.ma.is_masked(owner)
        self.index: Any = ~np.ma.getmaskarray(owner) if is_masked else ...  # into the memory

    def memory(self) -> Array:
        return np.asarray(self.owner)

    def is_writable(self) -> bool:
        return not isinstance(self.owner, np.ndarray) or self.owner.flags.writeable

    def read(self) -> Array:
        """Return the entries that this rank owns."""
        return self.memory()[self.index]

    def write(self, values: Array) -> None:
        """Set those entries, and bring the halo up to date. Every rank calls this."""
        self.memory()[self.index] = values

    def select(self, bound: Array) -> Array:
        """Return the entries of a bound that go with those of `read`."""
        fits = self.index is not ... and bound.shape == self.memory().shape
        return bound[self.index] if fits else bound

    def matrix(self, norm: str) -> Operator | None:
        """Return the matrix of a norm, if there is a function space."""
        return None

    def overlaps(self, other: Part) -> bool:
        mine, theirs = self.memory(), other.memory()
        if self.index is ... or other.index is ... or mine.shape != theirs.shape:
            return self.owner is other.owner or np.shares_memory(mine, theirs)
        if not np.shares_memory(mine, theirs):
            return False
        taken = np.zeros(mine.shape, bool)
        taken[self.index] = True
        return bool(taken[other.index].any())


class VecPart(Part):
    def memory(self) -> Array:
        return np.asarray(self.owner.getArray(readonly=True))

    def is_writable(self) -> bool:
        """PETSc locks the vectors that it lends to a callback."""
        try:
            with self.owner.getBuffer():
                return True
        except RuntimeError:
            return False

    def write(self, values: Array) -> None:
        with self.owner.getBuffer() as entries:
            entries[:] = values
        if self.owner.getType().startswith("mpi"):
            with self.owner.localForm() as local:
                has_ghosts = bool(local)
            if has_ghosts:
                self.owner.ghostUpdate()


class FiredrakePart(Part):
    """A Function on a space that is not mixed."""

    def memory(self) -> Array:
        return np.asarray(self.owner.dat.data_ro)

    def write(self, values: Array) -> None:
        self.owner.dat.data[...] = values  # Firedrake then renews the halo before it is read

    def select(self, bound: Array) -> Array:
        memory = self.memory()
        return bound.reshape(memory.shape) if bound.size == memory.size else bound

    def matrix(self, norm: str) -> Operator | None:
        from .._firedrake import norm_matrix
        from .._petsc.problem.layout import MatrixOperator

        space = self.owner.function_space()
        if not _is(self.owner, "firedrake", "Function") or space.ufl_element().family() == "Real":
            return None
        return MatrixOperator(norm_matrix(space.collapse(), norm, None))


class DolfinxPart(Part):
    """The entries of a Function that belong to its space, or to a subspace of that."""

    def __init__(self, name: str, function: Any, space: Any) -> None:
        super().__init__(name, function)
        dofs = None
        if len(space.component()):
            space, dofs = space.collapse()
        self._space = space
        owned = space.dofmap.index_map.size_local * space.dofmap.index_map_bs
        self.index = slice(owned) if dofs is None else np.ravel(dofs).astype(int)[:owned]

    def memory(self) -> Array:
        return np.asarray(self.owner.x.array)

    def write(self, values: Array) -> None:
        super().write(values)
        self.owner.x.scatter_forward()

    def matrix(self, norm: str) -> Operator | None:
        from .._dolfinx import norm_matrix
        from .._petsc.problem.layout import MatrixOperator

        return MatrixOperator(norm_matrix(self._space, norm))


def _is(value: object, module: str, *classes: str) -> bool:
    """A program that has not imported a library has none of its objects."""
    found = sys.modules.get(module)
    return found is not None and isinstance(value, tuple(getattr(found, c) for c in classes))


def _is_vec(value: object) -> bool:
    return _is(value, "petsc4py.PETSc", "Vec") and bool(value)


def _is_firedrake(value: object) -> bool:
    return _is(value, "firedrake", "Function", "Cofunction")


def _is_dolfinx(value: object) -> bool:
    return _is(value, "dolfinx.fem", "Function")


def comm_of(value: Any) -> Any:
    """Return the mpi4py communicator of a Function or a Vec, or None."""
    if _is_vec(value):
        return value.getComm().tompi4py()
    if _is_dolfinx(value):
        return value.function_space.mesh.comm
    return value.comm if _is_firedrake(value) else None


def parts_of(value: Any, name: str) -> list[Part]:
    """Return the parts of one object. Each field of a mixed Function or a nest is one."""
    if isinstance(value, np.ndarray):
        return [Part(name, value)]
    if _is_vec(value):
        if value.getType() is None:
            raise ValueError(f"{name} is a Vec that has not been set up")
        if value.getType() != "nest":
            return [VecPart(name, value)]
        fields = value.getNestSubVecs()
    elif _is_firedrake(value):
        if len(fields := value.subfunctions) == 1:
            return [FiredrakePart(name, value)]
    elif _is_dolfinx(value):
        space = value.function_space
        if not space.ufl_element().is_mixed:
            return [DolfinxPart(name, value, space)]
        count = space.num_sub_spaces
        return [DolfinxPart(f"{name}.sub({i})", value, space.sub(i)) for i in range(count)]
    else:
        raise TypeError(
            f"{name} must be a NumPy array, a Vec, a Firedrake or DOLFINx Function, or a tuple or "
            f"dict of them, so that it can be changed in place; got {reprlib.repr(value)}"
        )
    return [part for i, one in enumerate(fields) for part in parts_of(one, f"{name}.sub({i})")]


def values_of(bound: Any, count: int) -> list[Any]:
    """Return what one side of the bounds holds now, for each of an object's ``count`` parts."""
    if _is(bound, "firedrake", "Constant"):
        bound = bound.dat.data_ro.reshape(bound.ufl_shape)
    elif _is(bound, "dolfinx.fem", "Constant"):
        bound = bound.value
    elif comm_of(bound) is not None:
        return [part.read() for part in parts_of(bound, "bounds")]
    elif count > 1 and isinstance(bound, tuple | list):
        return [value for item in bound for value in values_of(item, 1)]
    return [bound] * count
