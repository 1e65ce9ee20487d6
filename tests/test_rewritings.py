"""The verdict does not depend on how a problem is written. `benchmarks.verdicts` tries far more."""

import math
import warnings

import numpy as np
import pytest
from scipy import linalg, optimize
from scipy.integrate import solve_ivp

from acacg_nb import ConvergenceWarning, Status, minimize, prox, solve
from benchmarks import rewritings, traps, verdicts
from benchmarks.kinds import flat

SAMPLE = [
    (family, kind, seed)
    for family, count in {"planted": 1, "from a saddle": 3, "fits and plateaus": 8}.items()
    for place, kind in enumerate(verdicts.FAMILIES[family][1]())
    for seed in range(count * place, count * place + count)
]


def test_no_rewritten_success_is_wrong_and_nearly_all_succeed():
    runs = {case: verdicts.outcome(*case) for case in SAMPLE}
    assert not [case for case, run in runs.items() if not run.error <= verdicts.WRONG]
    assert np.mean([run.status is Status.CONVERGED for run in runs.values()]) > 0.9
    assert {name for run in runs.values() for name in run.rewritings} == {*rewritings.REWRITINGS}


@pytest.mark.parametrize("kind", traps.HIDDEN)
@pytest.mark.parametrize("seed", range(4))
def test_a_hidden_saddle_is_no_success(kind, seed):
    run = verdicts.outcome("hidden saddles", kind, 2 * seed)
    assert run.error <= verdicts.WRONG
    assert run.status is Status.CONVERGED or kind == "complementarity"


@pytest.mark.parametrize("kind", ["trough", "trough with a budget", "open saddle", "weak penalty"])
@pytest.mark.parametrize("seed", range(4))
def test_an_endless_fall_is_unbounded(kind, seed):
    assert verdicts.outcome("no minimum", kind, 2 * seed).status is Status.UNBOUNDED


@pytest.mark.parametrize("name", rewritings.REWRITINGS)
def test_a_rewriting_keeps_the_problem(name):
    rng = np.random.default_rng(0)
    first, _ = traps.complementarity(rng)
    other = rewritings.REWRITINGS[name](first, rng)
    x, u = flat(other.x0), flat(first.x0)
    assert other.back(x) == pytest.approx(u)
    step = other.S * (other.back(x + other.S) - u)[0] / 8 * (np.arange(x.size) < u.size)
    fall = (other.f(x + step)[0] - other.f(x)[0]) / other.F
    assert fall == pytest.approx(first.f(other.back(x + step))[0] - first.f(u)[0], rel=1e-4)


@pytest.mark.parametrize(("kind", "seed"), [("ball", 7094), ("qcqp", 7979)])
def test_a_step_or_a_jacobian_that_underflows_raises_nothing(kind, seed):
    assert verdicts.outcome("planted", kind, seed, seconds=3).error <= verdicts.WRONG


def test_the_judges_refuse_a_point_that_is_no_minimum():
    first, _ = traps.rosenbrock(np.random.default_rng(0))
    assert verdicts.further_fall(first, flat(first.x0)) > 0.9
    assert verdicts.further_fall(first, np.ones(first.S.size)) < 1e-9


# The scale of a variable


@pytest.mark.parametrize(("origin", "jac"), [(1e6, False), (1.7e9, False), (1.7e9, True)])
def test_rosenbrock_far_from_the_origin(origin, jac):
    def gradient(x):
        return optimize.rosen_der(x - origin)

    for start in origin + np.random.default_rng(0).uniform(-0.2, 0.8, (5, 3)):
        result = minimize(lambda x: optimize.rosen(x - origin), start, jac=jac and gradient)
        assert result.success and result.x - origin == pytest.approx([1, 1, 1], abs=1e-2)


@pytest.mark.parametrize("seed", range(4))
def test_a_peak_on_an_axis_of_unix_time(seed):
    t = np.linspace(-60, 60, 121)
    y = 5 * np.exp(-((t / 12) ** 2)) + 0.1 * np.random.default_rng(seed).standard_normal(t.size)

    def misses(p, now=0.0):
        return p[0] * np.exp(-(((now + t - p[1]) / p[2]) ** 2)) - y

    result = minimize(lambda p: np.sum(misses(p, 1.7e9) ** 2) / 2, [4, 1.7e9 + 6, 16])
    assert result.success
    assert result.fun == pytest.approx(optimize.least_squares(misses, [5, 0, 12]).cost)


