"""Triangles of any pattern in sliced ELLPACK form, and the fused sweeps over them.

A slice stores the first entry of each of its rows, then the second, and so on, padded with
zeros. Columns count places in t, which holds this rank's unknowns and then the ghosts.
"""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from distmono.kernels.indices import BATCH, signed, unsigned
from distmono.kernels.jit import borrowing_kernel, kernel
from distmono.kernels.simd import WIDTH, gather, load, prefetch, prefetch_once, splat, store, total
from distmono.linalg.ordering.rows import LocalRows
from distmono.linalg.ssor.levels import WIDEST_WINDOW, Schedule
from distmono.linalg.ssor.vectors import WINDOW, Singles
from distmono.parallel.blocks import STREAM_LEAD, Csr

_ROWS_AHEAD = 8  # by which prefetches lead the copy of the matrix
_PIECES = 8
_GATHER_LEAD = 4 * WIDTH
_SLICES_A_SUM = WINDOW // WIDTH


class Slices(NamedTuple):
    shapes: NDArray[np.uint32]  # as in `Schedule`
    stage_starts: NDArray[np.int64]  # likewise, with U's entries counted on from L's
    columns: NDArray[np.unsignedinteger]
    values: Singles
    scattered: bool  # its reads of t miss the caches unless they are prefetched


