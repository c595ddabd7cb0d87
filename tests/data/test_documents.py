"""Tokens, corpora and vectorisers, through the models."""

import json
import warnings
import zipfile
from pathlib import Path

import numpy as np
import pandas as pd
import polars as pl
import pytest
import sklearn
from gensim.corpora import Dictionary, MmCorpus
from numpy.testing import assert_allclose
from sklearn.base import clone
from sklearn.feature_extraction.text import CountVectorizer, HashingVectorizer, TfidfVectorizer
from sklearn.pipeline import make_pipeline

import zoo
from zoo import testing
from zoo.cli import main

TEXTS = ["cat dog pet cat", "dog pet vet", "tax law court", "law court judge tax", "cat vet"] * 4
TOKENS = [text.replace("cat", "Cat_1").split() for text in TEXTS]
WORDS = Dictionary(TOKENS)
BAGS = [WORDS.doc2bow(tokens) for tokens in TOKENS]
FORMS = {
    "tokens": (TOKENS, None),
    "a series of tokens": (pl.Series("words", TOKENS), None),
    "a corpus": (BAGS, None),
    "a corpus and its words": (BAGS, WORDS),
    "tokens and a dictionary": (TOKENS, WORDS),
    "counts": (TEXTS, CountVectorizer(ngram_range=(1, 2), stop_words=frozenset(["vet"]))),
    "fitted": (TEXTS, CountVectorizer().fit([*TEXTS, "zebra"])),
    "a set to stop": (TEXTS, zoo.WordCounter(stop_words={"vet", "pet"}, phrases=("law court",))),
}


def lda(vectorizer=None):
    return zoo.LDA(2, vectorizer=vectorizer, random_state=0, max_iter=5, tol=0)


def reloaded(model, folder):
    model.save(folder / "m.zoo")
    return zoo.load(folder / "m.zoo")


@pytest.mark.parametrize("form", FORMS)
def test_each_form_goes_through_every_job(form, tmp_path):
    X, vectorizer = FORMS[form]
    model = lda(vectorizer).fit(X)
    again = reloaded(model, tmp_path)
    assert_allclose(again.transform(X[:2]), model.transform(X)[:2])
    assert clone(again).fit(X).encoding_.features == model.encoding_.features
    assert zoo.perplexity(again, X) == zoo.perplexity(model, X) < len(model.encoding_.features)
    assert np.isfinite(zoo.coherence(again, X, n_words=3)).all()
    assert again.partial_fit(X[:2]).n_samples_seen_ == 22
    assert np.isfinite(zoo.compare([lda(vectorizer)], X, methods=["variational"]).table["held_out"]).all()
    best = zoo.select(lda(vectorizer), X, n_components=[2], cv=2).best_
    assert best.encoding_.features == model.encoding_.features


@pytest.mark.parametrize(
    "name", [name for name, kind in zoo.registered().items() if "vectorizer" in kind().get_params()]
)
def test_a_corpus_and_its_tokens_give_the_same_fit(name):
    model = zoo.registered()[name](2, vectorizer=WORDS, random_state=0, max_iter=2, tol=0, n_init=1)
    y = [0, 0, 1, 1, 0] * 4
    fits = [clone(model).fit(X, y) for X in (BAGS, TOKENS)]
    assert fits[0].encoding_.features == [WORDS[number] for number in range(len(WORDS))]
    assert_allclose(fits[0].predict_proba(TOKENS), fits[1].predict_proba(BAGS))


def test_streams(tmp_path):
    MmCorpus.serialize(str(tmp_path / "c.mm"), [[], *BAGS])
    expected = lda().fit_transform([[], *BAGS])
    assert_allclose(lda().fit_transform(MmCorpus(str(tmp_path / "c.mm"))), expected)
    assert_allclose(lda().fit_transform(iter([[], *BAGS])), expected)
    assert_allclose(lda().fit([[], *BAGS]).transform([[]]), expected[:1])


