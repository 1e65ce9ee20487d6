"""One test for each special case of the default rule that no other test needs."""

import warnings
from unittest import mock

import numpy as np
import pytest
from scipy.optimize import LinearConstraint, rosen, rosen_der

from acacg_nb import minimize, prox, solve
from acacg_nb.stopping.examination import Examination
from benchmarks import kinds
from benchmarks.hard import squares


def table(m, n):
    rng = np.random.default_rng(0)
    return rng.standard_normal((m, n)), rng.standard_normal(m)


def test_an_entry_that_f_ignores_borrows_its_allowance():
    A, b = table(20, 6)
    result = minimize(
        squares(A * [1, 1, 1, 1, 1, 0], b), np.ones(6), lambda x, step: np.clip(x, -9, 9)
    )
    assert result.reason.startswith("stationary") and result.x[5] == 1


def test_a_noisy_gradient_is_measured_and_named():
    fun, rng = squares(*table(20, 6)), np.random.default_rng(1)
    result = minimize(lambda x: (fun(x)[0], fun(x)[1] + 1e-6 * rng.choice([-1, 1], 6)), np.zeros(6))
    assert result.success and "the error of the gradient" in result.reason
    assert result.x == pytest.approx(np.linalg.lstsq(*table(20, 6), rcond=None)[0], abs=1e-6)


def test_an_image_is_not_asked_for_the_last_digits_of_its_residual():
    image = np.kron(np.eye(3), np.ones((12, 12))) + table(36, 36)[0] / 3
    result = minimize(squares(np.eye(36), image), image, prox.TotalVariation(0.3))
    assert "hardly affects" in result.reason and "escape" not in result.route


def test_a_large_constant_in_f_does_not_hide_a_valley():
    A, b = table(12, 8)
    A[:2] *= 1e4
    fun = squares(A, b := A @ np.ones(8) + b)
    result = minimize(lambda x: (1e17 + fun(x)[0], fun(x)[1]), np.zeros(8))
    assert result.x == pytest.approx(np.linalg.lstsq(A, b, rcond=None)[0], abs=1e-4)


def test_noise_in_f_does_not_keep_the_run_going():
    """Like the error of an adaptive integrator, it is constant over short distances."""

    def fun(x):
        return 1 + rosen(x) + 1e-7 * np.sin(1e3 * np.floor(1e7 * x).sum()), rosen_der(x)

    result = minimize(fun, np.zeros(4), max_iter=2000)
    assert result.success and result.x == pytest.approx(np.ones(4), abs=1e-3)


def test_a_valley_too_deep_for_the_arithmetic_is_no_success():
    case = kinds.make("ball", 7, own_rows=True)
    with warnings.catch_warnings(action="ignore"):
        result = solve(case.problem, max_iter=110)
    assert kinds.error(case, result.x) > 1 and not result.success
    assert result.njev < 10 * result.nit  # not every step is examined


def test_a_run_that_is_refuted_again_and_again_is_not_examined_at_every_step():
    # A nudge of 1e-8 moves this run's gradients between 150 and 380, so count its examinations.
    case, look = kinds.make("group+l1", 5, own_rows=True), Examination.lower_point
    with mock.patch.object(Examination, "lower_point", autospec=True, side_effect=look) as looks:
        for nudge in 1e-9 * np.arange(8):
            assert kinds.error(case, solve(case.problem, x0=case.problem.x0 + nudge).x) < 1e-3
    assert 2 < looks.call_count / 8 < 10  # with no wait between them there are about 35


def test_a_clear_gain_is_pursued_though_the_move_is_short_beside_x():
    case = kinds.make("group+l1", 11, own_rows=True)  # a valley near 1e6 that runs into a kink
    for nudge in 1e-3 * np.random.default_rng(0).standard_normal((10, 6)):
        result = solve(case.problem, x0=case.problem.x0 + nudge)
        assert result.success and kinds.error(case, result.x) < 1e-3


def powell(x):
    p, q, r, s = x[0] + 10 * x[1], x[2] - x[3], x[1] - 2 * x[2], x[0] - x[3]
    gradient = [2 * p + 40 * s**3, 20 * p + 4 * r**3, 10 * q - 8 * r**3, -10 * q - 40 * s**3]
    return p**2 + 5 * q**2 + r**4 + 10 * s**4, np.array(gradient)


def test_refutations_end_at_a_degenerate_minimum_at_zero():
    for nudge in 1e-13 * np.arange(8):
        result = minimize(powell, np.array([3, -1, 0, 1]) * (1 + nudge), max_iter=500)
        assert result.success and abs(result.x).max() < 1e-7


def test_a_valley_is_followed_from_a_very_far_start():
    for rng in map(np.random.default_rng, range(12)):
        A, x = np.linalg.qr(rng.standard_normal((8, 8)))[0], rng.uniform(0.5, 2, 8)
        A[:2] *= 10 ** rng.uniform(0, 5)
        result = minimize(squares(A, A @ x), 1e11 * rng.uniform(0.5, 2, 8))
        assert result.success and result.x == pytest.approx(x, abs=1e-2)


@pytest.mark.parametrize("method", ["auto", "adproxgd"])
def test_a_large_row_is_met_in_its_own_units(method):
    row = LinearConstraint(np.full(400, 100.0), 1e4, 1e4)
    result = minimize(squares(*table(800, 400)), np.zeros(400), constraints=row, method=method)
    assert result.success and result.violation <= 1e-8


def test_an_image_waits_neither_for_its_black_pixels_nor_for_new_units():
    image = np.kron(np.eye(3), np.ones((16, 16))) + table(48, 48)[0] / 3
    result = minimize(squares(np.eye(48), image), image, prox.TotalVariation(0.3))
    assert result.success and result.njev < 2200  # either wait takes it beyond 2,600


def test_a_miss_that_is_allowed_is_not_taken_for_a_gain():
    def steps(seed):
        rng = np.random.default_rng(seed)
        F, mean = rng.normal(0.05, 0.05, (1000, 5)), rng.normal(0.06, 0.03, 1000)
        sectors = rng.integers(10, size=1000) == np.arange(10)[:, None]
        rows = [LinearConstraint(np.ones(1000), 1, 1), LinearConstraint(sectors, 0.08, 0.12)]

        def fun(w):
            risk = 10 * F @ (w @ F) + w
            return w @ risk / 2 - mean @ w, risk - mean

        result = minimize(fun, np.full(1000, 1e-3), prox.Box(0, 0.01), constraints=rows)
        assert result.success and result.violation < 1e-8
        return result.nit

    assert sum(map(steps, range(6))) < 720  # waiting for such gains takes over 800
