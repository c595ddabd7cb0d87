"""A fit to shards agrees with the fit in memory, however the rows are divided among them."""

import warnings

import dask.array
import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import sparse
from sklearn.base import clone

import zoo
from inference.executors import InMemory
from zoo.estimators import parts
from zoo.fitting.sampling import design_sample, take_census
from zoo.fitting.shuffling import shuffle_parts

SIZES = [5760] + [30] * 8  # of the shards; the small ones hold a class of their own, with 4% of the rows
RARE = np.repeat(np.arange(9) > 0, SIZES)
N_ROWS = len(RARE)


def measurements(shift):
    return np.random.default_rng(0).normal(size=(N_ROWS, 4)) + shift * RARE[:, None]


def counts():
    rates = np.where(RARE[:, None], [3, 3, 2, 2], [1, 1, 1.2, 1.2])
    return np.random.default_rng(0).poisson(rates).astype(float)


def blocks(X, sizes=SIZES):
    return dask.array.from_array(X, (tuple(sizes), -1))


def csv_shards(folder, table, sizes, **options):
    ends = np.cumsum(sizes)
    for number, (start, end) in enumerate(zip(ends - sizes, ends, strict=True)):
        table.iloc[start:end].to_csv(folder / f"{number}.csv", index=False)
    return zoo.Shards(folder / "*.csv", **options)


@pytest.fixture(autouse=True)
def small_sample(monkeypatch):
    """The sample has a quarter of the rows of a table of four columns."""
    monkeypatch.setattr(parts, "SAMPLE_BYTES", 8 * N_ROWS)


def draw_sample(X, y, weights, sizes, most_bytes, seed=0):
    """Return the numbers of the sampled rows, and their weights."""
    pieces, rng = np.split(np.arange(len(X)), np.cumsum(sizes)[:-1]), np.random.default_rng(seed)
    whole, *others = (take_census(X[rows], y[rows], weights[rows], n) for n, rows in enumerate(pieces))
    for census in others:
        whole.add(census)
    design = design_sample(whole, most_bytes)
    drawn = [design.draw(y[rows], weights[rows], n, rng) for n, rows in enumerate(pieces)]
    rows = np.concatenate([piece[chosen] for piece, (chosen, _) in zip(pieces, drawn, strict=True)])
    probabilities = np.concatenate([each for _, each in drawn])
    return rows, design.expanded_weights(y[rows], weights[rows], probabilities)


def test_the_sample_has_exact_class_totals_and_unbiased_means():
    X = measurements(5) + np.linspace(0, 3, N_ROWS)[:, None]
    weights = np.random.default_rng(1).lognormal(size=N_ROWS) * (np.arange(N_ROWS) % 7 > 0)
    means = []
    for seed in range(30):
        rows, expanded = draw_sample(X, RARE, weights, SIZES, X.nbytes / 20, seed)
        assert_allclose(np.bincount(RARE[rows], expanded), np.bincount(RARE, weights))
        means.append(np.average(X[rows], axis=0, weights=expanded))
    errors = np.mean(means, axis=0) - np.average(X, axis=0, weights=weights)
    assert (abs(errors) < 4 * np.std(means, axis=0) / np.sqrt(len(means))).all()


def test_many_tiny_shards_do_not_swell_the_sample():
    X = measurements(0)
    rows, _ = draw_sample(X, np.zeros(N_ROWS), np.ones(N_ROWS), [40] * 150, X.nbytes / 20)
    assert len(rows) == pytest.approx(N_ROWS / 20, rel=0.15)


def test_a_very_rare_class_is_sampled_whole():
    X, y = measurements(0), np.arange(N_ROWS) % 300 == 0
    rows, expanded = draw_sample(X, y, np.ones(N_ROWS), SIZES, X.nbytes / 20)
    assert_array_equal(expanded[y[rows]], np.ones(20))


