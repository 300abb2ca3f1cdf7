"""Moving rows, and vectors with them, to new owners. Rows that stay together keep their order."""

import numpy as np
from numpy.typing import NDArray

from distmono.kernels.indices import signed, unsigned
from distmono.kernels.jit import kernel
from distmono.kernels.simd import prefetch
from distmono.linalg.ordering.partitions import Owners
from distmono.linalg.ordering.rows import LocalRows
from distmono.parallel.blocks import GATHER_LEAD, Csr
from distmono.parallel.ghosts import (
    Counts,
    Halo,
    all_to_all,
    gathered,
    scattered,
    transposed_counts,
)
from distmono.parallel.layout import Layout


class Migration:
    """`layout` is the new one. All methods are collective."""

    def __init__(self, old: Layout, owners: Owners, index: np.dtype) -> None:
        self._old = old
        self._slots = np.empty(old.size, index)  # of each row, among those that are sent
        self._sent = _sort_by_owner(owners, old.comm.size, self._slots)
        self._received = transposed_counts(old.comm, self._sent)
        self.layout = Layout.of_slices(old.comm, int(self._received.sum()))

    def send(self, values: NDArray, out: NDArray) -> None:
        """Write this rank's new part of a vector to `out`, which may overlap `values`."""
        outgoing = scattered(values, self._slots)
        self._old.comm.Alltoallv([outgoing, self._sent.tolist()], [out, self._received.tolist()])

    def send_back(self, values: NDArray, out: NDArray) -> None:
        """The converse of `send`."""
        arrived = all_to_all(self._old.comm, values, self._received, self._sent)
        out[:] = gathered(arrived, self._slots)

    def send_rows(self, matrix: LocalRows, owners: Owners) -> Csr:
        """This rank's new rows, scaled and in single precision, with the new global columns."""
        comm, index, size = self._old.comm, self._slots.dtype, self._old.size
        firsts = self.layout.start + np.cumsum(self._received) - self._received
        offsets = transposed_counts(comm, firsts) - (np.cumsum(self._sent) - self._sent)
        lengths, numbers = np.empty(size, index), np.empty(size + matrix.ghosts.size, index)
        sent = _measure(matrix.block.starts, owners, self._slots, offsets, lengths, numbers)
        numbers[size:] = Halo.of(self._old, matrix.ghosts).fetch(numbers)

        columns, values = np.empty(sent.sum(), index), np.empty(sent.sum(), np.float32)
        _pack(matrix.block, matrix.scale, numbers, owners, np.cumsum(sent) - sent, columns, values)
        starts = np.zeros(self.layout.size + 1, index)
        comm.Alltoallv([lengths, self._sent.tolist()], [starts[1:], self._received.tolist()])
        np.cumsum(starts, out=starts)
        received = transposed_counts(comm, sent)
        columns = all_to_all(comm, columns, sent, received)
        return Csr(starts, columns, all_to_all(comm, values, sent, received))


@kernel
def _sort_by_owner(owners: Owners, ranks: int, slots: NDArray) -> Counts:
    counts, cursors = np.zeros(ranks, np.int64), np.zeros(ranks, np.int64)
    for owner in owners:
        counts[owner] += 1
    for rank in range(1, ranks):
        cursors[rank] = cursors[rank - 1] + counts[rank - 1]
    for row in range(owners.size):
        slots[row] = cursors[owners[row]]
        cursors[owners[row]] += 1
    return counts


@kernel
def _measure(
    starts: NDArray,
    owners: Owners,
    slots: NDArray,
    offsets: Counts,
    lengths: NDArray,
    numbers: NDArray,
) -> Counts:
    """Write each slot's length and each row's new number; count the entries for each rank."""
    entries = np.zeros(offsets.size, np.int64)
    for row in range(owners.size):
        length = signed(starts[row + 1]) - signed(starts[row])
        lengths[slots[row]] = length
        numbers[row] = offsets[owners[row]] + signed(slots[row])
        entries[owners[row]] += length
    return entries


@kernel
def _pack(
    block: Csr,
    scale: float,
    numbers: NDArray,
    owners: Owners,
    cursors: Counts,
    columns: NDArray,
    values: NDArray,
) -> None:
    last = unsigned(max(block.columns.size - 1, 0))
    for row in range(owners.size):
        slot = unsigned(cursors[owners[row]])
        for k in range(block.starts[row], block.starts[row + 1]):
            prefetch(numbers, block.columns[min(unsigned(k) + unsigned(GATHER_LEAD), last)])
            columns[slot], values[slot] = numbers[block.columns[k]], scale * block.values[k]
            slot += unsigned(1)
        cursors[owners[row]] = slot
