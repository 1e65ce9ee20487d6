"""Under the default rule, "Converged" means a local minimum, and other ends say what happened."""

import warnings

import numpy as np
import pytest
from scipy import optimize, sparse
from scipy.optimize import LinearConstraint, NonlinearConstraint, rosen, rosen_der

from acacg_nb import (
    ConvergenceWarning,
    Problem,
    Status,
    certify,
    examine,
    minimize,
    problems,
    prox,
    solve,
)
from acacg_nb.front.route import first_point
from benchmarks import kinds, saddles
from benchmarks.hard import squares


def quietly(*args, **settings):
    with warnings.catch_warnings(action="ignore"):
        return minimize(*args, **settings)


def outcome(family, kind, seed):
    """Whether a planted problem is solved, as it is written; the error; and the gradients."""
    case = kinds.make(kind, seed, own_rows=family != "planted")
    with warnings.catch_warnings(action="ignore"):
        result = solve(case.problem, max_iter=3000)
    assert not result.success or kinds.certificate_error(case, result) <= 1
    return result.success, kinds.error(case, result.x), result.njev


def near(y):
    return lambda x: (np.sum((x - y) ** 2) / 2, x - y)


# Saddles


@pytest.mark.parametrize("kind", saddles.SADDLES)
@pytest.mark.parametrize("seed", range(4))
def test_it_leaves_a_saddle_in_any_units(kind, seed):
    problem, left = saddles.make(kind, seed)
    result = solve(problem)
    assert result.success and left(result.fun) < 1e-6 and "escape" in result.route


def test_a_first_step_that_lands_on_the_origin_where_every_bound_is_weakly_active():
    rng = np.random.default_rng(0)
    X = rng.random((30, 2)) ** 4 @ rng.random((2, 20)) ** 4

    def fun(Z):
        R = Z[:30] @ Z[30:].T - X
        return np.sum(R * R) / 2, np.vstack([R @ Z[30:], R.T @ Z[:30]])

    result = minimize(fun, rng.uniform(0.9, 1.1, (50, 2)), prox.NonNegative())
    assert result.success and result.fun < 1e-10


def test_a_large_factorisation_from_zeros():
    X = np.random.default_rng(0).random((120, 50))

    def fun(x):
        R = x[0] @ x[1] - X
        return np.sum(R * R) / 2, (R @ x[1].T, x[0].T @ R)

    result = minimize(fun, (np.zeros((120, 2)), np.zeros((2, 50))))
    least = np.sum(np.linalg.svd(X, compute_uv=False)[2:] ** 2) / 2
    assert result.success and result.fun == pytest.approx(least)


@pytest.mark.parametrize("method", ["auto", "pg", "ac"])
def test_a_tolerance_keeps_the_papers_meaning_at_a_saddle(method):
    def fun(x):
        return np.cos(x).sum(), -np.sin(x)

    assert solve(Problem(fun, np.zeros(2), M=1), method, tol=1e-7).fun == 2
    assert minimize(fun, np.zeros(2), M=1, method=method).fun == pytest.approx(-2)


def test_the_multiplier_loop_leaves_a_saddle_too():
    D, sphere = np.arange(1.0, 6), NonlinearConstraint(lambda x: x @ x, 1, 1, jac=lambda x: 2 * x)
    result = minimize(
        lambda x: (D @ x**2, 2 * D * x), np.eye(5)[2], constraints=sphere, method="adproxgd"
    )
    assert result.success and result.fun == pytest.approx(1)


def test_a_phase_field_leaves_zero_though_one_curvature_in_hundreds_is_negative():
    def energy(u):
        d = np.diff(u)
        pull = np.diff(d, prepend=0, append=0)
        return (u**4 / 4 - u * u / 2).sum() + 500 * d @ d, u**3 - u - 1000 * pull

    result = minimize(energy, np.zeros(400))
    assert result.success and result.fun < -50  # one wall between the two phases would cost 30


