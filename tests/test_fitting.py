"""Least squares and error bars, against SciPy, statsmodels and closed forms."""

import pickle
import warnings

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
from numpy.testing import assert_allclose
from scipy import optimize, sparse, special
from scipy.integrate import solve_ivp
from scipy.optimize import Bounds, LinearConstraint, NonlinearConstraint

from acacg_nb import ConvergenceWarning, Problem, least_squares, minimize, prox, solve
from benchmarks import fitting

RNG, T = np.random.default_rng(0), np.linspace(0, 4, 40)
Y = 3 * np.exp(-0.8 * T) + 0.5 + 0.05 * RNG.standard_normal(40)
A, B = RNG.standard_normal((30, 4)), RNG.standard_normal(30)
TIGHT = {"ftol": 1e-15, "xtol": 1e-15, "gtol": 1e-15}


def decay(t, a, k, c, xp=np):
    return a * xp.exp(-k * t) + c


def misses(p):
    return decay(T, *p) - Y


def slopes(p):
    return np.c_[np.exp(-p[1] * T), -p[0] * T * np.exp(-p[1] * T), np.ones(40)]


# Least squares


@pytest.mark.parametrize(
    "jac", [None, "3-point", "cs", slopes, lambda p: sparse.csr_array(slopes(p))]
)
def test_a_fit_and_its_errors_are_those_of_curve_fit(jac):
    best, C = optimize.curve_fit(decay, T, Y, [1, 1, 1], **TIGHT)
    seen = []
    fit = least_squares(lambda p: seen.append(0) or misses(p), [1, 1, 1], jac=jac, covariance=True)
    assert fit.success and fit.nfev == len(seen) and fit.njev < 25
    assert_allclose(fit.x, best, rtol=1e-6)
    assert_allclose(fit.covariance, C, rtol=1e-4)


@pytest.mark.parametrize("name", ["torch", "jax", "autograd"])
def test_a_library_supplies_the_jacobian_of_named_parameters(name):
    library = pytest.importorskip(name)
    if name == "jax":
        library.config.update("jax_enable_x64", True)
    xp = library if name == "torch" else pytest.importorskip(f"{name}.numpy")
    t, y = (xp.asarray(v) if name == "torch" else v for v in (T, Y))
    start = {"a": 1.0, "k": 1.0, "c": 1.0}
    fit = least_squares(lambda p: decay(t, **p, xp=xp) - y, start, jac=name, covariance=True)
    best, C = optimize.curve_fit(decay, T, Y, [1, 1, 1], **TIGHT)
    assert_allclose([float(fit.x[key]) for key in start], best, rtol=1e-6)
    assert_allclose([float(fit.stderr[key]) for key in start], C.diagonal() ** 0.5, rtol=1e-4)


@pytest.mark.parametrize("loss", ["soft_l1", "huber", "cauchy", "arctan"])
def test_a_robust_loss_is_scipys(loss):
    y, given = Y + 2 * (np.arange(40) % 9 == 4), {"loss": loss, "f_scale": 0.1}
    best, C = optimize.curve_fit(decay, T, y, [3, 1, 0.5], method="trf", **given, **TIGHT)
    fit = least_squares(lambda p: decay(T, *p) - y, [3, 1, 0.5], covariance=True, **given)
    assert_allclose(fit.x, best, rtol=1e-5)
    assert_allclose(fit.covariance, C, rtol=1e-3)


@pytest.mark.parametrize(
    "given",
    [
        {"h": prox.L1(3.0)},
        {"h": prox.Simplex()},
        {"h": prox.TotalVariation(1.0)},
        {"h": prox.Sparse(2)},
        {"bounds": Bounds(0, 0.1)},
        {"constraints": LinearConstraint(np.ones(4), 1, 1)},
        {"constraints": NonlinearConstraint(lambda x: x @ x, -np.inf, 0.01)},
    ],
)
def test_it_takes_any_h_and_constraints(given):
    fit = least_squares(lambda x: A @ x - B, np.zeros(4), **given)
    plain = minimize(lambda x: (np.sum((A @ x - B) ** 2) / 2, (A @ x - B) @ A), fit.x, **given)
    assert fit.success and fit.fun == pytest.approx(plain.fun, rel=1e-8)