def test_an_image_with_an_offset():
    image = np.kron(np.eye(3), np.ones((6, 6))) + np.random.default_rng(0).normal(0, 0.3, (18, 18))
    plain, raised = (
        minimize(lambda x, Y=Y: (np.sum((x - Y) ** 2) / 2, x - Y), Y, prox.TotalVariation(0.3))
        for Y in (image, image + 1e8)
    )
    assert raised.success and raised.fun == pytest.approx(plain.fun, rel=1e-4)


@pytest.mark.parametrize("answer", [4e15, -3e22])
def test_a_huge_answer_from_a_start_of_one_with_no_gradient(answer):
    result = minimize(lambda x: 3 + np.sum((x / answer - 1) ** 2), [1.0])
    assert result.success and result.x == pytest.approx([answer], rel=1e-5)


@pytest.mark.parametrize("seed", [1, 3, 7])
def test_a_fit_through_an_ode_solver_at_its_default_tolerance(seed):
    rng, t, truth = np.random.default_rng(seed), np.linspace(0, 12, 40), np.array([0.2, 0.3, 3])

    def nerve(a, b, c, **accuracy):
        def rates(_, y):
            return c * (y[0] - y[0] ** 3 / 3 + y[1]), (a - y[0] - b * y[1]) / c

        return solve_ivp(rates, (0, 12), [-1, 1], t_eval=t, **accuracy).y

    def misfit(p):
        return np.sum((nerve(*p) - seen) ** 2)

    seen = nerve(*truth, rtol=1e-10, atol=1e-10) + 0.05 * rng.standard_normal((2, 40))
    result = minimize(misfit, truth * rng.uniform(0.75, 1.3, 3), bounds=[(0.01, 1)] * 2 + [(1, 6)])
    assert result.success and result.fun < 1.1 * misfit(truth)


def test_a_point_of_inflection_is_passed():
    result = minimize(lambda x: (x[0] ** 3 + x[0] ** 4, 3 * x**2 + 4 * x**3), [0.3])
    assert result.success and result.x == pytest.approx([-0.75])


def test_scipys_refusal_of_an_overflow_is_a_step_too_long():
    def fun(x):
        return float(linalg.solve(np.diag(np.exp(900 * x)), [1.0])[0] + np.exp(x[0]))

    with warnings.catch_warnings(action="ignore"):
        assert minimize(fun, [-0.01]).x == pytest.approx([np.log(900) / 901])


def test_the_reason_says_what_was_ruled_out():
    def reason(curvatures):
        return minimize(lambda x: (curvatures @ x**2, 2 * curvatures * x), np.ones(2000)).reason

    assert reason(np.ones(2000)).endswith("ruled out any negative curvature")
    mixed = linalg.hadamard(512) / 512**0.5
    H = mixed * np.geomspace(1e-2, 1, 512) @ mixed
    result = minimize(lambda x: (x @ H @ x / 2 - x.sum(), H @ x - 1), np.arange(512.0), digits=3)
    assert "ruled out a curvature below -0.0" in result.reason


# No gradient, and nothing at the start to take a scale from


@pytest.mark.parametrize(
    ("fun", "answer"),
    [(lambda x: np.exp(x[0]) - 1 - 2 * x[0], np.log(2)), (lambda x: (x[0] - 3) ** 2 - 9, 3)],
)
def test_x_and_f_are_both_zero_at_the_start(fun, answer):
    result = minimize(fun, [0.0])
    assert result.success and result.x == pytest.approx([answer], rel=1e-4)


@pytest.mark.parametrize("unit", [1e-4, 1e-8])
def test_a_likelihood_whose_scale_is_far_below_the_start(unit):
    z = unit * (5 + np.random.default_rng(0).normal(size=50))
    result = minimize(lambda p: 50 * np.log(p[0]) + z.sum() / p[0], [1.0], bounds=[(0, None)])
    assert result.success and result.x / z.mean() == pytest.approx([1], rel=1e-3)


