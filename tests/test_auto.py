import warnings

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import optimize

from acacg_nb import Problem, certify, minimize, problems, prox, solve
from acacg_nb.linalg.lbfgs import InverseHessian


def quadratic(seed, n=30, least=1e-3):
    rng = np.random.default_rng(seed)
    basis = np.linalg.qr(rng.standard_normal((n, n))).Q
    Q, c = basis * np.geomspace(least, 1, n) @ basis.T, rng.standard_normal(n)
    return (lambda x: (x @ Q @ x / 2 - c @ x, Q @ x - c)), np.linalg.solve(Q, c)


@pytest.mark.parametrize("f_scale", [2.0**-40, 2.0**40])
@pytest.mark.parametrize("x_scale", [2.0**-40, 1, 2.0**40])
def test_scaling_by_powers_of_two_changes_nothing(f_scale, x_scale):
    fun, _ = quadratic(0)

    def scaled(x):
        value, gradient = fun(x / x_scale)
        return f_scale * value, f_scale / x_scale * gradient

    unit = f_scale / x_scale
    plain = minimize(fun, np.ones(30), prox.L1(0.3), atol=1e-7)
    other = minimize(scaled, np.full(30, x_scale), prox.L1(0.3 * unit), atol=1e-7 * unit)
    assert plain.success and other.nit == plain.nit
    np.testing.assert_allclose(other.x / x_scale, plain.x, rtol=1e-12)


@pytest.mark.parametrize("start", [0.0, 1e-200, 1e-17, 1e8])
def test_the_size_of_the_start_does_not_matter(start):
    fun, solution = quadratic(1, least=0.01)
    result = minimize(fun, np.full(30, start), atol=1e-8)
    assert result.success and result.nit < 400
    np.testing.assert_allclose(result.x, solution, atol=1e-5)


def test_a_cheap_step_costs_little_more_than_one_prox_and_one_gradient(monkeypatch):
    monkeypatch.setattr("acacg_nb.curvature.owner.Curvature.measure", lambda *_: None)
    result = solve(Problem(quadratic(2)[0], np.zeros(30), prox.L1(0.1)), tol=1e-9)  # no probes
    assert result.success and result.nit > 50
    assert result.nprox < 1.3 * result.nit and result.njev < 1.3 * result.nit


def test_the_constants_of_the_problem_are_not_used():
    fun, _ = quadratic(3)
    runs = [minimize(fun, np.zeros(30), prox.L1(0.1), M=M) for M in (None, 1e-9, 1e9)]
    assert runs[0].x.tolist() == runs[1].x.tolist() == runs[2].x.tolist()


def test_the_history_holds_true_values():
    fun, h, seen = quadratic(4)[0], prox.L1(0.1), []
    result = minimize(fun, np.zeros(30), h, callback=lambda it: seen.append((it.x, it.v)))
    np.testing.assert_allclose(result.history.objective, [fun(x)[0] + h(x) for x, _ in seen])
    np.testing.assert_allclose(result.history.residual, [np.linalg.norm(v) for _, v in seen])


@given(seed=st.integers(0, 10**6))
def test_phase_retrieval_ends_soon_from_any_start(seed):
    """Quartic growth tempts a quasi-Newton step to land far out."""
    rng = np.random.default_rng(seed)
    A = rng.standard_normal((100, 20))
    b = (A @ rng.random(20)) ** 2

    def fun(x):
        z = A @ x
        return (z * z - b) @ (z * z - b) / 4, A.T @ ((z * z - b) * z)

    problem = Problem(fun, 3 * rng.random(20), prox.NonNegative())
    result = solve(problem, max_iter=200)
    assert result.success and certify(problem, result.x).residual <= 2 * result.threshold


@pytest.mark.parametrize("seed", range(5))
def test_it_backs_off_where_f_is_undefined(seed):
    rng = np.random.default_rng(seed)
    A = rng.random((40, 20)) ** 4
    counts, misses = 1 + rng.poisson(A @ rng.random(20) * 10), []

    def poisson(x):
        z = A @ x
        misses.append(z.min() <= 0)
        return (z - counts * np.log(z)).sum(), A.T @ (1 - counts / z)

    result = minimize(poisson, np.full(20, 100.0), lambda x, step: np.maximum(x, 0))
    assert result.success and any(misses)
    assert minimize(poisson, np.full(20, 100.0), prox.NonNegative()).fun == pytest.approx(
        result.fun
    )
    reference = optimize.minimize(poisson, np.ones(20), jac=True, bounds=[(1e-12, None)] * 20)
    assert result.fun == pytest.approx(reference.fun, abs=1e-5)


def test_it_needs_far_fewer_calls_than_ac_on_the_svm():
    problem = problems.paper_svm(1000, 500)
    assert 5 * solve(problem).njev < solve(problem, "ac").njev


def test_long_vectors_in_single_precision_give_the_same_direction():
    rng = np.random.default_rng(0)
    short, long = InverseHessian(50), InverseHessian(30_000)

    def padded(x):
        return np.r_[x, np.zeros(29_950)]

    for s in rng.standard_normal((25, 50)):
        length = np.linalg.norm(s)
        short.learn(s, np.arange(1, 51) * s, length)
        long.learn(padded(s), padded(np.arange(1, 51) * s), length)
    long.learn(padded(s), -padded(s), length)  # negative curvature is ignored
    r = rng.standard_normal(50)
    np.testing.assert_allclose(long.times(padded(r)), padded(short.times(r)), atol=1e-5)


@pytest.mark.parametrize("seed", range(3))
def test_a_condition_number_of_1e8_in_ten_variables_is_quick(seed):
    rng = np.random.default_rng(seed)
    A, b = rng.standard_normal((20, 10)) * np.geomspace(1, 1e-4, 10), rng.standard_normal(20)

    def fun(x):
        return (A @ x - b) @ (A @ x - b) / 2, A.T @ (A @ x - b)

    result = minimize(fun, np.zeros(10), max_iter=1000)
    assert result.success and result.fun == pytest.approx(
        fun(np.linalg.lstsq(A, b, rcond=None)[0])[0], rel=1e-5
    )


def test_a_plateau_on_which_the_gradient_underflows():
    """A peak that starts beside the data is pushed ever further from them."""
    t = np.linspace(0, 10, 100)
    for rng in map(np.random.default_rng, (40, 45, 65, 67, 83, 96, 98)):
        y = 3 * np.exp(-((t - 5) ** 2) / 2) + 0.05 * rng.standard_normal(100)

        def fun(p, y=y):
            z = (t - p[1]) / p[2]
            e = np.exp(-z * z / 2)
            r = p[0] * e - y
            return r @ r, 2 * np.array([e, p[0] * e * z / p[2], p[0] * e * z * z / p[2]]) @ r

        x0 = [1, rng.uniform(0, 12), rng.uniform(0.3, 2)]
        with warnings.catch_warnings(action="ignore"):
            assert minimize(fun, x0, max_iter=1000).fun <= fun(x0)[0]
