"""MatrixCompleter on tables of measurements and of ratings."""

import os
from pathlib import Path

import numpy as np
import pandas as pd
import polars as pl
import pytest
from scipy import sparse
from sklearn import config_context, datasets
from sklearn.experimental import enable_iterative_imputer  # noqa: F401
from sklearn.impute import IterativeImputer
from sklearn.model_selection import GridSearchCV
from sklearn.utils.estimator_checks import check_dataframe_column_names_consistency

from acacg_nb import solve
from acacg_nb.data import Ratings, read_ratings
from acacg_nb.estimators import MatrixCompleter
from acacg_nb.estimators.offsets_and_factors import Objective, matrix_problem, path, polish

pytestmark = pytest.mark.filterwarnings("error::UserWarning")


def with_gaps(table, share):
    return np.where(np.random.default_rng(1).random(table.shape) < share, np.nan, table)


def low_rank(noise=0.0):
    rng = np.random.default_rng(0)
    return 3 + rng.normal(size=(40, 2)) @ rng.normal(size=(2, 30)) + rng.normal(0, noise, (40, 30))


def stored(table):
    known = np.nonzero(~np.isnan(table))
    return sparse.csr_array((table[known], known), shape=table.shape)


@pytest.mark.parametrize("units", [1, np.logspace(-6, 6, 30)])
def test_completer_recovers_old_and_new_rows(units):
    truth = low_rank() * units
    table = with_gaps(truth, 0.3)
    filled = MatrixCompleter().fit(table[:35]).transform(table)
    assert np.array_equal(filled[~np.isnan(table)], table[~np.isnan(table)])
    assert np.abs((filled - truth) / units).max() < 0.1


def test_completer_takes_every_kind_of_table():
    table = with_gaps(low_rank(0.3).round(), 0.3)
    assert (table == 0).any()  # a stored zero is an observation
    known, (i, j) = np.nonzero(~np.isnan(table)), np.nonzero(np.isnan(table))
    matrix = sparse.csr_array((table[known], known), shape=table.shape)
    users, items = np.arange(100, 140), np.array([f"film {k}" for k in range(30)])
    expected = MatrixCompleter(0.2).fit_transform(table)[i, j]
    for X, ids in [
        (matrix, (i, j)),
        (pd.DataFrame(table, users, items).astype("Float64"), (users[i].astype(str), items[j])),
        (Ratings(matrix, users.astype(str), items), (1.0 * users[i], items[j])),
    ]:
        model = MatrixCompleter(0.2).fit(X)
        assert np.allclose(model.transform(X)[i, j], expected)
        assert np.allclose(model.predict_pairs(*ids), expected, atol=0.01)


@pytest.mark.parametrize("standardize", [True, False])
def test_completer_with_empty_rows_and_unseen_ids(standardize):
    table = with_gaps(low_rank(0.3), 0.3)
    table[0], table[:, 0], table[2:, 1], table[1, 1] = np.nan, np.nan, np.nan, 3
    model = MatrixCompleter(0.2, standardize=standardize).fit(table)
    filled = model.transform(table)
    assert np.isnan(filled[:, 0]).all() and np.isfinite(filled[:, 1:]).all()
    assert np.isnan(model.predict_pairs([3], [0])) and 0 not in model.recommend(0, 30).index
    with pytest.warns(UserWarning, match="not seen in fit: 'new'"):
        user, item, neither = model.predict_pairs(["new", 0, "new"], [5, "new", "new"])
    assert user == pytest.approx(filled[0, 5]) and np.isnan(neither)
    assert item == pytest.approx(np.nan if standardize else np.nanmean(table), nan_ok=True)
    later = np.c_[np.full(40, 1e6), table[:, 1:]]  # says nothing about the other columns
    assert np.allclose(model.transform(later), np.c_[later[:, 0], filled[:, 1:]])
    assert model.score(later) == model.score(table)