def test_a_line_through_huge_values():
    t = np.linspace(1, 5, 20)
    result = minimize(lambda p: np.sum((p[0] + p[1] * t - 1e15 * (2 + t)) ** 2), [1.0, 1.0])
    assert result.success and result.x == pytest.approx([2e15, 1e15], rel=1e-4)


@pytest.mark.parametrize("unit", [1e2, 1e4])
def test_a_robust_loss_that_is_nearly_straight_at_the_start(unit):
    rng, X = np.random.default_rng(0), np.vander(np.linspace(1, 2, 30), 3)
    y = X @ (truth := unit * rng.normal(size=3)) + rng.standard_t(2, 30)
    peer = optimize.least_squares(lambda p: X @ p - y, truth, loss="soft_l1", xtol=None)
    result = minimize(lambda p: np.sum(np.hypot(1, X @ p - y) - 1), np.zeros(3))
    assert result.success and result.fun == pytest.approx(peer.cost, rel=1e-4)


def test_a_wide_double_well_from_its_top():
    result = minimize(lambda x: ((x[0] / 1e5) ** 2 - 1) ** 2 + (x[1] - 1) ** 2, [0.0, 0.0])
    assert result.success and abs(result.x) == pytest.approx([1e5, 1], rel=1e-3)


# Large multipliers, corners and far bounds


@pytest.mark.parametrize("unit", [1e6, 1e9, 1e11])
@pytest.mark.filterwarnings("ignore::acacg_nb.ConvergenceWarning")
def test_a_cost_that_is_stated_as_a_constraint(unit):
    cost, needs = np.array([2, 3.5, 8, 1.5]), np.array([10, 8, 10])
    A = np.array([[4, 8, 7, 1.3], [1, 5, 9, 0.1], [15, 11.7, 0.4, 22.6]])
    result = minimize(
        lambda z: (z[4], np.eye(5)[4]),
        [1, 1, 1, 1, unit * cost.sum()],
        bounds=[(0, None)] * 4 + [(None, None)],
        constraints=[
            optimize.LinearConstraint(np.c_[A, np.zeros(3)], needs),
            optimize.LinearConstraint(np.r_[unit * cost, -1], ub=0),
        ],
    )
    is_right = result.fun / unit == pytest.approx(optimize.linprog(cost, -A, -needs).fun)
    assert is_right if result.success else unit > 1e6  # a row that spans nine digits may stall


@pytest.mark.parametrize("entry", [0, 7, 2999])
def test_one_way_down_from_a_corner_of_many_variables(entry):
    d = np.where(np.arange(3000) == entry, -0.5, 1.0)
    result = minimize(lambda x: (d @ x**2 / 2, d * x), np.zeros(3000), prox.Box(0, 1))
    assert result.fun == pytest.approx(-0.25)


def test_a_bound_of_1e20_is_none():
    with warnings.catch_warnings(action="ignore"):
        result = minimize(lambda x: (-x[0], -np.ones(1)), [1.0], bounds=[(0, 1e20)])
    assert result.status is Status.UNBOUNDED


@pytest.mark.parametrize(
    "case",
    [
        ("valleys", "ineq", 500014),  # the model cannot be solved
        ("from a saddle", "factors", 500287),  # rounding hides every gain
        ("no minimum", "trough", 500031),  # and here nearly all of it
        ("planted", "tv2d", 500132),  # the steps stall at 1e9 units from the origin
        ("planted", "qclp", 500008),  # a run that climbs back to its constraints is not unbounded
    ],
)
def test_a_point_that_cannot_be_examined_is_no_success(case):
    assert verdicts.outcome(*case, seconds=3).error <= verdicts.WRONG


def test_linear_rows_do_not_hide_the_pattern_of_a_hessian():
    run = verdicts.outcome("hidden saddles", "corner", 500173)
    assert run.status is Status.CONVERGED and run.error <= verdicts.WRONG


