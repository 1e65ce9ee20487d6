"""jac="torch", "jax" and "autograd".

Importing PyTorch or JAX takes seconds, so one test runs all the checks of a library.
"""

import json
import re
from importlib import import_module
from pathlib import Path

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import optimize
from scipy.optimize import NonlinearConstraint

from acacg_nb import Problem, Status, certify, check_gradient, minimize, prox, solve

GUIDE = Path(__file__).parents[1] / "nbs" / "guide" / "01_autodiff.ipynb"
CELLS = json.loads(GUIDE.read_text(encoding="utf-8"))["cells"]
CODE = ["".join(cell["source"]) for cell in CELLS if cell["cell_type"] == "code"]
PROSE = "".join("".join(cell["source"]) for cell in CELLS if cell["cell_type"] == "markdown")
RECIPES = CODE + re.findall(r"```python\n(.*?)```", PROSE, flags=re.DOTALL)
B = np.array([3.0, -4.0, 0.25])


def the_guides_recipe_finds_what_a_gradient_by_hand_finds(library):
    (recipe,) = (text for text in RECIPES if text.startswith(f"import {library}"))
    exec(CODE[0] + "\n" + recipe, names := {})
    X, y = np.c_[names["X"], np.ones(200)], names["y"]

    def by_hand(w):
        r = X @ w - y
        return np.log1p(r**2).sum(), X.T @ (2 * r / (1 + r**2))

    expected = minimize(by_hand, np.zeros(9), prox.L1([10] * 8 + [0]))
    assert names["result"].success and "float32" not in names["result"].message
    assert names["result"].fun == pytest.approx(expected.fun, rel=1e-9)


def arrays_go_in_and_come_out(library, xp):
    b, x0, seen = xp.asarray(B), xp.asarray(np.ones(3)), []
    problem = Problem(lambda x, b: ((x - b) ** 2).sum() / 2, x0, prox.L1(1), library, args=(b,))
    result = solve(problem, callback=lambda it: seen.append(it.x))
    assert type(result.x) is type(result.v) is type(seen[-1]) is type(b)
    assert_allclose(np.asarray(result.x), [2, -3, 0], atol=1e-6)
    assert np.asarray(x0).tolist() == [1, 1, 1]
    assert check_gradient(problem) and certify(problem, result.x) < 1e-5
    assert solve(problem, x0=result).nit <= result.nit
    stopped = solve(problem, "pg", atol=0, callback=lambda it: it.x.sum() < 9)
    assert stopped.nit == 1 and stopped.status is Status.CALLBACK


def constraints_are_differentiated(library, xp):
    b = xp.asarray(B)
    both = NonlinearConstraint(lambda x: [(x**2).sum(), x[2]], [1, 0], [1, 0])
    result = minimize(lambda x: ((x - b) ** 2).sum(), np.ones(3), jac=library, constraints=both)
    assert result.success and "estimate" not in result.message
    assert_allclose(np.asarray(result.x), [0.6, -0.8, 0], atol=1e-5)
    assert_allclose(result.multipliers[0], [4, 0.5], atol=1e-4)


def complex_trees_have_the_right_gradient(library, xp):
    start = {"z": np.array([1 + 1j]), "layers": [(np.ones((1, 2)), 0.0)], "unused": 2.0}
    circle = {"type": "eq", "fun": lambda p: (abs(p["z"]) ** 2).sum() - 1}

    def loss(p):
        ((W, c),) = p["layers"]
        return (abs(p["z"] - (3 - 4j)) ** 2).sum() + ((W - 2) ** 2).sum() + (c + 1) ** 2

    result = minimize(loss, start, jac=library, constraints=circle)
    assert result.success and result.fun == pytest.approx(16, abs=1e-4)
    assert_allclose(np.asarray(result.x["z"]), [0.6 - 0.8j], atol=1e-5)


def a_loss_may_branch_and_must_be_a_number(library, xp):
    def huber(x):
        return (x[0] - 1) ** 2 / 2 if abs(x[0] - 1) < 1 else abs(x[0] - 1) - 0.5

    assert_allclose(np.asarray(minimize(huber, [3.5], jac=library).x), [1], atol=1e-5)
    for wrong in (lambda x: x**2, lambda x: ((x**2).sum(), 2 * x)):
        with pytest.raises(TypeError, match="one number"):
            minimize(wrong, B, jac=library)


