"""Sweeps over a banded matrix whose ranks hold thick slabs of it.

Each rank's entries in earlier ranks' columns lie in its first rows (the head), and those in
later ranks' in its last (the tail). The sweeps are a true SSOR in the order "all heads and
middles, then all tails", and each halo travels while the middle is swept.
"""

import numpy as np
from numpy.typing import NDArray

from distmono.kernels.jit import kernel, vector_kernel
from distmono.kernels.simd import WIDTH
from distmono.linalg.ssor.bands import Bands
from distmono.linalg.ssor.compensation import compensate
from distmono.linalg.ssor.vectors import NOTHING, PINNED, Singles, padded, zero_vectors
from distmono.parallel.blocks import Blocks
from distmono.parallel.ghosts import Exchange, Halo
from distmono.parallel.layout import Array, Layout
from distmono.parallel.meter import metered


class SlabSweeps:
    """The `Sweeps` of scale·A, in the caller's order."""

    def __init__(self, layout: Layout, bands: Bands, ends: "_Ends | None") -> None:
        self._bands, self._ends = bands, ends
        self._size, margin = padded(layout.size), bands.margin
        *vectors, self._t = zero_vectors(*[self._size] * 4, self._size + 2 * margin)
        self.pivots, self.r, self.p, self.x = vectors
        self.pivots[layout.size :] = 1
        self.inputs = self.pivots[: layout.size], self.p[: layout.size]
        self._own_t = self._t[margin : margin + layout.size]
        self._kappa, self._correction = -1.0, NOTHING  # D − ωP, on the rows of the ends

    @classmethod
    def of(
        cls, layout: Layout, blocks: Blocks, scale: float, symmetric: bool
    ) -> "SlabSweeps | None":
        """None if the matrix or its layout has another shape. Collective."""
        distances = Bands.distances_of(blocks.own)
        if layout.any(distances is None):
            return None
        ends = None
        if layout.comm.size > 1:
            head, tail = _head_and_tail(layout, blocks)
            if not _ends_meet(layout, blocks.ghosts, head, tail):
                return None
            ends = _Ends(layout, blocks, scale, head, tail)
        assert distances is not None
        bands = Bands.of(blocks.own, distances, scale, symmetric)
        if layout.any(bands is None):
            return None
        assert bands is not None
        return cls(layout, bands, ends)

    def load(self, omega: float) -> None:
        self._kappa = omega - 2
        self._t.fill(0)
        self.x.fill(0)
        if ends := self._ends:
            pivots = self.pivots[ends.rows]
            self._correction = np.empty_like(pivots)
            compensate(ends.imbalance, omega, pivots, self._correction)
            self.pivots[ends.rows] = pivots
            ends.terms[ends.rows] = 0

    def backward(self, gamma: float, r: Singles, beta: float, p: Singles) -> list[float]:
        def sweep(first: int, stop: int, terms: Singles) -> Array:
            moved = self._bytes(2 + 2 * bool(gamma) + bool(beta), first, stop)
            given = (self.pivots, gamma, r, beta, p, self._t, first, stop, terms)
            return np.array(metered(moved, self._bands.backward, *given))

        if not (ends := self._ends):
            return [*sweep(0, self._size, NOTHING).tolist(), 0.0]
        sums = sweep(ends.tail, self._size, NOTHING)
        with ends.earlier.exchange.arriving(self._own_t):
            sums += sweep(ends.head, ends.tail, NOTHING)
        ends.terms[ends.rows] = 0
        ends.earlier.subtract_from(ends.terms)
        sums += sweep(0, ends.head, ends.terms)
        return [*sums.tolist(), _scale_rows(ends.rows, self._correction, self._own_t, ends.terms)]

    def forward(self, alpha: float, r: Singles, x: Singles) -> float:
        def sweep(first: int, stop: int, terms: Singles) -> float:
            given = (self.pivots, self._kappa, self.p, self._t, alpha, r, x, first, stop, terms)
            return metered(
                self._bytes(8 if x.size else 5, first, stop), self._bands.forward, *given
            )

        if not (ends := self._ends):
            return sweep(0, self._size, NOTHING)
        squares = sweep(0, ends.head, ends.terms)
        with ends.later.exchange.arriving(self._own_t):
            squares += sweep(ends.head, ends.tail, NOTHING)
        ends.later.subtract_from(ends.terms)
        return squares + sweep(ends.tail, self._size, ends.terms)

    def unload(self, scale: float, out: Array) -> None:
        _unload(self._own_t, self.pivots, scale, out)

    def _bytes(self, streams: int, first: int, stop: int) -> int:
        """A stream is one vector read or written."""
        return (self._bands.bytes_a_row + 4 * streams) * (stop - first)