def test_runs_are_reproducible():
    first, second = (solve(saddles.make("factors", 2)[0]) for _ in range(2))
    assert first.x.tolist() == second.x.tolist() and first.njev == second.njev


# Valleys


@pytest.mark.parametrize("h", [None, prox.NonNegative(), prox.Simplex()], ids=repr)
@pytest.mark.parametrize("scale", [1e4, 1e6])
@pytest.mark.parametrize("seed", [1, 4])
def test_two_rows_in_dollars_and_eight_of_rates(h, scale, seed):
    rng = np.random.default_rng(seed)
    A = np.vstack([scale * rng.lognormal(0, 0.5, (2, 30)), rng.random((8, 30))])
    b = np.r_[A[:2] @ rng.dirichlet(np.ones(30)), rng.random(8)]
    weight = 1e7 * isinstance(h, prox.Simplex)
    right = optimize.nnls(np.vstack([A, np.full(30, weight)]), np.r_[b, weight])[0]
    result = minimize(fun := squares(A, b), np.full(30, 1 / 30), h)
    assert result.success and result.njev < 600  # the worst is 400 to 430, by the processor
    assert result.fun == pytest.approx(fun(right)[0] if h else 0, rel=1e-4, abs=1e-9)


@pytest.mark.parametrize("method", ["auto", "pg"])
def test_a_column_that_dwarfs_the_others(method):
    A, truth = (np.random.default_rng(0).standard_normal((50, 3)) + 2) * [1e8, 1, 1], [1, 2, 3]
    result = minimize(squares(A, A @ truth), np.zeros(3), method=method)
    assert result.success and result.x == pytest.approx(truth, rel=1e-4)


def two_heavy_rows(n):
    rng = np.random.default_rng(3)
    A, answer = rng.standard_normal((2 * n, n)), rng.dirichlet(np.ones(n))
    A[:2] *= 1e5
    return squares(A, A @ answer), answer


def test_a_valley_on_a_simplex_of_400_variables():
    fun, answer = two_heavy_rows(400)
    result = minimize(fun, np.full(400, 1 / 400), prox.Simplex(), max_iter=3000)
    assert result.success and result.x == pytest.approx(answer, abs=1e-8)


def test_a_valley_that_is_too_large_to_measure_is_no_success(monkeypatch):
    monkeypatch.setattr("acacg_nb.curvature.owner.Curvature.measure", lambda *_: None)
    result = quietly(two_heavy_rows(400)[0], np.full(400, 1 / 400), prox.Simplex(), max_iter=3000)
    assert result.status is Status.MAX_ITER


def test_rosenbrock_far_from_the_origin():
    result = minimize(lambda x: (rosen(x - 1e8), rosen_der(x - 1e8)), np.array([-1.2, 1]) + 1e8)
    assert result.success and result.x - 1e8 == pytest.approx([1, 1], abs=1e-5)


def test_a_curved_valley_is_not_taken_for_noise():
    result = minimize(rosen, [3e5, 3e5], jac=rosen_der)
    assert result.success and result.x == pytest.approx([1, 1])


@pytest.mark.parametrize("seed", [1, 2])
def test_the_noise_of_f_is_not_taken_for_a_valley(seed):
    rng = np.random.default_rng(seed)
    problem = problems.nmf(
        rng.random((40, 4)) @ rng.random((4, 30)) + 0.05 * rng.random((40, 30)), 4
    )
    result = solve(problem)
    assert result.success and result.njev < 200  # measuring the Hessian would take 280


@pytest.mark.parametrize("kind", kinds.KINDS)
def test_a_planted_answer_of_every_kind(kind):
    for seed in (1, 26, 51, 16):  # scaled; mixed and near; shifted, weak and far; all zeros
        success, error, _ = outcome("planted", kind, seed)
        assert success and error < 1e-3


@pytest.mark.parametrize(
    ("kind", "seed"), [("eq", 15), ("composed_ball", 11), ("composed_l1", 226), ("tv", 18)]
)
def test_planted_answers_where_the_allowance_is_far_too_wide(kind, seed):
    success, error, _ = outcome("planted", kind, seed)
    assert success and error < 1e-3


