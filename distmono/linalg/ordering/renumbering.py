"""Carrying out an `Ordering`: a rank's new rows, in Cuthill–McKee order where it has seeds."""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from distmono.kernels.indices import BATCH, signed, unsigned
from distmono.kernels.jit import kernel
from distmono.kernels.simd import prefetch
from distmono.linalg.ordering.choice import Ordering
from distmono.linalg.ordering.migration import Migration
from distmono.linalg.ordering.rows import LocalRows
from distmono.linalg.ordering.search import random_seeds
from distmono.parallel.blocks import Blocks, Csr
from distmono.parallel.ghosts import Halo, gathered
from distmono.parallel.layout import Layout

_ROWS_AHEAD = 8  # by which prefetches lead
_DIGIT_BITS = 11


class Renumbered(NamedTuple):
    matrix: LocalRows
    halo: Halo  # which brings in its ghosts
    migration: Migration | None = None  # from the caller's layout to the matrix's
    rows: NDArray | None = None  # where the migration puts each of its rows; then their number


def renumbered(layout: Layout, blocks: Blocks, scale: float, ordering: Ordering) -> Renumbered:
    """The rows of scale·A that fall to this rank. Collective."""
    matrix = LocalRows.of(layout, blocks, scale)
    if ordering.is_given:
        return Renumbered(matrix, Halo.of(layout, matrix.ghosts))
    index = blocks.own.columns.dtype
    is_seed = np.full(layout.size, not ordering.cells, np.uint8)  # as seeds, rows keep their order
    is_seed[random_seeds(layout, ordering.cells)[0]] = True
    migration, arrived = None, matrix.block
    if layout.comm.size > 1:
        owners = ordering.partition(matrix)
        migration = Migration(layout, owners, index)
        arrived, scale, layout = migration.send_rows(matrix, owners), 1.0, migration.layout
        is_seed, given = np.empty(layout.size, np.uint8), is_seed
        migration.send(given, is_seed)
    del matrix

    rows, numbers = np.empty(layout.size + 1, index), np.empty(layout.size, index)
    count = arrived.columns.size
    block = Csr(np.zeros(rows.size, index), np.empty(count, index), np.empty(count, np.float32))
    outside = np.empty((count, 2), index)  # what stays unused costs no memory
    count = _cuthill_mckee(arrived, layout.start, scale, is_seed, rows, numbers, block, outside)
    ghosts = _number_ghosts(outside[:count], layout.n, layout.size, block.columns)
    halo = Halo.of(layout, ghosts)
    halo = halo._replace(picks=gathered(numbers, halo.picks))
    return Renumbered(LocalRows(layout, block, ghosts, 1.0), halo, migration, rows)


@kernel
def _cuthill_mckee(
    given: Csr,
    first: int,
    scale: float,
    is_seed: NDArray,
    rows: NDArray,
    numbers: NDArray,
    block: Csr,
    outside: NDArray,
) -> int:
    """Number the rows breadth first from the seeds, and copy each one as it leaves the queue.

    `given` has global columns, of which this rank's begin at `first`. The others are listed in
    `outside`, each with its place in `block`, and counted. Neighbours are not sorted by degree.
    """
    size, head, tail, unseen = numbers.size, 0, 0, 0
    starts, columns, values = given
    _, new_columns, new_values = block
    for row in range(size):
        numbers[row], rows[tail] = tail if is_seed[row] else size, row
        tail += is_seed[row]
    copied = left = unsigned(0)
    while head < size:
        if head == tail:  # a part that holds no seed
            while signed(numbers[unseen]) != size:
                unseen += 1
            numbers[unseen], rows[tail] = tail, unseen
            tail += 1
        numbered = copied
        while head < tail and copied - numbered < unsigned(BATCH):
            prefetch(starts, rows[min(head + 4 * _ROWS_AHEAD, tail - 1)])
            later = signed(rows[min(head + 2 * _ROWS_AHEAD, tail - 1)])
            for ahead in (signed(starts[later]), signed(starts[later + 1]) - 1):
                prefetch(columns, ahead)
                prefetch(values, ahead)
            row, head = rows[head], head + 1
            for k in range(starts[row], starts[signed(row) + 1]):
                prefetch(numbers, signed(columns[k]) - first)
                new_columns[copied], new_values[copied] = columns[k], scale * values[k]
                copied += unsigned(1)
            block.starts[head] = copied
        for slot in range(numbered, copied):
            column = unsigned(signed(new_columns[slot]) - first)
            if column < unsigned(size):
                number = signed(numbers[column])
                numbers[column] = new_columns[slot] = min(number, tail)
                rows[unsigned(tail)] = column
                tail += number == size
            else:
                outside[left, 0], outside[left, 1] = new_columns[slot], slot
                left += unsigned(1)
    rows[size] = size
    return int(left)


@kernel
def _number_ghosts(outside: NDArray, n: int, size: int, columns: NDArray) -> NDArray:
    """Write the ghosts' columns, and return the ghosts in ascending order, by a radix sort."""
    spare, mask, shift = np.empty_like(outside), 2**_DIGIT_BITS - 1, 0
    while n >> shift:
        cursors = np.zeros(mask + 2, np.int64)
        for k in range(len(outside)):
            cursors[(signed(outside[k, 0]) >> shift & mask) + 1] += 1
        for digit in range(mask):
            cursors[digit + 1] += cursors[digit]
        for k in range(len(outside)):
            digit = signed(outside[k, 0]) >> shift & mask
            spare[cursors[digit], 0], spare[cursors[digit], 1] = outside[k, 0], outside[k, 1]
            cursors[digit] += 1
        outside, spare, shift = spare, outside, shift + _DIGIT_BITS
    ghosts, last = np.empty(len(outside), outside.dtype), -1
    for k in range(len(outside)):
        last += k == 0 or outside[k, 0] != outside[k - 1, 0]
        ghosts[last], columns[outside[k, 1]] = outside[k, 0], size + last
    return ghosts[: last + 1]