class _Ends:
    """The foreign block. `rows` have entries in it, and `terms` collects their products.

    `imbalance` is, on those rows, the sum of the entries that these sweeps find in L and the
    natural order would find in U, less the converse.
    """

    def __init__(self, layout: Layout, blocks: Blocks, scale: float, head: int, tail: int) -> None:
        self.head, self.tail = head, tail
        foreign, ghosts = blocks.foreign, blocks.ghosts
        self.rows = foreign.filled_rows()
        self.terms = np.zeros(padded(layout.size), np.float32)  # its middle is never touched
        lengths = (foreign.starts[self.rows + 1] - foreign.starts[self.rows]).astype(np.int64)
        rows, values = np.repeat(self.rows, lengths), (scale * foreign.values).astype(np.float32)
        split = ghosts.dtype.type(np.searchsorted(ghosts, ghosts.dtype.type(layout.start)))
        back, columns = foreign.columns < split, foreign.columns
        self.earlier = _Ties(layout, ghosts[:split], rows[back], columns[back], values[back])
        self.later = _Ties(
            layout, ghosts[split:], rows[~back], columns[~back] - split, values[~back]
        )
        sums = np.bincount(np.repeat(np.arange(lengths.size), lengths), values, lengths.size)
        sums = np.minimum(sums, 0).astype(np.float32)
        self.imbalance = np.where(self.rows < head, -sums, sums)


class _Ties:
    """Entries one by one, since their rows are too short for loops of their own."""

    def __init__(
        self, layout: Layout, ghosts: NDArray, rows: NDArray, columns: NDArray, values: Singles
    ) -> None:
        self.exchange = Exchange(Halo.of(layout, ghosts), np.zeros(ghosts.size, np.float32))
        self._entries = (rows, columns, values)
        self._bytes = sum(part.nbytes for part in self._entries)

    def subtract_from(self, terms: Singles) -> None:
        metered(self._bytes, _subtract_entries, *self._entries, self.exchange.values, terms)


def _head_and_tail(layout: Layout, blocks: Blocks) -> tuple[int, int]:
    """Where the head ends and the tail begins, in whole lanes."""
    starts, columns, _ = blocks.foreign
    earlier = blocks.ghosts[columns] < layout.start
    head, tail = 0, padded(layout.size)
    if earlier.any():
        last = starts.dtype.type(earlier.size - 1 - earlier[::-1].argmax())
        head = padded(int(np.searchsorted(starts, last, side="right")))
    if not earlier.all():
        first = starts.dtype.type(earlier.argmin())
        tail = (int(np.searchsorted(starts, first, side="right")) - 1) // WIDTH * WIDTH
    return head, tail


def _ends_meet(layout: Layout, ghosts: NDArray, head: int, tail: int) -> bool:
    """Whether every foreign entry joins the tail of one rank to the head of a later one."""
    starts, heads, tails = np.transpose(layout.comm.allgather((layout.start, head, tail)))
    if (heads > tails).any():
        return False
    ghosts = ghosts.astype(np.int64)
    owners = np.searchsorted(starts, ghosts, side="right") - 1
    places = ghosts - starts[owners]
    strays = np.where(ghosts < layout.start, places < tails[owners], places >= heads[owners])
    return not layout.any(bool(strays.any()))


@kernel
def _scale_rows(rows: NDArray, diagonal: Singles, t: Singles, terms: Singles) -> float:
    """On `rows`, set terms = diagonal·t and return their inner product with t."""
    product = 0.0
    for place, row in enumerate(rows):
        terms[row] = diagonal[place] * t[row]
        product += terms[row] * t[row]
    return product


@kernel
def _subtract_entries(
    rows: NDArray, columns: NDArray, values: Singles, ghosts: Singles, terms: Singles
) -> None:
    for k in range(values.size):
        terms[rows[k]] -= values[k] * ghosts[columns[k]]


@vector_kernel
def _unload(t: Singles, pivots: Singles, scale: float, out: Array) -> None:
    for i in range(out.size):
        out[i] = scale * t[i] if pivots[i] < PINNED / 8 else 0.0