# Rows


def test_one_large_entry_excuses_no_other():
    c, h = np.array([0, -0.5]), prox.GroupL1(1.0, [0, 1]) + prox.Box([1e6, -1], [2e6, 1])
    problem = Problem(lambda x: (c @ x, c), [1e6, 0.0], h)
    for settings in ({}, {"tol": 1e-7}, {"atol": 1e-7}, {"method": "pg"}):
        result = solve(problem, **settings)
        assert result.success and abs(result.x[1]) < 1e-4
    assert certify(problem, [1e6, 1.0]) == pytest.approx(0.5, rel=0.1)


def test_an_answer_of_zero_on_a_sphere():
    c = np.array([2.0, -2.6, 0.4])
    ball = NonlinearConstraint(lambda x: x @ x - 2 * c @ x, -np.inf, 0, jac=lambda x: 2 * (x - c))
    for x0 in (np.zeros(3), np.ones(3)):
        result = minimize(lambda x: (c @ x + 1, c), x0, constraints=ball)
        assert result.success and result.njev < 60 and abs(result.x).max() < 1e-7


# Other ends


@pytest.mark.parametrize(("kind", "seed"), [("group+box", 180_050), ("tv+l1", 300_006)])
def test_a_valley_in_which_model_steps_have_failed(kind, seed):
    success, error, _ = outcome("rows in their own units", kind, seed)
    assert success and error < 1e-3


def test_a_lower_point_from_which_no_step_leads_is_not_found_for_ever():
    success, error, _ = outcome("rows in their own units", "composed_l1", 120_006)
    assert success and error < 1e-3


def test_a_kink_in_a_constraint_does_not_keep_the_run_going():
    variances, old = np.linspace(1, 4, 6), np.full(6, 1 / 6)
    rows = [
        LinearConstraint(np.ones(6), 1, 1),
        NonlinearConstraint(lambda w: abs(w - old).sum(), 0, 0.2, jac=lambda w: np.sign(w - old)),
    ]

    def fun(w):
        return variances @ w**2, 2 * variances * w

    result = quietly(fun, old, constraints=rows, max_iter=1000)
    right = minimize(fun, old, prox.Shifted(prox.L1Ball(0.2), old), constraints=rows[0])
    assert result.status is not Status.MAX_ITER and result.violation < 1e-6
    assert result.fun == pytest.approx(right.fun, rel=1e-3)


@pytest.mark.parametrize("part", ["value", "Jacobian"])
def test_a_nan_in_a_constraint_is_named(part):
    def spoilt(name, x):
        return np.nan if name == part and x @ x < 1 else 0.0

    row = NonlinearConstraint(
        lambda x: x @ x + spoilt("value", x), -np.inf, 0.1, lambda x: 2 * x + spoilt("Jacobian", x)
    )
    result = quietly(near(np.full(3, 0.3)), np.ones(3), constraints=row, max_iter=1500)
    assert not result.success and f"the {part} of constraint 0" in result.message


def test_a_run_that_met_a_feasible_point_does_not_end_infeasible():
    limits = iter([2.0])  # after its first call, the constraint can no longer be met
    row = NonlinearConstraint(lambda x: x @ x - next(limits, -1.0), -np.inf, 0, jac=lambda x: 2 * x)
    problem = Problem(near(np.full(2, 3.0)), [0.5, 0.5], constraints=row)
    limits = iter([2.0])
    with pytest.warns(ConvergenceWarning, match="Stalled"):
        result = solve(problem)
    assert result.status is Status.STALLED and result.violation == 0


def test_the_centre_of_a_sphere_is_not_proof_that_it_is_empty():
    D, sphere = np.arange(1.0, 6), NonlinearConstraint(lambda x: x @ x, 1, 1, jac=lambda x: 2 * x)
    result = minimize(lambda x: (D @ x**2, 2 * D * x), np.zeros(5), constraints=sphere)
    assert result.success and result.fun == pytest.approx(1) and result.njev < 300


