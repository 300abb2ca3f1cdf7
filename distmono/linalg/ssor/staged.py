"""Sweeps over a matrix of any pattern and layout, stage by stage, with no entry dropped."""

import numpy as np
from numpy.typing import NDArray

from distmono.kernels.jit import kernel
from distmono.linalg.ordering.renumbering import Renumbered
from distmono.linalg.ordering.rows import LocalRows
from distmono.linalg.ssor import slices
from distmono.linalg.ssor.colouring import Colours, Stages, colour
from distmono.linalg.ssor.compensation import compensate, imbalance_of, outweigh_flow
from distmono.linalg.ssor.levels import schedule
from distmono.linalg.ssor.vectors import NOTHING, PINNED, Singles, zero_vectors
from distmono.parallel.ghosts import Counts, Exchange, Halo, gathered, scattered
from distmono.parallel.layout import Array, Layout
from distmono.parallel.memory import return_freed
from distmono.parallel.meter import metered


class StagedSweeps:
    """The `Sweeps` of `matrix`. Pivots are compensated only if asked: it suits diffusion alone."""

    def __init__(
        self, layout: Layout, given: Renumbered, symmetric: bool, compensated: bool
    ) -> None:
        matrix, halo, self._migration, moved = given
        stages = colour(matrix, halo, symmetric)
        order = schedule(matrix.block, stages, symmetric)
        size, rows = order.rows.size, matrix.layout.size
        index = np.uint32 if size + matrix.ghosts.size < 2**32 else np.uint64
        places = np.empty(stages.colours.size + 1, index)
        _invert(order.rows, places)
        ghosts = stages.colours[rows:]
        received = _sort_by_stage(ghosts, halo.received, stages.number, size, places[rows:])
        ghost_starts = size + np.cumsum([0, *received.sum(axis=1)])
        return_freed(places.nbytes)
        self._leftovers, self._terms = None, NOTHING
        if layout.any(order.clashes > 0):
            self._leftovers = _within_stages(matrix, stages.colours, places)
            self._terms = np.zeros(size, np.float32)
        is_scattered = moved is None and matrix.block.is_scattered()
        self._slices = slices.build(order, matrix, is_scattered, places, ghost_starts)
        self._adjust_pivots = compensate if symmetric else outweigh_flow
        self._imbalance = imbalance_of(self._slices, symmetric) if compensated else NOTHING
        halos = _halos_by_stage(halo, stages, places, received)
        del places, stages  # before the vectors take their memory
        self._arrived = rows
        self._sources = order.rows if moved is None else gathered(moved, order.rows)

        room = max(rows, layout.size) + 1  # r and x also carry vectors in the other orders
        *vectors, self._t, self._correction = zero_vectors(
            size, max(size, room), size, max(size, room), ghost_starts[-1], self._imbalance.size
        )
        self._spares = vectors[1::2]
        self.pivots, self.r, self.p, self.x = (vector[:size] for vector in vectors)
        self.inputs = self._spares[0][: layout.size], self._spares[1][: layout.size]
        self._kappa = -1.0
        buffer = np.empty(max(part.picks.size for part in halos), np.float32)
        incoming = np.split(self._t, ghost_starts[:-1])[1:]
        self._exchanges = [Exchange(*each, buffer) for each in zip(halos, incoming, strict=True)]
        counts = np.diff(self._slices.stage_starts, axis=0)
        self._places, self._entries = counts[:, 1].tolist(), counts[:, 2:].tolist()

    def load(self, omega: float) -> None:
        for given, spare, padding in zip(self.inputs, self._spares, (1, 0), strict=True):
            if self._migration:
                self._migration.send(given, spare[: self._arrived])
            spare[self._arrived] = padding
        _gather_inputs(self._sources, *self._spares, self.pivots, self.p)
        self._adjust_pivots(self._imbalance, omega, self.pivots, self._correction)
        self._kappa = omega - 2
        for vector in (self.x, self._t, self._terms):
            vector.fill(0)

    def backward(self, gamma: float, r: Singles, beta: float, p: Singles) -> list[float]:
        streams = 2 + 2 * bool(gamma) + bool(beta) + bool(self._correction.size)
        given = (self.pivots, self._correction, gamma, r, beta, p, self._t)
        parts = []
        for stage in reversed(range(len(self._places))):
            moved = 4 * streams * self._places[stage] + 8 * self._entries[stage][1]
            parts.append(metered(moved, slices.backward, self._slices, stage, *given))
            if stage or self._leftovers:
                self._exchanges[stage](self._t)
        sums = [sum(column) for column in zip(*parts, strict=True)]
        if self._leftovers:
            sums[3] += _multiply(*self._leftovers, self._t, self._terms)
        return sums

    def forward(self, alpha: float, r: Singles, x: Singles) -> float:
        streams = (8 if x.size else 5) + bool(self._correction.size)
        given = (self.pivots, self._correction, self._kappa, self._terms, self.p, self._t)
        squares = 0.0
        for stage in range(len(self._places)):
            if stage:
                self._exchanges[stage - 1](self._t)
            moved = 4 * streams * self._places[stage] + 8 * self._entries[stage][0]
            squares += metered(moved, slices.forward, self._slices, stage, *given, alpha, r, x)
        return squares

    def unload(self, scale: float, out: Array) -> None:
        spare = self._spares[0]
        _scatter_free(self._sources, self._t, self.pivots, spare)
        if self._migration:
            self._migration.send_back(spare[: self._arrived], spare[: out.size])
        np.multiply(spare[: out.size], scale, out=out, dtype=np.float64)