@pytest.mark.parametrize(
    ("model", "X"), [(zoo.DMMNB(), measurements(0.5)), (zoo.DLDA(), counts())], ids=["dmmnb", "dlda"]
)
@pytest.mark.filterwarnings("ignore:Components")
def test_a_classifier_keeps_the_class_shares(model, X):
    model = clone(model).set_params(n_init=2, max_iter=3, tol=0, random_state=0)
    sharded, whole = clone(model).fit(blocks(X), RARE), model.fit(X, RARE)
    assert_allclose(sharded.class_sizes_, [5760, 240])
    assert_array_equal(sharded.class_components_, whole.class_components_)
    assert sharded.label_weight_ == pytest.approx(whole.label_weight_, rel=0.05)
    assert sharded.predict_proba(X)[:, 1].mean() == pytest.approx(0.04, abs=0.005)


def test_components_are_allotted_by_the_classes_whole_sizes(monkeypatch):
    monkeypatch.setattr(parts, "SAMPLE_BYTES", 3000)
    model, X = zoo.TwoWayPoissonMixture(n_init=1, max_iter=1, tol=0, random_state=0), counts()
    with warnings.catch_warnings(action="ignore"):
        sharded, whole = clone(model).fit(blocks(X), RARE), model.fit(X, RARE)
    assert_array_equal(sharded.class_components_, whole.class_components_)


@pytest.mark.parametrize(
    ("model", "X", "names"),
    [
        (zoo.GaussianMixture(method="variational"), measurements(8) + 3, ["mean_prior", "column_variances"]),
        (zoo.NaiveBayesMixture(), measurements(8) + 3, ["column_means", "column_scales"]),
        (zoo.PoissonMixture(), counts(), ["column_means"]),
        (zoo.MultinomialMixture(), counts(), ["mean_length"]),
        (zoo.GammaPoisson(), counts(), ["mean_lengths", "beta"]),
    ],
    ids=lambda value: type(value).__name__,
)
def test_priors_and_scales_are_those_of_all_the_rows(model, X, names):
    """An equal part from each shard would put them out by 15% or more."""
    model = clone(model).set_params(n_components=2, max_iter=1, tol=0, random_state=0)
    with warnings.catch_warnings(action="error"):
        sharded = clone(model).fit(blocks(X)).fitted_results()
    whole = model.fit(X).fitted_results()
    for name in names:
        assert_allclose(sharded[name], whole[name], rtol=0.1, err_msg=name)


def test_the_start_has_the_shares_of_all_the_rows():
    model = zoo.GaussianMixture(2, init="kmeans", max_iter=1, tol=0, random_state=0)
    assert_allclose(model.fit(blocks(measurements(20))).weights_, [0.96, 0.04], atol=0.005)


def test_the_noise_fills_the_range_of_all_the_rows():
    model, X = zoo.GaussianMixture(1, noise=True, max_iter=1, tol=0, random_state=0), measurements(0)
    assert_array_equal(clone(model).fit(blocks(X)).noise_box_, model.fit(X).noise_box_)


def test_covariates_keep_the_shares_of_their_values():
    X = np.column_stack([measurements(1)[:, :3], RARE])
    model = zoo.GaussianMixture(2, covariates=-1, max_iter=1, tol=0, random_state=0).fit(blocks(X))
    assert_allclose(model.covariate_part.shares, [0.96, 0.04], atol=0.005)


def test_unequal_shards_that_fit_in_the_sample_give_exactly_the_fit_in_memory(monkeypatch):
    model, X = zoo.DMMNB(3, n_init=1, max_iter=3, tol=0, random_state=0), measurements(0.5)
    monkeypatch.setattr(parts, "SAMPLE_BYTES", X.nbytes)
    sharded, whole = clone(model).fit(blocks(X), RARE), model.fit(X, RARE)
    assert_allclose(sharded.predict_proba(X), whole.predict_proba(X), atol=1e-7)
    assert sharded.data_mark_ == pytest.approx(whole.data_mark_, rel=1e-12)


def test_a_fit_to_a_sample_knows_all_its_rows_again():
    model, X = zoo.GaussianMixture(2, max_iter=1, tol=0, random_state=0), measurements(3)
    assert clone(model).fit(blocks(X)).data_mark_ == pytest.approx(model.fit(X).data_mark_, rel=1e-12)


