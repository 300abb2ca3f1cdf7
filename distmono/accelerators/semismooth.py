"""Semismooth Newton for the absolute value equation.

F is defined everywhere, so the steps ignore the set until they have found a root. If that is not
the end of it, the slower steps of `PenalisedNewton` take over.

While many signs are still changing, an accurate step would be wasted. So the relative tolerance of
the linear solve is the share of signs that flipped in the last step, kept between 10⁻⁴ and 0.1.

Projecting the last iterate can raise the residual, because it clips a smooth error and makes it
rough. So the last step aims lower when the root lies on the boundary.
"""

import math
from collections.abc import Iterator
from functools import cached_property
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from distmono.accelerators.base import Progress
from distmono.accelerators.cave_penalty import PenalisedNewton
from distmono.accelerators.cave_system import CaveSystem
from distmono.equations.cave import Cave
from distmono.equations.problem import Point, Problem
from distmono.kernels.indices import BATCH
from distmono.kernels.jit import vector_kernel
from distmono.parallel.layout import EPS, Array

_LOOSEST, _TIGHTEST = 0.1, 1e-4  # the forcing term, except for a last step
_LAST_STEP = 2e-6  # the most that is asked of one step
_STRETCH = 50  # how many times tighter a step is made, if it may then be the last
_HAIR = 30  # flipped signs count in full once they make up 1 / _HAIR of the step's square
_AIM = 0.5  # the share of the tolerance at which the steps aim
_SECOND_AIM = 0.3  # and the share of what is still needed, after a last step that fell short
_SHORTFALLS = 3  # roots that fail once projected, or row by row, before we give up
_SETBACKS = 3  # steps without a new record before we give up
_STUCK = math.sqrt(EPS)  # a step under this share of x should halve the residual
_CLIPPED = 0.08  # the typical share of the error that a projection turns into rough error
_MOST_AMPLIFIED = 100.0  # the most by which a projection is expected to raise the residual
_CLEARLY = 100  # how many last steps away a root must lie to count as outside
_RETRY = 0.1  # by which the start must have improved before penalised steps are tried again


class _Move(NamedTuple):
    unrest: float  # the share of signs that flipped, discounted if only by a hair
    length: float  # of the step
    size: float  # of the new x


class SemismoothNewton:
    """Solves with A − diag(sign x), each time only as finely as the signs have settled."""

    patience = 200  # each phase gives up sooner by itself

    def __init__(self, problem: Problem, cave: Cave) -> None:
        self._problem, self._cave, self._system = problem, cave, CaveSystem(problem, cave)
        self._point = problem.new_point()
        self._step = problem.space.vec()
        # The projection of the point. It borrows Vecs that are free at the time.
        self._settled = Point(self._step, self._point.fx)
        self._shift: NDArray = np.empty(problem.layout.size, np.int8)  # −sign x
        self._retry = Progress(factor=_RETRY)

    def iterates(self, start: Point) -> Iterator[Point]:
        problem = self._problem
        if problem.tolerance == 0 == problem.layout.norm(self._cave.rhs):
            self._point.x.zeroEntries()  # a root, which steps would only approach
            if self._settle():
                yield self._settled
        yield from self._plain_steps(start)
        if self._retry.made(start.merit):
            yield from self._penalised.iterates(self._point.x.array_r.copy(), start.x.array_r)

    def _plain_steps(self, start: Point) -> Iterator[Point]:
        problem, point, settled = self._problem, self._point, self._settled
        np.negative(np.sign(start.x.array_r, out=self._shift, casting="unsafe"), out=self._shift)
        origin, unrest, goal = start, 1.0, _AIM * min(problem.tolerance, start.residual)
        records, setbacks, shortfalls = Progress(factor=1.0), 0, 0
        while origin.residual > 0 and setbacks < _SETBACKS and shortfalls < _SHORTFALLS:
            before = origin.residual
            forcing = _forcing(unrest, goal / before)
            if not self._system.solve(origin.x, self._shift, origin.fx, self._step, forcing):
                return
            move = self._move(origin)
            if not math.isfinite(move.size):
                return
            origin, unrest = point, move.unrest

            # When the step should have been the last, go straight to the point to be judged.
            judged = forcing * before <= goal * (1 + EPS)
            if judged and self._settle():
                yield settled
            problem.evaluate(point, feasible=False)
            arrived = point.residual <= problem.tolerance
            if arrived and not judged:
                if self._settle():
                    yield settled
                problem.evaluate(point, feasible=False)
            yield point

            if arrived:
                if problem.layout.distance(settled.x, point.x) > _CLEARLY * move.length:
                    return
                remaining = min(problem.remaining(settled), 1.0)
                goal = max(_SECOND_AIM * remaining, _LAST_STEP) * point.residual
                shortfalls += 1
            elif point.residual > before / 2 and move.length < _STUCK * move.size:
                return
            elif not judged:
                goal = _AIM * problem.tolerance / self._amplification(move.length / before)
            setbacks += not records.made(point.merit)

    @cached_property
    def _penalised(self) -> PenalisedNewton:
        return PenalisedNewton(self._problem, self._system, self._point)

    def _move(self, origin: Point) -> _Move:
        layout = self._problem.layout
        arrays = (origin.x.array_r, self._step.array_r, self._point.x.array, self._shift)
        flips, overshoot, step_squares, squares = layout.sum(*_subtract(*arrays))
        unrest = min(flips / layout.n, _HAIR * overshoot / step_squares if step_squares else 0.0)
        length, size = layout.norm(self._step, step_squares), layout.norm(self._point.x, squares)
        return _Move(unrest, length, size)

    def _settle(self) -> bool:
        """Judge the projection of the point, whose F is lost in doing so."""
        self._problem.settle(self._point.x, self._settled)
        return self._problem.solved_by(self._settled)

    def _amplification(self, error_per_residual: float) -> float:
        """How many times over the last projection is likely to raise the residual.

        The error left is smooth, and so has a small residual; what is clipped off it is not.
        """
        factor = min(_CLIPPED * self._system.stiffness * error_per_residual, _MOST_AMPLIFIED)
        return 1.0 if factor < 1 or self._problem.region.contains(self._point.x.array_r) else factor


def _forcing(unrest: float, remaining: float) -> float:
    """The relative tolerance of a step, when the residual must still fall by `remaining`."""
    forcing = min(max(unrest, _TIGHTEST), _LOOSEST)
    within_reach = remaining >= (forcing / _STRETCH if unrest > _TIGHTEST else _LAST_STEP)
    return min(remaining, _LOOSEST) if within_reach else forcing


@vector_kernel
def _subtract(x: Array, step: Array, out: Array, shift: Array) -> tuple[int, float, float, float]:
    """Set out = x − step and shift = −sign(out).

    Returns the number of flipped signs, and the sums of squares of those entries, step and out.
    """
    flips, overshoot, step_squares, squares = 0, 0.0, 0.0, 0.0
    values = np.empty(BATCH)  # x may be out, and then a direct loop would not be vectorised
    for first in range(0, x.size, BATCH):
        old, change = x[first : first + BATCH], step[first : first + BATCH]
        new, signs = out[first : first + BATCH], shift[first : first + BATCH]
        for i in range(old.size):
            values[i] = old[i] - change[i]
            step_squares += change[i] ** 2
        for i in range(old.size):
            sign = np.int8(2 * (values[i] < 0) - 1)
            flipped, square = sign != signs[i], values[i] * values[i]
            flips, overshoot = flips + flipped, overshoot + square * flipped
            new[i], signs[i] = values[i], sign
            squares += square
    return flips, overshoot, step_squares, squares
