"""The levels of an ordinal column keep the order that a categorical or a file declares."""

import numpy as np
import pandas as pd
import pytest

import zoo

pytestmark = pytest.mark.filterwarnings("error::UserWarning")

WORDS = ["never", "rarely", "sometimes", "often", "always"]
RNG = np.random.default_rng(0)
CODES = pd.DataFrame(RNG.normal(RNG.choice([1, 3], (200, 1)), 1, (200, 3)).round().clip(0, 4).astype(int))
CODES = CODES.add_prefix("q")


def fitted(X, kind=zoo.NaiveBayesMixture):
    return kind(2, families="ordinal", n_init=1, max_iter=5, tol=0, random_state=0).fit(X)


def named(words, ordered=False):
    return CODES.apply(lambda column: pd.Categorical.from_codes(column, words, ordered))


def levels(model):
    return model.profiles().loc["q0"].index.tolist()


@pytest.mark.parametrize("kind", [zoo.NaiveBayesMixture, zoo.MMNB])
@pytest.mark.parametrize(
    ("words", "ordered"),
    [
        (WORDS, False),
        (WORDS, True),
        (list("ABCDE"), True),
        (["5 days", "2 weeks", "1 month", "6 months", "1 year"], False),
    ],
)
def test_a_categorical_keeps_its_order(kind, words, ordered):
    model = fitted(named(words, ordered), kind)
    assert levels(model) == words
    assert model.predict_proba(named(words).astype(str)) == pytest.approx(model.predict_proba(named(words)))


def test_the_fit_is_that_of_the_codes():
    ours, theirs = (zoo.NaiveBayesMixture(2, families="ordinal", init=CODES.q0 > 2) for _ in range(2))
    assert ours.fit(named(WORDS)).objective_ == pytest.approx(theirs.fit(CODES).objective_)


def test_categories_that_pandas_sorted_declare_nothing():
    with pytest.warns(UserWarning, match="alphabetical order"):
        fitted(named(WORDS).astype(str).astype("category"))


@pytest.mark.parametrize("suffix", ["sav", "dta"])
def test_value_labels_keep_the_order_of_their_codes_in_a_file_and_in_shards(suffix, tmp_path):
    write = getattr(pytest.importorskip("pyreadstat"), f"write_{suffix}")
    labels = {name: dict(enumerate(WORDS)) for name in CODES}
    write(CODES, str(tmp_path / f"all.{suffix}"), variable_value_labels=labels)
    assert levels(fitted(zoo.read(tmp_path / f"all.{suffix}"))) == WORDS
    for number, part in enumerate([CODES[CODES.q0 > 1], CODES[CODES.q0 < 3]]):
        write(part, str(tmp_path / f"part{number}.{suffix}"), variable_value_labels=labels)
    assert levels(fitted(zoo.Shards(str(tmp_path / "part*")))) == WORDS
