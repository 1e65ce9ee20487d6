"""The default solver on thousands of variables, against Newton's method, HiGHS and closed forms."""

import pickle
import warnings

import numpy as np
import pytest
from scipy import optimize, sparse
from scipy.optimize import Bounds, LinearConstraint, NonlinearConstraint
from scipy.sparse.linalg import aslinearoperator, spsolve

from acacg_nb import Problem, Status, least_squares, minimize, prox, scipy_method, solve
from acacg_nb.core import faults
from acacg_nb.core.oracle import begin
from acacg_nb.curvature.probe import Products
from acacg_nb.curvature.sparsity import Sparsity, if_borne_out
from benchmarks import hard, ladder, large_problems


def quietly(*args, **settings):
    with warnings.catch_warnings(action="ignore"):
        return minimize(*args, **settings)


def differences(n):
    return sparse.diags_array([-1.0, 1], offsets=[0, 1], shape=(n - 1, n)).tocsr()


def stiff(n, K=None):
    """A smooth log-rate of counts: f, its Hessian, and the answer of Newton's method."""
    y = np.random.default_rng(0).poisson(np.exp(1 + np.sin(np.linspace(0, 9, n))))
    K = 1e6 * differences(n).T @ differences(n) if K is None else K

    def fun(x):
        return (np.exp(x) - y * x).sum() + x @ (K @ x) / 2, np.exp(x) - y + K @ x

    def hess(x):
        return sparse.csc_array(K + sparse.diags_array(np.exp(x)))

    x = np.ones(n)
    for _ in range(15):
        x -= spsolve(hess(x), fun(x)[1])
    return fun, hess, x


# Sparse, low-rank and given Hessians


def test_a_stiff_chain():
    fun, _, right = stiff(3000)
    result = minimize(fun, np.zeros(3000))
    assert result.njev < 300 and result.x == pytest.approx(right, abs=1e-6)  # L-BFGS takes 5,000


@pytest.mark.parametrize("form", [lambda H: H, lambda H: H.toarray()], ids=["sparse", "dense"])
def test_a_given_hessian_saves_the_probes(form):
    fun, hess, right = stiff(150)
    result = minimize(fun, np.zeros(150), hess=lambda x: form(hess(x)))
    assert result.njev < 40 and result.x == pytest.approx(right, abs=1e-6)


def test_a_hessian_gets_the_structure_and_the_arguments():
    def fun(p, c):
        return np.cosh(p["a"] - c).sum() + p["b"] ** 2, {"a": np.sinh(p["a"] - c), "b": 2 * p["b"]}

    def hess(p, c):
        seen.append(c)
        return np.diag([*np.cosh(p["a"] - c), 2])

    seen, row = [], NonlinearConstraint(lambda p: p["a"] @ p["a"], 0, 2)
    result = minimize(fun, {"a": np.zeros(2), "b": 1.0}, hess=hess, args=3.0, constraints=row)
    assert result.x["a"] == pytest.approx([1, 1]) and set(seen) == {3.0}


@pytest.mark.parametrize(
    "spoil",
    [lambda H: sparse.diags_array(H.diagonal()), lambda H: np.nan * H, aslinearoperator],
    ids=["diagonal", "NaN", "operator"],
)
def test_a_hessian_that_is_of_no_use_does_no_harm(spoil):
    fun, hess, right = stiff(500)
    given = {"jac": True, "hess": lambda x: spoil(hess(x)), "method": scipy_method}
    result = optimize.minimize(fun, np.zeros(500), **given)
    assert result.njev < 3000 and result.x == pytest.approx(right, abs=1e-5)


@pytest.mark.parametrize(("hess", "words"), [("2-point", "function"), (np.ones_like, "shape")])
def test_a_bad_hessian_is_named(hess, words):
    with pytest.raises((TypeError, ValueError), match=f"hess.*{words}"):
        minimize(lambda x: (x @ x, 2 * x), np.ones(3), hess=hess)


@pytest.mark.parametrize("term", ["bounds", "simplex", "groups"])
def test_a_few_strong_factors(term):
    n, rng = 1200, np.random.default_rng(0)
    V, x = 1e3 * rng.standard_normal((4, n)), rng.dirichlet(np.ones(n)) * (rng.random(n) < 0.7)
    labels = np.arange(n) // 3
    slope = x / np.sqrt(np.bincount(labels, x * x) + 1e-300)[labels] * (term == "groups") / n
    h = {
        "bounds": prox.NonNegative(),
        "simplex": prox.Simplex(x.sum()),
        "groups": prox.GroupL1(1 / n, labels),
    }[term]

    def fun(u):
        gradient = u - x + (V @ (u - x)) @ V
        return (u - x) @ (gradient / 2 - slope), gradient - slope

    result = minimize(fun, np.full(n, 1 / n), h, max_iter=2000)
    assert result.success and result.njev < 1100 and result.x == pytest.approx(x, abs=1e-6)


