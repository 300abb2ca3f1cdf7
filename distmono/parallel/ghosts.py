"""Fetching the entries of a vector that other ranks own, while this rank does other work."""

import weakref
from collections.abc import Iterator
from contextlib import AbstractContextManager, contextmanager
from time import perf_counter
from typing import NamedTuple

import numpy as np
from mpi4py import MPI
from numpy.typing import NDArray

from distmono.kernels.indices import signed, unsigned
from distmono.kernels.jit import kernel
from distmono.parallel.layout import Layout
from distmono.parallel.meter import traffic
from distmono.parallel.workspace import Workspace

Counts = NDArray[np.int64]

_NEARLY_ALL = 0.8


class Halo(NamedTuple):
    """Who sends which entries to whom. Both lists of entries are grouped by rank."""

    comm: MPI.Intracomm
    picks: NDArray[np.unsignedinteger]  # this rank's entries that others need
    sent: Counts  # to each rank
    received: Counts  # from each rank

    @classmethod
    def of(cls, layout: Layout, indices: NDArray[np.unsignedinteger]) -> "Halo":
        """The halo that brings in the entries at the ascending global `indices`. Collective."""
        comm = layout.comm
        firsts = np.array(comm.allgather(layout.start), dtype=indices.dtype)
        received = np.diff(np.searchsorted(indices, firsts), append=indices.size)
        sent = transposed_counts(comm, received)
        picks = all_to_all(comm, indices, received, sent)
        picks -= picks.dtype.type(layout.start)
        return cls(comm, picks, sent, received)

    def fetch(self, own: NDArray) -> NDArray:
        """The ghost entries of the vector whose part on this rank is `own`. Collective."""
        return all_to_all(self.comm, gathered(own, self.picks), self.sent, self.received)


class Exchange:
    """A halo that is fetched many times into `values`. Collective, but for its making."""

    def __init__(self, halo: Halo, values: NDArray, buffer: NDArray | None = None) -> None:
        """Exchanges that never overlap in time may share a `buffer` for what they send."""
        self.values, self._picks, size = values, halo.picks, halo.picks.size
        self._outgoing = np.empty(size, values.dtype) if buffer is None else buffer[:size]
        receives = [halo.comm.Recv_init(*each) for each in _messages(values, halo.received)]
        sends = [halo.comm.Send_init(*each) for each in _messages(self._outgoing, halo.sent)]
        self._requests, self._neighbours = receives + sends, len(receives)
        weakref.finalize(self, _free, self._requests)

    def __call__(self, own: NDArray) -> None:
        """Update `values` from each rank's `own` entries."""
        self._start(own)
        self._finish()

    @contextmanager
    def arriving(self, own: NDArray) -> Iterator[None]:
        """Update `values` from each rank's `own` entries while the block runs."""
        self._start(own)
        try:
            yield
        finally:
            self._finish()

    def _start(self, own: NDArray) -> None:
        began = perf_counter()
        _gather(own, self._picks, self._outgoing)
        MPI.Prequest.Startall(self._requests)
        traffic.halo_seconds += perf_counter() - began

    def _finish(self) -> None:
        began = perf_counter()
        MPI.Request.Waitall(self._requests)
        _count(began, self._neighbours, self.values.nbytes)


class Ghosts:
    """`values` mirrors the entries at the ascending global `indices`. Collective throughout.

    Where every rank needs nearly all of the others' entries, as on few ranks with an unordered
    matrix, they send their parts whole. That spares them a list and a buffer as long as those.
    """

    def __init__(self, space: Workspace, indices: NDArray, dtype: type[np.floating]) -> None:
        self._layout = layout = space.layout
        self._indices, self._exchange = indices, None
        if layout.any(indices.size <= _NEARLY_ALL * (layout.n - layout.size)):
            self.values = np.zeros(indices.size, dtype)
            self._exchange = Exchange(Halo.of(layout, indices), self.values)
            return
        self._others = np.zeros(layout.n - layout.size, dtype)
        self.values = self._others[: indices.size]
        self._sizes = np.array(layout.comm.allgather(layout.size))
        self._sizes[layout.comm.rank] = 0

    def arriving(self, own: NDArray) -> AbstractContextManager[None]:
        """Update `values` from each rank's `own` entries while the block runs."""
        return self._exchange.arriving(own) if self._exchange else self._arriving_whole(own)

    @contextmanager
    def _arriving_whole(self, own: NDArray) -> Iterator[None]:
        layout, comm = self._layout, self._layout.comm
        receives = [comm.Irecv(*each) for each in _messages(self._others, self._sizes)]
        others = (rank for rank in range(comm.size) if rank != comm.rank and own.size)
        sends = [comm.Isend(own, rank) for rank in others]
        try:
            yield
        finally:
            began = perf_counter()
            MPI.Request.Waitall(receives + sends)
            _keep_needed(self._indices, layout.stop, layout.size, self._others)
            _count(began, len(receives), self._others.nbytes)


def transposed_counts(comm: MPI.Intracomm, counts: Counts) -> Counts:
    """What each rank has put down for this one, given a row for each rank. Collective."""
    counts = np.ascontiguousarray(counts, np.int64)
    result = np.empty_like(counts)
    comm.Alltoall(counts, result)
    return result


def all_to_all(comm: MPI.Intracomm, values: NDArray, sent: Counts, received: Counts) -> NDArray:
    """Send consecutive runs of `values` to the ranks; return the runs that arrive. Collective."""
    result = np.empty(received.sum(), values.dtype)
    comm.Alltoallv([values, sent.tolist()], [result, received.tolist()])
    return result


def gathered(values: NDArray, picks: NDArray[np.unsignedinteger]) -> NDArray:
    """values[picks], without NumPy's wider copy of the indices."""
    result = np.empty(picks.size, values.dtype)
    _gather(values, picks, result)
    return result


def scattered(values: NDArray, slots: NDArray[np.unsignedinteger]) -> NDArray:
    """The array whose entries at the permutation `slots` are `values`."""
    result = np.empty_like(values)
    _scatter(values, slots, result)
    return result


def _messages(buffer: NDArray, counts: Counts) -> Iterator[tuple[NDArray, int]]:
    ends = np.cumsum(counts)
    for rank in np.flatnonzero(counts).tolist():
        yield buffer[ends[rank] - counts[rank] : ends[rank]], rank


def _count(began: float, messages: int, size: int) -> None:
    traffic.halo_seconds += perf_counter() - began
    traffic.halo_exchanges += 1
    traffic.halo_messages += messages
    traffic.halo_bytes += size


def _free(requests: list[MPI.Prequest]) -> None:
    if not MPI.Is_finalized():
        for request in requests:
            request.Free()


@kernel
def _gather(values: NDArray, picks: NDArray, out: NDArray) -> None:
    for k in range(picks.size):
        out[k] = values[picks[k]]


@kernel
def _scatter(values: NDArray, slots: NDArray, out: NDArray) -> None:
    for k in range(slots.size):
        out[slots[k]] = values[k]


@kernel
def _keep_needed(indices: NDArray, stop: int, skipped: int, others: NDArray) -> None:
    """Move the entries at `indices` to the front. Those from `stop` on lie `skipped` lower."""
    for k in range(indices.size):
        index = signed(indices[k])
        others[k] = others[unsigned(index - skipped * (index >= stop))]