def test_rare_values_settle_the_families_as_in_memory(tmp_path):
    rng = np.random.default_rng(0)
    table = pd.DataFrame({"x": rng.normal(size=N_ROWS), "seldom": np.nan, "word": "usual"})
    table["amount"] = rng.poisson(2, N_ROWS) + (np.arange(N_ROWS) < 1200) * np.arange(N_ROWS) * 1.0
    table.loc[[2000, 2001, 3000], "seldom"] = [0.25, 1.5, 3.75]
    table.loc[N_ROWS - 1, "word"] = "rare"
    shards = csv_shards(tmp_path, table, [N_ROWS - 3, 2, 1])
    model = zoo.NaiveBayesMixture(1, max_iter=3, tol=0, random_state=0)
    with warnings.catch_warnings(action="ignore"):
        sharded, whole = clone(model).fit(shards), model.fit(table)
    assert sharded.families_ == whole.families_
    assert sharded.encoding_.levels == whole.encoding_.levels
    assert len(sharded.labels_) == N_ROWS
    assert sharded.score(table) == pytest.approx(whole.score(table), abs=1e-3)


@pytest.mark.parametrize("model", [zoo.PoissonMixture, zoo.BernoulliMixture, zoo.MultinomialMixture, zoo.NMF])
def test_a_word_that_the_sample_lacks_is_still_learnt(model, tmp_path, monkeypatch):
    monkeypatch.setattr(parts, "SAMPLE_BYTES", 4000)
    X = np.column_stack([counts() > 1, np.arange(N_ROWS) == 100]).astype(float)
    for number, rows in enumerate(np.split(X, [5760])):
        sparse.save_npz(tmp_path / f"{number}.npz", sparse.csr_matrix(rows))
    model = model(1, max_iter=5, tol=0, random_state=0)
    sharded, whole = clone(model).fit(zoo.Shards(tmp_path / "*.npz")), model.fit(X)
    assert_allclose(sharded.score_samples(X[99:101]), whole.score_samples(X[99:101]), rtol=0.02)


def test_only_the_users_own_weights_are_warned_of():
    model, X = zoo.GaussianMixture(1, random_state=0), blocks(measurements(0))
    weights = np.random.default_rng(0).uniform(0.5, 1.5, N_ROWS)
    with warnings.catch_warnings(action="error"):
        model.fit(X, sample_weight=weights)
    with pytest.warns(UserWarning, match="sums to 1 over 6000 rows"):
        model.fit(X, sample_weight=weights / weights.sum())
    with pytest.raises(ValueError, match="In block 8: sample_weight must be finite"):
        model.fit(X, sample_weight=np.append(weights[1:], np.nan))


@pytest.mark.parametrize("sizes", [SIZES, [500] * 12, [5999, 1], [1] * 5], ids=lambda sizes: str(len(sizes)))
def test_shuffling_keeps_every_row_with_its_label(sizes):
    executor, pieces = InMemory(), np.split(np.arange(sum(sizes)), np.cumsum(sizes)[:-1])
    held = [executor.hold((rows[:, None], -rows, None)) for rows in pieces]
    shuffled = [part.result() for part in shuffle_parts(held, executor, np.random.default_rng(0))]
    X, y = (np.concatenate([part[place] for part in shuffled]) for place in range(2))
    assert_array_equal(np.sort(X[:, 0]), np.arange(sum(sizes)))
    assert_array_equal(y, -X[:, 0])


@pytest.mark.parametrize("sizes", [SIZES, [500] * 12], ids=["tiny shards", "sorted shards"])
def test_minibatches_of_sorted_shards_keep_the_shares(sizes):
    X = measurements(20)
    model = zoo.GaussianMixture(2, batch_size=200, init="kmeans", max_iter=4, tol=0, random_state=0)
    model.fit(blocks(X, sizes))
    assert_allclose(model.weights_, [0.96, 0.04], atol=0.01)
    assert_array_equal(model.labels_, RARE)
