"""The default rule and the default method, in raw units, from poor starts, and inside bounds."""

import math
import warnings

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import optimize, sparse, special
from sklearn import datasets, linear_model

from acacg_nb import Problem, Status, minimize, problems, prox, solve
from acacg_nb.auto import safeguard
from acacg_nb.methods.registry import METHODS
from benchmarks.planted import outcome, planted


def quietly(*args, **settings):
    with warnings.catch_warnings(action="ignore"):
        return minimize(*args, **settings)


def least_squares(A, b):
    return lambda x: ((r := A @ x - b) @ r / 2, A.T @ r)


def gradients_to(result, least):
    return result.history.njev[result.history.objective <= least * (1 + 1e-6)][0]


# Success means the answer


@settings(max_examples=100)
@given(st.integers(0, 10**6 - 1), st.booleans())
def test_a_planted_answer_in_random_units(seed, own_units):
    assert outcome(seed, own_units)[0] == "right"


@pytest.mark.parametrize("seed", range(12))
def test_a_success_has_a_true_certificate(seed):
    problem, _, unit = planted(seed, own_units=seed % 2)
    result = solve(problem)
    assert np.linalg.norm(result.v) == pytest.approx(result.residual)
    assert result.success and result.residual <= result.threshold
    s = result.v - problem.fun(result.x)[1]
    for z in np.random.default_rng(0).standard_normal((20, len(s))):
        u = problem.h.prox(result.x + unit * z, 1e-300)
        gain = s @ (u - result.x)
        assert problem.h(u) >= problem.h(result.x) + gain - 1e-9 * (abs(gain) + problem.h(u))


@pytest.mark.parametrize("method", ["pg", "fista", "adap-nc-fista"])
@pytest.mark.parametrize("seed", range(6))
def test_a_named_method_succeeds_only_at_the_answer(method, seed):
    problem, answer, unit = planted(seed, own_units=seed % 2)
    result = quietly(problem.fun, problem.x0, problem.h, method=method, max_iter=1500)
    error = np.linalg.norm((result.x - answer) / unit) / np.linalg.norm(answer / unit)
    assert result.success == (error < 1e-4) or result.status is Status.MAX_ITER
    assert result.success or seed % 2  # in uniform units every one of them gets there


@pytest.mark.parametrize("method", METHODS)
def test_a_named_method_succeeds_where_the_papers_rule_is_right(method):
    rng = np.random.default_rng(0)
    A, b = rng.standard_normal((20, 8)), rng.standard_normal(20)
    problem = Problem(least_squares(A, b), np.ones(8), prox.L1(1.0), M=np.linalg.norm(A, 2) ** 2)
    old, new = solve(problem, method, tol=1e-7), solve(problem, method)
    right = linear_model.Lasso(1 / 20, fit_intercept=False, tol=1e-12).fit(A, b).coef_
    probes = 8  # the examination takes one for each variable, however short the run
    assert new.success and new.residual <= new.threshold and new.njev <= 1.5 * old.njev + probes
    np.testing.assert_allclose(new.x, right, atol=1e-4)


@pytest.mark.parametrize("method", ["auto", "fista"])
@pytest.mark.parametrize("power", [2, 4])
@pytest.mark.parametrize("answer", [[0, 0], [0, 1], [1, 1]])
def test_an_answer_of_zero_or_without_curvature(method, power, answer):
    def fun(x):
        return np.sum([1, 3] * (x - answer) ** power), power * (
            [1, 3] * (x - answer) ** (power - 1)
        )

    result = minimize(fun, [2.0, -1.0], method=method)
    assert result.success and result.x == pytest.approx(answer, abs=1e-2)


@pytest.mark.parametrize("start", [0, 1, 3, -20])
@pytest.mark.parametrize("scale", [1e-14, 1, 1e14])
def test_poisson_regression_from_any_start_at_any_scale(start, scale):
    rng = np.random.default_rng(1)
    X = np.c_[np.ones(150), rng.uniform(0, 10, (150, 2))]
    y = rng.poisson(np.exp(X @ [0.3, -0.2, 0.25]))

    def fun(w):
        rate = np.exp(X @ w)
        return scale * (rate.sum() - y @ X @ w), scale * X.T @ (rate - y)

    right = linear_model.PoissonRegressor(alpha=0, fit_intercept=False, tol=1e-10).fit(X, y).coef_
    result = minimize(fun, np.full(3, start))
    assert result.success and result.x == pytest.approx(right, abs=1e-5)


