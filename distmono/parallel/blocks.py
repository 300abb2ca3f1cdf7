"""Views, without copies, of the two sparse blocks in which PETSc keeps a rank's rows.

petsc4py only hands out copies, which would cost as much as a solve, so we ask the C library.
"""

import ctypes
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray
from petsc4py import PETSc

from distmono.parallel.libpetsc import Int, call, view

AIJ_TYPES = (PETSc.Mat.Type.SEQAIJ, PETSc.Mat.Type.MPIAIJ)

# By how many entries a kernel's prefetches lead it: for the matrix, and for the vector it reads.
STREAM_LEAD, GATHER_LEAD = 320, 128

_CACHED_ENTRIES = 2**16
_SAMPLED_ENTRIES = 2048
# Unsigned indices spare the kernels a test for negative ones at every access.
_Index = np.dtype(f"u{ctypes.sizeof(Int)}")


class Csr(NamedTuple):
    """Compressed rows. In PETSc's blocks each is sorted by column."""

    starts: NDArray[np.unsignedinteger]
    columns: NDArray[np.unsignedinteger]
    values: NDArray[np.floating]

    def is_scattered(self) -> bool:
        """Whether neighbouring rows mostly read distant entries, which no cache will hold."""
        rows = self.starts.size - 1
        if rows < _CACHED_ENTRIES or not self.columns.size:
            return False
        sample = np.random.default_rng(0).integers(rows - 1, size=64)
        firsts = (self.starts[sample + k].astype(np.int64) for k in (0, 1))
        here, there = (self.columns.take(first, mode="clip") for first in firsts)
        return bool(np.median(np.abs(here.astype(np.int64) - there.astype(np.int64))) > 4096)

    def is_ragged(self) -> bool:
        """Whether neighbouring rows often differ in length, unlike those of a stencil."""
        middle = self.starts.size // 2
        lengths = np.diff(self.starts[middle : middle + _SAMPLED_ENTRIES])
        return 4 * np.count_nonzero(np.diff(lengths)) > lengths.size

    def sample(self) -> tuple[NDArray[np.int64], NDArray[np.int64]]:
        """The row and the column of some entries, drawn at random."""
        count = _SAMPLED_ENTRIES if self.columns.size else 0
        picks = np.random.default_rng(0).integers(max(self.columns.size, 1), size=count)
        picks = np.sort(picks).astype(self.starts.dtype)
        rows = np.searchsorted(self.starts, picks, side="right") - 1
        return rows, self.columns[picks].astype(np.int64)

    def sampled_distances(self) -> NDArray[np.int64]:
        """How far some entries lie from the diagonal."""
        rows, columns = self.sample()
        return np.abs(columns - rows)

    def filled_ranges(self) -> list[tuple[int, int]]:
        """The rows before and after the middle one's run of empty rows, as on a slab."""
        rows = self.starts.size - 1
        middle = self.starts[rows // 2]
        gap = np.searchsorted(self.starts, middle), np.searchsorted(self.starts, middle, "right")
        first = np.searchsorted(self.starts, self.starts[0], "right")
        return [(min(int(first) - 1, int(gap[0])), int(gap[0])), (int(gap[1]) - 1, rows)]

    def filled_rows(self) -> NDArray[np.unsignedinteger]:
        return np.flatnonzero(self.starts[1:] != self.starts[:-1]).astype(self.columns.dtype)


class Blocks(NamedTuple):
    own: Csr  # columns that this rank owns, numbered from its first
    foreign: Csr  # the other columns, numbered by their place in `ghosts`
    ghosts: NDArray[np.unsignedinteger]  # their global indices, ascending


def stores_entries(matrix: PETSc.Mat) -> bool:
    """Whether it can be converted to AIJ, unlike a matrix that only multiplies. Not collective."""
    return matrix.getType().endswith(("aij", "dense"))


@contextmanager
def borrowed_blocks(matrix: PETSc.Mat) -> Iterator[Blocks]:
    """Read an assembled AIJ matrix in place, until the block ends. Not collective."""
    handle = ctypes.c_void_p(matrix.handle)
    with ExitStack() as stack:
        if matrix.getType() == PETSc.Mat.Type.SEQAIJ:
            own = stack.enter_context(_borrowed_csr(handle))
            none = np.empty(0, _Index)
            yield Blocks(own, Csr(np.zeros(own.starts.size, _Index), none, np.empty(0)), none)
            return
        own_handle, foreign_handle, ghosts = (ctypes.c_void_p() for _ in range(3))
        call("MatMPIAIJGetSeqAIJ", handle, *map(ctypes.byref, (own_handle, foreign_handle, ghosts)))
        ghost_count = Int()
        call("MatGetSize", foreign_handle, None, ctypes.byref(ghost_count))
        yield Blocks(
            stack.enter_context(_borrowed_csr(own_handle)),
            stack.enter_context(_borrowed_csr(foreign_handle)),
            view(ghosts, ghost_count.value, _Index),
        )


def matrix_sum(spent: PETSc.Mat, other: PETSc.Mat) -> PETSc.Mat:
    """A new matrix spent + other, of any two patterns; `spent` is destroyed. Collective."""
    spent.axpy(1.0, other, PETSc.Mat.Structure.DIFFERENT_NONZERO_PATTERN)
    # PETSc 3.18 leaves the sum with stale inode data, on which its own LU crashes.
    total = spent.copy()
    spent.destroy()
    return total


@contextmanager
def _borrowed_csr(handle: ctypes.c_void_p) -> Iterator[Csr]:
    rows, done = Int(), ctypes.c_int()
    starts, columns, values = (ctypes.c_void_p() for _ in range(3))
    structure = (handle, Int(0), 0, 0, *map(ctypes.byref, (rows, starts, columns, done)))
    call("MatGetRowIJ", *structure)
    call("MatSeqAIJGetArrayRead", handle, ctypes.byref(values))
    try:
        row_starts = view(starts, rows.value + 1, _Index)
        count = int(row_starts[-1])
        yield Csr(row_starts, view(columns, count, _Index), view(values, count, np.dtype(float)))
    finally:
        call("MatSeqAIJRestoreArrayRead", handle, ctypes.byref(values))
        call("MatRestoreRowIJ", *structure)