def float32_stays_and_is_reported(library, xp):
    b = xp.asarray(B.astype("f4"))
    result = minimize(lambda x: xp.cosh(x - b).sum(), 0 * b, jac=library)
    assert result.success and "float32" in result.message and result.x.dtype == b.dtype
    assert_allclose(np.asarray(result.x), B, atol=1e-3)


def a_module_is_copied_and_frozen_parameters_stay(torch):
    model = torch.nn.Sequential(torch.nn.Linear(3, 1)).double()
    model[0].bias.requires_grad_(False).zero_()
    before, b, eye = model[0].weight.clone(), torch.tensor(B), torch.eye(3).double()
    h = prox.Blocks({"0.weight": prox.L1(1)})
    fitted = minimize(lambda m: ((m(eye)[:, 0] - b) ** 2).sum() / 2, model, h, "torch").x
    assert_allclose(fitted(eye).detach()[:, 0], [2, -3, 0], atol=1e-6)
    assert torch.equal(model[0].weight, before) and model[0].weight.grad is None
    with pytest.raises(ValueError, match="no path"):
        minimize(lambda _: model(eye).sum(), model, jac="torch")
    for x0 in (model, {"w": model[0].weight}):
        with pytest.raises(TypeError, match="jac='torch'"):
            minimize(torch.sum, x0)
    assert type(minimize(lambda x: (x @ x, 2 * x), b).x) is np.ndarray


def jax_compiles_once():
    traces = []
    result = minimize(lambda x: traces.append(x) or ((x - B) ** 4 + x**2).sum(), 0 * B, jac="jax")
    assert len(traces) == 1 < result.njev


@pytest.mark.parametrize("library", ["autograd", "jax", "torch"])
def test_a_library_supplies_the_gradient(library):
    module = pytest.importorskip(library)
    xp = module if library == "torch" else import_module(f"{library}.numpy")
    the_guides_recipe_finds_what_a_gradient_by_hand_finds(library)  # turns on float64 in JAX
    arrays_go_in_and_come_out(library, xp)
    constraints_are_differentiated(library, xp)
    complex_trees_have_the_right_gradient(library, xp)
    a_loss_may_branch_and_must_be_a_number(library, xp)
    if library != "autograd":
        float32_stays_and_is_reported(library, xp)
    if library == "torch":
        a_module_is_copied_and_frozen_parameters_stay(module)
    if library == "jax":
        jax_compiles_once()


@pytest.mark.parametrize("name", ["autograd", "torch", "jax"])
def test_a_library_finds_the_sparsity_of_a_constraint(name):
    """A pendulum that starts at rest, so that some rows hold entries which never move."""
    xp = pytest.importorskip({"autograd": "autograd.numpy", "jax": "jax.numpy"}.get(name, name))
    if name == "jax":
        pytest.importorskip("jax").config.update("jax_enable_x64", True)
    n, dt = 40, 0.1

    def motion(p, xp=xp):
        a, w, u = p["angle"], p["speed"], p["push"]
        steps = a[1:] - a[:-1] - dt * w[1:], w[1:] - w[:-1] - dt * (u - xp.sin(a[:-1]))
        return xp.concatenate([*steps, a[:1], w[:1], a[-1:] - 2, w[-1:]])

    start = {"angle": np.linspace(0, 2, n + 1), "speed": np.zeros(n + 1), "push": np.zeros(n)}
    rows = {"type": "eq", "fun": motion}
    problem = Problem(lambda p: (p["push"] ** 2).sum(), start, jac=name, constraints=rows)
    x = np.concatenate(list(start.values()))

    def plain(x):
        return motion(dict(zip(start, np.split(x, [n + 1, 2 * n + 2]), strict=True)), np)

    J = problem.constraints[0].at(x + 0.1)[1]
    assert J.nnz < 4 * J.shape[0]
    assert J.toarray() == pytest.approx(optimize.approx_fprime(x + 0.1, plain), abs=1e-6)
    rows, cost = {"type": "eq", "fun": plain}, lambda x: x[-n:] @ x[-n:]
    peer = optimize.minimize(cost, x, method="SLSQP", constraints=rows, tol=1e-9)
    result = solve(problem)
    assert result.success and float(result.fun) == pytest.approx(peer.fun, rel=1e-5)