def _halos_by_stage(halo: Halo, stages: Stages, places: NDArray, received: Counts) -> list[Halo]:
    """For each stage, which places of t are sent to whom."""
    slots = np.empty(halo.picks.size, places.dtype)
    sent = _sort_by_stage(gathered(stages.colours, halo.picks), halo.sent, stages.number, 0, slots)
    picks = scattered(gathered(places, halo.picks), slots)
    outgoing = np.split(picks, np.cumsum(sent.sum(axis=1))[:-1])
    return [Halo(halo.comm, *parts) for parts in zip(outgoing, sent, received, strict=True)]


def _within_stages(
    matrix: LocalRows, colours: Colours, places: NDArray
) -> tuple[NDArray, NDArray, Singles]:
    """The entries that colouring left between two ranks' rows of one stage, and so in E."""
    starts, columns, values = matrix.block
    entries = np.flatnonzero(columns >= matrix.layout.size).astype(starts.dtype)
    rows, columns = np.searchsorted(starts, entries, side="right") - 1, columns[entries]
    left = colours[rows] == colours[columns]
    scaled = (matrix.scale * values[entries[left]]).astype(np.float32)
    return places[rows[left]], places[columns[left]], scaled


@kernel
def _invert(rows: NDArray, places: NDArray) -> None:
    for place in range(rows.size):
        places[rows[place]] = place


@kernel
def _sort_by_stage(
    stages: Colours, runs: Counts, number: int, first: int, slots: NDArray
) -> Counts:
    """Give entries stably sorted `slots` from `first` on; count them by stage and by rank's run."""
    counts, done = np.zeros((number, runs.size), np.int64), 0
    for rank in range(runs.size):
        for stage in stages[done : done + runs[rank]]:
            counts[stage, rank] += 1
        done += runs[rank]
    cursors = np.empty(number, np.int64)
    for stage in range(number):
        cursors[stage] = first
        for rank in range(runs.size):
            first += counts[stage, rank]
    for k in range(stages.size):
        slots[k] = cursors[stages[k]]
        cursors[stages[k]] += 1
    return counts


@kernel
def _gather_inputs(
    sources: NDArray, diagonal: Singles, rhs: Singles, pivots: Singles, p: Singles
) -> None:
    for place in range(sources.size):
        pivots[place], p[place] = diagonal[sources[place]], rhs[sources[place]]


@kernel
def _scatter_free(sources: NDArray, t: Singles, pivots: Singles, out: Singles) -> None:
    for place in range(sources.size):
        out[sources[place]] = t[place] * np.float32(pivots[place] < PINNED / 8)


@kernel
def _multiply(rows: NDArray, columns: NDArray, values: Singles, t: Singles, out: Singles) -> float:
    """Set `out` to the product of these entries with t, and return its inner product with t."""
    for row in rows:
        out[row] = 0
    product = 0.0
    for k in range(rows.size):
        out[rows[k]] += values[k] * t[columns[k]]
        product += t[rows[k]] * values[k] * t[columns[k]]
    return product