@pytest.mark.parametrize(
    "name", ["Brown and Dennis", "Jennrich and Sampson", "linear, rank 1", "Meyer", "Watson"]
)
def test_large_residuals_and_a_low_rank(name):
    residual, start = fitting.STANDARD[name]
    with np.errstate(all="ignore"):
        rows = fitting.contest(residual, np.array(start, float), exact=False)
    assert rows[0]["success"] and rows[0]["right"]


def test_differences_find_and_use_a_sparse_pattern():
    residual, n = fitting.STANDARD["Broyden, tridiagonal"][0], 1000
    fit = least_squares(residual, -np.ones(n))
    assert fit.success and fit.fun < 1e-15 and fit.nfev < 1.5 * n


def test_a_pattern_that_begins_with_chance_zeros():
    y = np.linspace(1, 2, 60)
    fit = least_squares(lambda x: np.r_[x[:60] * x[60:] - y, x[:60] - 1], np.zeros(120))
    assert fit.success and fit.x[60:] == pytest.approx(y)


@pytest.mark.parametrize(("origin", "unit"), [(1.7e9, 1), (0, 1e-12), (0, 1e15)])
def test_any_origin_and_any_units(origin, unit):
    y = unit * (np.exp(-((T - 2) ** 2)) + 0.01 * Y)

    def peak(p, origin):
        return p[0] * np.exp(-(((origin + T - p[1]) / p[2]) ** 2)) - y

    fit = least_squares(peak, [unit / 2, origin + 1.5, 1.5], args=(origin,))
    best = optimize.least_squares(lambda p: peak(p * [unit, 1, 1], 0) / unit, [1, 2, 1], **TIGHT)
    assert fit.success and (fit.x - [0, origin, 0]) / [unit, 1, 1] == pytest.approx(best.x, 1e-4)


def test_a_saddle_with_a_jacobian_of_zero_is_left():
    fit = least_squares(lambda p: p[0] * p[1] * T - Y, [0.0, 0.0])
    assert fit.success and fit.x.prod() == pytest.approx(T @ Y / (T @ T))


def test_values_from_a_coarse_ode_solver():
    def swing(p, **accuracy):
        def rates(_, y):
            return y[1], -p[0] * np.sin(y[0]) - p[1] * y[1]

        return solve_ivp(rates, (0, 4), [2, 0], t_eval=T, **accuracy).y[0]

    seen = swing([9, 0.5], rtol=1e-10) + Y - decay(T, 3, 0.8, 0.5)
    fit = least_squares(lambda p: swing(p) - seen, [8, 0.7])
    assert fit.success and fit.x == pytest.approx([9, 0.5], rel=0.05)


def test_the_residual_may_be_complex_or_a_tuple_and_is_never_changed():
    z = np.array([1 + 2j, -1j])
    assert least_squares(lambda x: x - z, np.zeros(2, complex)).x == pytest.approx(z)
    assert least_squares(lambda x: (x - 1, np.outer(x, x) - 1), [3.0]).x == pytest.approx([1])


@pytest.mark.parametrize(
    ("call", "words"),
    [
        (lambda: minimize(misses, [1, 1, 1]), "call least_squares"),
        (lambda: least_squares(misses, [1, 1, 1], loss="l2"), "loss"),
        (lambda: least_squares(misses, [1, 1, 1], jac=lambda p: slopes(p).T), r"\(40, 3\)"),
        (lambda: least_squares(misses, [1, 1, 1], bounds=(0, 9)), "Bounds"),
        (lambda: least_squares(misses, [1, 1, 1], x_scale="jac"), "leave it out"),
        (lambda: least_squares(lambda p: np.nan * p, [1.0]), "at the start"),
        (lambda: least_squares(lambda p: np.ones(1 + (p[0] == 1)), [1.0]), "one length"),
        (lambda: minimize(lambda x: (0, x), np.zeros(10**6), covariance=True), "1,000,000 entries"),
    ],
)
def test_bad_input_is_named(call, words):
    with pytest.raises((TypeError, ValueError), match=words):
        call()


# Error bars


