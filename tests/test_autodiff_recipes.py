"""Run the very text of the guide's recipes. JAX and PyTorch are optional."""

import json
import re
from pathlib import Path

import numpy as np
import pytest

from acacg_nb import Problem, check_gradient, minimize, prox

GUIDE = Path(__file__).parents[1] / "nbs" / "guide" / "01_autodiff.ipynb"
CELLS = json.loads(GUIDE.read_text(encoding="utf-8"))["cells"]
CODE = ["".join(cell["source"]) for cell in CELLS if cell["cell_type"] == "code"]
PROSE = "".join("".join(cell["source"]) for cell in CELLS if cell["cell_type"] == "markdown")
RECIPES = CODE + re.findall(r"```python\n(.*?)```", PROSE, flags=re.DOTALL)


def run_recipe(library):
    (recipe,) = (text for text in RECIPES if text.startswith(f"import {library}\n"))
    pytest.importorskip(library)
    names = {}
    exec(CODE[0] + "\n" + recipe, names)
    return names


@pytest.mark.parametrize("library", ["autograd", "jax", "torch"])
def test_the_recipe_matches_the_gradient_by_hand(library):
    names = run_recipe(library)
    X, y, w = names["X"], names["y"], np.linspace(-1, 1, 20)

    def by_hand(w):
        r = X @ w - y
        return np.log1p(r**2).sum(), X.T @ (2 * r / (1 + r**2))

    for found, expected in zip(names["fun"](w), by_hand(w), strict=True):
        np.testing.assert_allclose(found, expected, rtol=1e-11)  # float32 would fail
    assert names["result"].success and check_gradient(Problem(names["fun"], w))
    expected = minimize(by_hand, names["w0"], prox.L1(10.0))
    np.testing.assert_allclose(names["result"].x, expected.x, atol=1e-6)


@pytest.mark.parametrize("library", ["autograd", "jax"])
def test_a_tuple_gets_a_tuple_of_gradients(library):
    fun = run_recipe(library)[library].value_and_grad(
        lambda x: ((x[0] - 1) ** 2).sum() + ((x[1] + 2) ** 2).sum()
    )
    matrix, vector = minimize(fun, (np.zeros((2, 2)), np.zeros(3))).x
    np.testing.assert_allclose(np.r_[matrix.ravel(), vector], [1] * 4 + [-2] * 3, atol=1e-6)
