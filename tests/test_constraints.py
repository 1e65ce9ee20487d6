"""Constraints and composed terms, against CVXPY, closed forms and the KKT conditions themselves."""

import pickle
import warnings

import cvxpy as cp
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import sparse
from scipy.optimize import Bounds, LinearConstraint, NonlinearConstraint
from scipy.sparse.linalg import aslinearoperator

from acacg_nb import ConvergenceWarning, Problem, Status, certify, minimize, prox, solve, theory
from acacg_nb.methods.registry import METHODS

rng = np.random.default_rng(0)
A, b = rng.standard_normal((15, 8)), 3 * rng.standard_normal(15)
E, G = rng.standard_normal((2, 8)), rng.standard_normal((4, 8))
DISC = NonlinearConstraint(lambda x: x @ x, -np.inf, 1, jac=lambda x: 2 * x)


def misfit(x):
    return (r := A @ x.ravel() - b) @ r / 2, (A.T @ r).reshape(x.shape)


def near(target):
    return lambda x: (np.sum(abs(x - target) ** 2) / 2, x - target)


def reference(objective, constraints=()):
    problem = cp.Problem(cp.Minimize(objective), list(constraints))
    problem.solve(solver="CLARABEL", tol_gap_abs=1e-10, tol_gap_rel=1e-10)
    return problem.value


@pytest.mark.parametrize("form", [np.array, sparse.csr_matrix, sparse.coo_array])
def test_the_answer_the_multipliers_and_the_certificate(form):
    x = cp.Variable(8)
    limits = [E @ x == 1, G @ x <= 0.3, G @ x >= -0.3]
    least = reference(cp.sum_squares(A @ x - b) / 2 + 2 * cp.norm1(x), limits)
    rows = [LinearConstraint(form(E), 1, 1), LinearConstraint(form(G), -0.3, 0.3)]
    result = minimize(misfit, np.zeros(8), prox.L1(2.0), constraints=rows)
    assert result.success and result.residual <= result.threshold and result.violation < 1e-8
    assert result.fun == pytest.approx(least, rel=1e-7) == result.history.objective[-1]
    equal, both = result.multipliers
    assert equal == pytest.approx(limits[0].dual_value, abs=1e-4)
    assert both == pytest.approx(limits[1].dual_value - limits[2].dual_value, abs=1e-4)
    assert both.min() < 0 < both.max()
    s = result.v - misfit(result.x)[1] - equal @ E - both @ G
    assert prox.L1(2.0).prox(result.x + s, 1.0) == pytest.approx(result.x, abs=1e-10)


@pytest.mark.parametrize(
    ("constraint", "sign"),
    [
        (DISC, 1),
        (NonlinearConstraint(lambda x: [x @ x], 1, 1, jac=lambda x: sparse.csr_array([2 * x])), 1),
        (
            {
                "type": "ineq",
                "fun": lambda x, r: r - x @ x,
                "jac": lambda x, r: -2 * x,
                "args": (1,),
            },
            -1,
        ),
    ],
)
@pytest.mark.parametrize("x0", [[0, 0], [50, -70]])
def test_a_linear_objective_on_a_disc(constraint, sign, x0):
    result = minimize(lambda x: (x @ [3, 4], [3, 4]), x0, constraints=constraint)
    assert result.success and result.x == pytest.approx([-0.6, -0.8], abs=1e-6)
    assert result.multipliers[0] == pytest.approx([2.5 * sign], abs=1e-5)


@given(st.integers(0, 10**6))
def test_a_planted_answer_in_random_units(seed):
    rng = np.random.default_rng(seed)
    n = rng.integers(3, 9)
    scale, unit, rows = (10 ** rng.uniform(-k, k, size) for k, size in ((6, 1), (3, n), (6, 3)))
    B, J = rng.standard_normal((2 * n, n)), rng.standard_normal((3, n))
    answer, lam = rng.uniform(0.5, 2, n), np.array([rng.normal(), rng.random(), 0])

    def fun(x):
        z = x / unit - answer
        return scale * ((B @ z) @ (B @ z) / 2 - lam @ J @ z), scale * (B.T @ B @ z - lam @ J) / unit

    c = J @ answer
    limits = LinearConstraint(
        rows[:, None] * J / unit, rows * (c - [0, np.inf, 1]), rows * (c + np.array([0, 0, 1]))
    )
    result = minimize(fun, unit * rng.choice([0, 10]) * rng.standard_normal(n), constraints=limits)
    assert result.success and result.x / unit == pytest.approx(answer, abs=1e-4)


