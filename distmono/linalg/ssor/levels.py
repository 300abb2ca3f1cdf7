"""Level scheduling: an order of a rank's rows in which a triangular solve can take 16 at once.

Rows of one level do not depend on each other, so sorting by level leaves the arithmetic of the
sweeps as it is. Each level is sorted by row length and cut into slices, as in sliced ELLPACK.
Levels are found within windows of consecutive rows, which keeps what locality there is.
"""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from distmono.kernels.indices import signed, unsigned
from distmono.kernels.jit import kernel
from distmono.kernels.simd import WIDTH
from distmono.linalg.ssor.colouring import Colours, Stages
from distmono.parallel.blocks import Csr

# Scattered rows hardly depend on their window, but a mesh needs many lines for wide levels.
_SCATTERED_WINDOW_BITS, _LOCAL_WINDOW_BITS = 14, 19
WIDEST_WINDOW = 2**_LOCAL_WINDOW_BITS
_SORTED_ROWS = 4096  # that are sorted by length together
_STAGE_SHIFT = 48  # bits, more than any column has
_CLASSES = 16  # of length, in each triangle
_MOST_PADDING = 3  # times the work of its rows that a slice may cost


class Schedule(NamedTuple):
    """A slice has WIDTH places, or just one where its level is narrow or its row long."""

    rows: NDArray  # at each place; the number of rows stands for padding
    slices: NDArray[np.uint32]  # of each: its width, and its length in L and in U
    stage_starts: NDArray[np.int64]  # of each stage: its first slice, place, entry of L and of U
    clashes: int  # entries that join two ranks within a stage, and so are in neither triangle


