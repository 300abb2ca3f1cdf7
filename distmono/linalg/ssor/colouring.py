"""Splitting each rank's rows into stages, so that no entry joins two ranks within a stage.

All ranks can then sweep a stage at once, and the sweeps are those of a serial SSOR that takes
the rows stage by stage. This is a graph colouring in which only entries between ranks count.
"""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from distmono.kernels.indices import signed, unsigned
from distmono.kernels.jit import kernel
from distmono.kernels.simd import prefetch
from distmono.linalg.ordering.rows import LocalRows
from distmono.linalg.ordering.shapes import MOST_STAGES, even_stages
from distmono.parallel.blocks import GATHER_LEAD
from distmono.parallel.ghosts import Halo

Colours = NDArray[np.uint8]

# Shares of the rows that have foreign entries: up to the first, the earlier rank's may all wait
# for a later stage while the other idles; from the second, there is no given order to keep.
_THIN_INTERFACE, _WIDE_INTERFACE = 0.1, 0.7
_OVERFLOW_STAGES = 10  # for the rows that find none of the first ones free
_MOST_ROUNDS, _TURNS = 12, 3
# Flags beside a stage. Of two ranks the earlier yields, unless the later one's row is meek.
_MEEK, _LATER, _GHOST = 32, 64, 128


class Stages(NamedTuple):
    colours: Colours  # the stage of each column: this rank's rows, then its ghosts
    number: int  # the same on all ranks


def colour(matrix: LocalRows, halo: Halo, symmetric: bool) -> Stages:
    """Collective. A few entries may be left within a stage, where rows are very long.

    With a narrow interface, all rows start in one stage, so that the given order is mostly kept.
    Otherwise they start spread evenly, which keeps every rank busy in every stage. In each
    round one end of each clashing entry moves to a stage that its row does not touch.
    """
    layout, (starts, columns, _), ghosts, _ = matrix
    colours = np.zeros(layout.size + ghosts.size, np.uint8)
    if layout.comm.size == 1:
        return Stages(colours, 1)
    own, rows = np.zeros(layout.size, np.uint8), np.empty(layout.size + 1, columns.dtype)
    wanted = np.zeros(layout.size, np.uint8)
    count = _list_interface(halo.picks, wanted, rows)
    (interface,) = layout.sum(count)
    spread = 1
    if interface > _WIDE_INTERFACE * layout.n:
        (entries,) = layout.sum(np.count_nonzero(columns >= layout.size))
        spread = even_stages(entries / interface)
        sizes = np.diff(np.arange(spread + 1) * layout.size // spread)
        own[:] = np.repeat(np.arange(spread, dtype=np.uint8), sizes)
    elif interface > _THIN_INTERFACE * layout.n and count:
        own[rows[count // 2] :] = _MEEK
    most = min(spread + _OVERFLOW_STAGES, MOST_STAGES)
    later = layout.size + int(halo.received[: layout.comm.rank].sum())

    # Where the pattern is not symmetric only one end sees a clash, so the ends take turns.
    for turn in range(1 if symmetric else _TURNS):
        if not symmetric:
            rows, count = np.arange(layout.size, dtype=rows.dtype), layout.size
        masks = _masks(reverse=bool(turn % 2))
        for _ in range(_MOST_ROUNDS):
            np.bitwise_or(halo.fetch(own), _GHOST, out=colours[layout.size :])
            colours[later:] |= _LATER
            count = _recolour(rows[:count], starts, columns, colours, masks, spread, most, own)
            if not layout.any(count > 0):
                break
    own &= _MEEK - 1
    colours[: layout.size], colours[layout.size :] = own, halo.fetch(own)
    return Stages(colours, int(layout.max(own.max(initial=0))[0]) + 1)


def _masks(reverse: bool) -> NDArray[np.int64]:
    """By a row's meekness and a column's flags: its stage's bit, and again higher up if it wins."""
    flags, meek = np.arange(256), np.array([[False], [True]])
    wins = np.where(flags & _LATER, flags & _MEEK == 0, meek) ^ reverse
    return ((flags >= _GHOST) << flags % _MEEK) * (1 + (wins.astype(np.int64) << 32))


@kernel
def _list_interface(picks: NDArray, wanted: Colours, rows: NDArray) -> int:
    """List and count the rows that other ranks read."""
    for row in picks:
        wanted[row] = 1
    count = 0
    for row in range(wanted.size):
        rows[count] = row
        count += wanted[row]
    return count


@kernel
def _recolour(
    rows: NDArray,
    starts: NDArray,
    columns: NDArray,
    flags: Colours,
    masks: NDArray,
    spread: int,
    most: int,
    own: Colours,
) -> int:
    """Move the `rows` that clash with a stronger ghost; keep only those, and count them.

    Only two rows that have both moved can clash anew.
    """
    moved, last = 0, unsigned(columns.size - 1)
    for row in rows:
        meek, seen = own[row] // _MEEK, 0
        for k in range(starts[row], starts[signed(row) + 1]):
            prefetch(flags, columns[min(unsigned(k) + unsigned(GATHER_LEAD), last)])
            seen |= masks[meek, flags[columns[k]]]
        if (seen >> (32 + signed(own[row]) % _MEEK)) & 1:
            offset = ((signed(row) * 0x9E3779B1) & 0xFFFFFFFF) * spread >> 32
            for turn in range(most):
                wrapped = turn + offset - spread * (turn + offset >= spread)
                stage = wrapped if turn < spread else turn
                if not (seen >> stage) & 1:
                    own[row], rows[moved] = stage + _MEEK * meek, row
                    moved += 1
                    break
    return moved