def test_a_constraint_in_single_precision():
    circle = NonlinearConstraint(
        lambda x: np.float32(x @ x), 0.7, 0.7, jac=lambda x: np.float32(2 * x)
    )
    found = minimize(near(np.array([3.0, 4.0])), [1.0, 0.0], constraints=circle)
    assert found.success
    np.testing.assert_allclose(found.x, np.sqrt(0.7) * np.array([0.6, 0.8]), rtol=1e-3)


def test_every_call_is_counted():
    calls = {"f": 0, "prox": 0}

    def fun(x):
        calls["f"] += 1
        return near(np.array([3.0, -4.0, 1.0]))(x)

    def positive(x, step):
        calls["prox"] += 1
        return np.maximum(x, 0)

    found = minimize(fun, np.ones(3), positive, constraints=LinearConstraint(np.ones(3), 1, 1))
    assert found.success and (found.nfev, found.nprox) == (calls["f"], calls["prox"])


def test_a_start_on_a_steep_slope():
    def fun(x):
        return np.cosh(x - [1, 2, 3]).sum(), np.sinh(x - [1, 2, 3])

    result = minimize(fun, [40, 45, 35], constraints=LinearConstraint(np.ones(3), 9, 9))
    assert result.success and result.x == pytest.approx([2, 3, 4], abs=1e-5)


@pytest.mark.parametrize("start", [0, 30])
def test_a_start_where_the_constraint_is_steep(start):
    limit = NonlinearConstraint(lambda x: np.exp(x).sum(), -np.inf, 8, jac=np.exp)
    result = minimize(near(1), np.full(8, start), constraints=limit)
    assert result.success and result.x == pytest.approx(np.zeros(8), abs=1e-6)


@pytest.mark.parametrize("volume", [1, 0.1, 0.01])
def test_a_can_whose_constraint_is_flat_at_zero(volume):
    def area(x):
        return x[0] ** 2 + x[0] * x[1], [2 * x[0] + x[1], x[0]]

    full = NonlinearConstraint(
        lambda x: x[0] ** 2 * x[1], volume, volume, jac=lambda x: [2 * x[0] * x[1], x[0] ** 2]
    )
    result = minimize(area, [1, 1], prox.NonNegative(), constraints=full)
    assert result.success and result.x == pytest.approx(np.cbrt(volume / 2) * np.array([1, 2]))


def test_a_linear_objective_on_a_large_disc():
    disc = NonlinearConstraint(lambda x: x @ x, -np.inf, 1e12, jac=lambda x: 2 * x)
    result = minimize(lambda x: (x @ [3, 4], [3, 4]), [0, 0], constraints=disc)
    assert result.success and result.multipliers[0] == pytest.approx([2.5e-6], rel=1e-5)


def test_an_objective_that_is_unbounded_without_its_constraint():
    def fun(x):
        return -x.prod(), -np.array([x[1] * x[2], x[0] * x[2], x[0] * x[1]])

    result = minimize(
        fun, [9, 10, 11], prox.NonNegative(), constraints=LinearConstraint([1, 2, 2], ub=72)
    )
    assert result.success and result.x == pytest.approx([24, 12, 12], rel=1e-6)


@pytest.mark.parametrize("method", METHODS)
def test_any_method_can_be_the_inner_one(method):
    rows = [DISC, LinearConstraint([1, 0, 0], 0.6, 0.6)]
    result = minimize(
        near([0, 3, 0.1]),
        np.zeros(3),
        prox.L1(0.5),
        M=1,
        m=0,
        constraints=rows,
        method=method,
        tol=1e-5,
    )
    assert result.success and result.x == pytest.approx([0.6, 0.8, 0], abs=1e-3)


@pytest.mark.parametrize("form", [np.array, sparse.csr_array, aslinearoperator])
def test_a_composed_term(form):
    x = cp.Variable(8)
    least = reference(cp.sum_squares(A @ x - b) / 2 + 3 * cp.norm1(G @ x), [x >= -0.2])
    result = minimize(misfit, np.zeros(8), prox.Composed(prox.L1(3.0), form(G)) + prox.Box(-0.2))
    assert result.success and result.fun == pytest.approx(least, rel=2e-6)
    assert (
        result.x == pytest.approx(x.value, abs=1e-4)
        and abs(result.multipliers[0]).max() <= 3 + 1e-9
    )