def test_a_wrong_gradient_ends_the_run_though_probes_find_lower_points():
    blur = np.exp(-(((np.arange(120)[:, None] - np.arange(120)) / 4) ** 2))

    def mistaken(x):
        r = (blur @ x - 3 * blur[45]) / 0.2
        return np.log1p(r**2).sum() + x.sum(), 1 - blur @ (2 * r / (1 + r**2)) / 0.2

    with warnings.catch_warnings(action="ignore"):
        result = minimize(mistaken, np.ones(120), prox.NonNegative(), max_iter=4000)
    assert result.status is Status.STALLED


@pytest.mark.parametrize(
    "case",
    [
        ("valleys", "nuclear+l1", 500026),  # the residual is as large as the multipliers
        ("hidden saddles", "corner", 500196),  # a slope of mere rounding leads off the corner
        ("hidden saddles", "ridge", 500126),  # idle variables dilute the way down
        ("planted", "composed_l1", 500210),  # a far answer must not loosen the rows
        ("planted", "tv2d", 710390),  # a small penalty is not excused as an image is
        ("fits and plateaus", "plateau", 710584),  # a convex Hessian does not rule out a plateau
        ("planted", "group+box", 700017),  # every probe of a vertex has the answer 0
        ("planted", "group+box", 700453),
        ("valleys", "simplex+box", 500003),  # rounding at a lifted base is no noise
        ("planted", "blocks", 600016),  # each array has a unit of its own, and a foreign prox
    ],
)
def test_a_rewritten_problem_is_solved(case):
    run = verdicts.outcome(*case)
    assert run.status is Status.CONVERGED and run.error <= verdicts.WRONG


@pytest.mark.parametrize(
    "case",
    [
        ("planted", "lp", 500171),  # at first the penalty is too slight to be felt
        ("valleys", "nuclear+l1", 710045),  # the steps crawl, and the diagonal sees no gain
        ("fits and plateaus", "plateau", 500187),  # a wild probe shows more noise than f has size
    ],
)
def test_a_problem_at_the_limit_of_rounding_gets_no_wrong_verdict(case):
    assert verdicts.outcome(*case).error <= verdicts.WRONG


@pytest.mark.parametrize("unit", [1e-12, 1e-19])
@pytest.mark.parametrize("has_gradient", [True, False])
def test_an_amplitude_far_below_its_start(unit, has_gradient):
    t = np.linspace(0, 5, 40)
    y = np.exp(-0.7 * t) + 0.01 * np.random.default_rng(0).normal(size=40)

    def fun(p):
        r = p[0] * (e := np.exp(-p[1] * t)) - unit * y
        return (r @ r / 2, np.array([e @ r, -p[0] * t * e @ r])) if has_gradient else r @ r / 2

    peer = optimize.least_squares(lambda p: p[0] * np.exp(-p[1] * t) - y, [1, 1])
    result = minimize(fun, [1.0, 1.0])
    assert result.success and result.x / [unit, 1] == pytest.approx(peer.x, rel=1e-4)


def test_a_logarithm_from_the_math_module():
    assert minimize(lambda x: x[0] - 2 * math.log(x[0]), [50.0]).x == pytest.approx([2], rel=1e-5)


def test_separable_classes_say_where_their_minimum_is():
    with pytest.warns(ConvergenceWarning):
        result = solve(traps.separable_classes(np.random.default_rng(0))[0].problem())
    assert "infinity" in result.reason and result.fun < 1e-200


@pytest.mark.parametrize("unit", [1e9, 1e12])
def test_a_group_whose_array_has_other_units(unit):
    rng = np.random.default_rng(1)
    A = rng.normal(size=(30, 9))
    y = A @ [1, 0, 0, -1, 0, 0.5, 0.5, 0, 0] + 0.1 * rng.normal(size=30)

    def run(c):
        def fun(p):
            g = A.T @ (r := A @ np.r_[p[0], p[1] / c] - y)
            return r @ r / 2, (g[:5], g[5:] / c)

        h = prox.Blocks(prox.L1(1), prox.GroupL1(2.5 / c, [0, 0, 1, 1]))
        return minimize(fun, (np.zeros(5), np.zeros(4)), h)

    assert (found := run(unit)).success and found.x[1] / unit == pytest.approx(run(1).x[1])