def test_a_dense_hessian_is_measured_once():
    p = large_problems.rotated(400)
    result = minimize(p.fun, p.x0)
    assert result.success and result.fun < 1e-14 and result.njev < 4 * 400


@pytest.mark.parametrize("constrained", [False, True])
def test_one_more_variable_changes_little(constrained):
    sizes = (30, 31, 60, 100, 150, 151, 220, 300, 301)
    runs = [solve(ladder.problem("spread", "bounds", constrained, n)) for n in sizes]
    counts = np.log([run.njev for run in runs])
    assert all(run.success for run in runs) and abs(np.diff(counts)).max() < np.log(3)


def test_a_chain_that_newtons_method_cannot_hurry_goes_back_to_cheap_steps():
    result = minimize(optimize.rosen, np.full(300, -1.0), jac=optimize.rosen_der)
    assert result.success and "proximal Newton" in result.route
    assert result.njev < 1.5 * result.nit  # a Newton step takes four


# Sparse constraints


def rope(m, lower):
    """A rope of m links and length 1.5 between two posts, from a straight line or a parabola."""
    D, t = differences(m + 1)[:, 1:-1], np.arange(1, m) / m
    end, link, weight = np.arange(m) == m - 1, 1.5 / m, np.r_[0 * t, 1.5 / m + 0 * t]

    def sides(x):
        return D @ x[: m - 1] + end, D @ x[m - 1 :]

    def jac(x):
        return sparse.hstack([sparse.diags_array(2 * side) @ D for side in sides(x)])

    rows = NonlinearConstraint(lambda x: np.hypot(*sides(x)) ** 2, lower * link**2, link**2, jac)
    x0 = np.r_[t, -2 * lower * t * (1 - t)]
    return minimize(lambda x: (weight @ x, weight), x0, constraints=rows, max_iter=300)


@pytest.mark.parametrize("lower", [0, 1], ids=["slack", "rigid"])
def test_a_rope_hangs_in_a_catenary(lower):
    a = optimize.brentq(lambda a: 2 * a * np.sinh(0.5 / a) - 1.5, 0.1, 9)
    energy = a / 2 + a * a * np.sinh(1 / a) / 2 - 1.5 * a * np.cosh(0.5 / a)
    result = rope(300, lower)
    assert result.success and result.fun == pytest.approx(energy, rel=1e-4)


@pytest.mark.parametrize("bend", [0.5, 1.01])
def test_only_the_curvature_along_the_equations_counts(bend):
    n, eye = 500, sparse.eye_array(500)
    c, pull = np.r_[bend, np.full(n - 1, 0.5)], np.arange(n) > 0  # the first pair starts level

    def fun(x):
        a, b = x[:n], x[n:]
        value = a @ a - c @ b**2 + (b**4).sum() / 2 - 3 * pull @ a
        return value, np.r_[2 * a - 3 * pull, 2 * b**3 - 2 * c * b]

    same = LinearConstraint(sparse.hstack([eye, -eye]), 0, 0)
    result = minimize(fun, np.zeros(2 * n), constraints=same)
    assert result.success and result.x[1:n] == pytest.approx(1, abs=1e-6)
    assert abs(result.x[0]) == pytest.approx(max(bend - 1, 0) ** 0.5, abs=1e-5)


@pytest.mark.parametrize(("n", "as_fit"), [(2000, False), (500, True)])
def test_a_saddle_whose_bend_is_slight_on_a_fine_grid(n, as_fit):
    """Allen and Cahn's energy from u = 0, beside a run from the first mode on a coarse grid."""

    def energy(n):
        D, w = sparse.diags([1.0, -1], [0, -1], (n + 1, n)) * (n + 1) ** 0.5, (10 / (n + 1)) ** 0.5

        def residuals(u):
            return np.r_[D @ u, w * (u * u - 1)]

        def fun(u):
            return (r := residuals(u)) @ r / 2, D.T @ (D @ u) + 2 * w * u * r[n + 1 :]

        return residuals, fun

    residuals, fun = energy(n)
    with warnings.catch_warnings(action="ignore"):
        result = least_squares(residuals, np.zeros(n)) if as_fit else minimize(fun, np.zeros(n))
    coarse = optimize.minimize(energy(99)[1], np.sin(np.pi * np.arange(1, 100) / 100), jac=True)
    assert result.success and abs(result.x).max() == pytest.approx(coarse.x.max(), rel=1e-3)


