"""SSOR in any pattern, order and layout: it is exact, and as strong on many ranks as on one."""

from itertools import islice

import numpy as np
import pytest
import scipy.sparse as sp
from mpi4py import MPI
from scipy.io import loadmat, mmread
from scipy.sparse.linalg import splu
from support import DATA, WORLD, command_json, joined, mine, needs_data, split

import distmono
from distmono.linalg.ordering import partitions, shapes
from distmono.linalg.ordering.choice import AS_GIVEN, Ordering, choose_ordering, reordering
from distmono.linalg.ordering.renumbering import renumbered
from distmono.linalg.properties import MatrixProperties
from distmono.linalg.relaxation import bicgstab, cg
from distmono.linalg.ssor import colouring, levels, slices, staged
from distmono.linalg.ssor.eisenstat import Eisenstat
from distmono.linalg.ssor.vectors import zero_vectors
from distmono.parallel import memory
from distmono.parallel.blocks import borrowed_blocks
from distmono.parallel.layout import Layout
from distmono.parallel.matrix import local_rows, new_mat


def laplacian(*sides):
    matrix = sp.csr_array((1, 1))
    for side in sides:
        line = sp.diags_array([-1.0, 2.0, -1.0], offsets=[-1, 0, 1], shape=(side, side))
        matrix = sp.kronsum(matrix, line)
    return sp.csr_array(matrix)


def shuffled(matrix):
    order = np.random.default_rng(1).permutation(matrix.shape[0])
    return sp.csr_array(matrix)[order][:, order]


def dominant(entries, margin=1.0):
    return sp.csr_array(entries + sp.diags_array(abs(entries).sum(axis=1) + margin))


def random_entries(n, count, symmetric):
    rng = np.random.default_rng(n)
    places = tuple(rng.integers(n, size=(2, count)))
    entries = sp.csr_array((rng.uniform(-1, 0.5, count), places), shape=(n, n))
    return entries + entries.T if symmetric else entries


def with_hubs(n, hubs):
    entries = sp.lil_array(random_entries(n, 2 * n, symmetric=False))
    entries[:hubs] = -0.01
    return dominant(sp.csr_array(entries + entries.T))


PATTERNS = {
    "one row": lambda: sp.csr_array([[3.0]]),
    "diagonal": lambda: dominant(sp.csr_array((40, 40))),
    "chain": lambda: dominant(sp.eye_array(70, k=2) + sp.eye_array(70, k=-2)),
    "grid": lambda: laplacian(20, 30) + sp.eye_array(600),
    "shuffled grid": lambda: shuffled(50 * laplacian(9, 8, 7) + sp.eye_array(504)),
    "many parts": lambda: dominant(random_entries(500, 200, symmetric=True)),
    "random": lambda: dominant(random_entries(900, 4000, symmetric=True)),
    "one-sided": lambda: dominant(random_entries(800, 4000, symmetric=False)),
    "dense": lambda: dominant(random_entries(210, 90_000, symmetric=True)),
    "hubs": lambda: with_hubs(400, 3),
}


def iterate(layout, matrix, rhs, shift, forced, omega=1.0, rtol=1e-5):
    """This rank's part of the solution, and the number of iterations."""
    mat = new_mat(layout, mine(layout, sp.csr_array(matrix)))
    properties = MatrixProperties.of(layout, mat)
    with borrowed_blocks(mat) as blocks, reordering(forced):
        ordering = choose_ordering(layout, blocks, long=False)
        system = Eisenstat(layout, blocks, properties, ordering)
    mat.destroy()
    system.omega = omega
    first = system.load(mine(layout, shift), mine(layout, rhs), np.linalg.norm(rhs))
    work = zero_vectors(*[system.r.size] * 4)
    steps = cg(system, first) if properties.symmetric else bicgstab(system, first, *work)
    count = next(k for k, squares in enumerate(islice(steps, 300), 1) if squares < rtol**2 * first)
    system.best_omega()
    out = np.empty(layout.size)
    system.unload(out)
    return out, count


@pytest.mark.mpi
@pytest.mark.parametrize("lopsided", [False, True])
@pytest.mark.parametrize("forced", [False, True])
@pytest.mark.parametrize("pattern", PATTERNS)
def test_any_pattern_gives_scipys_solution(pattern, forced, lopsided):
    matrix = PATTERNS[pattern]()
    n = matrix.shape[0]
    rng = np.random.default_rng(0)
    rhs, shift = rng.normal(size=n), rng.uniform(0, 0.5, n)
    shift[3::7] = np.inf
    free = np.isfinite(shift)
    expected = np.zeros(n)
    reduced = sp.csr_array(matrix)[free][:, free] + sp.diags_array(shift[free])
    expected[free] = splu(sp.csc_array(reduced)).solve(rhs[free])
    out, _ = iterate(split(n, lopsided), matrix, rhs, shift, forced, omega=1.3)
    np.testing.assert_allclose(joined(out), expected, atol=1e-3 * abs(expected).max())
    assert not joined(out)[~free].any()