@pytest.mark.parametrize("n", [2, 3, 5])
@pytest.mark.parametrize("seed", range(4))
def test_a_saddle_in_a_corner_of_oblique_rows(n, seed):
    H, rows = 1 + np.eye(n), np.eye(n) + np.random.default_rng(seed).normal(0, 0.5, (n, n))
    H[0, 1] = H[1, 0] = -3  # in the rows' own terms, the least value is -1, at (1, 1, 0, ...)
    G, box = rows.T @ H @ rows, optimize.LinearConstraint(rows, 0, 1)
    result = minimize(lambda z: (z @ G @ z / 2, G @ z), np.zeros(n), constraints=box)
    assert result.success and result.fun == pytest.approx(-1)


def test_a_steep_fall_inside_a_box_is_bounded():
    result = minimize(lambda x: -np.exp(x[0]), [0.5], bounds=[(0, 200)])
    assert result.success and result.x == pytest.approx([200])


@pytest.mark.parametrize(
    ("model", "unit"),
    [
        (lambda p, t: p[0] * np.exp(-p[1] * t), 1e3),  # at the start f is flat, to the last digit
        (lambda p, t: p[0] * np.exp(-p[1] * t), 1e6),
        (lambda p, t: p[0] * t / (p[1] + t), 1e-9),
    ],
)
def test_a_fit_from_ones_on_an_axis_in_other_units(model, unit):
    t = np.linspace(0.1, 5, 20)
    y = model([2, 0.7], t) + 0.02 * np.random.default_rng(0).normal(size=20)
    least = 2 * optimize.least_squares(lambda p: model(p, t) - y, [1, 1]).cost
    result = minimize(
        lambda p: np.sum((model(p, unit * t) - y) ** 2), [1, 1], bounds=[(0, None)] * 2
    )
    assert result.success and result.fun == pytest.approx(least, rel=1e-4)


# Starts that are special


@pytest.mark.parametrize(
    ("fun", "start", "rows", "lower", "answer"),
    [
        (  # the objective ends as high as it began
            lambda x: (x[0] - 2) ** 2 + (x[1] - 1) ** 2,
            [2, 2],
            lambda x: [2 - x[0] - x[1], x[1] - x[0] ** 2],
            -np.inf,
            [1, 1],
        ),
        (  # the constraint has neither slope nor curvature
            lambda x: x @ np.roll(x, 1),
            [0, 0, 0],
            lambda x: x.prod() - 8,
            0,
            [2, 2, 2],
        ),
    ],
)
def test_a_constrained_run_from_a_special_start(fun, start, rows, lower, answer):
    constraint = optimize.NonlinearConstraint(rows, 0, np.inf)
    result = minimize(fun, start, prox.Box(lower, np.inf), constraints=constraint)
    assert result.success and result.x == pytest.approx(answer, abs=1e-4)


def test_the_one_entry_with_a_slope_never_moves():
    ring = optimize.NonlinearConstraint(
        lambda x: x[:2] @ x[:2], 1, np.inf, lambda x: 2 * x * [1, 1, 0]
    )
    box = optimize.LinearConstraint(np.eye(3), [1, -10, -10], 10)
    result = minimize(lambda x: (x @ x, 2 * x), [1, 2, 3], constraints=[ring, box])
    assert result.success and result.x == pytest.approx([1, 0, 0], abs=1e-4)


@pytest.mark.parametrize("volume", [1, 8, 1e6])
def test_a_huge_step_towards_a_constraint_is_no_endless_fall(volume):
    row = optimize.NonlinearConstraint(np.prod, volume, np.inf)
    with warnings.catch_warnings(action="ignore"):
        result = minimize(
            lambda x: x @ x, [1, 0, 0], prox.NonNegative(), constraints=row, max_iter=1000
        )
    assert result.status not in (Status.UNBOUNDED, Status.INFEASIBLE, Status.MAX_ITER)