@pytest.mark.parametrize(
    "given",
    [
        {"h": prox.NonNegative(), "constraints": LinearConstraint([1, -1, 0], -np.inf, 1)},
        {"constraints": LinearConstraint([1, 0, 0], 1, 1)},
        {"h": prox.Composed(prox.L1(), np.diff(np.eye(3), axis=0))},
    ],
)
def test_an_unbounded_linear_objective(given):
    result = quietly(lambda x: (-x.sum(), -np.ones(3)), np.zeros(3), **given)
    assert result.status is Status.UNBOUNDED and result.nit < 30


@pytest.mark.parametrize("gradient", [True, False])
@pytest.mark.parametrize(
    ("n", "power", "far"), [(2, 10, 10), (3, 4, 1e3), (2, 4, 1e6), (3, 4, 1e6)]
)
def test_a_steep_start_hides_no_endless_fall(n, power, far, gradient):
    def f(x):
        return x[0] + x.sum() ** power

    def jac(x):
        return np.eye(n)[0] + power * x.sum() ** (power - 1)

    for seed in range(4):
        start = far * np.random.default_rng(seed).uniform(0.5, 1.5, n)
        assert not quietly(f, start, jac=jac if gradient else None, max_iter=300).success


@pytest.mark.parametrize("n", [1, 2, 17])
@pytest.mark.parametrize("weight", [1.5, 5, 100])
@pytest.mark.parametrize("start", [0, 1])
@pytest.mark.parametrize("lower", [0, -np.inf])
def test_a_saddle_that_only_a_constraint_bends(n, weight, start, lower):
    def f(z):
        x, u, v = z.reshape(3, n)
        return x @ x + u @ u + weight * (v - 1) @ (v - 1), 2 * np.r_[x, u, weight * (v - 1)]

    def jac(z):
        return np.c_[np.diag(-z[n : 2 * n]), np.diag(-z[:n]), np.eye(n)]

    product = NonlinearConstraint(lambda z: z[2 * n :] - z[:n] * z[n : 2 * n], lower, 0, jac)
    result = minimize(f, np.r_[np.zeros(2 * n), np.full(n, start)], constraints=product)
    assert result.success and result.fun == pytest.approx(n * (2 - 1 / weight))


@pytest.mark.parametrize("seed", range(4))
def test_a_box_bounds_a_slope_that_rounding_hides(seed):
    rng = np.random.default_rng(seed)
    B = rng.integers(-3, 4, (5, 6)).astype(float)
    B[:, -1] -= B.sum(axis=1)
    H, box = B.T @ B, [(-1e9, 1e9)] * 6
    result = quietly(lambda x: x @ H @ x / 2 - x.mean(), rng.standard_normal(6), bounds=box)
    assert result.status is not Status.UNBOUNDED
    assert not result.success or result.x == pytest.approx(1e9)


@pytest.mark.parametrize(
    ("n", "seed"),
    [(2, 14), (2, 53), (3, 4), (3, 23), (4, 3), *((6, seed) for seed in (1, 3, 4, 6, 7))],
)
def test_a_fall_that_sinks_into_the_noise_of_f_is_no_success(n, seed):
    rng = np.random.default_rng(seed)
    B = rng.integers(-3, 4, (n - 1, n)).astype(float)
    B[:, -1] -= B.sum(axis=1)
    H = B.T @ B

    def f(x):  # it has no minimum along the diagonal
        return x @ H @ x / 2 - np.arcsinh(x.mean()), H @ x - 1 / n / np.hypot(1, x.mean())

    assert not quietly(f, rng.standard_normal(n), max_iter=400).success


@pytest.mark.parametrize("tol", [None, 1e-3])
@pytest.mark.parametrize("far", [1e10, 1e13, 1e14, 1e16])
@pytest.mark.parametrize("way", [[1, 1], [-1.2, 1], [1, 1, 1]])
def test_no_success_high_in_a_valley_after_a_far_start(far, way, tol):
    result = quietly(rosen, far * np.array(way), jac=rosen_der, max_iter=200, tol=tol)
    if result.success:
        assert result.x == pytest.approx(1, abs=1e-4 if tol is None else 1e-2)
    else:
        assert result.status in (Status.MAX_ITER, Status.ROUNDING, Status.STALLED)


