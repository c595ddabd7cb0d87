import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import zoo
from tests import THOROUGH
from tests.models.test_topics import KERNELS, TEXTS

# The samplers are slow to check, and CGP's prior has every term that the others' have.
GROUPED = [
    case for case in KERNELS if THOROUGH or "gibbs" not in case[1] or case[0] is zoo.ConditionalGammaPoisson
]


@pytest.fixture(scope="module")
def survey():
    """Two kinds of people answer eight questions, and skip a fifth of them."""
    rng = np.random.default_rng(0)
    kind = np.arange(80) % 2
    answers = np.where(rng.random((80, 8)) < 0.1 + 0.8 * kind[:, None], "yes", "no")
    return pd.DataFrame(answers, columns=list("abcdefgh")).mask(rng.random((80, 8)) < 0.2), kind


@pytest.mark.parametrize(("model", "method"), [*GROUPED, (zoo.NMF, "em"), (zoo.PLSI, "em")])
@pytest.mark.thorough
def test_groups_with_gaps_validate(model, method, survey):
    report = zoo.validate(model(2, method=method), survey[0])
    assert report.passed, report


def test_each_column_is_a_group_of_its_own(survey):
    model = zoo.LDA(2, random_state=0).fit(survey[0])
    assert model.encoding_.features[:3] == ["a=no", "a=yes", "b=no"]
    assert_allclose(model.components_.reshape(2, 8, 2).sum(axis=2), 1)
    assert model.gamma_ == 0.5
    assert_allclose(model.sample(5)[0].toarray().reshape(5, 8, 2).sum(axis=2), 1)


def test_a_missing_group_is_not_an_empty_one(counts):
    model = zoo.GammaPoisson(3, groups=["title"] * 15 + ["body"] * 15, random_state=0).fit(np.tile(counts, 2))
    missing, empty = (np.append(counts[1], np.full(15, fill)) for fill in (np.nan, 0))
    scores = model.transform(np.array([missing, empty, np.full(30, np.nan)]))
    assert scores[0].sum() == pytest.approx(2 * scores[1].sum(), rel=0.01)
    assert_allclose(scores[2], model.alpha_ / model.beta_)


@pytest.mark.parametrize("method", ["variational", "gibbs", "collapsed-gibbs"])
def test_the_class_as_one_more_group(method, survey, tmp_path):
    X, y = survey[0], np.array(["doubter", "believer"], dtype=object)[survey[1]]
    partly = np.where(np.arange(80) < 20, y, None)
    model = zoo.LDA(2, method=method, label_group=True, max_iter=100, random_state=0).fit(X[:60], partly[:60])
    model.save(tmp_path / "model.zoo")
    assert np.mean(zoo.load(tmp_path / "model.zoo").predict(X[60:]) == y[60:]) >= 0.9
    assert model.components_.shape == (2, 16)
    assert_allclose(model.predict_proba(X).sum(axis=1), 1)


def test_texts_with_a_class():
    model = zoo.GammaPoisson(2, label_group=True, random_state=0).fit(TEXTS, list("pppwww"))
    assert model.predict(["judge", "bark"]).tolist() == ["w", "p"]
