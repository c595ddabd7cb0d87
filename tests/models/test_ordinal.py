"""The family for ordered levels."""

import numpy as np
import pandas as pd
import pytest
import torch
from numpy.testing import assert_allclose
from sklearn.metrics import adjusted_rand_score

import zoo
from inference.columns.ordinal import Ordinal

KIND = np.arange(400) % 2
SCALE = ["never", "seldom", "often", "always"]


@pytest.fixture(scope="module")
def likert():
    rng = np.random.default_rng(0)
    X = pd.DataFrame(rng.normal(2 + 2 * KIND[:, None], 0.9, (400, 5)).round().clip(1, 5)).add_prefix("q")
    return X.mask(rng.random(X.shape) < 0.1)


@pytest.mark.parametrize("dtype", [torch.float64, torch.float32])
@pytest.mark.parametrize("n_levels", [3, 5, 11, 40])
def test_the_estimate_has_the_answers_mean_and_variance(n_levels, dtype):
    single = np.eye(n_levels)
    shapes = np.random.default_rng(0).dirichlet(np.full(n_levels, 0.2), 200)
    shares = np.vstack([shapes, single, (single + np.roll(single, 1, 1)) / 2])
    family = Ordinal(torch.zeros(1), torch.ones(1), n_levels)
    fitted = family.distribution(family.estimate(torch.tensor(50 * shares, dtype=dtype))).probs.numpy()
    powers = np.linspace(0, 1, n_levels)[:, None] ** [1, 2]
    assert_allclose(fitted @ powers, shares @ powers, atol=1e-8 if dtype == torch.float64 else 1e-4)


def test_it_finds_the_classes_with_fewer_parameters(likert, tmp_path):
    ordinal, free = (
        zoo.NaiveBayesMixture(2, families=name, random_state=0).fit(likert) for name in ("ordinal", None)
    )
    assert (ordinal.n_parameters_, free.n_parameters_) == (21, 41)
    assert ordinal.bic(likert) < free.bic(likert)
    assert adjusted_rand_score(KIND, ordinal.labels_) > 0.9
    assert_allclose(ordinal.profiles(), free.profiles(), atol=0.08)
    ordinal.save(tmp_path / "m.zoo")
    assert zoo.load(tmp_path / "m.zoo").impute(likert).isin(range(1, 6)).all(axis=None)
    assert_allclose(ordinal.sample(4000)[0].mean(), likert.mean(), atol=0.08)


@pytest.mark.parametrize("model", [zoo.NaiveBayesMixture, zoo.MMNB])
@pytest.mark.thorough
def test_its_kernel_agrees_with_its_program(model, likert):
    report = zoo.validate(model(2, families="ordinal"), likert)
    assert report.passed, report


def test_it_classifies(likert):
    assert (
        zoo.DMMNB(2, families="ordinal", n_init=1, random_state=0).fit(likert, KIND).score(likert, KIND) > 0.9
    )


def test_with_three_levels_or_fewer_it_is_categorical(likert):
    X = likert.clip(2, 4).assign(q0=likert["q0"].clip(2, 3))
    ordinal, free = (
        zoo.NaiveBayesMixture(2, families=name, smoothing=0, init=0.1 + 0.8 * np.eye(2)[KIND]).fit(X)
        for name in ("ordinal", "categorical")
    )
    assert ordinal.n_parameters_ == free.n_parameters_
    assert ordinal.objective_ == pytest.approx(free.objective_)


def test_words_are_put_in_order():
    X = pd.DataFrame(
        {
            "declared": pd.Categorical(SCALE * 9, SCALE, ordered=True),
            "numbered": ["1 low", "2", "9", "10 high"] * 9,
            "bare": SCALE * 9,
        }
    )
    with pytest.warns(
        UserWarning, match="'bare' is ordinal.*alphabetical order: 'always', 'never'"
    ) as caught:
        table = zoo.NaiveBayesMixture(1, families="ordinal").fit(X).profiles()
    assert len(caught) == 1
    assert table.loc["declared"].index.tolist() == SCALE
    assert table.loc["numbered"].index.tolist() == ["1 low", "2", "9", "10 high"]


def test_a_method_that_needs_a_prior_is_refused(likert):
    with pytest.raises(ValueError, match=r"needs a prior.*'ordinal'"):
        zoo.NaiveBayesMixture(2, families="ordinal", method="gibbs").fit(likert)