def test_a_query_with_no_known_id_is_refused():
    model = MatrixCompleter(0.5).fit(FRAME)
    with pytest.raises(ValueError, match="swapped"):
        model.predict_pairs([1, 2], [190, 191])
    assert model.predict_pairs([], []).size == 0


def test_a_query_with_one_side_unknown_is_refused():
    model = MatrixCompleter(0.5).fit(FRAME)
    for users, items in (["0190", "0191"], [1, 2]), ([190, 191], iter(["01", "02"])):
        with pytest.raises(ValueError, match=r"spelt otherwise.*None"):
            model.predict_pairs(users, items)
    with pytest.warns(UserWarning, match="counts as average"):
        average = model.predict_pairs([None, None], [1, 2])
    assert np.allclose(average, model.recommend(None, 30)[[1, 2]])


def test_a_newcomer_who_rated_nothing_known_gets_no_recommendation():
    later = pd.DataFrame({"user": [7, 8], "item": [1, 99], "rating": [5, 4]})
    model = MatrixCompleter(0.5).fit(FRAME)
    with pytest.warns(UserWarning, match="99"), pytest.raises(ValueError, match="8 rated no item"):
        model.recommend(8, ratings=later)


def test_a_few_columns_of_the_training_grid_are_a_grid():
    later = pd.DataFrame([[5, 4, 3], [5, 2, 1]], columns=[30, 29, 28])
    assert np.array_equal(MatrixCompleter(0.5).fit(FRAME).transform(later)[:, :3], later)


def test_grid_search_picks_a_sound_penalty():
    search = GridSearchCV(MatrixCompleter(), {"penalty": [1, 0.1]}, cv=2)
    assert search.fit(with_gaps(low_rank(0.3), 0.3)).best_params_ == {"penalty": 0.1}
    offsets_alone, best = -search.cv_results_["mean_test_score"]
    assert 0.3 < best < offsets_alone / 2  # an honest score cannot beat the noise


def test_completer_on_movielens():
    folder = Path(os.environ.get("ACACG_DATA", "."), "ml-100k")
    if not (folder / "u1.base").is_file():
        pytest.skip("needs the real data: set ACACG_DATA")
    test = read_ratings(folder / "u1.test")
    known = test.matrix.tocoo()
    model = MatrixCompleter().fit(read_ratings(folder / "u1.base"))
    with pytest.warns(UserWarning, match="These items were not seen"):
        predicted = model.predict_pairs(test.users[known.row], test.items[known.col])
    assert np.sqrt(np.mean((predicted - known.data) ** 2)) <= 0.925


def test_completer_refuses_a_repeated_pair():
    table = sparse.coo_array(([1.0, 2.0, 3.0], ([0, 0, 1], [1, 1, 0])))
    with pytest.raises(ValueError, match="repeated"):
        MatrixCompleter().fit(table)


def test_the_factors_solve_the_stated_problem():
    """The slow twin: dense proximal gradient steps, written from the formula."""
    table = with_gaps(low_rank(0.5) - 3, np.linspace(0.1, 0.8, 30))
    objective, seen, penalty = Objective(stored(table)), ~np.isnan(table), 0.3
    *_, (_, x) = path(objective, 1000, penalty)
    x = polish(objective, x, penalty, 1e-7, 1000)
    lam, theta = objective.constants(penalty)
    d, e = (((n + 1) / (n.mean() + 1)) ** -0.25 for n in (seen.sum(axis=1), seen.sum(axis=0)))
    W, Z, a, b = np.outer(d, e), np.zeros(seen.shape), np.zeros((40, 1)), np.zeros(30)
    for _ in range(600):
        a = np.nansum(table - W * Z - b, axis=1, keepdims=True) / (seen.sum(axis=1)[:, None] + 5)
        b = np.nansum(table - W * Z - a, axis=0) / (seen.sum(axis=0) + 5 * (2 * penalty) ** 2)
        slopes = lam * theta / (theta + np.linalg.svd(Z, compute_uv=False))
        U, s, Vt = np.linalg.svd(Z - W * np.nan_to_num(a + b + W * Z - table) / 2, False)
        Z = U * np.maximum(s - slopes / 2, 0) @ Vt
    assert np.allclose(x.U @ x.V.T, Z, atol=1e-3) and np.allclose(x.b, b, atol=1e-3)
    problem = matrix_problem(objective, x, penalty)
    assert np.allclose(solve(problem, "ac", x0=0 * problem.x0, atol=1e-5).x, Z, atol=1e-3)


