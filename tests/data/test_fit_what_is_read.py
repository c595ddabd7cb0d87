"""Whatever `zoo.read` returns can be passed to a model that suits it."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from sklearn.datasets import dump_svmlight_file

import zoo

RNG = np.random.default_rng(0)
WORDS = [["cat", "dog", "fur", "paw", "tail"], ["bank", "loan", "debt", "stock", "price"]]
KINDS = ["pets"] * 20 + ["work"] * 20
TEXTS = [" ".join(RNG.choice(WORDS[kind == "work"], 12)) for kind in KINDS]


def short(kind):
    return kind(2, n_init=1, max_iter=3, tol=0, random_state=0)


@pytest.fixture(params=["lines", "folder", "json lines", "tokens", "csv"])
def table(request, tmp_path):
    path = tmp_path / "texts"
    if request.param == "lines":
        (path := path.with_suffix(".txt")).write_text("\n".join(TEXTS))
    elif request.param == "folder":
        for number, (kind, text) in enumerate(zip(KINDS, TEXTS, strict=True)):
            (path / kind).mkdir(parents=True, exist_ok=True)
            (path / kind / f"{number:02}.txt").write_text(text)
    elif request.param == "csv":
        pd.DataFrame({"story": TEXTS, "label": KINDS}).to_csv(path := path.with_suffix(".csv"), index=False)
    else:
        body = [text.split() for text in TEXTS] if request.param == "tokens" else TEXTS
        records = pd.DataFrame({"id": range(40), "body": body, "label": KINDS})
        records.to_json(path := path.with_suffix(".jsonl"), orient="records", lines=True)
    return zoo.read(path)


@pytest.mark.filterwarnings("error::UserWarning")
@pytest.mark.parametrize("kind", [zoo.LDA, zoo.MultinomialMixture, zoo.BernoulliMixture])
def test_a_table_of_texts_is_its_texts(table, kind):
    model, expected = short(kind).fit(table), short(kind).fit(TEXTS)
    assert model.encoding_.features == expected.encoding_.features
    for fit, X in ((model, table), (model, table.iloc[:, 0]), (expected, table)):
        assert_allclose(fit.score_samples(X), expected.score_samples(TEXTS))


@pytest.mark.parametrize("table", ["folder"], indirect=True)
def test_select_compare_and_validate_take_a_table_of_texts(table):
    mixture = short(zoo.MultinomialMixture)
    assert zoo.select(mixture, table, "cv", cv=2, n_components=[1, 2]).best_.n_components == 2
    ours, theirs = (zoo.compare([mixture], X).table for X in (table, TEXTS))
    assert_allclose(ours["held_out"], theirs["held_out"])
    assert zoo.validate(zoo.MultinomialMixture(2, random_state=0).fit(table), table).passed


@pytest.mark.parametrize("table", ["folder"], indirect=True)
def test_a_classifier_takes_the_labels_of_a_folder(table):
    assert short(zoo.DLDA).fit(table).predict(table).tolist() == KINDS


def test_a_classifier_takes_the_labels_of_a_sparse_file(tmp_path):
    labels = np.repeat([-1, 1], 20)
    dump_svmlight_file(zoo.WordCounter().fit_transform(TEXTS), labels, str(tmp_path / "counts.svm"))
    table = zoo.read(tmp_path / "counts.svm")
    assert_array_equal(short(zoo.DLDA).fit(table).predict(table), labels)


def test_the_labels_of_an_archive_are_not_a_feature_but_may_be_a_response(tmp_path):
    np.savez(tmp_path / "arrays.npz", X=RNG.normal(size=(40, 2)), y=np.arange(40) % 4)
    table = zoo.read(tmp_path / "arrays.npz")
    with pytest.warns(UserWarning, match="'label' holds the file's labels"):
        assert short(zoo.GaussianMixture).fit(table).means_.shape == (2, 2)
    assert zoo.RegressionMixture(1).fit(table).input_names_ == ["x0", "x1"]


def test_the_choice_among_columns_is_said_aloud():
    table = pd.DataFrame({"title": [text[:35] for text in TEXTS], "story": TEXTS, "year": range(40)})
    with pytest.warns(UserWarning, match="words of column 'story'.*left out: .*title.*year"):
        assert short(zoo.LDA).fit(table).encoding_.text_column == "story"


def test_long_answers_are_still_levels():
    answers = ["I do not agree with this at all", "I agree with most of what it says"]
    table = pd.DataFrame(RNG.choice(answers, (40, 3)), columns=["a", "b", "c"])
    assert list(short(zoo.BernoulliMixture).fit(table).encoding_.levels) == list(table)
