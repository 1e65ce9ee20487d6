"""Calls written for scipy.optimize.minimize."""

import ast
import pickle
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import optimize, sparse

import acacg_nb
from acacg_nb import ConvergenceWarning, Problem, Status, minimize, prox, scipy_method, solve
from acacg_nb.core.oracle import begin
from acacg_nb.methods.registry import METHODS

B = np.array([3.0, -2.0, 0.25, 1.5])


def value(x, b=B, scale=1.0):
    return scale * np.sum((x - b) ** 2) / 2


def gradient(x, b=B, scale=1.0):
    return scale * (x - b)


def both(x, *args):
    return value(x, *args), gradient(x, *args)


@pytest.mark.parametrize("args", [(), (2 * B,), (2 * B, 3.0), 2 * B, 7])
@pytest.mark.parametrize(
    "bounds",
    [
        None,
        [(0, 1), (None, -3), (0.5, None), (None, None)],
        np.array([(0, 1), (-np.inf, -3), (2, 2), (-1, 9)]),
        [(0, 1)],
        optimize.Bounds(0, 1),
        optimize.Bounds([0, -1, 0, 0], np.inf),
    ],
)
def test_args_and_bounds_mean_what_they_mean_to_scipy(args, bounds):
    call = {"args": args, "bounds": bounds}
    expected = optimize.minimize(both, np.zeros(4), jac=True, tol=1e-12, **call)
    for fun, jac in ((both, True), (value, gradient)):
        found = minimize(fun, np.zeros(4), jac=jac, atol=1e-9, **call)
        assert found.success and found.fun == pytest.approx(expected.fun, abs=1e-9)
        assert_allclose(found.x, expected.x, atol=1e-6)


def test_bounds_join_h_and_follow_the_ravelled_matrix():
    pairs = [(0, 1), (-0.5, 0), (1, 2), (None, None)]
    problem = Problem(both, np.zeros((2, 2)), prox.L1(1), args=B.reshape(2, 2), bounds=pairs)
    found = solve(pickle.loads(pickle.dumps(problem)), atol=1e-9)
    assert_allclose(found.x, [[1, -0.5], [1, 0.5]], atol=1e-8)


def test_none_is_no_bound_in_a_box():
    assert prox.Box([0, None], [None, 1]).prox([-5, -5], 1).tolist() == [0, -5]
    assert prox.Box(None, 1).prox([5, -5], 1).tolist() == [1, -5]


def test_maxiter_limits_the_run_and_the_options_are_left_alone():
    options = {"maxiter": 3}
    with pytest.warns(ConvergenceWarning):
        found = minimize(optimize.rosen, [-1.2, 1], jac=optimize.rosen_der, options=options)
    assert (found.status, found.nit, options) == (Status.MAX_ITER, 3, {"maxiter": 3})


@pytest.mark.parametrize(
    ("call", "named"),
    [
        ({"bounds": [(0, 1)] * 3}, "3 pairs, but x has 4"),
        ({"bounds": (0, 1)}, "prox.Box"),
        ({"bounds": ([0] * 4, [1] * 4)}, "prox.Box"),
        ({"bounds": [(1, 0)] * 4}, "bounds is empty"),
        ({"bounds": [(0, 1)] * 4, "h": prox.Box(2, 3)}, "no point"),
        ({"bounds": [(0, 1)] * 4, "x0": (B, B)}, "4 pairs, but x has 8"),
        ({"h": (3,)}, "args="),
        ({"hessp": np.dot}, "gradient alone"),
        ({"maxiter": 5}, "max_iter="),
        ({"options": {"maxiter": -1}}, "maxiter"),
        ({"options": {"gtol": 1e-6}}, "atol="),
        ({"options": {"disp": True}}, "progress=True"),
        ({"method": "L-BFGS-B"}, "auto"),
        ({"jac": "4-point"}, "'3-point'"),
        ({"jac": "2-point"}, "f alone"),
    ],
)
def test_anything_else_names_our_spelling(call, named):
    with pytest.raises((TypeError, ValueError), match=named):
        minimize(**{"fun": both, "x0": np.zeros(4), **call})


def test_constraints_and_their_args_may_be_arrays_and_a_jacobian_one_sparse_row():
    sphere = {
        "type": "eq",
        "fun": lambda x, a, b: x @ x - a + b,
        "jac": lambda x, a, b: sparse.coo_array(2 * x),
        "args": np.array([4.0, 3.0]),
    }
    found = minimize(both, np.ones(4), constraints=np.array([sphere]))
    assert_allclose(found.x, B / np.linalg.norm(B), atol=1e-5)


def test_every_form_of_callback_sees_the_same_points():
    class Falsy(list):
        def __call__(self, it):
            self.append(it.x)

    def run(callback):
        return minimize(optimize.rosen, [0, 0], jac=optimize.rosen_der, callback=callback)

    result = run(expected := Falsy())
    assert len(expected) == result.nit
    seen = []
    for callback in (
        seen.append,
        lambda xk: seen.append(xk.copy()),
        lambda xk: seen.append([xk[0], *xk[1:]]),
        lambda xk: seen.append((2 * xk - np.sin(0 * xk)) / 2),
        lambda xk, state: seen.append(xk + state.fun - optimize.rosen(xk)),
        lambda *, intermediate_result: seen.append(intermediate_result.x),
        lambda intermediate_result: seen.append(intermediate_result["x"]),
    ):
        seen.clear()
        run(callback)
        assert_allclose(np.array(seen), expected, atol=1e-12)