@pytest.mark.parametrize("options", [{}, {"use_idf": False}, {"sublinear_tf": True, "dtype": np.float32}])
def test_tf_idf_is_saved(options, tmp_path):
    model = reloaded(zoo.NMF(2, vectorizer=TfidfVectorizer(**options)).fit(TEXTS), tmp_path)
    expected = TfidfVectorizer(**options).fit(TEXTS).transform(TEXTS)
    assert_allclose(model.encode_matrix(TEXTS).toarray(), expected.toarray(), rtol=1e-6)


@pytest.mark.parametrize(
    "collect", [set, tuple, np.array, pd.Series, pl.Series, dict.fromkeys, lambda w: dict.fromkeys(w).keys()]
)
def test_any_collection_of_stop_words(collect, tmp_path):
    model = reloaded(clone(lda(zoo.WordCounter(stop_words=collect(["vet", "pet"])))).fit(TEXTS), tmp_path)
    assert model.encoding_.features == ["cat", "court", "dog", "judge", "law", "tax"]


@pytest.mark.parametrize(
    "vectorizer", [CountVectorizer(analyzer=str.split), make_pipeline(CountVectorizer())]
)
def test_what_cannot_be_saved_is_said_before_the_fit(vectorizer, tmp_path):
    with warnings.catch_warnings(action="error"), pytest.raises(UserWarning, match="cannot be saved"):
        lda(vectorizer).fit(TEXTS, watch=lambda _: pytest.fail("it began"))
    with pytest.warns(UserWarning, match="holds no code"):
        model = lda(vectorizer).fit(TEXTS)
    with pytest.raises(ValueError, match="holds no code"):
        model.save(tmp_path / "m.zoo")


@pytest.mark.parametrize(
    ("vectorizer", "X", "message"),
    [
        (HashingVectorizer(), TEXTS, "names its words"),
        (CountVectorizer, TEXTS, "names its words"),
        (CountVectorizer(), TOKENS, "not lists of tokens"),
        ({0: "a", 2: "b"}, BAGS, "no gaps"),
        ({0: "a", 1: "b"}, BAGS, "only 2 words"),
        (None, [[(0, 1)], [(-1, 2)]], r"row 1 holds \(-1, 2\)"),
        (None, [[("cat", 1)]], "word number, count"),
    ],
)
def test_refusals(vectorizer, X, message):
    with pytest.raises(ValueError, match=message):
        lda(vectorizer).fit(X)


def test_tokens_that_look_like_numbers():
    assert lda().fit([["2020", "tax"], ["1999"]]).encode_matrix([["2020"]]).toarray().tolist() == [[0, 1, 0]]
    table = [["1", "2"], ["3", "4"], ["1", "5"]]
    assert lda(zoo.WordCounter()).fit(table).encoding_.features == ["1", "2", "3", "4", "5"]
    with pytest.warns(UserWarning, match="taken as counts"):
        assert lda().fit(table).encoding_.features == ["x0", "x1"]


def test_tokens_in_sets_and_in_an_array():
    lists = [["cat", "dog"], ["dog", "fish"], ["cat", "fish"]]
    assert_allclose(lda().fit_transform(list(map(set, lists))), lda().fit_transform(lists))
    with pytest.raises(ValueError, match=r"pass X.tolist\(\)"):
        lda().fit(np.array(lists))


def test_another_form_at_prediction():
    model = lda().fit(TEXTS)
    assert_allclose(model.transform([["Cat", "dog"]]), model.transform(["cat dog"]))
    with pytest.raises(ValueError, match="numbered its own words"):
        model.transform(BAGS)
    with pytest.warns(UserWarning, match="only split at spaces"):
        assert lda().fit(TOKENS).encode_matrix(["Cat_1 dog"]).sum() == 2


@pytest.mark.parametrize(
    "job",
    [
        zoo.LDA.predict,
        zoo.LDA.partial_fit,
        zoo.perplexity,
        zoo.report,
        zoo.to_pyldavis,
        lambda model, X: zoo.evaluate(model, X, [0, 1, 0, 1]),
    ],
)
@pytest.mark.parametrize(
    ("seen", "new"),
    [(TEXTS, ["cat dog " * 9, "virus", "", "flu"]), (BAGS, [[(0, 20)], [(50, 1)], [], [(60, 1)]])],
)
def test_unknown_words_are_said_once(job, seen, new):
    model = lda().fit(seen)
    with warnings.catch_warnings(record=True, action="always") as said:
        job(model, new)
    assert [str(each.message)[:19] for each in said] == ["In 2 of 4 documents"]


