"""Three ways to give each row a new owner: by cells, by boxes of a grid, and by work alone.

Each is collective, and returns the new rank of each of this rank's rows.
"""

from bisect import bisect

import numpy as np
from numpy.typing import NDArray

from distmono.kernels.indices import signed, unsigned
from distmono.kernels.jit import kernel
from distmono.linalg.ordering.rows import LocalRows
from distmono.linalg.ordering.search import CELL_BITS, MOST_CELLS, MOST_LEVELS, UNREACHED, Search
from distmono.linalg.ordering.shapes import grid_extents

Owners = NDArray[np.uint32]

ROW_WORK = 4  # a row's vectors cost a sweep as much as this many entries
_SLACK = 0.05  # of a rank's work, by which a border moves to spare a cell: cuts cost iterations


def by_work(matrix: LocalRows) -> Owners:
    """Consecutive rows, as many as make an equal share of the work."""
    layout, starts = matrix.layout, matrix.block.starts
    before = np.arange(starts.size) * float(ROW_WORK) + starts
    shares = layout.share(before[-1])
    before += shares[: layout.comm.rank].sum()
    return (before[:-1] * (shares.size / shares.sum())).astype(np.uint32)


def by_cells(matrix: LocalRows, cells: int) -> Owners:
    """Cells of a breadth-first search. The few that do not fit whole are cut between levels.

    Rows that no seed reaches stay where they are.
    """
    layout, search, levels = matrix.layout, Search(matrix, cells), 1
    while levels < MOST_LEVELS and search.advance():
        levels += 1
    given = (search.labels, matrix.block.starts)
    whole = np.zeros(cells, np.int64)
    work = layout.reduce(_tally(*given, np.arange(cells), whole, cells))
    per_work = layout.comm.size / (work.sum() + 1)
    order, is_cut = packing(work * per_work)

    # A cut cell has a bin for each level, and any other just one.
    widths, firsts = np.where(is_cut, levels, 1), np.empty(cells, np.int64)
    firsts[order], strides = np.cumsum(widths[order]) - widths[order], is_cut.astype(np.int64)
    work = layout.reduce(_tally(*given, firsts, strides, int(widths.sum())))
    ranks = ((np.cumsum(work) - work / 2) * per_work).astype(np.uint32)
    return _look_up(search.labels, firsts, strides, ranks, layout.comm.rank)


def packing(shares: NDArray) -> tuple[list[int], NDArray[np.bool_]]:
    """An order of the cells in which few cross a rank's border, and which do. Not collective.

    `shares` are in units of one rank's work. Each turn takes the largest cell that still fits.
    """
    left = np.argsort(shares, kind="stable").tolist()
    order, is_cut, filled = [], np.zeros(shares.size, bool), 0.0
    while left:
        room = (filled + _SLACK) // 1 + 1 + _SLACK - filled
        fitting = bisect(left, room, key=shares.__getitem__)
        cell = left.pop(fitting - 1)  # the largest of all, if none fits
        order.append(cell)
        is_cut[cell], filled = not fitting, filled + shares[cell]
    return order, is_cut


def by_boxes(matrix: LocalRows, strides: list[int], counts: tuple[int, ...]) -> Owners:
    """Boxes of the grid whose axes have these strides, the first of which is 1. Not collective."""
    layout = matrix.layout
    indices, owners = layout.indices(), np.zeros(layout.size, np.int64)
    for axis, extent in reversed(list(enumerate(grid_extents(layout.n, strides)))):
        coordinates, indices = np.divmod(indices, strides[axis])
        owners = owners * counts[axis] + coordinates * counts[axis] // extent
    return owners.astype(np.uint32)


@kernel
def _tally(
    labels: NDArray, starts: NDArray, firsts: NDArray, strides: NDArray, bins: int
) -> NDArray:
    """The work in each bin. A row's bin is its cell's first, plus its stride for each level."""
    work = np.zeros(bins, np.int64)
    for row in range(labels.size):
        if labels[row] != UNREACHED:
            cell, level = labels[row] & (MOST_CELLS - 1), signed(labels[row] >> CELL_BITS)
            entries = signed(starts[row + 1]) - signed(starts[row])
            work[unsigned(firsts[cell] + strides[cell] * level)] += entries + ROW_WORK
    return work


@kernel
def _look_up(labels: NDArray, firsts: NDArray, strides: NDArray, ranks: Owners, own: int) -> Owners:
    owners = np.empty(labels.size, np.uint32)
    for row in range(labels.size):
        owners[row] = own
        if labels[row] != UNREACHED:
            cell, level = labels[row] & (MOST_CELLS - 1), signed(labels[row] >> CELL_BITS)
            owners[row] = ranks[unsigned(firsts[cell] + strides[cell] * level)]
    return owners