@pytest.mark.parametrize("n", [30, 2000])
def test_a_slight_saddle_in_the_entries_that_never_moved(n):
    L = sparse.diags([-1.0, 2, -1], [-1, 0, 1], (n, n)) * (n + 1) ** 2

    def fun(x):  # u = 0 loses its stability at a load of π²
        u, slope = x[1:], L @ x[1:] - 12 * x[1:]
        return (x[0] - 1) ** 2 + u @ slope / 2 + (u**4).sum() / 4, np.r_[2 * x[0] - 2, slope + u**3]

    result = minimize(fun, np.zeros(n + 1))
    one_mode = -((12 - np.pi**2) ** 2) * (n + 1) / 6
    assert result.success and result.fun == pytest.approx(one_mode, rel=0.02)


def test_a_probe_that_turns_back_at_a_bound_still_bears_out_the_pattern():
    n = 50
    H = differences(n).T @ differences(n)
    y = begin(Problem(lambda x: (x @ H @ x / 2, H @ x), np.ones(n), prox.Box(1, 2)))
    found = if_borne_out(Sparsity(*H.nonzero(), np.zeros(n, bool)), Products(y, np.ones(n)))
    assert found and found[1].toarray() == pytest.approx(H.toarray())


def test_a_transport_problem_takes_a_few_steps():
    rng, m = np.random.default_rng(0), 40
    cost, totals = rng.random(m * m), rng.dirichlet(np.ones(m), 2).ravel()
    A = sparse.vstack(
        [sparse.kron(*pair) for pair in ((np.eye(m), [[1] * m]), ([[1] * m], np.eye(m)))]
    )
    rows = LinearConstraint(A.tocsr(), totals, totals)
    result = minimize(lambda x: (cost @ x, cost), 0 * cost, prox.NonNegative(), constraints=rows)
    assert result.success and result.nit < 20
    assert result.fun == pytest.approx(optimize.linprog(cost, A_eq=A, b_eq=totals).fun)


