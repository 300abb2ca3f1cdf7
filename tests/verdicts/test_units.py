"""No row hides another, a claim of no root is a proof, and hard roots are found all the same."""

import numpy as np
import pytest
import scipy.sparse as sp
from mpi4py import MPI
from scipy.linalg import block_diag, hilbert
from support import WORLD, joined, mine, split
from verdicts.trials import solve_cave, solve_lcp

import distmono
from distmono import Box, BoxSum
from distmono.equations import cave_rows

pytestmark = pytest.mark.mpi


def tridiagonal(n, ends=2.0):
    T = 2 * np.eye(n) - np.eye(n, k=1) - np.eye(n, k=-1)
    T[0, 0] = T[-1, -1] = ends
    return T


def solve_planted(A, root, constraint=None, **options):
    root = np.asarray(root, float)
    return solve_cave(A, A @ root - abs(root), constraint, **options)


@pytest.mark.parametrize(
    ("M", "q", "expected"),
    [
        (1e11 * np.array([[2, 1.9], [1.9, 2]]), [-2e11, -1e11], [1, 0]),
        (np.eye(2), [-1, 1e10], [1, 0]),
        (np.eye(2), [-1, -1e30], [1, 1e30]),
        (tridiagonal(10, 1e10), [-1e10, *[0] * 8, -1e10], np.ones(10)),
        (tridiagonal(200, 1e30), [-1e30, *[0] * 198, -1e30], np.ones(200)),
        (block_diag(*[tridiagonal(3)] * 2), [-4e9, 0, 0, -4, 0, 0], [3e9, 2e9, 1e9, 3, 2, 1]),
    ],
)
def test_a_large_row_of_an_lcp_hides_no_other(M, q, expected):
    result, z = solve_lcp(M, np.array(q, float))
    assert result.success, result.message
    assert z == pytest.approx(expected, rel=1e-5)


@pytest.mark.parametrize("large", [1e10, -1e10])
@pytest.mark.parametrize("core", [[[0]], [[1, -1], [-1, 1]]])
def test_nor_does_it_hide_that_there_is_no_solution(core, large):
    q = np.r_[-1, np.zeros(len(core) - 1), large]
    assert solve_lcp(block_diag(core, 1.0), q)[0].reason == "no_root_in_set"


@pytest.mark.parametrize("tiny", [0, 1e-300, 1e-17, 1e-9])
def test_a_tiny_q_sets_no_tolerance_that_nothing_can_meet(tiny):
    t, q = np.linspace(-1, 1, 50), tiny * np.eye(50)[4]
    result, z = solve_lcp(tridiagonal(50), q, lower=0.3 - t**2)
    assert result.success, result.message
    # The string runs straight from each end, just beyond the grid, to where it touches.
    slope = max((0.3 - t**2) / np.arange(1, 51))
    assert z[[0, 9, -1]] == pytest.approx(slope * np.array([1, 10, 1]), rel=1e-5)


@pytest.mark.parametrize("penalty", [1e10, 1e30])
def test_a_penalty_row_of_a_cave_hides_no_other(penalty):
    A, root = tridiagonal(40, penalty) + 1.01 * np.eye(40), np.cos(np.arange(40) / 7)
    result, x = solve_planted(A, root, Box(-1, 1))
    assert result.success, result.message
    assert x == pytest.approx(root, abs=1e-6)


@pytest.mark.parametrize("load", [1e12, 1e20])
def test_a_huge_load_hides_no_distant_one(load):
    A, b = tridiagonal(120) + 3 * np.eye(120), np.r_[load, np.zeros(79), np.ones(40)]
    expected = np.linalg.solve(A - np.eye(120), b)
    for result, x in (solve_cave(A, b), solve_lcp(A - np.eye(120), -b)):
        assert result.success, result.message
        assert x == pytest.approx(expected, rel=1e-5, abs=1e-6)


def test_a_start_that_only_the_norm_accepts_is_named():
    result, _ = solve_cave(3 * np.eye(2), np.array([2e12, 2]), x0=np.array([1e12, 0]), max_iter=0)
    assert result.residual_norm <= result.tolerance
    assert not result.success
    assert "large rows hide small ones" in result.message


def test_an_absolute_tolerance_is_taken_at_its_word():
    b, x0 = np.array([2e12, 2]), np.array([1e12, 0])
    assert solve_cave(3 * np.eye(2), b, x0=x0, max_iter=0, atol=3.0)[0].success