@pytest.mark.mpi
def test_a_matrix_that_is_filled_in_pieces_and_forgotten_as_it_goes(monkeypatch):
    for name in ("_LOCAL_WINDOW_BITS", "_SCATTERED_WINDOW_BITS"):
        monkeypatch.setattr(levels, name, 8)
    monkeypatch.setattr(slices, "WIDEST_WINDOW", 2**8)
    monkeypatch.setattr(memory, "_WORTH_DISCARDING", 2**13)
    matrix = dominant(random_entries(6000, 40_000, symmetric=True))
    rhs = np.random.default_rng(0).normal(size=6000)
    for forced in (False, True):
        out, _ = iterate(split(6000), matrix, rhs, np.zeros(6000), forced)
        assert np.linalg.norm(matrix @ joined(out) - rhs) < 1e-4 * np.linalg.norm(rhs)


@pytest.mark.parametrize("pattern", ["grid", "shuffled grid", "random", "one-sided", "hubs"])
def test_the_imbalance_is_that_of_the_triangles_unless_a_cut_would_harm(pattern):
    matrix, symmetric = PATTERNS[pattern](), pattern != "one-sided"
    layout = Layout.even(MPI.COMM_SELF, matrix.shape[0])
    mat = new_mat(layout, matrix)
    with borrowed_blocks(mat) as blocks:
        given = renumbered(layout, blocks, 1.0, AS_GIVEN)
        sweeps = staged.StagedSweeps(layout, given, symmetric, compensated=True)
    mat.destroy()
    found = np.empty(layout.n + 1)
    found[sweeps._sources] = sweeps._imbalance
    lower, upper = sp.csr_array(sp.tril(matrix, -1)), sp.csr_array(sp.triu(matrix, 1))
    plain = (lower - upper).sum(axis=1) / 2
    safe = (((lower + upper) > 0).sum(axis=1) == 0) | (plain >= 0) | (not symmetric)
    np.testing.assert_allclose(found[:-1][safe], plain[safe], atol=1e-4)
    assert np.all(found[:-1] >= plain - 1e-4)
    assert np.any(found[:-1] > plain + 0.1) == (not safe.all())


@pytest.mark.mpi
def test_entries_that_colouring_leaves_within_a_stage_still_count(monkeypatch):
    monkeypatch.setattr(colouring, "_MOST_ROUNDS", 0)
    matrix = PATTERNS["random"]()
    rhs = np.random.default_rng(0).normal(size=900)
    out, _ = iterate(split(900), matrix, rhs, np.zeros(900), False)
    assert np.linalg.norm(matrix @ joined(out) - rhs) < 1e-4 * np.linalg.norm(rhs)