@pytest.mark.parametrize(("far", "tol"), [(1e12, 1e-3), (1e14, None)])
def test_no_success_on_a_floor_that_curves_within_a_stride(far, tol):
    result = quietly(rosen, np.full(5, far), jac=rosen_der, max_iter=1000, tol=tol)
    assert not result.success or result.fun < 4  # which is above both minima


@pytest.mark.parametrize(("n", "load"), [(300, 1.5), (1000, 10)])
def test_a_straight_beam_under_load_buckles(n, load):
    D = sparse.diags_array([-1.0, 2, -1], offsets=[-1, 0, 1], shape=(n, n)) * (n + 1) ** 2

    def energy(u):
        bend, push = D @ u, load * np.pi**4 * u
        return bend @ bend / 2 - push @ u / 2 + (u**4).sum() / 4, D @ bend - push + u**3

    mode = np.sin(np.pi * np.arange(1, n + 1) / (n + 1)) * np.pi**2 * np.sqrt((load - 1) * 4 / 3)
    result = minimize(energy, np.zeros(n))
    assert result.success and result.fun < energy(mode)[0] < 0


@pytest.mark.parametrize("box", [None, (-3, 3)])
@pytest.mark.parametrize("load", [12, 15, 20])
@pytest.mark.parametrize("n", [30, 50, 100])
def test_a_symmetric_start_does_not_keep_a_rod_straight(n, load, box):
    def energy(angle):
        bend = np.diff(np.r_[0, angle, 0]) * (n + 1)
        slope = -np.diff(bend) * (n + 1) - load * np.sin(angle)
        return bend @ bend / 2 + load * np.cos(angle).sum(), slope

    s = np.arange(1, n + 1) / (n + 1)
    result = minimize(energy, 0.1 * np.sin(2 * np.pi * s), bounds=box and [box] * n)
    buckled = optimize.minimize(energy, np.sin(np.pi * s), jac=True)
    assert result.success and result.fun == pytest.approx(buckled.fun) and buckled.fun < load * n


def test_a_symmetric_start_that_leads_to_zero_with_no_gradient():
    def energy(u):
        return np.sum(np.diff(np.r_[0, u, 0]) ** 2) * 51 / 2 + np.sum((1 - u * u) ** 2) * 15 / 204

    s = np.arange(1, 51) / 51
    result = minimize(energy, np.sin(4 * np.pi * s))
    assert result.success
    assert result.fun == pytest.approx(optimize.minimize(energy, np.sin(np.pi * s)).fun)


@pytest.mark.parametrize("h", [prox.TotalVariation(0.1), prox.MCP(0.1, 3.0), prox.Ball(1e6)])
def test_a_term_that_allows_the_answer_does_not_make_rows_infeasible(h):
    years, b = np.vander([2000.0, 2010, 2020], 3), np.array([1.0, 3, 2])
    rows = LinearConstraint(years, b, b)
    result = quietly(lambda x: (x @ x / 2, x), np.zeros(3), h=h, constraints=rows)
    assert result.status is not Status.INFEASIBLE
    assert not result.success or result.x == pytest.approx(np.linalg.solve(years, b))


def test_rows_that_are_written_as_a_term_are_not_called_infeasible():
    moments, x = np.vander(np.linspace(2000, 2020, 9), 4).T, np.arange(1, 10) / 45
    h = prox.Composed(prox.Box(moments @ x, moments @ x), moments)
    result = quietly(
        lambda u: (u @ u / 2 - u[0], u - np.eye(9)[0]), np.zeros(9), h=h, max_iter=3000
    )
    assert result.status is not Status.INFEASIBLE