@pytest.mark.parametrize(
    ("h", "model"),
    [
        (prox.Simplex(2), lambda x: (0, [x >= 0, cp.sum(x) == 2])),
        (prox.Ball(0.5), lambda x: (0, [cp.norm(x) <= 0.5])),
        (prox.GroupL1(9.0), lambda x: (9 * cp.norm(x), [])),
    ],
)
def test_constraints_beside_a_prox_that_mixes_the_entries(h, model):
    x = cp.Variable(8)
    penalty, limits = model(x)
    least = reference(cp.sum_squares(A @ x - b) / 2 + penalty, [*limits, E @ x == 0.1])
    result = minimize(misfit, np.zeros(8), h, constraints=LinearConstraint(E, 0.1, 0.1))
    assert result.success and result.fun == pytest.approx(least, rel=1e-7)


def test_a_sum_with_no_joint_prox():
    X = cp.Variable((2, 4))
    least = reference(
        cp.sum_squares(A @ cp.vec(X, "C") - b) / 2 + cp.sum(cp.abs(X)) + 2 * cp.normNuc(X)
    )
    result = minimize(misfit, np.zeros((2, 4)), prox.L1(1.0) + prox.NuclearNorm(2.0))
    assert result.success and result.fun == pytest.approx(least, rel=2e-6)
    assert result.multipliers[0].shape == (2, 4) and result.violation == 0


def test_total_variation_of_an_image():
    image = np.kron(np.eye(2), np.ones((5, 4))) + 0.2 * np.random.default_rng(0).standard_normal(
        (10, 8)
    )
    X = cp.Variable(image.shape)
    down, right = (
        cp.vstack([X[1:] - X[:-1], np.zeros((1, 8))]),
        cp.hstack([X[:, 1:] - X[:, :-1], np.zeros((10, 1))]),
    )
    lengths = cp.norm(cp.vstack([cp.vec(down, "C"), cp.vec(right, "C")]), axis=0)
    least = reference(cp.sum_squares(X - image) / 2 + 0.3 * cp.sum(lengths))
    result = minimize(near(image), image, prox.TotalVariation(0.3))
    assert result.success and result.fun == pytest.approx(least, rel=2e-6)


def test_a_complex_composed_term():
    U, target = np.fft.fft(np.eye(8)) / 8**0.5, b[:8] + 1j * b[7:]
    result = minimize(near(target), np.zeros(8, complex), prox.Composed(prox.L1(3.0), U))
    assert result.success
    assert result.x == pytest.approx(U.conj().T @ prox.L1(3.0).prox(U @ target, 1.0), abs=1e-5)


def test_a_constraint_on_a_tuple_acts_on_its_blocks_end_to_end():
    def fun(x):
        return (x[0] ** 2).sum() + x[1] ** 2, (2 * x[0], 2 * x[1])

    result = minimize(
        fun, (np.ones((2, 2)), 0.0), constraints=LinearConstraint([0, 1, 0, 0, 2], 5, 5)
    )
    assert result.x[0].ravel() == pytest.approx([0, 1, 0, 0], abs=1e-6) and result.x[
        1
    ] == pytest.approx(2)


def test_a_wrong_foreign_prox_is_not_vouched_for():
    class Timid(prox.Convex):
        def __call__(self, x):
            return abs(x).sum()

        def prox(self, x, step):
            return x - np.clip(x, -step / 2, step / 2)

    with pytest.warns(ConvergenceWarning, match="prox of h is wrong"):
        result = minimize(near(3.0), [0.0], prox.Composed(Timid(), [[1.0]]))
    assert not result.success and result.v is None


@pytest.mark.parametrize(
    ("h", "constraints", "least"),
    [
        (None, LinearConstraint([[1, 1], [1, 1]], [1, 2], [1, 2]), 0.5),
        (prox.Box(0, 1), LinearConstraint([1, 1], 3, 3), 1),
        (prox.Box(0, 0.4999), LinearConstraint([1, 1], 1, 1), 2e-4),
        (prox.Ball(1), LinearConstraint([1, 0], lb=4), 3),
        (None, NonlinearConstraint(lambda x: x @ x, -2, -1, jac=lambda x: 2 * x), 1),
    ],
)
def test_constraints_that_cannot_be_met(h, constraints, least):
    with pytest.warns(ConvergenceWarning, match="could not be met"):
        result = minimize(near([0.3, 2]), [1.0, -1.0], h, constraints=constraints)
    assert result.status is Status.INFEASIBLE and result.njev < 1000
    assert result.violation == pytest.approx(least, rel=0.02)