def narrow_tables():
    rng = np.random.default_rng(0)
    factor, noise = rng.normal(size=(200, 1)), rng.normal(size=(200, 6))
    return {
        "two columns": [5, 1] + factor * [1, 3] + 0.1 * noise[:, :2],
        "one factor": factor * [1, 2, -1, 0.5] + 0.05 * noise[:, :4],
        "uneven noise": factor + noise * [0.01, 0.01, 0.3, 1, 1, 3],
        "a total": np.c_[noise[:, :4], noise[:, :4].sum(axis=1) + 0.02 * factor[:, 0]],
        "iris": datasets.load_iris().data,
        "tumours": datasets.load_breast_cancer().data[:200, :6],
    }


@pytest.mark.parametrize("name", narrow_tables())
@pytest.mark.parametrize("one_column", [True, False])
def test_narrow_tables_are_filled_as_well_as_by_regression(name, one_column):
    truth = narrow_tables()[name]
    table = with_gaps(truth, 0.2 * (np.arange(truth.shape[1]) == 1) if one_column else 0.15)
    ours, theirs = (
        np.linalg.norm((imputer.fit_transform(table) - truth) / truth.std(axis=0))
        for imputer in (MatrixCompleter(), IterativeImputer(max_iter=100))
    )
    assert ours < 1.25 * theirs


@pytest.mark.parametrize("standardize", [True, False])
@pytest.mark.parametrize("rows", [8, 40])
def test_a_constant_column_stays_constant(standardize, rows):
    table = with_gaps(np.c_[low_rank(0.3)[:rows, :6], np.full(rows, 7)], 0.25)
    model = MatrixCompleter(0.3, standardize=standardize)
    filled = model.fit_transform(table)
    assert np.isnan(table[:, 6]).any() and np.allclose(filled[:, 6], 7)
    assert np.allclose(filled[:, :6], model.fit_transform(table[:, :6]), atol=0.1)


def test_three_equal_ratings_are_not_a_constant():
    table = with_gaps(low_rank(1.0), 0.3)
    table[:, 0] = np.where(np.arange(40) < 3, 8, np.nan)
    assert MatrixCompleter(0.5).fit_transform(table)[3:, 0].mean() < 7


def test_bounds_clip_the_predictions_and_spare_the_data():
    table, most = with_gaps(low_rank(0.3), 0.3), np.linspace(3, 5, 30)
    free, gaps = MatrixCompleter(0.2).fit_transform(table), np.isnan(table)
    model = MatrixCompleter(0.2, min_value=2, max_value=most).fit(table)
    assert np.array_equal(model.transform(table), np.where(gaps, free.clip(2, most), table))
    assert np.allclose(model.predict_pairs(*gaps.nonzero()), free.clip(2, most)[gaps], atol=0.01)
    best = model.recommend(0)
    assert np.allclose(best, free[0].clip(2, most)[best.index], atol=0.01)


FRAME = pd.DataFrame(with_gaps(low_rank(0.3), 0.4), np.arange(190, 230), np.arange(30, 0, -1))


def as_ratings(frame):
    users, items = (axis.astype(str).to_numpy(object) for axis in frame.axes)
    return Ratings(stored(frame.to_numpy()), users, items)


def as_list(frame):
    return frame.stack().dropna().rename_axis(["user", "item"]).reset_index(name="rating")


