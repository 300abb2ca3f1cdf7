"""Changes to the pivots of rows whose entries fall unevenly into L and U.

Smooth errors see a wall at such rows, as at an interface or where two fronts of a numbering meet.
Moving a share of the difference to the pivot hides it, as in modified factorisations.
"""

import numpy as np

from distmono.kernels.indices import signed, unsigned
from distmono.kernels.jit import kernel, vector_kernel
from distmono.kernels.simd import WIDTH
from distmono.linalg.ssor.slices import Slices
from distmono.linalg.ssor.vectors import Singles

_SHARE = 0.8
_DEEPEST_CUT = 0.75  # of a pivot
# A deep cut is safe in an M-matrix, but harms a row with positive entries, as from obtuse elements.
_POSITIVE_WEIGHT = 6  # by which they count against the imbalance
_ALWAYS_SAFE = 0.2  # an imbalance, as a share of the row's sum


@kernel
def imbalance_of(slices: Slices, symmetric: bool) -> Singles:
    """At each place, half of its row's sum in L less that in U, so far as a cut would be safe."""
    shapes, starts, _, values, _ = slices
    result, sums = np.empty(starts[-1, 1], np.float32), np.empty((3, WIDTH), np.float32)
    place, cursors = 0, starts[0, 2:].copy()
    for index in range(len(shapes)):
        width = signed(shapes[index, 0])
        sums[:] = 0
        for side in range(2):
            first = cursors[side]
            cursors[side] += width * shapes[index, 1 + side]
            for k in range(first, cursors[side], width):
                for lane in range(unsigned(width)):
                    value = values[unsigned(k) + lane]
                    sums[side, lane] += value
                    sums[2, lane] += max(value, np.float32(0))
        for lane in range(width):
            lower, upper, positive = sums[0, lane], sums[1, lane], sums[2, lane]
            whole = lower + upper
            least = min(whole / 2 + _POSITIVE_WEIGHT * positive, _ALWAYS_SAFE * whole, 0.0)
            result[place + lane] = max((lower - upper) / 2, least if symmetric else -np.inf)
        place += width
    return result


@vector_kernel
def compensate(imbalance: Singles, omega: float, pivots: Singles, correction: Singles) -> None:
    """Change `pivots`, and write what that adds to D − ωP."""
    share = np.float32(_SHARE * (omega - 1))
    for i in range(imbalance.size):
        change = min(max(share * imbalance[i], np.float32(-_DEEPEST_CUT) * pivots[i]), pivots[i])
        pivots[i] += change
        correction[i] = np.float32(-omega) * change


@vector_kernel
def outweigh_flow(imbalance: Singles, omega: float, pivots: Singles, correction: Singles) -> None:
    """Keep each pivot above its heavier triangle, or a sweep along a flow would blow up."""
    for i in range(imbalance.size):
        change = max(abs(imbalance[i]) - np.float32(1 - omega / 2) * pivots[i], np.float32(0))
        pivots[i] += change
        correction[i] = np.float32(-omega) * change
