import numpy as np
import pytest
import torch

import zoo
from inference.mixture import replicates
from inference.mixture.patterns import cells_of, distinct, numbered, refilled
from inference.tensors import tree_map

rng = np.random.default_rng(0)
Z = rng.integers(2, size=150)
COUNTS = rng.poisson(np.array([[0.3, 2, 0.5, 1.5], [2, 0.4, 1.5, 0.3]])[Z]).astype(float)
GAPPY = np.where(rng.random(COUNTS.shape) < 0.1, np.nan, COUNTS)
CASES = {
    "mixed": (
        zoo.NaiveBayesMixture(
            families=dict(enumerate(["categorical", "poisson", "gaussian", "categorical"])), smoothing=1
        ),
        GAPPY,
    ),
    "bernoulli": (zoo.BernoulliMixture(), GAPPY.clip(0, 1)),
    "poisson": (zoo.PoissonMixture(smoothing=0), GAPPY),
    "multinomial": (zoo.MultinomialMixture(), COUNTS),
}


@pytest.mark.parametrize("drawn", [False, True], ids=["reweighted", "drawn"])
@pytest.mark.parametrize("name", CASES)
def test_samples_side_by_side_end_where_ordinary_fits_do(name, drawn, monkeypatch):
    monkeypatch.setattr(replicates, "BLOCK_NUMBERS", 1000)
    model, X = CASES[name]
    model = model.unfitted(n_components=2, init=Z, tol=1e-12, max_iter=5000).fit(X)
    (rows, pattern), kernel = distinct(model.encode_rows(X)), model.model_.kernel()
    chosen = pattern[np.random.default_rng(1).integers(len(X), size=(3, len(X)))]
    weights = torch.stack([each.bincount(minlength=len(rows)) for each in chosen]).double()
    emission = kernel.likelihood.emission
    samples = (
        replicates.Samples.drawn(emission, rows, chosen)
        if drawn
        else replicates.Samples.reweighted(emission, rows, weights)
    )
    start = model.fitted_parameters()
    starts = tree_map(lambda values: torch.stack([values, values.flip(0)]).expand(3, 2, *values.shape), start)
    fits = replicates.fit(emission, samples, starts, 1e-11, 5000)
    for number, own in enumerate(chosen):
        sample, alone = rows.take(own), start
        sample.weights.fill_(1)
        for _ in range(300):
            summary = kernel.summarise(alone, sample, None, None)
            alone = kernel.update(alone, summary.statistics, None)
        np.testing.assert_allclose(fits.log_likelihoods[number], summary.objective, atol=1e-4)
        np.testing.assert_allclose(
            fits.objectives[number], summary.objective + kernel.log_prior(alone), atol=1e-7
        )
        np.testing.assert_allclose(fits.parameters.components[number, 0], alone.components, atol=1e-4)
        np.testing.assert_allclose(fits.parameters.weights[number, 1].flip(0), alone.weights, atol=1e-4)


@pytest.mark.parametrize("name", CASES)
def test_patterns_hold_every_row_and_new_values_keep_the_gaps(name):
    model, X = CASES[name]
    rows = model.unfitted(n_components=1).fit(X).encode_rows(X)
    patterns, pattern = distinct(rows)
    np.testing.assert_array_equal(cells_of(patterns)[pattern], cells_of(rows))
    assert len(patterns) == len(np.unique(np.nan_to_num(X, nan=-1), axis=0))
    np.testing.assert_array_equal(patterns.weights, pattern.bincount())
    np.testing.assert_array_equal(cells_of(refilled(rows, torch.ones(X.shape))), 0 * X + 1)


def test_rows_are_told_apart_when_their_codes_would_overflow():
    x = torch.cat([torch.eye(100), torch.eye(100)])
    codes = numbered(x)
    assert len(codes.unique()) == 100
    assert codes[:100].equal(codes[100:])