@pytest.mark.parametrize("n", [20, 70, 200, 600])
@pytest.mark.parametrize("decades", [0, 2])
def test_a_linear_program_at_any_size(n, decades):
    rng = np.random.default_rng(n)
    unit = 10 ** rng.uniform(-decades, decades, n)
    A = sparse.csr_array(rng.standard_normal((n // 5, n)) * (rng.random((n // 5, n)) < 0.1) / unit)
    c, box = rng.standard_normal(n) / unit, Bounds(-unit, unit)
    rows = LinearConstraint(A, -np.inf, 1)
    result = minimize(lambda x: (c @ x, c), 0 * c, bounds=box, constraints=rows, max_iter=100)
    assert result.success and result.fun == pytest.approx(
        optimize.milp(c, bounds=box, constraints=rows).fun
    )


def test_multipliers_that_vanish_do_not_keep_the_run_going():
    """Half of the rows only define variables that nothing else needs."""
    n = 200
    D = sparse.eye_array(n) - sparse.eye_array(n, k=-1)

    def jac(z):
        return sparse.hstack([-sparse.diags_array(np.cos(z[:n])), D])

    rows = NonlinearConstraint(lambda z: D @ z[n:] - np.sin(z[:n]), 0, 0, jac)
    weights = np.r_[np.ones(n), np.zeros(n)]
    both = [rows, LinearConstraint(weights, n, n)]
    result = minimize(lambda z: (weights @ z**2, 2 * weights * z), 0 * weights, constraints=both)
    assert result.success and result.nit < 100 and result.x[:n] == pytest.approx(1)


@pytest.mark.parametrize("far", [1e15, 1e20, 1e30])
def test_a_far_bound_is_as_good_as_none_and_nothing_is_printed(far, capfd):
    y = np.sin(np.linspace(0, 6, 300)) + np.random.default_rng(0).normal(0, 0.3, 300)
    rows = [LinearConstraint(differences(300), 0, far), LinearConstraint(np.ones(300), -far, far)]
    fun = hard.squares(sparse.eye_array(300), y)
    result = minimize(fun, 0 * y, bounds=Bounds(-far, far), constraints=rows)
    assert result.nit < 10 and result.x == pytest.approx(optimize.isotonic_regression(y).x)
    assert capfd.readouterr() == ("", "")


@pytest.mark.parametrize(("share", "status"), [(0.98, "INFEASIBLE"), (1.02, "CONVERGED")])
def test_weights_cannot_give_a_negative_variance(share, status):
    age = np.random.default_rng(0).uniform(18, 80, 3000)
    X, totals = np.array([age**0, age, age**2]), 3000 * np.array([1, 50, share * 2500])
    rows, fun = LinearConstraint(X, totals, totals), hard.squares(sparse.eye_array(3000), age**0)
    result = quietly(fun, age**0, prox.NonNegative(), constraints=rows)
    assert result.status.name == status and result.nit < 20


@pytest.mark.parametrize(("total", "status"), [(2.0, "INFEASIBLE"), (1.0, "CONVERGED")])
def test_a_point_of_one_disc_among_thousands_cannot_sum_to_two(total, status):
    n = 2000
    pairs = sparse.kron(sparse.eye_array(n // 2), np.ones((1, 2)), format="csr")
    discs = NonlinearConstraint(lambda x: pairs @ x**2, 0, 1, lambda x: pairs * (2 * x))
    fun = hard.squares(sparse.eye_array(n), np.random.default_rng(0).standard_normal(n))
    rows = [discs, LinearConstraint(pairs[[7]], total, np.inf)]
    assert quietly(fun, np.full(n, 0.1), constraints=rows, max_iter=2000).status.name == status


def test_a_log_determinant_keeps_its_own_units():
    """With weights above the covariances, the answer is diagonal."""
    rng = np.random.default_rng(0)
    S = np.cov((rng.standard_normal((80, 20)) * rng.lognormal(0, 2, 20)).T)
    h = prox.LogDet() + prox.L1(1.1 * abs(S) * (1 - np.eye(20)))
    result = minimize(lambda X: (np.vdot(S, X), S), np.eye(20), h, max_iter=3000)
    units = np.sqrt(np.outer(S.diagonal(), S.diagonal()))
    assert result.success and result.x * units == pytest.approx(np.eye(20), abs=1e-4)


# Time


def test_the_clock_is_read_between_any_two_probes(monkeypatch):
    """Here a gradient takes a second, and 300 of them would measure the Hessian."""
    p, calls = large_problems.rotated(300), []
    monkeypatch.setattr(faults.time, "perf_counter", lambda: float(len(calls)))
    for limit in (350, 450, 550):
        calls.clear()
        result = quietly(lambda x: calls.append(0) or p.fun(x), p.x0, max_time=limit)
        assert result.status is Status.MAX_TIME and len(calls) <= limit + 5
        assert result.v == pytest.approx(p.fun(result.x)[1])


# Warm starts


def test_a_warm_control_loop_takes_fewer_gradients():
    cart = hard.CartPole(100)
    first, later = solve(cart.problem(cart.first)), cart.problem(0.9 * cart.first)
    warm, cold = solve(later, x0=first), solve(later)
    assert warm.njev < cold.njev and warm.fun == pytest.approx(cold.fun)


def test_a_pickled_result_is_plain_data_and_keeps_its_pattern():
    fun, _, right = stiff(1000)
    stored = pickle.dumps(minimize(fun, np.zeros(1000)))
    assert b"acacg_nb." not in stored and b"scipy" not in stored
    again = minimize(lambda x: fun(x - 0.1), pickle.loads(stored))
    assert again.route == ("proximal Newton",) and again.x - 0.1 == pytest.approx(right, abs=1e-6)


def test_an_inherited_pattern_that_no_longer_holds_is_dropped():
    first, order = minimize(stiff(1000)[0], np.zeros(1000)), np.roll(np.arange(1000), 1)
    K = sparse.csr_array(differences(1000).T @ differences(1000))
    order = np.r_[order[::2], order[1::2]]
    fun, _, right = stiff(1000, 1e6 * K[order][:, order])
    result = minimize(fun, first)
    assert result.njev < 1500 and result.x == pytest.approx(right, abs=1e-6)


def test_an_inherited_matrix_is_not_used_with_a_prox_that_makes_it_dear():
    fun = stiff(1500)[0]
    result = quietly(fun, minimize(fun, np.zeros(1500)), prox.Ball(1), max_iter=20)
    assert result.nprox < 500  # one model would take 1,500


@pytest.mark.parametrize(("n", "width", "seed"), [(600, 0.003, 1), (1500, 0.001, 0)])
def test_the_flat_tails_of_exponentials_do_not_set_the_units(n, width, seed):
    """The dual of entropic transport, from n points to 30."""
    rng = np.random.default_rng(seed)
    here, there = rng.normal(size=(n, 1, 2)), rng.normal(size=(30, 2)) * [2, 0.5] + 1
    cost = (squares := ((here - there) ** 2).sum(axis=2)) / squares.max()

    def dual(x):
        plan = np.exp((x[:n, None] + x[n:] - cost) / width)
        slopes = np.r_[plan.sum(axis=1) - 1 / n, plan.sum(axis=0) - 1 / 30]
        return width * plan.sum() - x[:n].mean() - x[n:].mean(), slopes

    result = minimize(dual, np.zeros(n + 30), max_iter=5000)
    assert result.success and abs(dual(result.x)[1]).sum() < 1e-5  # the plan has its marginals