@pytest.mark.mpi
@pytest.mark.parametrize("symmetric", [True, False])
def test_no_entry_joins_two_ranks_within_a_stage(symmetric):
    layout = split(3000)
    mat = new_mat(layout, mine(layout, dominant(random_entries(3000, 12_000, symmetric))))
    with borrowed_blocks(mat) as blocks:
        matrix, halo, _, _ = renumbered(layout, blocks, 1.0, AS_GIVEN)
        stages = joined(colouring.colour(matrix, halo, symmetric).colours[: layout.size])
    rows, columns = local_rows(mat).nonzero()
    mat.destroy()
    foreign = (columns < layout.start) | (columns >= layout.stop)
    clashes = stages[layout.start + rows[foreign]] == stages[columns[foreign]]
    assert clashes.sum() <= (0 if symmetric else foreign.sum() // 15)


@pytest.mark.mpi
def test_ranks_do_not_weaken_the_preconditioner():
    matrix = shuffled(laplacian(80, 80) + 0.01 * sp.eye_array(6400))
    given = (matrix, np.random.default_rng(0).normal(size=6400), np.zeros(6400), False)
    _, alone = iterate(Layout.even(MPI.COMM_SELF, 6400), *given)
    _, together = iterate(split(6400), *given)
    assert together <= 1.1 * alone  # each rank's own block alone would take 1.5 times as many


def solve(matrix, **options):
    layout = split(matrix.shape[0])
    root = np.random.default_rng(2).uniform(-1, 1, layout.n)
    rows, rhs = mine(layout, sp.csr_array(matrix)), mine(layout, matrix @ root - abs(root))
    result = distmono.solve_cave(rows, rhs, comm=WORLD, **options)
    assert result.success
    np.testing.assert_allclose(result.x, mine(layout, root), atol=1e-5)
    return result.stats


@pytest.mark.mpi
def test_a_stiff_shuffled_matrix_is_reordered_and_gains():
    matrix = shuffled(1000 * laplacian(120, 120) + 1.5 * sp.eye_array(14_400))
    chosen, refused = solve(matrix), solve(matrix, reorder=False)
    assert (chosen.ordering, refused.ordering) == ("Cuthill–McKee in cells", "as given")
    assert chosen.linear_iterations < 0.7 * refused.linear_iterations


@pytest.mark.mpi
def test_what_would_not_pay_is_left_as_given():
    easy = shuffled(laplacian(120, 120) + 1.5 * sp.eye_array(14_400))
    assert solve(easy).ordering == "as given"
    assert solve(easy, reorder=True).ordering == "Cuthill–McKee in cells"
    assert solve(1000 * laplacian(120, 120) + 2 * sp.eye_array(14_400)).ordering == "as given"
    expander = -abs(random_entries(14_400, 70_000, symmetric=True))
    assert solve(dominant(100 * expander, margin=2.0)).ordering == "as given"


@pytest.mark.mpi
def test_a_solve_that_turns_out_long_is_reordered_on_the_way():
    signs = sp.diags_array(
        np.random.default_rng(0).choice([-1.0, 1.0], 14_400)
    )  # hide the rows' sums
    matrix = shuffled(signs @ (300 * laplacian(120, 120)) @ signs + 1.5 * sp.eye_array(14_400))
    assert solve(matrix).ordering == "Cuthill–McKee in cells"


@needs_data
@pytest.mark.mpi
@pytest.mark.parametrize(
    "name",
    [
        "bcsstk14",
        "bcsstk15",
        "nos3",
        "1138_bus",
        "mesh3e1",
        "Trefethen_2000",
        "ani4",
        "recirc_flow",
    ],
)
def test_public_definite_matrices_shuffled(name):
    (path,) = (DATA / "real").glob(f"{name}.m*")
    matrix = loadmat(path)["A"] if path.suffix == ".mat" else mmread(path)
    matrix = shuffled(sp.csr_array(matrix) + 1.5 * sp.eye_array(matrix.shape[0]))
    for reorder in (None, True):
        solve(matrix, reorder=reorder, rtol=1e-13)


@pytest.mark.parametrize(("ranks", "cells"), [(1, 5), (2, 61), (64, 128), (1000, 2000)])
def test_whole_cells_balance_the_ranks_and_few_are_cut(ranks, cells):
    shares = np.random.default_rng(ranks).gamma(3.5, size=cells)  # as Voronoi cells are sized
    shares *= ranks / (shares.sum() + 1e-6)
    order, is_cut = partitions.packing(shares)
    assert sorted(order) == list(range(cells))
    assert is_cut.sum() <= 0.3 * ranks
    ends = np.cumsum(shares[order])
    for border in range(1, ranks):
        crossing = order[np.searchsorted(ends, border)]
        assert is_cut[crossing] or abs(ends - border).min() < 0.051


@pytest.mark.mpi
def test_hubs_are_balanced_by_work():
    layout = split(12_000)
    mat = new_mat(layout, mine(layout, with_hubs(12_000, 12)))
    with borrowed_blocks(mat) as blocks:
        ordering = choose_ordering(layout, blocks, long=False)
        block = renumbered(layout, blocks, 1.0, ordering).matrix.block
        work = layout.share(block.columns.size + partitions.ROW_WORK * block.starts.size)
    mat.destroy()
    assert ordering.name == ("as given" if WORLD.size == 1 else "balanced by work")
    assert work.max() < 1.1 * work.mean()


@pytest.mark.parametrize(
    ("extents", "ranks", "counts"),
    [([100, 100, 100], 64, (4, 4, 4)), ([1000, 1000], 67, (8, 8)), ([10, 1000], 16, (1, 16))],
)
def test_boxes_have_the_least_interface(extents, ranks, counts):
    assert shapes.box_counts(extents, ranks) == counts


@pytest.mark.mpi
def test_boxes_cut_a_grid_along_its_axes():
    layout = split(6 * 5 * 4)
    mat = new_mat(layout, mine(layout, laplacian(6, 5, 4)))
    counts = (WORLD.size, 1, 1)
    boxes = Ordering("boxes", lambda matrix: partitions.by_boxes(matrix, [1, 6, 30], counts))
    with borrowed_blocks(mat) as blocks:
        matrix = renumbered(layout, blocks, 1.0, boxes).matrix
    mat.destroy()
    assert matrix.layout.size == 120 // WORLD.size
    assert layout.sum(matrix.ghosts.size) == [2 * 20 * (WORLD.size - 1)]


@pytest.mark.parametrize(("flag", "name"), [("on", "Cuthill–McKee in cells"), ("off", "as given")])
def test_the_flag_forces_it(flag, name):
    report = command_json(None, "cave", "--n", 500, "--reorder", flag)
    assert report["success"] and report["stats"]["ordering"] == name


def test_the_argument_is_checked():
    with pytest.raises((TypeError, ValueError), match="reorder"):
        distmono.solve_cave([[3.0]], [1.0], reorder="perhaps")