def test_a_slope_that_is_left_after_a_steep_wall():
    def fun(x):  # the wall leaves a metric that is far too stiff for the floor
        wall = x[0] + x[1]
        return 1e8 + wall**10 + x[2] ** 2 + x[0], 10 * wall**9 * np.r_[1, 1, 0] + [1, 0, 2 * x[2]]

    with warnings.catch_warnings(action="ignore"):
        assert not minimize(fun, [100.0, 100.0, 1.0], max_iter=300).success


# What the run has left behind


def test_a_step_to_almost_zero_lands_on_a_plateau():
    t = 1e-6 * np.linspace(0, 5, 30)

    def fun(tau):
        r = (decay := np.exp(-t / tau)) - np.exp(-t / 1e-6)
        return r @ r / 2, r @ (decay * t) / tau**2

    result = minimize(fun, [1.0])
    assert result.success and result.x == pytest.approx([1e-6])


@pytest.mark.parametrize(("unit", "idle"), [(1e-12, 300), (1e-20, 0)])
def test_factors_of_tiny_data_leave_a_metric_that_is_far_too_stiff(unit, idle):
    rng = np.random.default_rng
    X = abs(rng(0).standard_normal((12, 2))) @ abs(rng(1).standard_normal((2, 9)))

    def fun(x):
        W, H, rest = x[:24].reshape(12, 2), x[24:42].reshape(2, 9), x[42:] - 1
        R = W @ H / unit - X
        return np.sum(R**2) / 2 + rest @ rest, flat((R @ H.T / unit, W.T @ R / unit, 2 * rest))

    result = minimize(fun, rng(2).random(42 + idle), prox.NonNegative())
    assert result.success and result.fun < 1e-12


@pytest.mark.parametrize(("start", "tol"), [(1e8, 1e-3), (1e12, None)])
def test_a_crawl_along_a_curved_valley_is_no_success(start, tol):
    with warnings.catch_warnings(action="ignore"):
        result = minimize(
            optimize.rosen, [start, start], jac=optimize.rosen_der, tol=tol, max_iter=300
        )
    assert result.status is Status.MAX_ITER


def test_far_humps_are_no_noise():
    def fun(x):  # after GENHUMPS, of CUTEst
        humps = np.sin(20 * x) ** 2
        return humps[:-1] @ humps[1:] + 0.05 * (x[:-1] @ x[:-1] + x[1:] @ x[1:])

    result = minimize(fun, np.r_[-506, np.full(9, -506.2)])
    assert result.success and result.fun - optimize.minimize(fun, result.x, tol=1e-12).fun < 1e-9


@pytest.mark.parametrize("seed", [500_072, 500_270])
def test_a_shifted_penalty_on_rows_keeps_its_kinks(seed):
    run = verdicts.outcome("planted", "composed_l1", seed)
    assert run.status is Status.CONVERGED and run.error < 1e-3 and run.gradients < 100


def test_least_absolute_deviations_agree_with_a_linear_program():
    rng = np.random.default_rng(0)
    b = (A := rng.standard_normal((50, 5))) @ np.arange(5) + rng.standard_cauchy(50)
    h = 3 * prox.Composed(prox.Shifted(prox.Shifted(prox.L1(), b), 1.0), A)
    result = minimize(lambda x: (0.0, 0 * x), np.zeros(5), h)
    dual = optimize.linprog(b + 1, A_eq=A.T, b_eq=np.zeros(5), bounds=(-3, 3))
    assert result.success and result.fun == pytest.approx(-dual.fun, rel=1e-12)


@pytest.mark.parametrize(("shift", "idle"), [(0, 3), (0, 3000), (1e5, 300)])
def test_a_start_on_a_monkey_saddle_among_idle_variables(shift, idle):
    def fun(x):
        (a, b), rest = x[:2] - shift, x[2:] - 1
        q = a * a + b * b
        slope = np.r_[3 * (a * a - b * b) + 4 * a * q, b * (4 * q - 6 * a), 2 * rest]
        return a**3 - 3 * a * b * b + q * q + rest @ rest, slope

    result = minimize(fun, np.r_[shift, shift, np.zeros(idle)])
    assert result.success and result.fun == pytest.approx(-27 / 256)