def test_an_objective_that_is_unbounded_on_the_feasible_set():
    with pytest.warns(ConvergenceWarning, match="unbounded"):
        minimize(lambda x: (x[0], [1, 0]), [0, 0], constraints=LinearConstraint([0, 1], 1, 1))


def test_limits_callback_and_history_cover_the_whole_run():
    calls, seen = [], []

    def fun(x):
        calls.append(x)
        return misfit(x)

    problem = Problem(fun, np.zeros(8), constraints=[DISC, LinearConstraint(E, 0.1, 0.1)])
    result = solve(problem, callback=seen.append)
    assert result.success and len(calls) == result.nfev == result.njev >= result.history.njev[-1]
    assert [it.nit for it in seen] == list(range(1, result.nit + 1))
    assert [misfit(it.x)[0] for it in seen] == pytest.approx(result.history.objective)
    assert solve(problem, callback=lambda it: it.nit == result.nit - 3).status is Status.CALLBACK
    for limit in (0, result.nit - 3):
        with pytest.warns(ConvergenceWarning, match="max_iter"):
            short = solve(problem, max_iter=limit)
        assert short.nit == limit and short.fun == misfit(short.x)[0]
    assert pickle.loads(pickle.dumps(result)).violation == result.violation


def test_an_absolute_tolerance_bounds_the_residual_and_the_violation():
    result = minimize(misfit, np.zeros(8), constraints=LinearConstraint(1e3 * E, 1, 1), atol=1e-4)
    assert result.success and max(result.residual, result.violation) <= result.threshold == 1e-4


def test_certify_needs_no_multipliers():
    problem = Problem(near([3, 4]), [0, 0], prox.NonNegative(), constraints=DISC)
    right, inside, outside = (certify(problem, x) for x in ([0.6, 0.8], [0.8, 0.6], [3, 4]))
    assert right < 1e-6 and right.multipliers[0] == pytest.approx([2], abs=1e-5)
    assert inside > 0.1 and outside > 0.1 and outside.violation == 24
    impossible = Problem(near(0), [0], prox.Box(0, 1), constraints=LinearConstraint([1], 2, 2))
    assert certify(impossible, [1]) == np.inf


@pytest.mark.parametrize(
    ("constraints", "words"),
    [
        ([DISC, {"type": "eq", "fun": np.sum, "jac": "torch"}], "the jac of constraint 1"),
        ({"type": "less", "fun": np.sum, "jac": np.ones_like}, "type of constraint 0"),
        (LinearConstraint(np.ones((2, 3)), 0, 1), "3 columns, but x has 8"),
        (NonlinearConstraint(lambda x: x[:2], 0, 1, jac=lambda x: E.T), r"shape \(8, 2\)"),
        (NonlinearConstraint(lambda x: x[:2], [0] * 3, 1, jac=lambda x: E), "2 values"),
        (NonlinearConstraint(np.log, 0, 1, jac=lambda x: np.eye(8)), "not finite at the start"),
        (NonlinearConstraint(np.sum, 0, 1, jac=lambda x: np.nan * x), "not finite at the start"),
        (LinearConstraint(E, 2, 1), "constraint 0 is empty"),
        (LinearConstraint(E, 50, 51, keep_feasible=True), "keep_feasible, so x0 must meet it"),
        (Bounds(0, 1), "bounds="),
    ],
)
def test_a_bad_constraint_is_refused_before_the_first_iteration(constraints, words):
    with (
        pytest.raises((TypeError, ValueError), match=words),
        warnings.catch_warnings(action="ignore"),
    ):
        minimize(misfit, np.zeros(8), constraints=constraints, callback=pytest.fail)


def test_the_theory_refuses_constraints():
    with pytest.raises(ValueError, match="no other constraints"):
        theory.verify(Problem(misfit, np.zeros(8), constraints=DISC))


def test_a_problem_without_constraints_has_no_multipliers():
    result = minimize(misfit, np.zeros(8), constraints=[])
    assert (result.multipliers, result.violation) == ([], 0)
    assert result.njev == minimize(misfit, np.zeros(8)).njev
