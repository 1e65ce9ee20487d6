"""The prox in a diagonal metric: against CVXPY, and by its optimality condition in any units."""

import cvxpy as cp
import numpy as np
import pytest
from numpy.testing import assert_allclose

from acacg_nb import prox

SHAPE = (3, 4)
W = np.arange(12).reshape(SHAPE) % 3 / 4


def rows(u):
    return cp.sum(cp.norm(u, axis=1))


TERMS = {
    "zero": (prox.Zero(), lambda u: 0),
    "l1": (prox.L1(W), lambda u: cp.sum(cp.multiply(W, cp.abs(u)))),
    "net": (3 * prox.ElasticNet(0.1, 1), lambda u: 0.3 * cp.abs(u).sum() + 1.5 * cp.sum_squares(u)),
    "positive": (prox.NonNegative(), lambda u: [u >= 0]),
    "box": (prox.Box(0.1 - W / 2, 0.4), lambda u: [u >= 0.1 - W / 2, u <= 0.4]),
    "groups": (2 * prox.GroupL1(0.5), rows),
    "uneven": (prox.GroupL1([1, 0, 0.3]), lambda u: [1, 0, 0.3] @ cp.norm(u, axis=1)),
    "entropy": (prox.Entropy(0.3), lambda u: -0.3 * cp.sum(cp.entr(u))),
    "costs": (prox.Shifted(prox.L1(0.5), W), lambda u: 0.5 * cp.abs(u - W).sum()),
    "near": (prox.Shifted(prox.Ball(), W), lambda u: [cp.norm(u - W, "fro") <= 1]),
    "band": (prox.Shifted(prox.Box(-0.1, 0.2), W), lambda u: [u >= W - 0.1, u <= W + 0.2]),
    "ball": (prox.Ball(0.8), lambda u: [cp.norm(u, "fro") <= 0.8]),
    "l1ball": (prox.L1Ball(1.2), lambda u: [cp.abs(u).sum() <= 1.2]),
    "simplex": (prox.Simplex(1.1), lambda u: [u >= 0, cp.sum(u) == 1.1]),
    "columns": (prox.Simplex(axis=0), lambda u: [u >= 0, cp.sum(u, axis=0) == 1]),
}
SUMS = [
    *TERMS,
    *("l1 box net", "groups l1", "groups positive net", "ball l1", "ball box l1", "l1ball box l1"),
    *("simplex box", "columns box l1", "simplex net", "uneven l1", "costs box", "near box"),
    *("band l1", "entropy simplex", "columns entropy", "entropy box net"),
]


def total(names):
    return sum(TERMS[name][0] for name in names.split())


@pytest.mark.parametrize("names", SUMS)
def test_against_cvxpy(names):
    rng = np.random.default_rng(0)
    h, w, d = total(names), rng.normal(0.3, 1, SHAPE), 10 ** rng.uniform(-1, 1, SHAPE)
    u = cp.Variable(SHAPE)
    pieces = [TERMS[name][1](u) for name in names.split()]
    distance = cp.sum(cp.multiply(d, cp.square(u - w))) / 1.4
    value = distance + sum(p for p in pieces if not isinstance(p, list))
    limits = [c for p in pieces if isinstance(p, list) for c in p]
    least = cp.Problem(cp.Minimize(value), limits).solve("CLARABEL")
    found = h.in_metric(w, d.ravel())(w, 0.7)
    assert_allclose(found.x, u.value, atol=1e-3)
    assert found.value == pytest.approx(h(found.x))
    assert found.value + np.sum(d * (found.x - w) ** 2) / 1.4 == pytest.approx(least, abs=1e-6)


@pytest.mark.parametrize("names", SUMS)
def test_a_planted_answer_is_found_in_any_units(names):
    """The plain prox gives y and a subgradient s there. Then y is the answer at y + step s / d."""
    h, rng = total(names), np.random.default_rng(1)
    for _ in range(40):
        z, d = rng.normal(0.2, 0.7, SHAPE), 10 ** rng.uniform(-8, 8, SHAPE)
        y, step = h.prox(z, 1.0), 10 ** rng.uniform(-3, 3)
        w = y + step * (z - y) / d
        found = h.in_metric(w, d.ravel())(w, step)
        assert found.value == pytest.approx(h(found.x))
        # A prox is nonexpansive in its metric, so this bounds the effect of rounding w and s.
        rounding = 1e-14 * np.linalg.norm(np.sqrt(d) * (abs(w) + abs(y) + step / d))
        assert np.linalg.norm(np.sqrt(d) * (found.x - y)) <= rounding
        assert not found.x[y == 0].any()


def test_blocks_share_out_the_weights():
    w = (np.array([3.0, 4.0]), np.array(5.0), np.array([[2.0, 1.0]]))
    h = prox.Blocks(prox.L1(1), None, prox.Simplex())
    found = h.in_metric(w, np.array([1, 0.5, 7, 1, 3]))(w, 1.0)
    assert_allclose(np.concatenate(found.x, axis=None), [2, 2, 5, 0.5, 0.5])
    assert found.value == 4


def test_a_block_with_no_prox_in_a_metric_takes_one_weight():
    w, h = (np.array([3.0, 4.0]), np.diag([3.0, 0.1])), prox.Blocks(prox.L1(1), prox.NuclearNorm(1))
    weights = h.evened(w, np.array([1, 0.5, 1, 4, 4, 1]))
    assert_allclose(weights, [1, 0.5, 2, 2, 2, 2])
    found = h.in_metric(w, weights)(w, 1.0)
    assert_allclose(np.concatenate(found.x, axis=None), [2, 2, 2.5, 0, 0, 0])


def test_no_claim_without_a_rule():
    class Doubled(prox.Ball):
        def project(self, x):
            return 2 * super().project(x / 2)

    x, d = np.ones(SHAPE), np.ones(12)
    for h in (
        Doubled(),
        prox.NuclearNorm(1.0),
        prox.GroupL1() + prox.Ball(),  # their plain proxes compose, but not these
        prox.GroupL1() + prox.GroupL1(1, np.zeros(12)) + prox.ElasticNet(0, 1),
        prox.GroupL1() + prox.Simplex(),
    ):
        assert h.in_metric(x, d) is None
    assert prox.Blocks(prox.L1(), Doubled()).in_metric((x, x), np.arange(1.0, 25)) is None
    for names in ("zero", "l1", "groups", "ball", "l1ball", "l1ball l1"):
        assert total(names).in_metric(x + 1j, np.ones(24)) is None