@pytest.mark.filterwarnings("ignore::acacg_nb.ConvergenceWarning")
@pytest.mark.parametrize("method", METHODS)
def test_keep_feasible_is_kept_or_refused(method):
    scales = np.array([1, 0.01, 0.03, 0.1])

    def guarded(x):
        assert abs(x).max() <= 1 + 1e-15
        return scales @ (x - B) ** 2 / 2, scales * (x - B)

    call = {"method": method, "M": 5, "m": 0.1, "diameter": 4, "max_iter": 200}
    try:
        minimize(guarded, np.zeros(4), bounds=optimize.Bounds(-1, 1, keep_feasible=True), **call)
    except ValueError as error:
        assert "keep_feasible" in str(error)
        with pytest.raises(AssertionError):  # so the refusal was needed
            minimize(guarded, np.zeros(4), bounds=[(-1, 1)], **call)


@pytest.mark.parametrize(
    ("x0", "hold"),
    [
        (np.zeros(4), list),
        (np.zeros(4), pd.Series),
        (np.zeros((4, 1)), pd.DataFrame),
        ((np.zeros(2), np.zeros(2)), lambda g: [g[:2], g[2:]]),
        ({"w": np.zeros(4)}, lambda g: {"w": g}),
    ],
)
def test_float32_is_noticed_in_any_container(x0, hold):
    noticed = []
    for kind in ("f4", "f8"):
        problem = Problem(lambda x, kind=kind: (0.0, hold(B.astype(kind))), x0)
        noticed.append(begin(problem).oracle.smooth.single)
    assert noticed == [True, False]


def test_every_message_can_be_printed_on_windows():
    """All strings but docstrings, the patterns that read text files, and the lemmas' formulas."""
    unprintable = []
    for path in Path(acacg_nb.__file__).parent.rglob("*.py"):
        if path.name in ("ids.py", "numbers.py") or path.parent.name == "theory":
            continue
        nodes = list(ast.walk(ast.parse(path.read_text(encoding="utf-8"))))
        docs = {node.value for node in nodes if isinstance(node, ast.Expr)}
        texts = [str(n.value) for n in nodes if isinstance(n, ast.Constant) and n not in docs]
        unprintable += [
            (path.name, text)
            for text in texts
            if text.encode("cp1252", "ignore").decode("cp1252") != text
        ]
    assert not unprintable


def test_scipy_calls_us_and_tol_is_not_the_papers_rule():
    seen, kept = [], []
    call = {"method": scipy_method, "jac": optimize.rosen_der}
    found = optimize.minimize(optimize.rosen, [100, 100], tol=1e-3, callback=seen.append, **call)
    assert isinstance(found, optimize.OptimizeResult) and found.success and found.fun < 1e-8
    assert type(seen[0]) is np.ndarray and len(seen) == found.nit
    assert_allclose(found.jac, optimize.rosen_der(found.x))

    def stop(intermediate_result):
        kept.append(intermediate_result["fun"])
        raise StopIteration

    assert not optimize.minimize(optimize.rosen, [0, 0], callback=stop, **call).success
    assert len(kept) == 1


def test_a_tight_tol_asks_for_more_and_options_reach_us():
    def fun(x):
        return 1e6 * np.cosh(x - B).sum(), 1e6 * np.sinh(x - B)

    call = {"fun": fun, "x0": np.zeros(4), "jac": True, "method": scipy_method}
    # `tol` counts digits, in any units. It is `gtol` that bounds the gradient itself.
    loose, tight = (optimize.minimize(**call, tol=tol) for tol in (10, 0))
    assert tight.success and abs(tight.x - B).max() < 1e-12 and loose.nit < tight.nit
    assert np.linalg.norm(optimize.minimize(**call, options={"gtol": 1e-8}).jac) <= 1e-8
    with pytest.warns(optimize.OptimizeWarning, match="maxcor"):
        options = {"h": prox.L1(1), "maxcor": 3}
        found = optimize.minimize(value, np.zeros(4), method=scipy_method, options=options)
    assert_allclose(found.x, [2, -1, 0, 0.5], atol=1e-6)
    assert optimize.minimize(value, B + 1, method=scipy_method, options={"maxiter": 0}).status == 1


def test_scipys_global_optimisers_call_us():
    def wells(x):
        return (x[0] ** 2 - 1) ** 2 + x[0] / 2 + (x[1] - x[0]) ** 2

    best, box = min(np.roots([4, 0, -4, 0.5]).real), [(-2, 2), (-2, 2)]
    local = {"method": scipy_method, "bounds": box}
    for found in (
        optimize.basinhopping(wells, [0, 0], niter=2, minimizer_kwargs=dict(local), seed=0),
        optimize.dual_annealing(wells, box, maxiter=10, minimizer_kwargs=dict(local), seed=0),
        optimize.shgo(wells, box, minimizer_kwargs={"method": scipy_method}),
    ):
        assert_allclose(found.x, best, atol=1e-5)
    floor = {"type": "ineq", "fun": lambda x: x[0] + 0.8}
    found = optimize.shgo(wells, box, constraints=floor, minimizer_kwargs={"method": scipy_method})
    assert_allclose(found.x, -0.8, atol=1e-5)


def test_the_multipliers_have_the_opposite_sign_to_slsqps():
    given = [{"type": "eq", "fun": lambda x: x.sum()}, {"type": "ineq", "fun": lambda x: x[1]}]
    theirs = optimize.minimize(value, np.zeros(4), method="SLSQP", constraints=given)
    if "multipliers" not in theirs:
        pytest.skip("this SciPy does not report SLSQP's multipliers")
    ours = optimize.minimize(value, np.zeros(4), method=scipy_method, constraints=given)
    assert_allclose(np.concatenate(ours.multipliers), -theirs.multipliers, atol=1e-4)