def test_the_command(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setenv("HOME", str(tmp_path))
    Path("a.txt").write_text("die Katze und die Maus\nder Hund und das Gesetz\n")
    Path("b.txt").write_text("die Katze und der Hund\nein Zebra und ein Pferd\n")
    assert main(["fit", "lda", "a.txt", "-k", "2", "--stop-words", "german", "-o", "m.zoo"]) == 0
    assert zoo.load("~/m.zoo").encoding_.features == ["gesetz", "hund", "katze", "maus"]
    assert main(["predict", "m.zoo", "b.txt"]) == 0
    assert capsys.readouterr().err.count("Warning: In 1 of 2 documents") == 1


def test_a_column_of_tokens_in_shards(tmp_path):
    for name in "ab":
        pl.DataFrame({"words": TOKENS}).write_parquet(tmp_path / f"{name}.parquet")
    assert "Cat_1" in lda().fit(zoo.Shards(tmp_path / "*.parquet", text="words")).encoding_.features


def test_a_released_file_splits_texts_as_it_did(tmp_path):
    """Release 0.2 wrote the file, with "health_care" as its stop word, and gave these counts."""
    path = Path(__file__).parent / "fixtures" / "first_rules.zoo"
    assert json.loads(zipfile.ZipFile(path).read("model.json"))["version"] == 1
    text = "İstanbul \u2708\ufe0ftravel كت\u0640\u0627ب hy\u200bphen"
    for model in (zoo.load(path), reloaded(zoo.load(path), tmp_path)):
        found = {model.encoding_.features[column] for column in model.encode_matrix([text]).indices}
        assert found == {"i\u0307stanbul", "\ufe0ftravel", "كت\u0640\u0627ب", "hy", "phen"}


@pytest.mark.parametrize(("container", "kind"), [("pandas", pd.DataFrame), ("polars", pl.DataFrame)])
@pytest.mark.parametrize("name", zoo.registered())
@pytest.mark.thorough
def test_every_model_gives_the_frames_that_are_asked_for(name, container, kind, tmp_path):
    model, X, y = testing.example(zoo.registered()[name](), max_iter=2)
    expected = clone(model).fit(X, y).predict_proba(X)
    with sklearn.config_context(transform_output=container):
        assert_allclose(reloaded(model.fit(X, y), tmp_path).predict_proba(X), expected)
    if hasattr(model, "transform"):
        frame = model.set_output(transform=container).fit_transform(X, y)
        assert isinstance(frame, kind)
        assert list(frame.columns) == list(model.get_feature_names_out())


@pytest.mark.parametrize(("container", "kind"), [("pandas", pd.DataFrame), ("polars", pl.DataFrame)])
def test_sparse_results_become_frames_too(container, kind):
    texts, y = pd.Series(TEXTS, index=range(5, 25)), [0, 0, 1, 1, 0] * 4
    counts = zoo.WordCounter().fit_transform(texts)
    pipeline = make_pipeline(zoo.WordCounter(), zoo.WordSelector(6), lda())
    expected = clone(pipeline).fit_transform(texts, y)
    with sklearn.config_context(transform_output=container):
        frame = zoo.WordCounter().fit_transform(texts)
        assert isinstance(frame, kind)
        assert frame["cat"].to_list()[:2] == [2, 0]
        assert container == "polars" or frame.index[0] == 5
        assert_allclose(pipeline.fit_transform(texts, y).to_numpy(), expected)
        assert isinstance(lda().fit_transform(texts), kind)
        assert isinstance(zoo.lsi_pipeline(2).fit_transform(texts), kind)
        assert zoo.WordSelector(3).fit_transform(counts, y).to_numpy().min() == 0
        two_way = zoo.TwoWayPoissonMixture(2, n_word_clusters=None).fit(texts, y)
        assert_allclose(two_way.transform(texts).to_numpy(), counts.toarray())
    assert isinstance(zoo.lsi_pipeline(2).set_output(transform=container).fit_transform(texts), kind)