def test_a_list_of_ratings_is_read_as_one():
    model = MatrixCompleter(0.2).set_output(transform="pandas")
    expected = model.fit_transform(FRAME).rename(index=str, columns=str)
    found = model.fit_transform(as_list(FRAME))
    pd.testing.assert_frame_equal(found, expected, check_like=True, atol=0.01)
    pd.testing.assert_frame_equal(found, model.transform(read_ratings(as_list(FRAME))))


@pytest.mark.parametrize(
    "change",
    [
        lambda x: x.assign(timestamp=964982703, age=30, year=1995),
        lambda x: x.rename(columns={"item": "anime_id"}),
        lambda x: pl.DataFrame(x.to_dict("list")),
        lambda x: x.set_index(["user", "item"]),
        lambda x: x.set_index("user"),
    ],
)
def test_what_is_plainly_a_list(change):
    model = MatrixCompleter(0.5).fit(change(as_list(FRAME)))
    assert model.users_.tolist() == list(map(str, FRAME.index)) and len(model.items_) == 30


def customers():
    X = pd.DataFrame({"customer_id": range(30, 0, -1), "product_id": [1, 2, 3] * 10})
    return X.assign(score=np.sin(X.customer_id), age=X.customer_id.where(X.customer_id % 7 > 0))


@pytest.mark.parametrize(
    "X",
    [
        customers(),
        customers().dropna(),
        as_list(FRAME).assign(rating=lambda x: x.rating.mask(x.index == 5)),
        pd.concat([as_list(FRAME), as_list(FRAME)[:1]]),
        pd.concat([as_list(FRAME), as_list(FRAME)[:1]]).set_axis([*"abc"], axis=1),
        as_list(FRAME).to_numpy(),
        as_list(FRAME).assign(d=1.5, e=30, f=1995).set_axis([*"abcdef"], axis=1),
        np.array([[196, 242, 3], [186, 302, 3.5], [22, 377, 1]]),
        pd.DataFrame({"gast": [1, 1, 2, 2], "wein": [7, 8, 7, 9], "note": [4, 2, 5, np.nan]}),
    ],
)
def test_a_doubtful_table_is_refused_until_it_is_called_a_grid(X):
    with pytest.raises(ValueError, match=r"read_ratings.*grid=True"):
        MatrixCompleter(0.5).fit(X)
    model = MatrixCompleter(0.5, grid=True).set_output(transform="pandas")
    filled, X = model.fit_transform(X), pd.DataFrame(X)
    assert np.array_equal(np.where(X.isna(), np.nan, filled), X, equal_nan=True)
    assert filled.notna().all(axis=None)


def test_a_grid_of_polars_keeps_its_names():
    frame = FRAME.add_prefix("film ")
    X = pl.DataFrame(frame.to_dict("list")).fill_nan(None)
    filled = MatrixCompleter(0.5).set_output(transform="polars").fit_transform(X)
    assert filled.columns == X.columns
    assert np.allclose(filled.to_numpy(), MatrixCompleter(0.5).fit_transform(frame))


def test_ratings_that_are_all_the_same_are_refused():
    with pytest.raises(ValueError, match=r"every observed entry of X is 1.*clicks"):
        MatrixCompleter().fit(as_list(FRAME).assign(rating=1))


@pytest.mark.parametrize("kind", ["Int64", "UInt64", "category"])
def test_long_ids_beside_a_gap_keep_their_digits(kind):
    ids = pd.Series([2**60 + 1, None, 2**60], dtype="Int64").astype(kind)
    model = MatrixCompleter(0.1).fit(pd.DataFrame([[5, 4.5], [3, 3], [1, 1.5]], index=ids))
    with pytest.warns(UserWarning, match="not seen in fit"):
        assert model.predict_pairs(ids, [0, 0, 0]) == pytest.approx([5, 3, 1], abs=0.5)
    with pytest.raises(ValueError, match="may have lost digits"):
        model.predict_pairs([float(2**60 + 1)], [0])


