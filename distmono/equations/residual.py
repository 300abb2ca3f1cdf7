"""Ax − w|x| − b in double precision, in one pass over the matrix where PETSc keeps it."""

from contextlib import ExitStack

import numpy as np
from numpy.typing import NDArray
from petsc4py import PETSc

from distmono.kernels.indices import BATCH, signed, unsigned
from distmono.kernels.jit import kernel, vector_kernel
from distmono.kernels.runs import RUN, dot_run, sum_run
from distmono.kernels.simd import prefetch, prefetch_once
from distmono.linalg.monitoring import RESIDUAL
from distmono.parallel.blocks import AIJ_TYPES, GATHER_LEAD, STREAM_LEAD, Blocks, borrowed_blocks
from distmono.parallel.ghosts import Ghosts
from distmono.parallel.layout import Array
from distmono.parallel.meter import metered
from distmono.parallel.workspace import Workspace

_SPLIT = 0.25


class FusedResidual:
    """Collective. Any other kind of matrix than AIJ multiplies by its own means."""

    def __init__(self, space: Workspace, matrix: PETSc.Mat, weight: float, rhs: PETSc.Vec) -> None:
        self._matrix, self._weight, self._rhs = matrix, weight, rhs
        self._blocks = self._ghosts = None
        if matrix.getType() in AIJ_TYPES:
            loan = ExitStack()
            space.on_close(loan.close)
            self._blocks = loan.enter_context(borrowed_blocks(matrix))
            own, foreign, _ = self._blocks
            self._scattered = own.is_scattered()
            self._ragged = own.is_ragged() and not self._scattered  # which needs prefetches more
            # Rows that are split at random between the blocks have lengths that none can predict.
            self._split = foreign.values.size > _SPLIT * own.values.size
            if space.layout.comm.size > 1:
                self._ghosts = Ghosts(space, self._blocks.ghosts, np.float64)
                self._coupled = self._blocks.foreign.filled_ranges()

    @property
    def blocks(self) -> Blocks | None:
        """The matrix, if it is AIJ. Not collective."""
        return self._blocks

    @property
    def ghost_values(self) -> Array:
        """The other ranks' entries of the last x. Not collective."""
        return np.empty(0) if self._ghosts is None else self._ghosts.values

    def __call__(self, x: PETSc.Vec, out: PETSc.Vec) -> None:
        with RESIDUAL:
            self._evaluate(x, out)

    def _evaluate(self, x: PETSc.Vec, out: PETSc.Vec) -> None:
        if self._blocks is None:
            self._matrix.mult(x, out)
            _finish(self._weight, x.array_r, self._rhs.array_r, out.array)
        elif self._ghosts is None:
            self._own_part(x, out)
        else:
            with self._ghosts.arriving(x.array_r):
                self._own_part(x, out)
            for first, stop in self._coupled:
                _add_rows(*self._blocks.foreign, first, stop, self._ghosts.values, out.array)

    def _own_part(self, x: PETSc.Vec, out: PETSc.Vec) -> None:
        assert self._blocks is not None
        own, values = self._blocks.own, x.array_r
        moved = sum(part.nbytes for part in own) + 3 * values.nbytes
        given = (self._weight, values, self._rhs.array_r, out.array)
        if self._split:
            metered(0, _all_but_product, *given)
            metered(moved, _add_rows, *own, 0, values.size, values, out.array)
        else:
            done = metered(0, _ragged_rows, *own, *given) if self._ragged else 0
            metered(moved, _own_rows, *own, self._scattered, done, *given)


@kernel
def _own_rows(
    starts: NDArray,
    columns: NDArray,
    values: Array,
    scattered: bool,
    first: int,
    weight: float,
    x: Array,
    rhs: Array,
    out: Array,
) -> None:
    k, last = unsigned(starts[first]), unsigned(max(columns.size - 1, 0))
    for row in range(unsigned(first), unsigned(out.size)):
        prefetch_once(values, signed(k) + STREAM_LEAD)
        prefetch_once(columns, signed(k) + STREAM_LEAD)
        total, end = 0.0, starts[row + unsigned(1)]
        while k < end:
            if scattered:
                prefetch(x, columns[min(k + unsigned(GATHER_LEAD), last)])
            total += values[k] * x[columns[k]]
            k += unsigned(1)
        out[row] = total - weight * abs(x[row]) - rhs[row]


@kernel
def _ragged_rows(
    starts: NDArray,
    columns: NDArray,
    values: Array,
    weight: float,
    x: Array,
    rhs: Array,
    out: Array,
) -> int:
    """As `_own_rows`, in runs. Returns the first row that is too near the end for that."""
    for row in range(out.size):
        k, end, total = signed(starts[row]), signed(starts[row + 1]), 0.0
        if end + RUN > columns.size:
            return row
        while True:
            prefetch_once(values, k + STREAM_LEAD)
            prefetch_once(columns, k + STREAM_LEAD)
            total += dot_run(values, columns, k, end - k, x)
            k += RUN
            if k >= end:
                break
        out[row] = total - weight * abs(x[row]) - rhs[row]
    return out.size


@kernel
def _add_rows(
    starts: NDArray, columns: NDArray, values: Array, row: int, stop: int, x: Array, out: Array
) -> None:
    """Add rows `row` to `stop` of a product. No read of x waits on a row's length."""
    products, last = np.zeros(BATCH + RUN), unsigned(max(columns.size - 1, 0))
    end = signed(starts[stop])
    for first in range(signed(starts[row]), end, BATCH):
        size = min(BATCH, end - first)
        for slot in range(unsigned(size)):
            k = unsigned(first) + slot
            prefetch_once(values, signed(k) + STREAM_LEAD)
            prefetch_once(columns, signed(k) + STREAM_LEAD)
            prefetch(x, columns[min(k + unsigned(GATHER_LEAD), last)])
            products[slot] = values[k] * x[columns[k]]
        done = 0
        while True:  # by a branch, so that the next row's address waits for no load
            through = signed(starts[unsigned(row + 1)]) - first
            length = min(through, size) - done
            total = sum_run(products, done, length)
            for more in range(RUN, length, RUN):
                total += sum_run(products, done + more, length - more)
            out[unsigned(row)] += total
            if through >= size:
                break
            row, done = row + 1, through


@vector_kernel
def _all_but_product(weight: float, x: Array, rhs: Array, out: Array) -> None:
    for i in range(x.size):
        out[i] = -weight * abs(x[i]) - rhs[i]


@vector_kernel
def _finish(weight: float, x: Array, rhs: Array, product: Array) -> None:
    for i in range(x.size):
        product[i] = product[i] - weight * abs(x[i]) - rhs[i]
