"""The few facts about a matrix that decide how to solve with it, from one pass."""

import math
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray
from petsc4py import PETSc

from distmono.kernels.indices import signed
from distmono.kernels.jit import kernel
from distmono.kernels.simd import prefetch
from distmono.parallel.blocks import GATHER_LEAD, borrowed_blocks
from distmono.parallel.layout import Array, Layout

_SYMMETRY = 1e-9  # of ‖A − Aᵀ‖ to the norm of A without its diagonal
_SMALL_ROW_SUMS = 0.1


@dataclass(frozen=True)
class MatrixProperties:
    """All but `diagonal`, which is this rank's part, is the same on all ranks."""

    diagonal: Array
    largest_diagonal: float
    symmetric: bool
    diffusive: bool  # constants are nearly in the null space, as multigrid assumes
    bandwidth: int
    entries: int

    @classmethod
    def of(cls, layout: Layout, matrix: PETSc.Mat) -> "MatrixProperties":
        """Collective."""
        diagonal = np.empty(layout.size)
        with borrowed_blocks(matrix) as blocks:
            *sums, bandwidth = _scan(
                *blocks.own, *blocks.foreign, blocks.ghosts, layout.start, diagonal
            )
            count = blocks.own.values.size + blocks.foreign.values.size
        skew, squares, row_sums, trace, entries = layout.sum(*sums, count)
        largest, bandwidth = layout.max(
            max(diagonal.max(initial=0), -diagonal.min(initial=0)), bandwidth
        )
        return cls(
            diagonal,
            largest,
            symmetric=abs(skew) <= _SYMMETRY * math.sqrt(squares) < math.inf,
            diffusive=row_sums < _SMALL_ROW_SUMS * trace,
            bandwidth=int(bandwidth),
            entries=int(entries),
        )

    @classmethod
    def unknown(cls, layout: Layout) -> "MatrixProperties":
        """For a matrix that only multiplies. Not collective."""
        return cls(np.zeros(layout.size), 0.0, False, False, bandwidth=layout.n, entries=0)


@kernel
def _skew_weight(i: int, j: int) -> float:
    """A pseudo-random number that changes sign when i and j are swapped, by wrapping products."""
    return float((j - i) * (i * j + 0x2545F491) * 0x5851F42D4C957F2D)


@kernel
def _scan(
    starts: NDArray,
    columns: NDArray,
    values: Array,
    foreign_starts: NDArray,
    foreign_columns: NDArray,
    foreign_values: Array,
    ghosts: NDArray,
    first: int,
    diagonal: Array,
) -> tuple[float, float, float, float, int]:
    """The weighted sum of the entries is a random projection of A − Aᵀ: no transpose is needed."""
    skew = squares = row_sums = trace = 0.0
    bandwidth, last_foreign = 0, foreign_columns.size - 1
    for row in range(diagonal.size):
        i, begin, end = first + row, signed(starts[row]), signed(starts[row + 1])
        middle = begin  # found by counting, since a branch on the diagonal could not be predicted
        row_skew = row_squares = row_sum = centre = 0.0
        for k in range(starts[row], starts[row + 1]):
            j, value = first + signed(columns[k]), values[k]
            term = value * _skew_weight(i, j)
            row_skew, row_squares, row_sum = row_skew + term, row_squares + term**2, row_sum + value
            middle += j < i
        if middle < end and columns[middle] == row:
            centre = values[middle]
        if begin < end:
            bandwidth = max(bandwidth, row - signed(columns[begin]), signed(columns[end - 1]) - row)
        for k in range(foreign_starts[row], foreign_starts[row + 1]):
            prefetch(ghosts, foreign_columns[min(int(signed(k)) + GATHER_LEAD, last_foreign)])
            j, value = signed(ghosts[foreign_columns[k]]), foreign_values[k]
            term = value * _skew_weight(i, j)
            row_skew, row_squares, row_sum = row_skew + term, row_squares + term**2, row_sum + value
            bandwidth = max(bandwidth, int(abs(j - i)))
        diagonal[row] = centre
        skew, squares = skew + row_skew, squares + row_squares
        row_sums, trace = row_sums + abs(row_sum), trace + centre
    return skew, squares, row_sums, trace, bandwidth
