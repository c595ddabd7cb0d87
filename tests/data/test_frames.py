"""Any library's data frame means what pandas' does."""

import dask.dataframe
import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pytest
from numpy.testing import assert_allclose
from sklearn.base import clone

import zoo
from zoo import testing

SIZES = ["small", "medium", "large"]
COLUMNS = {
    "size": ["small", "large", None, "medium", "large", "small"] * 5,
    "shop": [7, None, 3, 7, 3, 3] * 5,
    "kind": ["b", "a", "b", None, "a", "a"] * 5,
    "paid": [True, False, True, True, None, False] * 5,
    "price": [None, *np.linspace(1, 9, 29).tolist()],
}
PANDAS = pd.DataFrame(COLUMNS).astype(
    {"size": pd.CategoricalDtype(SIZES, ordered=True), "kind": "category", "paid": "boolean"}
)
POLARS = pl.DataFrame(COLUMNS, schema_overrides={"size": pl.Enum(SIZES), "kind": pl.Categorical})
FORMS = pytest.mark.parametrize(
    "form",
    [pl.DataFrame.clone, pl.DataFrame.lazy, pl.DataFrame.to_arrow, lambda f: f.to_arrow().to_batches()[0]],
    ids=["polars", "lazy", "arrow", "batch"],
)


def mixture():
    return zoo.NaiveBayesMixture(2, random_state=0, max_iter=3, tol=0, n_init=1)


@FORMS
def test_types_and_nulls_keep_their_meaning(form):
    expected, model = mixture().fit(PANDAS), mixture().fit(form(POLARS))
    assert model.encoding_.levels == {"size": SIZES, "kind": ["a", "b"]}
    pd.testing.assert_frame_equal(model.profiles(), expected.profiles())
    backwards = form(POLARS.select(POLARS.columns[::-1]))
    assert_allclose(model.predict_proba(backwards), expected.predict_proba(PANDAS))
    filled = model.impute(backwards)
    assert filled[list(PANDAS)].to_dict() == expected.impute(PANDAS).to_dict()
    assert filled["size"].max() == "large"
    with pytest.raises(ValueError, match=r"lacks columns .* 'price'"):
        model.predict(form(POLARS.drop("price")))


@FORMS
def test_compare_and_select(form):
    def scores(X, y):
        compared = zoo.compare([mixture()], X, y, methods=["em"]).table
        selected = zoo.select(mixture(), X, "cv", cv=2, n_components=[2]).table
        return [*compared["held_out"], *compared["ari"], *selected["cv"]]

    assert scores(form(POLARS), POLARS.to_arrow()["kind"]) == scores(PANDAS, PANDAS["kind"])


@pytest.mark.parametrize("name", zoo.registered())
def test_every_model_takes_columns_by_name(name):
    model, X, y = testing.example(zoo.registered()[name](), max_iter=2)
    X = pd.DataFrame(X.toarray() if hasattr(X, "toarray") else X).add_prefix("x")
    frame = pl.from_pandas(X)
    fitted = clone(model).fit(frame.lazy(), None if y is None else pl.Series(y))
    assert_allclose(fitted.predict_proba(frame[:, ::-1].to_arrow()), model.fit(X, y).predict_proba(X))


def test_groups_go_by_name():
    frame = POLARS.drop_nulls().select("kind", x=pl.col("shop"), y="price")
    model = zoo.RegressionMixture(2, response="y", groups="kind", max_iter=2, tol=0).fit(frame)
    assert_allclose(model.predict_proba(frame[:, ::-1]), model.predict_proba(frame.to_pandas()))


@pytest.mark.parametrize("series", [pl.Series, pa.array, lambda values: pa.chunked_array([values])])
def test_series_as_texts_and_labels(series):
    texts, y = ["cat dog", None, "tax law", "dog pet"] * 3, ["pets", "pets", "laws", None] * 3
    model = zoo.DLDA(2, random_state=0, max_iter=3, tol=0, n_init=1)
    expected = clone(model).fit(texts, y).predict_proba(texts)
    assert_allclose(model.fit(series(texts), series(y)).predict_proba(series(texts)), expected)
    assert zoo.WordCounter().fit(series(texts)).vocabulary_ == model.encoding_.features


def test_a_null_level_is_no_label():
    y = pa.chunked_array([pa.array(["a", None, "b"]).dictionary_encode()])
    assert zoo.confusion(y, ["a", "a", "b"]).to_numpy().tolist() == [[1, 0], [0, 1]]


def test_a_model_of_texts_finds_its_columns():
    frame = pl.DataFrame({"id": [1, 2], "body": ["cat cat", "dog"]})
    model = zoo.LDA(2, random_state=0).fit(frame["body"])
    for X in (frame, pl.DataFrame({"dog": [0, 1], "cat": [2, 0]})):
        assert model.dense_rows(X).tolist() == [[2, 0], [0, 1]]


def test_an_order_of_levels_is_saved_and_survives_shards(tmp_path):
    POLARS.write_parquet(tmp_path / "a.parquet")
    POLARS[:, ::-1].write_parquet(tmp_path / "b.parquet")
    mixture().fit(zoo.Shards(tmp_path / "*.parquet")).save(tmp_path / "m.zoo")
    assert zoo.load(tmp_path / "m.zoo").encoding_.levels["size"] == SIZES


@pytest.mark.parametrize("job", [lambda X: mixture().fit(X), lambda X: zoo.compare(mixture(), X)])
def test_a_dask_frame_is_told_what_to_do(job):
    with pytest.raises(ValueError, match=r"Dask data frame .* compute\(\)"):
        job(dask.dataframe.from_pandas(PANDAS, npartitions=2))