@pytest.mark.parametrize("has_gradient", [True, False])
@pytest.mark.parametrize("offset", [0, 1e5])
def test_the_errors_of_a_likelihood_in_raw_units_are_those_of_statsmodels(has_gradient, offset):
    rng = np.random.default_rng(1)
    X = np.c_[np.ones(400), rng.normal(3, 1, (400, 2)) * [1e-4, 1e5]]
    y = rng.random(400) < special.expit(X @ [-1, 5e3, -1e-6])

    def fun(w):
        value = offset + np.sum(np.logaddexp(0, X @ w) - y * (X @ w))
        return (value, (special.expit(X @ w) - y) @ X) if has_gradient else value

    fit = minimize(fun, np.zeros(3), covariance=True)
    assert_allclose(fit.covariance, sm.Logit(y, X).fit(disp=0).cov_params(), rtol=2e-3)


def test_errors_under_an_equation_are_those_of_statsmodels():
    row = LinearConstraint([1, 1, 1, 0], 1, 1)
    fit = least_squares(lambda x: A @ x - B, np.zeros(4), constraints=row, covariance=True)
    theirs = sm.GLM(B, A).fit_constrained(([[1, 1, 1, 0]], [1]))
    assert_allclose(fit.stderr, theirs.bse, rtol=1e-5)


def test_errors_on_a_circle():
    mean, circle = np.array([3.0, 4]), NonlinearConstraint(lambda x: x @ x, 1, 1, lambda x: 2 * x)
    fun = lambda x: (50 * (x - mean) @ (x - mean), 100 * (x - mean))  # noqa: E731
    for given in ({"constraints": circle}, {"h": prox.Ball(1)}):
        fit = minimize(fun, [1.0, 0], covariance=True, **given)
        assert_allclose(fit.covariance, np.outer([0.8, -0.6], [0.8, -0.6]) / 500, rtol=1e-4)


@pytest.mark.parametrize(
    "given",
    [{"h": prox.NonNegative()}, {"constraints": LinearConstraint(np.eye(4), 0)}, {"h": prox.L1(2)}],
    ids=["bounds", "rows", "kinks"],
)
def test_a_held_entry_has_nan_and_the_rest_are_as_if_it_were_fixed(given):
    fit = least_squares(lambda x: A @ x - B, np.ones(4), covariance=True, **given)
    free = abs(fit.x) > 1e-9
    variance = np.sum((A @ fit.x - B) ** 2) / (30 - free.sum())
    assert 0 < free.sum() < 4 and np.isnan(fit.stderr[~free]).all()
    assert_allclose(
        fit.stderr[free] ** 2, variance * np.linalg.inv(A[:, free].T @ A[:, free]).diagonal()
    )


@pytest.mark.parametrize("as_fit", [True, False])
def test_what_the_data_do_not_determine_has_an_infinite_error(as_fit):
    def residual(p):  # only the product of the first two counts, and the last is idle
        return decay(T, p[0] * p[1], p[2], p[3]) - Y

    if as_fit:
        fit = least_squares(residual, np.ones(5), covariance=True)
    else:
        fit = minimize(lambda p: np.sum(residual(p) ** 2) / 2, np.ones(5), covariance=True)
    assert np.isinf(fit.stderr).tolist() == [True, True, False, False, True]
    if as_fit:
        assert_allclose(
            fit.stderr[2:4], least_squares(misses, [1, 1, 1], covariance=True).stderr[1:], 1e-4
        )


def test_a_result_prints_its_errors_by_name_and_keeps_them_in_a_pickle():
    start = {"size": 1.0, "rest": pd.Series({"rate": 1.0, "floor": 1.0})}
    fit = least_squares(lambda p: decay(T, p["size"], *p["rest"]) - Y, start, covariance=True)
    line = repr(pickle.loads(pickle.dumps(fit))).splitlines()[-2].split()
    assert line[0] == "x['rest']['rate']" and line[2] == "±"
    assert [float(line[1]), float(line[3])] == pytest.approx(
        [fit.x["rest"][0], fit.stderr["rest"][0]], rel=1e-2
    )


def test_there_are_no_errors_unless_asked_for_or_after_a_failure():
    problem = Problem(lambda x: (x @ x, 2 * x), [1.0])
    assert solve(problem).stderr is None
    assert solve(problem, "pg", covariance=True).stderr == pytest.approx([0.5**0.5])
    with pytest.warns(ConvergenceWarning):
        assert least_squares(misses, [1, 1, 1], max_iter=1, covariance=True).covariance is None


