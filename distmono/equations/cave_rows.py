"""The rows of an absolute value equation: their sizes, their rounding and their errors."""

import math
from functools import cached_property

import numpy as np
from numpy.typing import NDArray
from petsc4py import PETSc

from distmono.equations.magnitudes import Magnitudes
from distmono.equations.residual import FusedResidual
from distmono.equations.row_test import (
    ROUNDING,
    Rows,
    Summary,
    mean_tolerance,
    row_excess,
    summary_excess,
)
from distmono.kernels.jit import kernel
from distmono.parallel.layout import Array
from distmono.parallel.workspace import Workspace

_SAMPLE = 2048  # rows that each rank reads in any case, to learn the size of the data
# The full test takes a dozen vectors, and as long as a short solve. From this many rows a rank, a
# point that fails the plain one, which is stricter, is first improved a few times.
_COSTLY, _TRIES = 2**15, 3


class CaveRows:
    """All methods are collective. `abs_matrix` is B, and None stands for −I."""

    def __init__(
        self, space: Workspace, matrix: PETSc.Mat, abs_matrix: PETSc.Mat | None, rhs: PETSc.Vec
    ) -> None:
        self._space, self._matrix, self._abs_matrix, self._rhs = space, matrix, abs_matrix, rhs
        self._tries = _TRIES if space.layout.n >= _COSTLY * space.layout.comm.size else 0

    def terms(self, x: Array, diagonal: bool = True) -> Array:
        """(|A| + |B|)|x|, with or without the diagonals."""
        total = self._of_a.times(x, diagonal)
        if self._abs_matrix is not None:
            total += self._of_b.times(x, diagonal)
        elif diagonal:
            total += np.abs(x)
        return total

    def rounding(self, sizes: Array) -> Array:
        """A bound on the rounding in F, and in a b that was made from a root of such sizes."""
        return ROUNDING * (self.terms(sizes) + np.abs(self._rhs.array_r))

    @cached_property
    def sizes(self) -> Array:
        """The sum of the magnitudes in each row, or 1 where it is empty."""
        sums = self.terms(np.ones(self._space.layout.size))
        return np.where(sums > 0, sums, 1.0)

    def excess(
        self, residual: FusedResidual, x: Array, fx: Array, rtol: float, atol: float, lenient: bool
    ) -> float:
        """The row-wise test at the point that `residual` saw last.

        Most points pass it in its plain form, which takes one pass, no vector and few rows of A.
        """
        layout, data = self._space.layout, self._rhs.array_r
        if (blocks := residual.blocks) is not None:
            weight, plain = float(self._abs_matrix is None), mean_tolerance(rtol)
            mine = _summarise(
                *blocks.own, *blocks.foreign, residual.ghost_values, weight, plain, x, data, fx
            )
            summary = Summary(*layout.sum(*mine[:2]), *layout.max(*mine[2:]))
            if (excess := summary_excess(summary, rtol)) <= 1:
                return excess
            if self._tries and excess < 1 / math.sqrt(max(rtol, ROUNDING)):
                self._tries -= 1
                return excess
        # An unknown that happens to be near 0 is as large as the terms of its row make it.
        data = np.abs(data)
        terms = self.terms(np.maximum(np.abs(x), (self.terms(x) + data) / self.sizes)) + data
        couplings, units = self.terms(x, diagonal=False), (self.sizes, 1.0)
        rows = Rows(np.abs(fx), terms, data, couplings, units, self._of_a.largest_connected)
        return row_excess(layout, rows, rtol, atol, lenient)

    def error_bound(self, x: Array, fx: Array) -> float:
        """How far any entry of any root can be from x, by Varah's bound.

        It is infinite unless the diagonal of A outweighs the rest of each row of A and of B.
        """
        layout = self._space.layout
        with self._space.scratch() as scratch:
            diagonal = scratch.vec()
            self._matrix.getDiagonal(diagonal)
            margins = 2 * np.abs(diagonal.array_r) - (1 + ROUNDING) * self.sizes
        if layout.any(not np.all(margins > 0)):
            return np.inf
        return layout.max(((np.abs(fx) + self.rounding(x)) / margins).max(initial=0.0))[0]

    @cached_property
    def _of_a(self) -> Magnitudes:
        return Magnitudes(self._space, self._matrix)

    @cached_property
    def _of_b(self) -> Magnitudes:
        return Magnitudes(self._space, self._abs_matrix)


@kernel
def _summarise(
    starts: NDArray,
    columns: NDArray,
    values: Array,
    foreign_starts: NDArray,
    foreign_columns: NDArray,
    foreign_values: Array,
    ghosts: Array,
    weight: float,
    plain: float,
    x: Array,
    rhs: Array,
    fx: Array,
) -> tuple[float, float, float, float, float, float]:
    """This rank's part of a `Summary`. The terms of a general B are left out, which is stricter.

    A row whose error is under `plain` times its own b passes unread, unless it is in the sample.
    """
    error_squares = data_squares = worst = error = term = datum = 0.0
    stride, sampled = 1 + x.size // _SAMPLE, 0
    for row in range(x.size):
        if row != sampled and abs(fx[row]) < plain * abs(rhs[row]):
            error_squares += (fx[row] / rhs[row]) ** 2 / 4  # the terms are at least twice b
            data_squares += 1 / 4
            continue
        sampled += stride * (row == sampled)
        size, terms = weight, weight * abs(x[row]) + abs(rhs[row])
        for k in range(starts[row], starts[row + 1]):
            size, terms = size + abs(values[k]), terms + abs(values[k] * x[columns[k]])
        for k in range(foreign_starts[row], foreign_starts[row + 1]):
            size += abs(foreign_values[k])
            terms += abs(foreign_values[k] * ghosts[foreign_columns[k]])
        per_term, per_size = 1 / (terms + 1e-300), 1 / (size + 1e-300)
        share = abs(fx[row]) * per_term
        error_squares += share * share
        data_squares += (rhs[row] * per_term) ** 2
        worst, error = max(worst, share), max(error, abs(fx[row]) * per_size)
        term, datum = max(term, terms * per_size), max(datum, abs(rhs[row]) * per_size)
    return error_squares, data_squares, worst, error, term, datum