@pytest.mark.parametrize("start", [(-50, 50), (300, -20), (-100, 1e4), (500, 250_000), (-1e3, 1e6)])
def test_rosenbrock_from_afar(start):
    result = minimize(optimize.rosen, start, jac=optimize.rosen_der)
    assert result.success and result.x == pytest.approx([1, 1], abs=1e-6)


@pytest.mark.parametrize("method", ["auto", "pg"])
@pytest.mark.parametrize("answer", ["large", "zero"])
def test_a_warm_start_at_the_answer(method, answer):
    rng = np.random.default_rng(0)
    A, b = 1e4 * rng.standard_normal((40, 10)), 1e6 * rng.standard_normal(40)
    x = np.linalg.lstsq(A, b, rcond=None)[0]
    if answer == "zero":
        b, x = b - A @ x, 0 * x
    result = minimize(least_squares(A, b), x, method=method)
    assert result.success and result.x == pytest.approx(x, rel=1e-9, abs=1e-9)
    assert result.nit <= 2 or answer == "zero"


def test_a_slow_method_at_rest_in_a_flat_valley_has_not_converged():
    result = quietly(
        optimize.rosen, [500, 250_000], jac=optimize.rosen_der, method="pg", max_iter=200
    )
    assert not result.success


def test_entries_that_are_only_the_rounding_error_of_a_prox():
    cov = np.cov(datasets.load_digits().data[:300].T)  # some pixels never vary
    result = solve(problems.sparse_pca(cov, 2, lam=0))  # whose start is the answer
    assert result.success and result.nit < 30


def test_a_large_offset_in_x_and_f():
    result = minimize(lambda x: (1e12 + np.cosh(x - 1e5).sum(), np.sinh(x - 1e5)), [1e5 + 20] * 2)
    assert result.success and result.x - 1e5 == pytest.approx([0, 0], abs=1e-3)


@pytest.mark.parametrize("tol", [None, 1e-4, 1e-7, 1e-12])
def test_single_precision_certifies_no_more_than_it_resolves(tol):
    d, c = np.geomspace(1, 50, 8).astype("f4"), np.linspace(0.3, 2, 8).astype("f4")

    def fun(x):
        e = x.astype("f4") - c
        return (d * e) @ e / 2, d * e

    result = quietly(fun, np.zeros(8), tol=tol)
    assert result.success if tol in (None, 1e-4) else result.success or "float32" in result.message
    assert not result.success or np.linalg.norm(d * (result.x - c)) <= result.threshold


FAMILIES = {
    "QP": lambda: problems.paper_qp(30, 1e6, l=10, density=0.1),
    "SVM": problems.paper_svm,
    "sparse PCA": lambda: problems.paper_sparse_pca("I", p=40),
    "completion": lambda: problems.paper_matrix_completion(np.random.default_rng(0).random((9, 8))),
    "NMF": lambda: problems.nmf(np.random.default_rng(0).random((30, 20)), 3),
}


@pytest.mark.parametrize("family", FAMILIES)
@pytest.mark.parametrize("method", ["auto", "ac"])
def test_the_default_rule_costs_little_on_the_papers_families(family, method):
    problem = FAMILIES[family]()
    new = solve(problem, method)
    probes = 20  # the bound on a hidden saddle asks for these, however short the run
    assert new.success and new.njev <= 1.5 * solve(problem, method, tol=1e-7).njev + probes


# Units do not matter to the speed


@pytest.mark.parametrize("column", [0, 3, 10, 23])
def test_nonnegative_least_squares_on_a_raw_table(column):
    X = datasets.load_breast_cancer().data
    A, b = np.delete(X, column, axis=1), X[:, column]
    result, (right, misfit) = (
        minimize(least_squares(A, b), np.zeros(29), prox.NonNegative()),
        optimize.nnls(A, b),
    )
    assert result.success and gradients_to(result, misfit**2 / 2) <= 300
    assert np.linalg.norm(result.x - right) <= 1e-5 * np.linalg.norm(right)