@pytest.mark.parametrize("n", [100, 300, 600])
@pytest.mark.parametrize("h", [prox.Stiefel(), prox.Ball(1.0)])
def test_the_top_eigenvector_from_a_start_that_is_orthogonal_to_it(h, n):
    T = sparse.diags_array([-1.0, 2, -1], offsets=[-1, 0, 1], shape=(n, n))
    result = minimize(lambda x: (-np.vdot(x, T @ x), -2 * (T @ x)), np.ones((n, 1)), h)
    assert result.success and result.fun == pytest.approx(-2 - 2 * np.cos(np.pi / (n + 1)))


def test_a_fit_from_zeros_that_falls_only_at_third_order():
    t = np.linspace(0, 10, 50)

    def curve(p):
        return p[0] * (1 - np.exp(-(p[1] ** 2) * t))

    result = minimize(lambda p: np.sum((curve(p) - curve([2, 0.5])) ** 2), np.zeros(2))
    assert result.success and abs(result.x) == pytest.approx([2, 0.5])


@pytest.mark.parametrize(("n", "missing"), [(3, 1), (3, 3), (3000, 1)])
def test_a_gradient_that_leaves_out_entries_is_no_success(n, missing):
    is_given = np.arange(n) >= missing
    result = quietly(lambda x: (np.sum((x - 3) ** 2), 2 * (x - 3) * is_given), np.zeros(n))
    assert result.status is Status.STALLED and "gradient is 0" in result.reason


@pytest.mark.parametrize("h", [prox.Ball(1.0), prox.MCP(0.1, 3.0) + prox.Box(-1, 1)])
def test_a_plane_beyond_the_domain_of_h_is_infeasible(h):
    plane = LinearConstraint([1, 2, 3], 10, 10)
    result = quietly(lambda x: (x @ x / 2, x), np.zeros(3), h=h, constraints=plane)
    assert result.status is Status.INFEASIBLE


@pytest.mark.parametrize("weight", [1e-9, 1e-12])
def test_a_row_that_only_a_huge_move_can_meet(weight):
    row = NonlinearConstraint(lambda x: x[0] + weight * x[1], 3, np.inf, lambda x: [[1, weight]])
    box = [(0, 1), (0, None)]
    result = minimize(lambda x: (x @ x, 2 * x), [0.0, 0.0], bounds=box, constraints=row)
    assert result.success and result.x == pytest.approx([1, 2 / weight])


@pytest.mark.parametrize("angle", [0, 1e-7, 1e-8, 1e-10])
def test_equations_are_infeasible_only_if_they_are_parallel(angle):
    A, b = np.array([[0.1, 0.2], [0.3, 0.6 + angle]]), np.array([1.0, 4.0])
    result = quietly(lambda x: (x @ x, 2 * x), np.zeros(2), constraints=LinearConstraint(A, b, b))
    assert (result.status is Status.INFEASIBLE) == (angle == 0)
    assert not result.success or result.x == pytest.approx(np.linalg.solve(A, b))


@pytest.mark.parametrize("unit", [1, 1e4, 1e6])
@pytest.mark.parametrize("exact", [True, False])
def test_a_maximum_at_the_end_of_a_box_that_is_narrower_than_a_probe(unit, exact):
    jac = (lambda x: [[2 * x[0], 1 / unit]]) if exact else "2-point"
    row = NonlinearConstraint(lambda x: x[0] ** 2 + x[1] / unit - 3, 0, 0, jac)
    w = np.array([1, unit**-2])
    box = [(0, 1), (0, None)]
    result = minimize(lambda x: (w @ x**2, 2 * w * x), [0.0, 0.0], bounds=box, constraints=row)
    assert result.success and result.x == pytest.approx([1, 2 * unit])


@pytest.mark.parametrize("n", [2, 4])
@pytest.mark.parametrize("square", [2, 3, 10, 25])
def test_the_centre_of_a_sphere_in_a_corner_is_not_infeasible(n, square):
    sphere = {"type": "eq", "fun": lambda x: x @ x - square}
    result = quietly(lambda x: -x.prod(), np.zeros(n), bounds=[(0, None)] * n, constraints=sphere)
    assert result.status is not Status.INFEASIBLE and (result.success or n > 2)
    assert not result.success or result.x == pytest.approx((square / n) ** 0.5, rel=1e-4)


