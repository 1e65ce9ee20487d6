"""The textbook oracles: plain NumPy arrays, and a full decomposition wherever one is needed.

Each function takes a problem of one family, reads its data, and returns ``(fun, prox, h)``:
``fun(x)`` gives the value and the gradient, ``prox(x, step)`` the proximal point, and ``h(x)`` the
convex term at a point of its domain. `start` gives the problem's start as such an array.
"""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

Array = NDArray[np.float64]


class Oracles(NamedTuple):
    fun: Callable[[Array], tuple[float, Array]]
    prox: Callable[[Array, float], Array]
    h: Callable[[Array], float]


def start(problem: Any) -> Array:
    """The start as one dense array; a pair of p x p matrices gets the shape (2, p, p)."""
    return np.array(problem.x0)


def project_fantope(W: Array, rank: int) -> Array:
    """The nearest symmetric matrix with eigenvalues in [0, 1] that sum to `rank`."""
    values, vectors = np.linalg.eigh((W + W.T) / 2)
    values = values - values[-rank]
    knots = np.concatenate([values, values - 1])
    knots = np.sort(knots[(knots >= -1) & (knots <= 0)])[::-1]
    sums = np.clip(values[values > -1] - knots[:, None], 0, 1).sum(axis=1)
    weights = np.clip(values - np.interp(rank, sums, knots), 0, 1)
    kept = weights > 0
    return np.asarray(vectors[:, kept] * weights[kept] @ vectors[:, kept].T)


def qp(problem: Any) -> Oracles:
    """The quadratic over the spectraplex, which is the Fantope of rank one."""
    K, target, weights = problem.fun.K, problem.fun.target, problem.fun.weights
    K_transposed = K.T

    def fun(Z: Array) -> tuple[float, Array]:
        misfit = K @ Z.ravel() - target
        return misfit @ (weights * misfit) / 2, (K_transposed @ (weights * misfit)).reshape(Z.shape)

    return Oracles(fun, lambda W, step: project_fantope(W, 1), lambda Z: 0.0)


def sparse_pca(problem: Any) -> Oracles:
    """Sparse PCA, on an array of shape (2, p, p) that holds X and Y."""
    f, rank = problem.fun, problem.h.parts[0].rank
    cov, lam, b, mu, beta = f.cov, f.lam, f.b, f.mu, f.beta

    def fun(x: Array) -> tuple[float, Array]:
        X, Y = x
        gap, c = X - Y, np.clip(Y, -b * lam, b * lam)
        value = -np.vdot(cov, X) + mu * np.vdot(X, X) / 2 + beta * np.vdot(gap, gap) / 2
        value += (np.vdot(c, c) / 2 - np.vdot(c, Y)) / b
        return float(value), np.stack([mu * X - cov + beta * gap, -c / b - beta * gap])

    def prox(x: Array, step: float) -> Array:
        return np.stack(
            [project_fantope(x[0], rank), x[1] - np.clip(x[1], -step * lam, step * lam)]
        )

    return Oracles(fun, prox, lambda x: float(lam * np.abs(x[1]).sum()))


def matrix_completion(problem: Any) -> Oracles:
    """Log-sum matrix completion, with a full SVD for each gradient and each prox."""
    f, radius = problem.fun, problem.h.radius or np.inf
    where, weight, theta = (f.pattern.rows, f.pattern.columns), f.weight, f.theta

    def fun(Z: Array) -> tuple[float, Array]:
        U, s, Vt = np.linalg.svd(Z, full_matrices=False)
        misfit = Z[where] - f.values
        gradient = U * (weight / (theta + s) - weight / theta) @ Vt
        gradient[where] += misfit
        return misfit @ misfit / 2 + weight * (np.log1p(s / theta) - s / theta).sum(), gradient

    def prox(W: Array, step: float) -> Array:
        U, s, Vt = np.linalg.svd(W, full_matrices=False)
        s = s[s > step * weight / theta] - step * weight / theta
        s /= max(1, np.linalg.norm(s) / radius)
        return np.asarray(U[:, : s.size] * s @ Vt[: s.size])

    return Oracles(fun, prox, lambda Z: weight / theta * float(np.linalg.norm(Z, "nuc")))
