"""Whether to renumber and repartition, and how, judged from a sample of the entries."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from functools import partial
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from distmono.linalg.ordering import partitions
from distmono.linalg.ordering.rows import LocalRows
from distmono.linalg.ordering.search import MOST_CELLS, MOST_LEVELS, Search
from distmono.linalg.ordering.shapes import boxes_for, grid_extents
from distmono.parallel.blocks import Blocks
from distmono.parallel.layout import Layout

_LEAST_ROWS = 10_000  # under which no solve is long enough to pay
_DISORDER = 3  # mean distance from the diagonal, over that of a cube in its natural order
_CELL_ROWS = 2**14  # on few ranks too, so that the sweeps do not depend on their number
_CELLS_A_RANK = 2, 64  # with fewer, whole cells could not balance the ranks
_PROBES, _PROBED_ROWS, _PROBED_SHARE = 4, 2**14, 0.01  # balls far from filling the graph
_TREE_LIKE = 0.6  # the share of entries that lead a search to new rows, from which no order helps
_WIDE_INTERFACE = 0.25  # the share of entries that join two ranks
_UNEVEN = 1.3  # the greatest work of a rank, over the mean
_STENCIL_SHARE, _STENCIL_ARMS = 0.9, 64  # of the entries, on this many diagonals, make a grid
_AXIS_GAP = 4  # the least ratio of distances along different axes


class Ordering(NamedTuple):
    name: str  # for reports
    partition: Callable[[LocalRows], partitions.Owners] = partitions.by_work
    cells: int = 0  # of the Cuthill–McKee order; 0 keeps the given order within each rank

    @property
    def is_given(self) -> bool:
        return self.name == AS_GIVEN.name


AS_GIVEN = Ordering("as given")


_forced: ContextVar[bool | None] = ContextVar("reorder", default=None)


@contextmanager
def reordering(forced: bool | None) -> Iterator[None]:
    """Within the block, always reorder (True), never (False), or when it pays (None)."""
    token = _forced.set(forced)
    try:
        yield
    finally:
        _forced.reset(token)


def choose_ordering(layout: Layout, blocks: Blocks, long: bool) -> Ordering:
    """`long` says that many iterations are expected, which can repay the cost. Collective."""
    ranks, forced = layout.comm.size, _forced.get()
    fewest, most = (count * ranks for count in _CELLS_A_RANK)
    cells = min(max(layout.n // _CELL_ROWS, fewest), most, MOST_CELLS)
    by_cells = partial(partitions.by_cells, cells=cells)
    breadth_first = Ordering("Cuthill–McKee in cells", by_cells, cells)
    if forced is not None or layout.n < _LEAST_ROWS:
        return breadth_first if forced else AS_GIVEN

    own, foreign = _sampled_distances(layout, blocks)
    counts = (blocks.own.columns.size, blocks.foreign.columns.size)
    reach = sum(count * d.mean() for count, d in zip(counts, (own, foreign), strict=True) if count)
    work = sum(counts) + partitions.ROW_WORK * layout.size
    reach, inside, between, all_work = layout.sum(reach, *counts, work)
    entries = inside + between
    if long and reach > _DISORDER * layout.n ** (2 / 3) * entries:
        if _has_locality(layout, blocks, entries):
            return breadth_first
    elif ranks > 1 and (strides := _grid_strides(layout, own, foreign, counts)):
        return _for_grid(layout, strides) if long else AS_GIVEN
    elif long and between > _WIDE_INTERFACE * entries and _has_locality(layout, blocks, entries):
        return Ordering("in cells", by_cells)
    if layout.max(work)[0] * ranks > _UNEVEN * all_work:
        return Ordering("balanced by work")
    return AS_GIVEN


def _sampled_distances(layout: Layout, blocks: Blocks) -> tuple[NDArray, NDArray]:
    rows, columns = blocks.foreign.sample()
    foreign = np.abs(blocks.ghosts[columns].astype(np.int64) - (layout.start + rows))
    return blocks.own.sampled_distances(), foreign


def _has_locality(layout: Layout, blocks: Blocks, entries: float) -> bool:
    """Whether neighbours share neighbours, as on a mesh and unlike on a random graph."""
    search, ball, level = Search(LocalRows.of(layout, blocks, 1.0), _PROBES), 0, 0
    for _ in range(MOST_LEVELS):
        level = search.advance()
        if not level or ball + level >= min(_PROBED_ROWS, _PROBED_SHARE * layout.n):
            break
        ball += level
    return ball + level < _TREE_LIKE * ball * entries / layout.n


def _grid_strides(
    layout: Layout, own: NDArray, foreign: NDArray, counts: tuple[int, int]
) -> list[int] | None:
    """If the matrix is a stencil on a grid, its strides, as the rank with most entries sees it."""
    speaker = int(layout.share(sum(counts)).argmax())
    strides = None
    if layout.comm.rank == speaker and any(counts):
        distances = np.concatenate([own, foreign[: own.size * counts[1] // max(counts[0], 1)]])
        arms, hits = np.unique(distances, return_counts=True)
        common = (hits * _STENCIL_ARMS * 2 > distances.size) & (arms > 0)
        if hits[common].sum() >= _STENCIL_SHARE * np.count_nonzero(distances) > 0:
            arms = arms[common]
            axes = np.split(arms, np.flatnonzero(arms[1:] > _AXIS_GAP * arms[:-1]) + 1)
            strides = [1] + [int(axis[axis.size // 2]) for axis in axes[1:3]]
    return layout.comm.bcast(strides, speaker)


def _for_grid(layout: Layout, strides: list[int]) -> Ordering:
    counts = boxes_for(grid_extents(layout.n, strides), layout.comm.size)
    if counts is None:
        return AS_GIVEN
    name = f"in {' × '.join(map(str, counts))} boxes"
    return Ordering(name, partial(partitions.by_boxes, strides=strides, counts=counts))