def schedule(block: Csr, stages: Stages, symmetric: bool) -> Schedule:
    """Not collective."""
    size, colours = block.starts.size - 1, stages.colours
    bits = _SCATTERED_WINDOW_BITS if block.is_scattered() else _LOCAL_WINDOW_BITS
    depths, lengths = np.empty(size + 1, np.int32), np.empty((size, 2), np.uint32)
    heights = np.zeros((stages.number, (size >> bits) + 1), np.int64)
    clashes = _find_depths(*block[:2], colours, bits, symmetric, depths, heights, lengths)

    bases = np.concatenate([[0], np.cumsum(heights)])
    by_level = np.empty(size, block.columns.dtype)
    level_ends = _sort_by_level(depths, colours[:size], bits, bases, by_level)
    stage_levels = bases[:: heights.shape[1]].copy()

    mean_length = block.columns.size // max(size, 1)
    result = Schedule(  # what stays unused costs no memory
        np.empty(_MOST_PADDING * size + WIDTH * level_ends.size, by_level.dtype),
        np.empty((size, 3), np.uint32),
        np.zeros((stages.number + 1, 4), np.int64),
        clashes,
    )
    shift = (mean_length // _CLASSES).bit_length()
    _cut_into_slices(by_level, level_ends, stage_levels, lengths, shift, *result[:3])
    slices, places = result.stage_starts[-1, :2]
    return result._replace(rows=result.rows[:places], slices=result.slices[:slices])


@kernel
def _find_depths(
    starts: NDArray,
    columns: NDArray,
    stages: Colours,
    bits: int,
    symmetric: bool,
    depths: NDArray,
    heights: NDArray,
    lengths: NDArray,
) -> int:
    """Each row's place in the chains of its stage and window, and its length in L and in U.

    Returns the number of clashes.
    """
    size, staged, clashes = starts.size - 1, heights.shape[0] > 1, 0
    depths[:size] = 0
    depths[size] = -1  # read in place of a branch
    for row in range(size):
        stage, depth, lower, upper = signed(stages[row]), signed(depths[row]), 0, 0
        first = row >> bits << bits
        for k in range(starts[row], starts[row + 1]):
            ahead = signed(columns[k]) - row  # of this row in the sweep, by stage and then column
            if staged:
                ahead += (signed(stages[columns[k]]) - stage) << _STAGE_SHIFT
                clashes += unsigned(ahead + row - size) < unsigned(stages.size)
            lower, upper = lower - (ahead >> 63), upper - (-ahead >> 63)
            chained = (ahead & (first - row - 1 - ahead)) >> 63
            depth = max(depth, depths[unsigned(size + ((row + ahead - size) & chained))] + 1)
        if not symmetric:  # a later row may not know that this one reads it
            stop = min(first + (1 << bits), size)
            for k in range(starts[row], starts[row + 1]):
                column = signed(columns[k])
                if (row < column) & (column < stop) and stages[column] == stage:
                    depths[column] = max(depths[column], depth + 1)
        depths[row], lengths[row, 0], lengths[row, 1] = depth, lower, upper
        heights[stage, row >> bits] = max(heights[stage, row >> bits], depth + 1)
    return clashes


@kernel
def _sort_by_level(
    depths: NDArray, stages: Colours, bits: int, bases: NDArray, order: NDArray
) -> NDArray:
    """A counting sort, which returns where each level ends. It turns `depths` into levels."""
    windows = (stages.size >> bits) + 1
    ends = np.zeros(bases[-1] + 1, np.int64)
    for row in range(stages.size):
        depths[row] += bases[stages[row] * windows + (row >> bits)]
        ends[unsigned(depths[row] + 1)] += 1
    for level in range(1, ends.size):
        ends[level] += ends[level - 1]
    for row in range(stages.size):
        level = unsigned(depths[row])
        order[unsigned(ends[level])] = row
        ends[level] += 1
    return ends[:-1]


@kernel
def _cut_into_slices(
    order: NDArray,
    level_ends: NDArray,
    stage_levels: NDArray,
    lengths: NDArray,
    shift: int,
    rows: NDArray,
    slices: NDArray,
    stage_starts: NDArray,
) -> None:
    batch, keys = np.empty((_SORTED_ROWS, 3), np.int64), np.empty(_SORTED_ROWS, np.uint8)
    buckets = np.empty(_CLASSES**2 + 1, np.int64)
    done = count = place = lower_entries = upper_entries = 0
    for stage in range(stage_levels.size - 1):
        for level in range(stage_levels[stage], stage_levels[stage + 1]):
            while done < level_ends[level]:
                size = min(level_ends[level] - done, _SORTED_ROWS)
                _sort_by_length(order[done : done + size], lengths, shift, keys, buckets, batch)
                done += size
                first = 0
                while first < size:
                    taken = min(size - first, WIDTH)
                    lower = upper = work = 0
                    for i in range(first, first + taken):
                        lower, upper = max(lower, batch[i, 1]), max(upper, batch[i, 2])
                        work += batch[i, 1] + batch[i, 2] + 2
                    width = WIDTH
                    if WIDTH * (lower + upper + 2) > _MOST_PADDING * work:
                        taken, width, lower, upper = 1, 1, batch[first, 1], batch[first, 2]
                    for lane in range(width):
                        rows[place + lane] = batch[first + lane, 0] if lane < taken else order.size
                    slices[count, 0], slices[count, 1], slices[count, 2] = width, lower, upper
                    first, count, place = first + taken, count + 1, place + width
                    lower_entries += width * lower
                    upper_entries += width * upper
        stage_starts[stage + 1, 0], stage_starts[stage + 1, 1] = count, place
        stage_starts[stage + 1, 2], stage_starts[stage + 1, 3] = lower_entries, upper_entries


@kernel
def _sort_by_length(
    rows: NDArray, lengths: NDArray, shift: int, keys: NDArray, buckets: NDArray, out: NDArray
) -> None:
    """Write each row with its two lengths; sorted, unless they all fit in one slice."""
    if rows.size > WIDTH:
        buckets[:] = 0
        for i in range(rows.size):
            lower = min(signed(lengths[rows[i], 0]) >> shift, _CLASSES - 1)
            upper = min(signed(lengths[rows[i], 1]) >> shift, _CLASSES - 1)
            # Back and forth, so that neighbouring classes differ little.
            keys[i] = lower * _CLASSES + (upper ^ (_CLASSES - 1) * (lower & 1))
            buckets[keys[i] + 1] += 1
        for key in range(1, buckets.size):
            buckets[key] += buckets[key - 1]
    for i in range(rows.size):
        slot = unsigned(i)
        if rows.size > WIDTH:
            slot = unsigned(buckets[keys[i]])
            buckets[keys[i]] += 1
        out[slot, 0], out[slot, 1], out[slot, 2] = rows[i], lengths[rows[i], 0], lengths[rows[i], 1]