@pytest.mark.parametrize("first", [pd.DataFrame, as_ratings])
@pytest.mark.parametrize("second", [pd.DataFrame, as_ratings])
def test_columns_are_matched_by_id(first, second):
    model = MatrixCompleter(0.2).fit(first(FRAME[:35]))
    expected = model.transform(FRAME.to_numpy())
    assert np.allclose(model.transform(second(FRAME.sort_index(axis=1))), expected)
    assert np.allclose(model.transform(pd.DataFrame(FRAME.to_numpy())), expected)
    newcomer = FRAME[37:38].dropna(axis=1).rename(columns=float)
    assert np.allclose(model.transform(second(newcomer)), expected[37])
    newcomer[99] = 5.0
    with pytest.warns(UserWarning, match="items were not seen in fit: '?99"):
        assert np.allclose(model.transform(second(newcomer)), expected[37])
    with pytest.raises(ValueError, match="some items of the training"):
        model.transform(second(FRAME.add_prefix("film ")))


def test_positions_are_not_taken_for_ids():
    for table in FRAME, FRAME.to_numpy():
        with pytest.raises(ValueError, match="expecting 30 features"):
            MatrixCompleter(0.5).fit(table).transform(pd.DataFrame(FRAME.to_numpy()[:, 3:9]))


def test_text_headings_follow_scikit_learn_s_rules():
    check_dataframe_column_names_consistency("MatrixCompleter", MatrixCompleter(0.5))


def test_ids_match_by_value():
    frame = FRAME.rename(index={190: "007", 196: "196.0"})
    model = MatrixCompleter(0.2).fit(frame)
    assert np.ptp(model.predict_pairs([196, 196.0, "196", "196.0"], [3, "3", 3.0, "3.0"])) == 0
    with pytest.warns(UserWarning, match=r"users were not seen in fit: 7\."):
        typed, number = model.predict_pairs(iter(["007", 7]), [3, 3])
    assert typed != number


def test_recommend_gives_the_best_unrated_items():
    model = MatrixCompleter(0.2).fit(FRAME[:35])
    filled = pd.DataFrame(model.transform(FRAME), *FRAME.axes).where(FRAME.isna())
    for user, ratings in (196, None), (228, FRAME[35:].sort_index(axis=1)):
        best, expected = (
            model.recommend(str(user), 4, ratings=ratings),
            filled.loc[user].nlargest(4),
        )
        assert best.index.equals(expected.index) and np.allclose(best, expected, atol=0.01)
    assert len(model.recommend(196, 100)) == FRAME.loc[196].isna().sum()
    with pytest.raises(ValueError, match=r"228.*ratings="):
        model.recommend(228)
    average = model.transform(np.full((1, 30), np.nan))[0]
    assert np.allclose(model.recommend(None, 100), np.sort(average)[::-1])
    with pytest.raises(ValueError, match="not in ratings"):
        model.recommend(196, ratings=FRAME[35:])
    with pytest.raises(TypeError, match=r"DataFrame.*not a dict"):
        model.recommend(196, ratings={0: 4.0})


def test_a_rating_of_zero_is_not_recommended_again():
    assert list(MatrixCompleter(0.5).fit([[0, np.nan], [1, 2], [2, 3]]).recommend(0).index) == [1]


@pytest.mark.parametrize("table", [FRAME, as_ratings(FRAME), FRAME.add_prefix("film ")])
def test_pandas_output_keeps_the_ids(table):
    users, items = (table.users, table.items) if isinstance(table, Ratings) else table.axes
    with config_context(transform_output="pandas"):
        configured = MatrixCompleter(0.5).fit_transform(table)
    for filled in (
        configured,
        MatrixCompleter(0.5).set_output(transform="pandas").fit_transform(table),
    ):
        assert list(filled.index) == list(users) and list(filled.columns) == list(items)
        assert np.allclose(filled, MatrixCompleter(0.5).fit_transform(FRAME.to_numpy()))


def test_a_mask_marks_the_gaps():
    masked = np.ma.masked_equal(FRAME.fillna(-999).to_numpy(), -999)
    model = MatrixCompleter(0.5)
    assert np.allclose(model.fit_transform(masked), model.fit_transform(FRAME))
