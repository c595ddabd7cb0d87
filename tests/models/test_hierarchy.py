import itertools

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy.cluster import hierarchy
from sklearn.metrics import adjusted_rand_score

import zoo
from inference.hierarchy.items import Items
from inference.hierarchy.merging import Tree, agglomerate
from inference.hierarchy.mixtures import Mixtures
from inference.loop import Step
from zoo.validation.examples import planted

FAMILIES = ["EII", "VII", "EEE", "VVI", "VVV"]


def deviance(clusters, family, variances):
    """-2 log-likelihood of a partition with its imaginary rows, straight from the definition."""
    d = len(variances)
    extra = 4 + d * (family in ("EEE", "VVV"))
    scatters = [(rows - rows.mean(axis=0)).T @ (rows - rows.mean(axis=0)) for rows in clusters]
    sizes = [len(rows) for rows in clusters]
    if family[0] == "E":
        scatters, sizes = [sum(scatters)], [sum(sizes)]
    shape = (
        {"I": lambda S: np.trace(S) / d * np.eye(d), "V": lambda S: np.diag(S.diagonal())}[family[1]]
        if family[2] == "I"
        else np.array
    )
    prior = shape(np.diag(variances))
    return sum(
        (n + extra) * np.linalg.slogdet((shape(W) + extra * prior) / (n + extra))[1]
        - extra * np.linalg.slogdet(prior)[1]
        for W, n in zip(scatters, sizes, strict=True)
    )


@pytest.mark.parametrize("grouped", [False, True], ids=["observations", "meta-observations"])
@pytest.mark.parametrize("family", FAMILIES)
def test_the_merge_order_equals_a_brute_force_search(family, grouped):
    rng = np.random.default_rng(0)
    X = rng.normal(size=(40 if grouped else 16, 3)) @ rng.normal(size=(3, 3)) * [1, 5, 0.2]
    labels = np.unique(rng.geometric(0.12, 40), return_inverse=True)[1] if grouped else np.arange(16)
    items = Items(np.ones(len(X)), X)
    items = items.pool(labels, diagonal=False) if grouped else items
    tree, variances = agglomerate(items, family), items.local_variances()
    clusters = {label: X[labels == label] for label in range(labels.max() + 1)}

    def merged(i, j):
        return {label: rows for label, rows in clusters.items() if label != j} | {
            i: np.vstack([clusters[i], clusters[j]])
        }

    for pair, loss in zip(tree.pairs.tolist(), tree.losses, strict=True):
        before = deviance(clusters.values(), family, variances)
        rises = {
            p: deviance(merged(*p).values(), family, variances) - before
            for p in itertools.combinations(clusters, 2)
        }
        assert min(rises, key=rises.get) == tuple(pair)
        assert loss == pytest.approx(rises[tuple(pair)], abs=1e-8)
        clusters = merged(*pair)


def test_eii_is_wards_method_and_the_linkage_is_scipys():
    X = np.random.default_rng(0).normal(size=(60, 3))
    model = zoo.HierarchicalGaussianClustering(covariance_type="EII").fit(X)
    assert_array_equal(model.linkage_[:, [0, 1, 3]], hierarchy.ward(X)[:, [0, 1, 3]])
    twice = zoo.HierarchicalGaussianClustering(2).fit(np.vstack([X, X])).linkage_
    assert hierarchy.is_valid_linkage(twice)
    assert hierarchy.is_monotonic(twice)


@pytest.mark.parametrize("family", FAMILIES)
def test_bic_finds_the_planted_groups(family):
    X, groups = planted(zoo.GaussianMixture(covariance_type=family)).truth.sample(300, random_state=0)
    model = zoo.HierarchicalGaussianClustering(covariance_type=family).fit(X)
    assert model.n_components_ == 3 == model.bic_.set_index("n_components")["bic"].idxmin()
    assert model.bic(X) == pytest.approx(model.bic_["bic"].min())
    assert min(adjusted_rand_score(groups, found) for found in (model.labels_, model.cut(3))) > 0.9
    assert type(model.mixture_) is zoo.GaussianMixture
    assert_allclose(model.mixture_.predict_proba(X), model.predict_proba(X))


@pytest.mark.parametrize("family", ["EEE", "VVI", "VVV"])
def test_origin_and_units_do_not_matter(family):
    X = np.random.default_rng(0).normal(size=(50, 3))
    plain, changed = (
        zoo.HierarchicalGaussianClustering(3, covariance_type=family).fit(Z)
        for Z in (X, X * [1, 1e6, 1e-6] + [1e6, 0, 0])
    )
    assert_allclose(plain.linkage_, changed.linkage_, rtol=1e-5)


