import pickle
import subprocess
import sys

import numpy as np
import pytest
from scipy import optimize, sparse
from sklearn import datasets
from sklearn.base import clone
from sklearn.model_selection import GridSearchCV
from sklearn.pipeline import make_pipeline
from sklearn.utils.estimator_checks import parametrize_with_checks

from acacg_nb import ConvergenceWarning, Result
from acacg_nb.estimators import NMF, SigmoidSVC

pytestmark = pytest.mark.filterwarnings("error::acacg_nb.ConvergenceWarning")

ESTIMATORS = [SigmoidSVC(), NMF()]
each_estimator = pytest.mark.parametrize("estimator", ESTIMATORS, ids=repr)
IRIS, SPECIES = datasets.load_iris(return_X_y=True)


def answer(model, X):
    return model.transform(X) if hasattr(model, "transform") else model.predict(X)


@parametrize_with_checks(ESTIMATORS)
def test_scikit_learn_checks(estimator, check):
    check(estimator)


@each_estimator
def test_pickle_keeps_the_result(estimator):
    model = clone(estimator).fit(IRIS, SPECIES == 2)
    copy = pickle.loads(pickle.dumps(model))
    assert isinstance(copy.result_, Result)
    assert copy.result_.success
    assert np.array_equal(copy.result_.history.residual, model.result_.history.residual)
    assert np.array_equal(answer(copy, IRIS), answer(model, IRIS))


@each_estimator
@pytest.mark.parametrize("scale", [1e-200, 1e-12, 1e12, 1e200])
def test_the_scale_of_the_data_is_immaterial(estimator, scale):
    expected = answer(clone(estimator).fit(IRIS, SPECIES), IRIS)
    found = answer(clone(estimator).fit(scale * IRIS, SPECIES), scale * IRIS)
    unit = 1 if isinstance(estimator, SigmoidSVC) else scale
    assert np.allclose(found / unit, expected, atol=0.02)


@each_estimator
def test_all_zero_data(estimator):
    X = np.zeros((6, 3))
    assert not answer(clone(estimator).fit(X, [0, 0, 0, 0, 0, 1]), X).any()


@each_estimator
def test_a_fit_cut_short_says_so(estimator):
    with pytest.warns(ConvergenceWarning):
        model = clone(estimator).set_params(max_iter=1).fit(IRIS, SPECIES == 2)
    assert not model.result_.success


def test_ctrl_c_ends_the_fit():
    def interrupted(oracle, y):
        raise KeyboardInterrupt
        yield

    with pytest.raises(KeyboardInterrupt), pytest.warns(ConvergenceWarning):
        SigmoidSVC(method=interrupted).fit(IRIS, SPECIES)


def test_grid_search_over_a_pipeline():
    search = GridSearchCV(make_pipeline(NMF(), SigmoidSVC()), {"nmf__n_components": [1, 2]}, cv=2)
    assert search.fit(IRIS, SPECIES).best_params_ == {"nmf__n_components": 2}


def test_missing_scikit_learn_is_explained():
    code = "import sys; sys.modules['sklearn'] = None; import acacg_nb; import acacg_nb.estimators"
    run = subprocess.run([sys.executable, "-c", code], capture_output=True, text=True)
    assert "ImportError: acacg_nb.estimators needs scikit-learn" in run.stderr


def test_classifier_minimises_its_stated_objective():
    X, y = datasets.load_breast_cancer(return_X_y=True)
    design = np.c_[(X - X.mean(axis=0)) / X.std(axis=0), np.ones(len(y))]
    z = optimize.minimize(
        lambda z: np.mean(1 - np.tanh((2 * y - 1) * (design @ z))) + 0.05 * z @ z, np.zeros(31)
    ).x
    assert np.allclose(SigmoidSVC(0.1).fit(X, y).decision_function(X), design @ z, atol=0.01)


@pytest.mark.parametrize("container", [np.asarray, sparse.csr_matrix, sparse.coo_array])
def test_classifier_with_features_in_different_units(container):
    X, y = datasets.load_wine(return_X_y=True)
    X = X * np.logspace(-9, 9, 13)
    assert SigmoidSVC().fit(container(X[::2]), y[::2]).score(container(X[1::2]), y[1::2]) > 0.9


def test_classifier_keeps_a_small_class_in_sparse_counts():
    rng = np.random.default_rng(0)
    counts = sparse.csr_array(rng.poisson(2 / np.arange(2, 302), (1000, 300)))
    score = counts @ rng.normal(size=300)
    y = score > np.quantile(score, 0.85)
    assert SigmoidSVC().fit(counts, y).predict(counts)[y].mean() > 0.5


@pytest.mark.parametrize("container", [np.asarray, sparse.csr_array])
@pytest.mark.parametrize("rank", [3, 5])
def test_nmf_fits_an_exact_product(container, rank):
    X = np.random.default_rng(0).random((30, 3)) @ np.kron(np.eye(3), [1, 2, 3])
    model = NMF(rank).fit(container(X))
    error = np.linalg.norm(model.inverse_transform(model.transform(container(X))) - X)
    assert error < 1e-4 * np.linalg.norm(X)