@pytest.mark.parametrize("power", [6, 10])
@pytest.mark.parametrize("seed", range(2, 6))
@pytest.mark.parametrize("far", [1, 10])
def test_a_far_minimum_between_steep_walls_is_found(power, seed, far):
    rng = np.random.default_rng(seed)
    a = rng.standard_normal(2)

    def f(x):
        slope = power * (a @ x) ** (power - 1) * a + [1 + 2e-9 * x[0], 0]
        return x[0] + 1e-9 * x[0] ** 2 + (a @ x) ** power, slope

    result = minimize(f, far * rng.uniform(0.5, 1.5, 2))
    assert result.success and result.x[0] == pytest.approx(-5e8, rel=1e-3)


@pytest.mark.parametrize("rounded", [np.float32, lambda value: round(value, 8)])
@pytest.mark.parametrize("start", [0.0, 1e-15, 1e-12, 1e-8])
@pytest.mark.parametrize("answer", [1e3, 1e4, 1e5, 1e7])
def test_a_stair_of_rounded_values_is_no_minimum(answer, start, rounded):
    for f in (lambda x: (x[0] - answer) ** 2, lambda x: np.cosh(8 * (x[0] / answer - 1))):
        result = minimize(lambda x, f=f: rounded(f(x)), [start])
        assert result.success and result.x == pytest.approx([answer], rel=1e-3)


@pytest.mark.parametrize("start", [[0.0, 0.0], [1.0, 1.0], [1.0, 2.0]])
def test_rounding_high_on_a_wall_is_not_noise_at_its_foot(start):
    answer = np.array([1e5, 2e5])
    result = minimize(
        lambda x: np.float32((x - answer).sum() ** 4 + np.sum((x - answer) ** 2)), start
    )
    assert result.success and result.x == pytest.approx(answer, rel=1e-3)


def test_a_logarithmic_fall_has_no_end():
    def f(x):
        return (1.5 * x[0] + 0.5 * x[1]) ** 4 - np.log1p(x[0] ** 2)

    assert not quietly(f, [10.0, 10.0], max_iter=300).success


@pytest.mark.parametrize("method", ["auto", "fista"])
def test_a_run_cut_off_anywhere_keeps_its_certificate(method):
    rng = np.random.default_rng(0)
    fun = squares(rng.standard_normal((12, 8)), rng.standard_normal(12))
    C = rng.standard_normal((3, 8))
    for k in range(1, 25):
        result = quietly(
            fun, np.zeros(8), constraints=LinearConstraint(C, 1, 1), method=method, max_iter=k
        )
        assert result.v == pytest.approx(fun(result.x)[1] + result.multipliers[0] @ C, abs=1e-9)


@pytest.mark.parametrize("call", [1, 2, 4])
def test_ctrl_c_during_the_set_up_gives_a_result(call):
    calls = []

    def fun(x):
        calls.append(x)
        if len(calls) == call:
            raise KeyboardInterrupt
        return x @ x, 2 * x

    result = quietly(fun, np.ones(40), constraints=LinearConstraint(np.ones(40), 1, 1))
    assert result.status is Status.INTERRUPTED and result.x.tolist() == [1] * 40


def test_the_reason_is_printed_and_the_route_is_kept():
    result = minimize(rosen, [-1.2, 1], jac=rosen_der)
    assert result.reason.startswith("stationary to 8 digits") and result.reason in repr(result)
    assert result.route[0] == "projected quasi-Newton"


# Fewer digits


def test_fewer_digits_come_sooner_and_are_right():
    problem = problems.paper_qp(30, 1e3, l=20, density=0.1)
    few, many = solve(problem, digits=3), solve(problem)
    assert few.success and few.njev < 0.85 * many.njev and "3 digits" in few.reason
    assert np.linalg.norm(few.x - many.x) < 1e-3 * np.linalg.norm(many.x)