@pytest.mark.parametrize("weight", [0.01, 1 / 569])
def test_sparse_logistic_regression_on_a_raw_table(weight):
    X, y = datasets.load_breast_cancer(return_X_y=True)
    A = (2 * y - 1)[:, None] * X

    def fun(variable):
        w, b = variable
        margins = A @ w + b * (2 * y - 1)
        slopes = -special.expit(-margins) / len(y)
        return np.logaddexp(0, -margins).mean(), (A.T @ slopes, slopes @ (2 * y - 1))

    result = minimize(fun, (np.zeros(30), 0.0), prox.Blocks(prox.L1(weight), None))
    assert result.success and gradients_to(result, result.fun) <= 300
    w, (g, g_b) = result.x[0], fun(result.x)[1]  # the conditions for the least of a convex problem
    gaps = np.where(w == 0, np.maximum(abs(g) - weight, 0), g + weight * np.sign(w))
    assert abs(gaps / X.std(axis=0)).max() < 1e-7 and abs(g_b) < 1e-7


@pytest.mark.parametrize("bounded", [False, True])
def test_thousands_of_columns_over_six_decades(bounded):
    rng, n = np.random.default_rng(0), 2000
    where = rng.integers(3 * n, size=20 * n), np.arange(20 * n) % n
    A = sparse.csr_array((rng.standard_normal(20 * n), where), shape=(3 * n, n))
    b, scales = rng.standard_normal(3 * n), 10 ** rng.uniform(-3, 3, n)
    bounds, tight = optimize.Bounds(0 if bounded else -np.inf), {"ftol": 0, "gtol": 1e-9}
    right = optimize.minimize(
        least_squares(A, b), np.zeros(n), jac=True, method="L-BFGS-B", bounds=bounds, options=tight
    )
    result = minimize(least_squares(A * scales, b), np.zeros(n), bounds=bounds)
    assert result.success and gradients_to(result, right.fun) <= 400
    np.testing.assert_allclose(result.x * scales, right.x, atol=1e-5)


# Staying inside


@pytest.mark.parametrize("n", [8, 200])
@pytest.mark.parametrize(
    "h",
    [
        prox.Box(1e-6, 2),
        prox.L1(0.1) + prox.NonNegative(),
        prox.Simplex(),
        prox.Ball(0.5),
        prox.L1Ball(2),
    ],
    ids=repr,
)
def test_f_is_never_called_outside(h, n):
    rng = np.random.default_rng(0)
    fun = least_squares(
        rng.standard_normal((2 * n, n)) * np.geomspace(0.3, 10, n), rng.standard_normal(2 * n)
    )

    def guarded(x):
        assert h(x) < math.inf
        return fun(x)

    result = minimize(guarded, rng.standard_normal(n), h)
    assert result.success and result.fun == pytest.approx(
        minimize(fun, result.x, h, method="fista", tol=1e-7).fun
    )


def test_an_f_that_raises_outside_a_foreign_set_goes_on_from_inside():
    rng, raised = np.random.default_rng(0), []
    plain = least_squares(
        rng.standard_normal((20, 10)) * np.geomspace(1, 30, 10), rng.standard_normal(20)
    )

    def fun(x):
        if x.min() < 0:
            raised.append(x)
            raise ValueError("math domain error")
        return plain(x)

    result = minimize(fun, np.ones(10), lambda x, step: np.maximum(x, 0))
    assert len(raised) == 1 and result.success
    assert result.fun == pytest.approx(minimize(plain, np.ones(10), prox.NonNegative()).fun)


# The convergence argument


@pytest.mark.parametrize("h", [prox.L1(0.01), prox.GroupL1(0.01, np.arange(40) // 2)], ids=repr)
def test_the_safeguard_is_used_as_its_proof_says(h, monkeypatch):
    D, anchors, accepted, steps = np.geomspace(1e-3, 1, 40), set(), [0], []
    accepts = safeguard.Reference.accepts

    def spy(self, z):
        anchors.add(self)
        if passed := accepts(self, z):
            accepted.append(len(steps))
        return passed

    monkeypatch.setattr(safeguard.Reference, "accepts", spy)
    basis = np.linalg.qr(np.random.default_rng(0).standard_normal((40, 40))).Q
    fun = least_squares(np.sqrt(D)[:, None] * basis, np.ones(40))  # L = 1
    result = minimize(fun, np.full(40, 10.0), h, callback=steps.append)
    (anchor,), (value, gradient) = anchors, fun(np.full(40, 10.0))
    first = 10 * gradient @ gradient / (2 * value)
    assert result.status is Status.CONVERGED and result.nit > 30  # more than the gap allowed
    assert np.diff(accepted).max() <= 21 and anchor.ceiling <= max(first, 4) * (1 + 1e-6)


@pytest.mark.parametrize("seed", [84, 999, 1479, 2361])
def test_a_hessian_is_measured_in_the_units_that_the_steps_have_found(seed):
    assert outcome(seed, own_units=True)[0] == "right"
