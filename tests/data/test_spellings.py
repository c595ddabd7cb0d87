"""A new file is typed by what the model knows."""

import io
import warnings
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import zoo

pytestmark = pytest.mark.filterwarnings("ignore:column 'kids' looks numeric")


def write(path, kids):
    Path(path).write_text("kids\tv\n" + "".join(f"{cell}\t{row % 4}.5\n" for row, cell in enumerate(kids)))
    return path


def as_texts(kids):
    return pd.DataFrame({"kids": [cell or None for cell in kids], "v": np.arange(len(kids)) % 4 + 0.5})


def fitted(levels, model=zoo.NaiveBayesMixture):
    return model(4, random_state=0).fit(as_texts(levels * 10))


@pytest.mark.parametrize("model", [zoo.NaiveBayesMixture, zoo.LDA])
@pytest.mark.parametrize(
    "levels", [["1", "07", "3+", "many"], ["1.50", "2", "x", "y"], ["TRUE", "false", "maybe", "no"]]
)
def test_levels_are_found_in_a_file_that_is_read_as_numbers(levels, model, tmp_path):
    fit, new = fitted(levels, model), [*levels[:2], ""]
    read = zoo.read(write(tmp_path / "new.tsv", new))
    assert not isinstance(read["kids"][0], str)
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        assert_allclose(fit.predict_proba(read), fit.predict_proba(as_texts(new)))


def test_a_yes_no_model_finds_them_too():
    X = pd.DataFrame({"a": ["07", "x"] * 5, "b": [0, 1] * 5})
    model = zoo.BernoulliMixture(1).fit(X[1:])
    assert model.score(X[:1].assign(a=7.0)) == model.score(X[:1])


def test_imputed_columns_keep_the_models_spelling(tmp_path):
    filled = fitted(["1", "07", "3+", "many"]).impute(zoo.read(write(tmp_path / "new.tsv", ["1", "07", ""])))
    assert filled["kids"].tolist() == ["1", "07", "3+"]


def test_numbers_that_were_categories_stay_numbers():
    X = as_texts([1, 2, 3, 4] * 10)
    model = zoo.NaiveBayesMixture(4, random_state=0).fit(X.astype({"kids": "category"}))
    assert model.impute(as_texts([1, 2, None]))["kids"].tolist() == [1, 2, 3]


def test_a_number_that_two_levels_spell_is_named(tmp_path):
    model, path = fitted(["7", "07", "3+", "many"]), write(tmp_path / "new.tsv", ["7", "07", "NA", "99"])
    with pytest.warns(UserWarning, match="could be any of the levels '07', '7'.*as_text"):
        model.predict(zoo.read(path, missing=99))
    kept = zoo.read(path, as_text=model.encoding_.levels, missing=99)
    assert kept["kids"].fillna("").tolist() == ["7", "07", "", ""]
    with pytest.warns(UserWarning, match="to be read as text, but not found: 'kid'"):
        zoo.read(path, as_text="kid")


def test_the_command_reads_levels_as_text(run):
    model, new = fitted(["7", "07", "none", "many"]), ["7", "07", "none", ""]
    model.save("m.zoo")
    result = run(f"predict m.zoo {write('new.tsv', new)}")
    assert "Warning" not in result.err
    shares = pd.read_csv(io.StringIO(result.out)).filter(like="p_")
    assert_allclose(shares, model.predict_proba(as_texts(new)), rtol=1e-5)


@pytest.mark.parametrize("names", ["ab", "ba"])
def test_shards_agree_on_the_levels(names, tmp_path):
    write(tmp_path / f"{names[0]}.tsv", ["1", "07", "3+", "many"] * 5)
    write(tmp_path / f"{names[1]}.tsv", ["1", "07", "2", ""] * 5)
    model = zoo.NaiveBayesMixture(1, smoothing=0).fit(zoo.Shards(tmp_path / "*.tsv"))
    counts = (35 * model.profiles().loc["kids", 0]).round().to_dict()
    assert counts == {"1": 10, "07": 10, "2": 5, "3+": 5, "many": 5}
