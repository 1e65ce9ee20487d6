"""Bands, threads and dropped samples change no answer, and a steep penalty traps no run."""

import threading
import tracemalloc
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest
from scipy import sparse
from threadpoolctl import threadpool_info, threadpool_limits

from acacg_nb import solve
from acacg_nb.linalg import low_rank, pattern
from acacg_nb.linalg.threads import each
from acacg_nb.problems import continuation, matrix_completion
from acacg_nb.prox import nuclear
from benchmarks import completion

needs_blas_control = pytest.mark.skipif(not threadpool_info(), reason="no BLAS that can be limited")


def table(shape=(200, 30), share=0.5):
    rng = np.random.default_rng(0)
    truth = rng.standard_normal((shape[0], 2)) @ rng.standard_normal((2, shape[1]))
    return np.where(rng.random(shape) < share, truth, np.nan), truth


@pytest.fixture
def small_bands(monkeypatch):
    monkeypatch.setattr(pattern, "BAND", 100)
    monkeypatch.setattr(pattern, "PIECE", 200)


@pytest.mark.parametrize("threads", [1, 3])
@pytest.mark.parametrize("share", [0.02, 0.5])
@pytest.mark.parametrize("index", [np.int32, np.int64])
def test_bands_agree_with_dense(small_bands, threads, share, index):
    rng = np.random.default_rng(0)
    mask = rng.random((2000, 20)) < share
    mask[:7] = mask[-5:] = mask[400:600] = False
    mask[700] = True
    csr = sparse.csr_array(mask)
    csr.indices, csr.indptr = csr.indices.astype(index), csr.indptr.astype(index)
    U, V, diagonals = (rng.standard_normal((n, 3)) for n in (2000, 20, 2))
    S, T = (mask * ((U * s) @ V.T) for s in diagonals)
    omega = pattern.Pattern(csr)
    with threadpool_limits(threads):
        a, b = omega.samples(U, V, diagonals)
        forward, backward = omega.products(a)
        pairs = [
            (omega.total([(2, a), (-1, b)]), (2 * S - T)[mask]),
            (omega.inner([(1, a)], [(1, a), (3, b)]), [np.vdot(S, S), np.vdot(S, S + 3 * T)]),
            *((forward(B), S @ B) for B in (V, V[:, 0])),
            *((backward(B), S.T @ B) for B in (U, U[:, 0])),
        ]
    for ours, plain in pairs:
        np.testing.assert_allclose(ours, plain, rtol=1e-12, atol=1e-12)


@needs_blas_control
def test_threads_keep_to_the_blas_limit_and_change_no_bit(small_bands, monkeypatch):
    total, workers = pattern._total, set()

    def watched(*args):
        workers.add(threading.current_thread().name.rpartition("_")[2])
        return total(*args)

    monkeypatch.setattr(pattern, "_total", watched)
    problem, answers = matrix_completion(table()[0], 2, theta=2), []
    for limit, names in ((1, {"MainThread"}), (2, {"0", "1"})):
        workers.clear()
        with threadpool_limits(limit):
            answers.append(np.asarray(solve(problem, tol=1e-2).x))
        assert workers and workers <= names
    np.testing.assert_array_equal(*answers)


@needs_blas_control
def test_blas_gets_its_threads_back_from_runs_that_overlap_or_fail(small_bands, monkeypatch):
    monkeypatch.setattr(low_rank, "_MOSTLY_SPARSE", 0)
    problem = matrix_completion(table()[0], 2, theta=2)
    with threadpool_limits(2):
        before = threadpool_info()
        with ThreadPoolExecutor(3) as pool:
            assert all(pool.map(lambda _: solve(problem, tol=0.1).success, range(3)))
        with pytest.raises(ZeroDivisionError):
            list(each(lambda i: 1 / i, [1, 0, 2]))
        assert threadpool_info()[: len(before)] == before


@pytest.mark.parametrize("method", ["auto", "ac"])
def test_dropping_samples_changes_nothing(method, monkeypatch):
    problem = matrix_completion(table()[0], 2, theta=2)
    kept = solve(problem, method, tol=1e-3)
    monkeypatch.setattr(low_rank, "_KEPT_ENTRIES", 0)
    dropped = solve(problem, method, tol=1e-3)
    assert dropped.success and dropped.nit == kept.nit
    np.testing.assert_allclose(np.asarray(dropped.x), np.asarray(kept.x), atol=1e-10)


def test_a_run_holds_few_arrays_as_long_as_the_data(monkeypatch):
    monkeypatch.setattr(low_rank, "_KEPT_ENTRIES", 0)
    monkeypatch.setattr(nuclear, "_FORMABLE", 0)
    monkeypatch.setattr(pattern, "PIECE", 2**12)
    problem = matrix_completion(table((600, 600), 0.5)[0], 10, theta=10)
    tracemalloc.start()
    result = solve(problem, tol=1e-3)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert result.success and peak < 8 * problem.fun.values.nbytes


@pytest.mark.parametrize("theta", [0.01, 0.5, 2.9, 3.0, 100.0])
def test_paying_sizes_minimise_the_bound(theta):
    g, s = np.linspace(0, 2.99, 40)[:, None], np.linspace(0, 3, 30_001)
    bound = s**2 / 2 - g * s + 3 * theta * np.log1p(s / theta)
    sizes = continuation._paying_sizes(g.ravel(), 3.0, theta)
    np.testing.assert_allclose(sizes, s[bound.argmin(axis=1)], atol=2e-4)


@pytest.mark.parametrize("unit", [1e-4, 1.0, 1e2, 1e4])
def test_a_steep_penalty_does_not_keep_the_matrix_out(unit):
    observed, truth = table((40, 30), 0.6)
    slope = 1.5 * np.linalg.norm(np.nan_to_num(observed), 2)  # so zero is a local minimum
    problem = matrix_completion(unit * observed, unit**2 * slope * 0.02, theta=unit * 0.02)
    result = solve(problem, atol=1e-4 * unit)
    assert result.success
    assert np.linalg.norm(np.asarray(result.x) / unit - truth) < 0.01 * np.linalg.norm(truth)


def test_the_continuation_ends_about_as_low_as_a_run_from_the_truth():
    """If `auto` left its long steps during the continuation, it would end a third higher."""
    rng = np.random.default_rng(0)
    truth = 3 + rng.standard_normal((120, 3)) @ rng.standard_normal((3, 150)) / 2
    noisy = truth + rng.standard_normal(truth.shape) / 2
    problem = matrix_completion(np.where(rng.random(truth.shape) < 0.1, noisy, np.nan), 10, theta=1)
    ours, informed = (solve(problem, x0=x0, tol=5e-4).fun for x0 in (None, truth))
    assert ours < 1.1 * informed


def test_no_false_direction_enters_a_very_sparse_completion():
    """With long spectral steps throughout, the rank passes 10, and the run takes twice as long."""
    row = completion.even(7000, 10_000, 1e6)
    assert row["converged"] and max(row["ranks"]) == 10
