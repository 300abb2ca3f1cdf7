"""The caller's vectors and matrices as PETSc objects, and answers back in the caller's kind."""

import math
from contextlib import ExitStack
from typing import Any

import numpy as np
import scipy.sparse as sp
from mpi4py import MPI
from petsc4py import PETSc
from scipy.sparse.linalg import LinearOperator

from distmono.api.operator import Operator
from distmono.equations.base import NonFiniteError
from distmono.linalg.shell import acts_symmetric
from distmono.parallel.blocks import AIJ_TYPES, borrowed_blocks, stores_entries
from distmono.parallel.errors import together
from distmono.parallel.layout import Layout
from distmono.parallel.matrix import local_rows, new_mat
from distmono.parallel.workspace import Workspace
from distmono.sets.inputs import (
    as_communicator,
    first_non_finite,
    real_array,
    reals,
    require_finite,
    require_real,
)


class Arguments:
    """Takes its layout, communicator and kind from a first vector. All methods are collective.

    The caller's objects are borrowed and never changed; copies last until the block ends.
    """

    def __init__(self, name: str, first: Any, comm: Any = None) -> None:
        self.uses_petsc = isinstance(first, PETSc.Vec)
        self._name = name
        self._lent: PETSc.Vec | None = None
        if isinstance(comm, MPI.Comm) and comm == MPI.COMM_NULL:
            raise ValueError("comm is MPI.COMM_NULL; solve only on the ranks that take part")
        with ExitStack() as cleanup:
            if self.uses_petsc:
                _check_first_vec(name, first, comm)
            else:
                comm = as_communicator(comm)
                with together(comm):
                    values = real_array(name, first)
                sizes = (values.size, Layout.of_slices(comm, values.size).n)
                values = np.require(values, requirements=("C", "A", "W"))
                first = PETSc.Vec().createWithArray(values, sizes, comm=comm)
                cleanup.callback(first.destroy)
            self.space = cleanup.enter_context(Workspace(first))
            if self.space.layout.n == 0:
                raise ValueError(f"{name} is empty")
            self.first = self.vector(name, first)
            self._cleanup = cleanup.pop_all()

    def __enter__(self) -> "Arguments":
        return self

    def __exit__(self, *exception: Any) -> None:
        self._cleanup.__exit__(*exception)

    def vector(self, name: str, given: Any) -> PETSc.Vec:
        """A finite vector with the layout of the first, for reading only."""
        layout = self.space.layout
        with together(layout.comm):
            values = real_array(name, given)
            if values.size != layout.size:
                raise ValueError(
                    f"{name} has {values.size:,} entries where {self._name} has {layout.size:,}"
                )
            require_finite(name, values, layout)
        if isinstance(given, PETSc.Vec):
            return given
        copy = self.space.vec()
        copy.array[:] = values
        return copy

    def matrix(self, name: str, given: Any) -> PETSc.Mat:
        """A square matrix whose rows follow the first vector, for reading only.

        A SciPy or dense matrix holds this rank's rows, or all of them. A LinearOperator takes
        and gives this rank's slices; if it is symmetric, it needs no `rmatvec`.
        """
        if self.is_operator(name, given):
            shell = Operator(self.space, name, given).shell
            if shell.transposed is None and acts_symmetric(self.space, shell.matrix):
                shell.transposed = shell.product
            return shell.matrix
        matrix = self.unowned_matrix(name, given)
        return matrix if matrix is given else self.space.own(matrix)

    def is_operator(self, name: str, given: Any) -> bool:
        answer = isinstance(given, LinearOperator)
        self.require_same(**{f"whether {name} is an operator": answer})
        return answer

    def unowned_matrix(self, name: str, given: Any) -> PETSc.Mat:
        """As `matrix`, for no operator. The caller destroys the result unless it is `given`."""
        layout = self.space.layout
        if not isinstance(given, PETSc.Mat):
            with together(layout.comm):
                rows = self._own_rows(name, given)
            return new_mat(layout, rows)
        with together(layout.comm):
            self._check_mat(name, given)
        self._require_finite(name, given)
        return given

    def _require_finite(self, name: str, matrix: PETSc.Mat) -> None:
        """Raise `NonFiniteError` if `matrix` stores an entry that is not finite."""
        if stores_entries(matrix) and not math.isfinite(self._frobenius_norm(matrix)):
            with together(self.space.layout.comm):
                self._check_entries(name, local_rows(matrix))

    def _frobenius_norm(self, matrix: PETSc.Mat) -> float:
        """PETSc's own takes over twice as long on an AIJ matrix."""
        if matrix.getType() not in AIJ_TYPES:
            return matrix.norm(PETSc.NormType.FROBENIUS)
        with borrowed_blocks(matrix) as (own, foreign, _):
            pairs = (own.values, own.values), (foreign.values, foreign.values)
            return math.sqrt(sum(self.space.layout.dots(*pairs)))

    def require_same(self, **values: object) -> None:
        """Raise ValueError if ranks disagree on a value, as they would then part ways."""
        everyone = self.space.layout.comm.allgather(values)
        for rank, theirs in enumerate(everyone):
            for name, value in everyone[0].items():
                if theirs.get(name) != value:
                    raise ValueError(
                        f"{name} must be the same on all ranks, "
                        f"but is {value} on rank 0 and {theirs.get(name)} on rank {rank}"
                    )

    def lend(self, vec: PETSc.Vec) -> Any:
        """A copy for the user's code to do with as it likes; a Vec lasts until the next call."""
        if not self.uses_petsc:
            return vec.array_r.copy()
        if self._lent is None:
            self._lent = self.space.vec()
        vec.copy(self._lent)
        return self._lent

    def export(self, vec: PETSc.Vec) -> Any:
        """The answer `vec`, which is then spent, in the kind that the caller gave."""
        return self.space.release(vec) if self.uses_petsc else vec.array_r.copy()

    def _check_shape(self, name: str, shape: tuple[int, ...], rows: tuple[int, ...]) -> None:
        n = self.space.layout.n
        if len(shape) != 2:
            raise ValueError(f"{name} must be a matrix, not an array of shape {shape}")
        if shape[0] not in rows or shape[1] != n:
            need = "it must be square" if shape[0] == n else f"{self._name} has {n:,} entries"
            raise ValueError(f"{name} is {shape[0]:,} x {shape[1]:,}, but {need}")

    def _check_mat(self, name: str, matrix: PETSc.Mat) -> None:
        layout = self.space.layout
        if not matrix or not matrix.isAssembled():
            raise ValueError(f"{name} is not assembled")
        self._check_shape(name, matrix.getSize(), (layout.n,))
        if matrix.getLocalSize() != (layout.size, layout.size):
            raise ValueError(f"{name} and {self._name} are split differently over the ranks")

    def _own_rows(self, name: str, given: Any) -> sp.csr_array:
        layout = self.space.layout
        if sp.issparse(given):
            require_real(name, given)
        else:
            given = reals(name, given)
        self._check_shape(name, given.shape, (layout.size, layout.n))
        rows = sp.csr_array(given.astype(np.float64, copy=False))
        if rows.shape[0] != layout.size:
            rows = rows[layout.start : layout.stop]
        self._check_entries(name, rows)
        return rows

    def _check_entries(self, name: str, rows: sp.csr_array) -> None:
        if (place := first_non_finite(rows.data[: rows.nnz])) is not None:
            row = self.space.layout.start + np.searchsorted(rows.indptr, place, side="right") - 1
            raise NonFiniteError(
                f"{name} has an entry that is NaN or infinite, "
                f"in row {row} and column {rows.indices[place]}"
            )


def _check_first_vec(name: str, vec: PETSc.Vec, comm: Any) -> None:
    if not vec or vec.getType() is None:
        raise ValueError(f"{name} is a Vec that has been destroyed or was never set up")
    alike = (MPI.IDENT, MPI.CONGRUENT)
    if (
        comm is not None
        and MPI.Comm.Compare(as_communicator(comm), vec.comm.tompi4py()) not in alike
    ):
        raise ValueError(f"{name} lives on another communicator than comm; leave comm out")