@pytest.mark.parametrize("bound", [np.inf, 1e20])
def test_a_narrow_well_in_a_plain_gets_no_wrong_verdict(bound):
    unit = np.array([1e-8, 1e6])

    def fun(x):
        z, rest = x[:2] / unit - [3, -2], x[2:] - 1
        return 2 - (e := np.exp(-z @ z)) + rest @ rest, np.r_[2 * z * e / unit, 2 * rest]

    with warnings.catch_warnings(action="ignore"):
        result = minimize(fun, np.zeros(302), prox.Box(-bound, bound))
    assert result.status is not Status.UNBOUNDED
    assert not result.success or result.fun == pytest.approx(1)


def line_by_deviations(span, unit, **settings):
    """The objective on a Unix-time axis, as a multiple of the least; and the status."""
    rng = np.random.default_rng(4)
    y = 5 * (u := rng.uniform(size=200)) + rng.standard_t(2, 200)
    least = -unit * optimize.linprog(-y, A_eq=[u**0, u], b_eq=[0, 0], bounds=(-1, 1)).fun
    h = prox.Composed(prox.Shifted(prox.L1(), unit * y), np.c_[u**0, 1.7e9 + span * u])
    with warnings.catch_warnings(action="ignore"):
        result = minimize(lambda x: (0.0, 0 * x), np.zeros(2), h, **settings)
    return result.fun / least, result.status


@pytest.mark.parametrize(("span", "unit"), [(600, 1), (3600, 1), (86_400, 1e8)])
def test_a_long_slide_is_no_endless_fall_and_a_failure_keeps_its_lowest_point(span, unit):
    ratio, status = line_by_deviations(span, unit, max_iter=500)
    assert status is not Status.UNBOUNDED and ratio == pytest.approx(1, abs=0.02)


def test_a_far_start_does_not_excuse_missing_a_ball():
    rng, far = np.random.default_rng(0), np.linspace(1e10, 1.5e10, 6)
    A, b = rng.standard_normal((15, 6)), rng.standard_normal(15)
    ball = prox.Shifted(prox.Ball(radius := 0.9 * np.linalg.norm(b)), b + A @ far)
    h = prox.Composed(ball, A) + prox.Shifted(prox.L1(), far)
    with warnings.catch_warnings(action="ignore"):
        result = minimize(lambda x: (0.0, 0 * x), 0 * far, h, max_iter=300)
    assert not result.success or np.linalg.norm(A @ (result.x - far) - b) < 1.001 * radius


def test_one_term_of_a_constraint_is_a_staircase_to_short_differences():
    rate = np.array([1e-8, 2])
    row = optimize.NonlinearConstraint(
        lambda x: 1 - np.exp(-rate[0] * x[0]) - np.exp(-rate[1] * x[1]), 0, np.inf
    )
    result = minimize(lambda x: x[0] / 1e8 + x[1], [0, 0], constraints=row)
    assert result.success and result.x == pytest.approx(np.log([1.5, 3]) / rate)


@pytest.mark.parametrize("unit", [1, 1e6, 1e8])
def test_a_mixture_from_two_equal_components(unit):
    rng = np.random.default_rng(0)
    z = unit * np.r_[rng.normal(0, 1, 120), rng.normal(5, 0.6, 80)]

    def fun(p):
        logs = np.log([p[0], 1 - p[0]] / p[3:]) - ((z[:, None] - p[1:3]) / p[3:]) ** 2 / 2
        return -np.logaddexp(*logs.T).sum()

    start, box = [0.5, *[z.mean()] * 2, *[z.std()] * 2], [(0, 1), *[(None, None)] * 2]
    with np.errstate(all="ignore"):
        result = minimize(fun, start, bounds=[*box, (0, None), (0, None)])
    assert result.success and sorted(result.x[1:3] / unit) == pytest.approx([0, 5], abs=0.2)


def test_a_step_of_noise_does_not_shorten_the_probes_at_a_saddle():
    run = verdicts.outcome("from a saddle", "sphere", 820_080)
    assert run.status is Status.CONVERGED and run.error <= verdicts.WRONG