@pytest.mark.parametrize("shape", ["point", "bump", "tails", "sparse"])
def test_rows_in_which_everything_is_near_zero_do_not_hold_a_solve_up(shape):
    line, t = sp.csr_array(100 * tridiagonal(40)), np.linspace(-1, 1, 40)
    A = sp.csr_array(sp.kronsum(line, line) + 50 * sp.eye_array(1600))
    squares, rng = np.add.outer(t**2, t**2).ravel(), np.random.default_rng(0)
    root = {
        "point": np.zeros(1600),
        "bump": np.maximum(0.1 - squares, 0),
        "tails": np.exp(-200 * squares),
        "sparse": rng.normal(size=1600) * (rng.random(1600) < 0.05),
    }[shape]
    b = A @ root - abs(root) + (shape == "point") * (np.arange(1600) == 85)
    result, _ = solve_cave(A, b)
    norm_alone, _ = solve_cave(A, b, atol=result.tolerance, rtol=0)
    assert result.success
    assert result.stats.linear_iterations <= 3 * norm_alone.stats.linear_iterations


@pytest.mark.parametrize(
    ("A", "root"),
    [
        ([[10001, 3600, 11400], [3600, 4001, 4000], [11400, 4000, 13001]], [5, 1, 5]),
        ([[2901, 5500, 300], [5500, 10601, 1100], [300, 1100, 1701]], [1, 3, 4]),
        ([[901, 2400, -1800], [2400, 6401, -4800], [-1800, -4800, 3601]], [0, 2, 5]),
    ],
)
def test_a_singular_jacobian(A, root):
    A = np.array(A, float)
    result, x = solve_planted(A, root, Box(0, 5))
    assert result.success, result.message
    assert A @ x - abs(x) == pytest.approx(A @ root - np.array(root), abs=1e-4)


@pytest.mark.parametrize("constraint", [Box(-5, 5), BoxSum(-5, 5, 100)])
def test_a_stiff_floating_body_is_held_by_the_box(constraint):
    A = sp.csr_array(1e11 * tridiagonal(300, 1) + 2 * np.eye(300))
    root = np.random.default_rng(0).permutation(np.arange(300) % 11 - 5)
    result, x = solve_planted(A, root, constraint)
    assert result.success, result.message
    assert x == pytest.approx(root, abs=1e-4)


def test_a_stiff_body_on_weak_springs_is_not_said_to_float():
    result, _ = solve_lcp(2.0**44 * tridiagonal(30, 1) + np.eye(30), -np.ones(30), max_iter=80)
    assert result.reason != "no_root_in_set"


def test_hilbert():
    A, root = hilbert(200) + np.eye(200), (-1.0) ** np.arange(200)
    result, x = solve_planted(A, root, rtol=1e-8)
    assert result.success, result.message
    assert A @ x - abs(x) == pytest.approx(A @ root - 1, abs=1e-6)


def test_a_factorisation_proves_a_miss_too_narrow_for_a_half_space():
    rng = np.random.default_rng(0)
    square, root = rng.normal(size=(12, 12)), rng.normal(size=12)
    box = Box(root.min() + 3e-9, np.inf)
    result, _ = solve_planted(square @ square.T + 3 * np.eye(12), root, box, rtol=1e-13)
    if WORLD.size == 1 or result.reason == "no_root_in_set":  # in parallel it takes MUMPS
        assert "a factorisation shows" in result.message
    assert not result.success


@pytest.mark.parametrize("method", ["auto", "sgm2"])
@pytest.mark.parametrize(
    ("F", "constraint"),
    [
        (lambda x: [1e15 - x[1], x[0]], Box(0, np.inf)),
        (lambda x: 1 + 1e-40 * x, None),
        (lambda x: [1 + x[0] - 1e-12 * x[1], 1e-12 * x[0]], Box(0, 1e13)),
    ],
)
def test_a_distant_root_is_not_denied(F, constraint, method):
    layout = split(2)
    result = distmono.solve(
        lambda x: mine(layout, np.array(F(joined(x)))),
        np.ones(layout.size),
        constraint,
        method,
        comm=WORLD,
        max_iter=40,
    )
    assert result.reason != "no_root_in_set"


def test_a_large_problem_improves_a_near_miss_instead_of_taking_the_full_test(monkeypatch):
    monkeypatch.delattr(cave_rows, "row_excess")
    root = np.ones(2**15)
    root[1] = 1e-3
    start = root.copy()
    start[1] += 1e-9
    A = 3 * sp.eye_array(root.size, format="csr")
    result = distmono.solve_cave(A, 2 * root, x0=start, comm=MPI.COMM_SELF)
    assert result.history[0] <= result.tolerance
    assert result.success
    assert abs(result.x[1] - root[1]) < 2e-10