@pytest.mark.parametrize("seed", range(3))
def test_a_trend_in_calendar_years(seed):
    years = np.linspace(2010, 2020, 50)
    y = 400 + 0.05 * (years - 2010) ** 2 + np.random.default_rng(seed).normal(0, 0.3, 50)
    centred = sm.OLS(y, np.vander(years - 2015, 3)).fit()
    result = least_squares(lambda p: np.polyval(p, years) - y, np.zeros(3), covariance=True)
    assert result.success and 2 * result.fun == pytest.approx(centred.ssr, rel=1e-4)
    assert result.stderr[0] == pytest.approx(centred.bse[0], rel=0.05)


@pytest.mark.parametrize("start", [1e-8, 1e-12])
def test_a_tiny_start_beside_large_values(start):
    line = sm.OLS(Y + 1e5, np.vander(T, 2)).fit()
    result = least_squares(lambda p: p[0] * T + p[1] - Y - 1e5, [start, 1], covariance=True)
    assert_allclose(result.x, line.params, rtol=1e-4)
    assert_allclose(result.stderr, line.bse, rtol=1e-2)


def test_a_bound_that_is_near_but_slack_holds_nothing():
    free = sm.OLS(B, A).fit()
    near = Bounds(free.params - 1e-5, np.inf)
    result = least_squares(lambda p: A @ p - B, np.ones(4), bounds=near, covariance=True)
    assert_allclose(result.stderr, free.bse, rtol=1e-3)


def test_forward_differences_give_error_bars_beside_a_large_constant():
    rng = np.random.default_rng(1)
    X = np.c_[np.ones(100), rng.normal(2, 1, (100, 2))]
    y = rng.poisson(np.exp(X @ [0.5, 0.2, -0.1]))
    fit = minimize(
        lambda w: 1e6 + np.exp(X @ w).sum() - y @ X @ w, np.zeros(3), jac="2-point", covariance=True
    )
    assert fit.covariance == pytest.approx(np.linalg.inv(X.T * np.exp(X @ fit.x) @ X), rel=1e-2)


@pytest.mark.filterwarnings("ignore::acacg_nb.ConvergenceWarning")
def test_a_second_try_with_central_differences_is_part_of_the_same_run():
    def cusps(p):
        return abs(p - 1) ** 0.5 + 1

    seen = []
    fit = least_squares(cusps, [3.0, 2.0], callback=seen.append)
    assert fit.nit == len(seen) == len(fit.history.time) and (np.diff(fit.history.njev) >= 0).all()
    assert least_squares(cusps, [3.0, 2.0], max_iter=fit.nit - 1).nit == fit.nit - 1


def test_noisy_differences_do_not_wander_along_a_symmetry():
    """Places from some of their distances, which a turn or a shift of them all would keep."""
    rng = np.random.default_rng(0)
    places, i = rng.normal(size=(150, 2)), np.repeat(np.arange(150), 4)
    j = (i + np.tile([1, 2, 3, 7], 150)) % 150

    def distances(p):
        return np.linalg.norm(p[i] - p[j], axis=1)

    seen, start = distances(places) + 0.01 * rng.normal(size=600), places + 0.01
    peer = optimize.least_squares(lambda x: distances(x.reshape(-1, 2)) - seen, start.ravel())
    fit = least_squares(lambda p: distances(p) - seen, start)
    assert fit.success and fit.fun <= peer.cost * (1 + 1e-8) and fit.nit < 100


@pytest.mark.parametrize("start", [-50.0, 0.0, 1.5])
def test_a_column_of_differences_that_vanishes_at_the_answer(start):
    result = least_squares(lambda x: np.exp(3 * (x - 2)) - 3 * x + 6, [start], max_iter=100)
    assert result.success and result.x == pytest.approx([2])


def test_no_point_is_accepted_above_one_that_the_search_has_found():
    def beale(x):  # from here a valley falls for ever, towards a sum of squares of 0.452009
        return np.array([1.5, 2.25, 2.625]) - x[0] * (1 - x[1] ** np.arange(1, 4))

    def jac(x):
        return np.array([beale(x + 1e-100j * e).imag * 1e100 for e in np.eye(2)]).T

    with warnings.catch_warnings(action="ignore"):
        result = least_squares(beale, [100.0, 100.0], jac=jac)
    assert not result.success or 2 * result.fun < 0.45202