def build(
    order: Schedule,
    matrix: LocalRows,
    scattered: bool,
    places: NDArray,
    ghost_starts: NDArray,
) -> Slices:
    """The triangles of `matrix`.

    `places` are the columns', and `ghost_starts` those at which each stage's ghosts begin.
    The matrix is spent. Not collective.
    """
    starts = order.stage_starts.copy()
    starts[:, 3] += starts[-1, 2]
    size = starts[-1, 3] + 1  # the last takes the entries that belong to neither triangle
    columns = np.empty(size + _GATHER_LEAD + WIDTH, places.dtype)  # prefetches read on
    slices = Slices(order.slices, starts, columns, np.empty(size, np.float32), scattered)
    block, rows = matrix.block, matrix.layout.size
    piece = WIDEST_WINDOW * max(rows // (_PIECES * WIDEST_WINDOW), 1)
    for first in range(0, rows, piece):  # so that two whole copies are never held at once
        stop = min(first + piece, rows)
        _fill(order.rows, first, stop, block, matrix.scale, places, ghost_starts, slices)
        matrix.forget(first, stop)
    return slices


@kernel
def _fill(
    rows: NDArray,
    first: int,
    stop: int,
    block: Csr,
    scale: float,
    places: NDArray,
    ghost_starts: NDArray,
    slices: Slices,
) -> None:
    """Fill the slices of rows `first` to `stop`, which are whole windows."""
    shapes, stage_starts, columns, values, scattered = slices
    starts, given_columns, given_values = block
    padding, spare, last = starts.size - 1, values.size - 1, rows.size - 1
    last_entry, mean_length = given_columns.size - 1, given_columns.size // max(padding, 1)
    place, next_left, next_right = 0, 0, stage_starts[0, 3]
    slots, held = np.empty(BATCH, np.uint64), unsigned(0)
    picks, entries = np.empty(BATCH, columns.dtype), np.empty(BATCH, np.float32)
    for stage in range(stage_starts.shape[0] - 1):
        low, high = ghost_starts[stage], ghost_starts[stage + 1]
        for index in range(stage_starts[stage, 0], stage_starts[stage + 1, 0]):
            width, first_left, first_right = signed(shapes[index, 0]), next_left, next_right
            next_left += width * shapes[index, 1]
            next_right += width * shapes[index, 2]
            if not first <= signed(rows[place]) < stop:
                place += width
                continue
            for slot in range(unsigned(first_left), unsigned(next_left)):
                columns[slot], values[slot] = place, 0
            for slot in range(unsigned(first_right), unsigned(next_right)):
                columns[slot], values[slot] = place, 0
            for lane in range(width):
                prefetch(starts, rows[min(place + 3 * _ROWS_AHEAD, last)])
                ahead = signed(starts[rows[min(place + 2 * _ROWS_AHEAD, last)]])
                for k in (ahead, ahead + mean_length):
                    prefetch(given_columns, k)
                    prefetch(given_values, k)
                if scattered:
                    ahead = signed(starts[rows[min(place + _ROWS_AHEAD, last)]])
                    for k in range(ahead, min(ahead + mean_length, last_entry)):
                        prefetch(places, given_columns[unsigned(k)])
                row = signed(rows[place])
                left, right = first_left + lane - spare, first_right + lane - spare
                for entry in range(starts[row], starts[min(row + 1, padding)]):
                    column = signed(places[given_columns[entry]])
                    # Masks from signs, since a branch here could not be predicted.
                    ghost = (last - column) >> 63
                    lower = (column - (place ^ ((place ^ low) & ghost))) >> 63
                    upper = ((place ^ ((place ^ (high - 1)) & ghost)) - column) >> 63
                    slots[held] = spare + (left & lower) + (right & upper)
                    picks[held], entries[held] = column, scale * given_values[entry]
                    held += unsigned(1)
                    if held == unsigned(BATCH):
                        _place(slots, picks, entries, held, columns, values)
                        held = unsigned(0)
                    left, right = left + (width & lower), right + (width & upper)
                place += 1
    _place(slots, picks, entries, held, columns, values)


@borrowing_kernel
def _place(
    slots: NDArray, picks: NDArray, entries: Singles, count: int, columns: NDArray, values: Singles
) -> None:
    for k in range(count):
        slot = slots[k]
        columns[slot], values[slot] = picks[k], entries[k]


@kernel
def backward(
    slices: Slices,
    stage: int,
    pivots: Singles,
    correction: Singles,
    gamma: float,
    r: Singles,
    beta: float,
    p: Singles,
    t: Singles,
) -> tuple[float, float, float, float]:
    """On one stage, set p = γPr + βp and t = (P + U)⁻¹p.

    Returns <p, t>, <t, Pt>, <p, P⁻¹p> and <t, Ct>, where C is `correction`, or 0 if it is empty.
    """
    shapes, starts, columns, values, scattered = slices
    first, stop = starts[stage, 0], starts[stage + 1, 0]
    i, k, zero = starts[stage + 1, 1], starts[stage + 1, 3], splat(0.0)
    pt = tt = pp = ct = 0.0
    for end in range(stop, first, -_SLICES_A_SUM):
        lanes_pt = lanes_tt = lanes_pp = lanes_ct = zero
        for index in range(end - 1, max(end - _SLICES_A_SUM, first) - 1, -1):
            if shapes[index, 0] == WIDTH:
                i -= WIDTH
                pivot = load(pivots, i)
                inverse = splat(1.0) / pivot
                direction = splat(beta) * load(p, i) if beta else zero
                if gamma:
                    direction = direction + splat(gamma) * pivot * load(r, i)
                    store(p, i, direction)
                rest = direction
                for _ in range(shapes[index, 2]):
                    k -= WIDTH
                    prefetch_once(values, k - STREAM_LEAD)
                    prefetch_once(columns, k - STREAM_LEAD)
                    if scattered:
                        _prefetch_lanes(t, columns, max(k - _GATHER_LEAD, 0))
                    rest = rest - load(values, k) * gather(t, columns, k)
                solved = rest * inverse
                store(t, i, solved)
                lanes_pt = lanes_pt + direction * solved
                lanes_tt = lanes_tt + pivot * solved * solved
                lanes_pp = lanes_pp + direction * inverse * direction
                if correction.size:
                    lanes_ct = lanes_ct + load(correction, i) * solved * solved
            else:
                i, k = i - 1, k - shapes[index, 2]
                single = beta * p[i] if beta else 0.0
                if gamma:
                    single += gamma * pivots[i] * r[i]
                    p[i] = single
                reciprocal = 1.0 / pivots[i]
                value = (
                    single - _row_product(columns, values, k, shapes[index, 2], t)
                ) * reciprocal
                t[i] = value
                pt, tt = pt + single * value, tt + pivots[i] * value * value
                pp += single * reciprocal * single
                if correction.size:
                    ct += correction[i] * value * value
        pt, tt = pt + total(lanes_pt), tt + total(lanes_tt)
        pp, ct = pp + total(lanes_pp), ct + total(lanes_ct)
    return pt, tt, pp, ct


@kernel
def forward(
    slices: Slices,
    stage: int,
    pivots: Singles,
    correction: Singles,
    kappa: float,
    terms: Singles,
    p: Singles,
    t: Singles,
    alpha: float,
    r: Singles,
    x: Singles,
) -> float:
    """On one stage, form q = t + (P + L)⁻¹(p + (κP + C)t + terms), leaving its second term in t.

    Sets r −= αq and x += αp, or just r = q if x is empty. Returns <r, Pr>.
    """
    shapes, starts, columns, values, scattered = slices
    first, stop = starts[stage, 0], starts[stage + 1, 0]
    i, k, zero = starts[stage, 1], starts[stage, 2], splat(0.0)
    squares = 0.0
    for start in range(first, stop, _SLICES_A_SUM):
        lanes_squares = zero
        for index in range(start, min(start + _SLICES_A_SUM, stop)):
            if shapes[index, 0] == WIDTH:
                pivot, direction, swept = load(pivots, i), load(p, i), load(t, i)
                excess = splat(kappa) * pivot
                if correction.size:
                    excess = excess + load(correction, i)
                rest = direction + excess * swept
                if terms.size:
                    rest = rest + load(terms, i)
                for _ in range(shapes[index, 1]):
                    prefetch_once(values, k + STREAM_LEAD)
                    prefetch_once(columns, k + STREAM_LEAD)
                    if scattered:
                        _prefetch_lanes(t, columns, k + _GATHER_LEAD)
                    rest = rest - load(values, k) * gather(t, columns, k)
                    k += WIDTH
                solved = rest * (splat(1.0) / pivot)
                store(t, i, solved)
                residual = swept + solved
                if x.size:
                    residual = load(r, i) - splat(alpha) * residual
                    store(x, i, load(x, i) + splat(alpha) * direction)
                store(r, i, residual)
                lanes_squares = lanes_squares + pivot * residual * residual
                i += WIDTH
            else:
                before = t[i]
                single = p[i] + kappa * pivots[i] * before
                if correction.size:
                    single += correction[i] * before
                if terms.size:
                    single += terms[i]
                reciprocal = 1.0 / pivots[i]
                value = (
                    single - _row_product(columns, values, k, shapes[index, 1], t)
                ) * reciprocal
                t[i] = value
                value += before
                if x.size:
                    value = r[i] - alpha * value
                    x[i] += alpha * p[i]
                r[i] = value
                squares += pivots[i] * value * value
                i, k = i + 1, k + shapes[index, 1]
        squares += total(lanes_squares)
    return squares


@borrowing_kernel
def _prefetch_lanes(t: Singles, columns: NDArray, first: int) -> None:
    for lane in range(WIDTH):
        prefetch(t, columns[unsigned(first + lane)])


@borrowing_kernel
def _row_product(columns: NDArray, values: Singles, first: int, length: int, t: Singles) -> float:
    whole = first + signed(length) // WIDTH * WIDTH
    product = 0.0
    for k in range(first, whole, WIDTH):
        product += total(load(values, k) * gather(t, columns, k))
    for entry in range(unsigned(whole), unsigned(first + length)):
        product += values[entry] * t[columns[entry]]
    return product
