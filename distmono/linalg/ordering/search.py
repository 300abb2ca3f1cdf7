"""A distributed breadth-first search from many seeds, which splits the unknowns into cells."""

import numpy as np
from numpy.typing import NDArray

from distmono.kernels.indices import BATCH, signed, unsigned
from distmono.kernels.jit import borrowing_kernel, kernel
from distmono.kernels.simd import prefetch
from distmono.linalg.ordering.rows import LocalRows
from distmono.parallel.ghosts import all_to_all, transposed_counts
from distmono.parallel.layout import Layout

# A label holds a row's level above its cell, so the least label wins and cells get smooth borders.
CELL_BITS = 20
MOST_CELLS, MOST_LEVELS = 2**CELL_BITS, 2**11
UNREACHED = np.uint32(2**32 - 1)

_ROWS_AHEAD = 8  # by which prefetches lead


def random_seeds(layout: Layout, count: int) -> tuple[NDArray, NDArray]:
    """This rank's seeds and their cells, the same whatever the layout. Not collective."""
    seeds = np.unique(np.random.default_rng(0).integers(layout.n, size=count))
    cells = np.flatnonzero((layout.start <= seeds) & (seeds < layout.stop))
    return seeds[cells] - layout.start, cells


class Search:
    """`labels` has an entry for each of this rank's rows. All methods are collective."""

    def __init__(self, matrix: LocalRows, seeds: int) -> None:
        self._matrix = matrix
        layout, block, ghosts, _ = matrix
        self._labels = np.full(layout.size + ghosts.size, UNREACHED)
        self.labels = self._labels[: layout.size]
        self._queue = np.empty(layout.size + 1, block.columns.dtype)
        self._found = np.empty(self._labels.size + 1, block.columns.dtype)
        firsts = np.array(layout.comm.allgather(layout.start), ghosts.dtype)
        self._owners_first_ghosts = np.searchsorted(ghosts, firsts)
        rows, cells = random_seeds(layout, seeds)
        self.labels[rows], self._queue[: rows.size] = cells, rows
        self._width = rows.size

    def advance(self) -> int:
        """Label the next level; return the number of rows, on all ranks, of the one just left."""
        layout, block, ghosts, _ = self._matrix
        left, queue, found = self._width, self._queue, self._found
        self._width, outside = _expand(queue, left, *block[:2], self._labels, found)
        if layout.comm.size == 1:
            return left
        messages, counts = _address(
            found[:outside], ghosts, self._labels[layout.size :], self._owners_first_ghosts
        )
        counts[:, 1] = left  # rides along, in place of a reduction
        incoming = transposed_counts(layout.comm, counts)
        arrived = all_to_all(layout.comm, messages, counts[:, 0], incoming[:, 0])
        self._width = _accept(arrived.reshape(-1, 2), layout.start, self.labels, queue, self._width)
        return int(incoming[:, 1].sum())


@kernel
def _expand(
    queue: NDArray, width: int, starts: NDArray, columns: NDArray, labels: NDArray, found: NDArray
) -> tuple[int, int]:
    """Label the neighbours of the queue's rows; the new ones replace them, and are counted.

    New ghosts go to `found` instead.
    """
    count, last, size = 0, width - 1, starts.size - 1
    offers, held = np.empty((BATCH, 2), columns.dtype), unsigned(0)
    for turn in range(width):
        prefetch(starts, queue[min(turn + 4 * _ROWS_AHEAD, last)])
        ahead = queue[min(turn + 2 * _ROWS_AHEAD, last)]
        prefetch(labels, ahead)
        prefetch(columns, starts[ahead])
        prefetch(columns, signed(starts[signed(ahead) + 1]) - 1)
        row = queue[turn]
        label = np.uint32(labels[row] + MOST_CELLS)
        for k in range(starts[row], starts[signed(row) + 1]):
            offers[held, 0], offers[held, 1] = columns[k], label
            held += unsigned(1)
            if held == unsigned(BATCH):
                count, held = _accept(offers, 0, labels, found, count), unsigned(0)
    count = _accept(offers[: signed(held)], 0, labels, found, count)
    inside = outside = 0
    for turn in range(count):
        column = signed(found[turn])
        queue[unsigned(inside)], found[unsigned(outside)] = column, column - size
        inside, outside = inside + (column < size), outside + (column >= size)
    return inside, outside


@kernel
def _address(
    found: NDArray, ghosts: NDArray, labels: NDArray, firsts: NDArray
) -> tuple[NDArray, NDArray]:
    """Pairs of a global index and a label, grouped by owner, and how many numbers each one gets."""
    counts, owners = np.zeros((firsts.size, 2), np.int64), np.empty(found.size, np.int64)
    for turn in range(found.size):
        prefetch(ghosts, found[turn])
        owner, span = 0, firsts.size
        while span > 1:
            half = span // 2
            owner += half * (firsts[owner + half] <= signed(found[turn]))
            span -= half
        owners[turn] = owner
        counts[owner, 0] += 2
    for owner in range(1, firsts.size):
        counts[owner, 1] = counts[owner - 1, 1] + counts[owner - 1, 0]
    messages = np.empty(2 * found.size, ghosts.dtype)
    for turn in range(found.size):
        slot = counts[owners[turn], 1]
        messages[slot], messages[slot + 1] = ghosts[found[turn]], labels[found[turn]]
        counts[owners[turn], 1] = slot + 2
    return messages, counts


@borrowing_kernel
def _accept(offers: NDArray, start: int, labels: NDArray, queue: NDArray, tail: int) -> int:
    """Take pairs of an index and a label; append the newly reached to `queue`."""
    for k in range(len(offers)):
        prefetch(labels, signed(offers[min(k + 2 * _ROWS_AHEAD, len(offers) - 1), 0]) - start)
        row = unsigned(signed(offers[k, 0]) - start)
        old = labels[row]
        labels[row] = min(old, np.uint32(offers[k, 1]))
        queue[unsigned(tail)] = row
        tail += old == UNREACHED
    return tail