@pytest.mark.parametrize("family", ["VVV", "VVI"])
@pytest.mark.parametrize("model", [zoo.HierarchicalGaussianClustering, zoo.Refractionation])
@pytest.mark.parametrize("fault", ["rounded", "repeated", "nearly repeated"])
def test_rounded_and_repeated_rows(fault, model, family):
    rng, groups = np.random.default_rng(0), np.arange(400) // 100
    noise = (
        rng.normal(size=(400, 3)).round()
        if fault == "rounded"
        else rng.normal(size=(200, 3)).repeat(2, axis=0)
    )
    X = 8 * np.eye(4, 3)[groups] + noise + (fault == "nearly repeated") * rng.normal(0, 1e-4, (400, 3))
    assert adjusted_rand_score(groups, model(4, covariance_type=family, random_state=0).fit(X).labels_) > 0.95


def test_meta_observations_and_polish():
    X, groups = planted(zoo.GaussianMixture()).truth.sample(600, random_state=0)
    counts, means, scatter = Items(np.ones(600), X).pool(4 * groups + np.arange(600) % 4, diagonal=False)
    model = zoo.HierarchicalGaussianClustering().fit(means, sample_weight=counts, scatter=scatter)
    assert adjusted_rand_score(model.cut(model.n_components_), np.arange(12) // 4) == 1
    rough, polished = (zoo.HierarchicalGaussianClustering(4, polish=p).fit(X) for p in (False, True))
    assert polished.objective_ > rough.objective_
    with pytest.raises(ValueError, match="row 0 is not positive semi-definite"):
        model.fit(means, sample_weight=counts, scatter=-scatter)


def test_the_search_goes_on_past_a_dip(monkeypatch):
    fits = {number: Step(None, 1e4 * (min(number, 19) - 3 * (number in (15, 16)))) for number in range(1, 41)}
    monkeypatch.setattr(Mixtures, "after_one_step", lambda _, number: fits[number])
    model = zoo.HierarchicalGaussianClustering()
    data = model.set_up_fit(np.arange(40.0)[:, None]).rows
    items = Items(np.ones(40), data.values.numpy())
    assert next(iter(model._mixtures(data)(items, agglomerate(items, "VVV")).search())) == 19


def test_a_million_rows_are_refused_with_the_way_out():
    with pytest.raises(ValueError, match=r"needs about 8,000.0 GB.*use Refractionation"):
        zoo.HierarchicalGaussianClustering().fit(np.arange(1e6)[:, None])


def grid_of_groups(seed):
    groups = np.arange(400) // 16
    return np.column_stack(np.divmod(groups, 5)) + np.random.default_rng(seed).normal(
        0, 0.1, (400, 2)
    ), groups


@pytest.mark.parametrize("seed", range(3))
def test_the_illustration_of_section_3_1(seed):
    X, groups = grid_of_groups(seed)
    model = zoo.Refractionation(25, fraction_size=100, random_state=seed).fit(X)
    passes = model.passes(groups)
    assert passes["FM1"].iloc[-1] > max(0.95, passes["FM1"].iloc[0])
    assert passes["groups in over 1"].iloc[0] >= 24 > 3 >= passes["groups in over 1"].iloc[-1]
    assert zoo.fowlkes_mallows(groups, model.labels_) > 0.95


def test_fractionation_given_fractions_and_threads():
    X, groups = grid_of_groups(0)
    settings = {"covariance_type": "spherical", "fraction_size": 100, "max_passes": 1, "random_state": 0}
    given, ordered = (
        zoo.Refractionation(fractions=f, n_jobs=n, **settings).fit(X)
        for f, n in ((np.arange(400) // 100, 1), ("ordered", 3))
    )
    assert_array_equal(given.labels_, ordered.labels_)
    assert (given.n_iter_, given.n_components_) == (1, 25)
    assert zoo.fowlkes_mallows(groups, given.labels_) > 0.99
    with pytest.raises(ValueError, match="a label for each of the 400 rows"):
        zoo.Refractionation(fractions=[0, 1]).fit(X)


def test_a_cluster_leaves_the_merging_once_it_fills_a_fraction():
    tree = Tree(np.array([6, 5, 3, 12, 4]), np.array([[0, 1], [2, 3], [0, 2], [0, 4]]), np.zeros(4))
    assert tree.fractions(10).tolist() == [1, 1, 2, 0, 2]


def test_fm1_ignores_unlabelled_rows_and_fm2_counts_those_in_labelled_clusters():
    groups, clusters = ["a", "a", None, None, None], [0, 0, 0, 1, 1]
    assert zoo.fowlkes_mallows(groups, clusters) == pytest.approx(1)
    assert zoo.fowlkes_mallows(groups, clusters, unlabelled="other") == pytest.approx(3**-0.5)


def test_texts_are_clustered_through_lsi(dataset):
    corpus = dataset("classic3")
    vectors = zoo.lsi_pipeline(5).fit_transform(corpus.X[::5])
    labels = zoo.Refractionation(3, fraction_size=200, random_state=0).fit(vectors).labels_
    assert zoo.fowlkes_mallows(corpus.y[::5], labels) > 0.9
    assert zoo.confusion(corpus.y[::5], labels, percent=True).max(axis=1).min() > 85