def test_a_lax_tolerance_is_mentioned_only_where_it_is_lax():
    lax, fair = (solve(Problem(rosen, x, jac=rosen_der), tol=1e-6) for x in ([100, 100], [-1.2, 1]))
    assert lax.fun > 1 and "digits=" in lax.message and fair.message == "Converged."
    assert minimize(rosen, [100.0, 100], jac=rosen_der, digits=3).fun < 1e-6


@pytest.mark.parametrize("tol", [1e-3, 1e-6, 1e-10, 0])
@pytest.mark.parametrize("far", [100.0, 1e4])
def test_the_tol_of_minimize_is_an_accuracy_from_any_start(far, tol):
    result = minimize(rosen, [far, far], jac=rosen_der, tol=tol)
    assert result.success and abs(result.x - 1).max() < max(tol, 1e-12) ** 0.5


def test_the_tol_of_minimize_is_the_papers_for_a_named_method():
    result = minimize(near(np.array([3.0, 4])), np.zeros(2), M=2, method="pg", tol=1e-3)
    assert result.threshold == pytest.approx(6e-3)


@pytest.mark.parametrize("settings", [{"digits": 0}, {"digits": 20}, {"digits": 3, "tol": 1e-3}])
def test_bad_digits_are_refused(settings):
    with pytest.raises(ValueError, match="digits"):
        minimize(rosen, [0.0, 0], jac=rosen_der, **settings)


# examine


@pytest.mark.parametrize("kind", saddles.SADDLES)
def test_examine_refutes_a_saddle_and_passes_a_minimum(kind):
    problem, _ = saddles.make(kind, 0)
    lower = examine(problem, problem.x0)
    assert problem.fun(lower)[0] < problem.fun(problem.x0)[0] and problem.h(lower) == 0
    assert getattr(first_point(problem, lower), "violation", 0) < 1e-7
    assert examine(problem, solve(problem).x) is None


def test_examine_finds_one_slightly_negative_curvature_among_a_thousand():
    d, g = np.linspace(-1, 100, 1000), np.r_[0, np.full(999, 1e-3)]
    problem = Problem(lambda x: (x @ (d * x) / 2 + g @ x, d * x + g), np.zeros(1000), prox.Ball(1))
    saddle = solve(problem, tol=1e-10).x
    assert saddle[0] == 0 and problem.fun(examine(problem, saddle))[0] < problem.fun(saddle)[0]


def test_examine_does_not_mistake_a_failure_for_a_minimum():
    calls = []

    def fun(x):
        calls.append(x)
        if len(calls) > 7:
            raise KeyboardInterrupt
        return x @ x, 2 * x

    with pytest.raises(KeyboardInterrupt):
        examine(Problem(fun, np.ones(20)), np.zeros(20))
    with pytest.raises(ValueError, match="misses a constraint"):
        examine(
            Problem(near(0.0), [1.0, 0], constraints=LinearConstraint([1, 1], 1, 1)), [0.1, 0.2]
        )
    with pytest.raises(ValueError, match="needs a value"):
        examine(Problem(near(0.0), [1.0], lambda x, step: x), [0.0])


# Runs are reproducible


def wide_lasso():
    A = np.random.default_rng(0).standard_normal((100, 300))
    return Problem(squares(A, A[:, :5].sum(axis=1)), np.zeros(300), prox.L1(1.0))


@pytest.mark.parametrize("kind", [*kinds.KINDS, "wide lasso"])
def test_a_run_repeats_to_the_last_bit_wherever_its_arrays_lie_in_memory(kind):
    padding, answers = [], set()
    for i in range(4):
        padding += [np.empty(n) for n in range(i + 1, 400, 7)]  # moves what is allocated next
        result = solve(kinds.make(kind, 1).problem if kind in kinds.KINDS else wide_lasso())
        answers.add(kinds.flat(result.x).tobytes() + result.history.objective.tobytes())
    assert len(answers) == 1
