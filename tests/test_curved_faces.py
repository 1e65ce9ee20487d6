"""Saddles on a sphere, and in the corners of sets of matrices, are not called converged."""

import numpy as np
import pytest

from acacg_nb import minimize, prox


def across(n):
    """A unit vector that is orthogonal to the ones."""
    return np.r_[1, -1, np.zeros(n - 2)] / 2**0.5


@pytest.mark.parametrize("n", [20, 100, 200])
@pytest.mark.parametrize("h", [prox.Ball(1.0), prox.Stiefel()])
def test_a_start_at_the_second_eigenvector_of_a_matrix_of_low_rank(h, n):
    A = np.full((n, n), 1 / n) + 2 * np.outer(across(n), across(n))
    result = minimize(lambda x: (-np.vdot(x, A @ x), -2 * A @ x), np.ones((n, 1)), h)
    assert result.success and result.fun == pytest.approx(-2)


@pytest.mark.parametrize("n", [3, 4, 10])
def test_the_null_space_of_the_gradient_leads_out_of_the_tip_of_the_semidefinite_cone(n):
    W = np.outer(across(n), across(n))

    def f(X):  # along t W this is t⁴ - t²/2
        square, along = np.vdot(X, X), np.vdot(W, X)
        return X.sum() + square / 2 - along**2 + square**2, 1 + X - 2 * along * W + 4 * square * X

    result = minimize(f, np.zeros((n, n)), prox.PSDCone())
    assert result.success and result.fun == pytest.approx(-1 / 16)


@pytest.mark.parametrize("seed", range(10))
@pytest.mark.parametrize("h", [prox.Rank(1), prox.Sparse(4)])
def test_zero_is_left_if_the_set_holds_a_direction_that_bends_down(h, seed):
    rng = np.random.default_rng(seed)
    W, B = h.prox(rng.standard_normal((4, 4)), 1.0).ravel(), rng.standard_normal((16, 16))
    W /= np.linalg.norm(W)
    H = B + B.T
    H -= (W @ H @ W + 2) * np.outer(W, W)  # so f reaches -1 along W

    def f(X):
        x = X.ravel()
        return x @ H @ x / 2 + (x @ x) ** 2 / 4, (H @ x + (x @ x) * x).reshape(4, 4)

    result = minimize(f, np.zeros((4, 4)), h)
    assert result.success and result.fun < -0.1
