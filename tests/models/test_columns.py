"""Tables with a family for each column: NaiveBayesMixture and MMNB."""

import numpy as np
import pandas as pd
import pyro.distributions as dist
import pytest
import torch
from numpy.testing import assert_allclose, assert_array_equal
from scipy import sparse, stats
from scipy.special import digamma, logsumexp, softmax
from sklearn.metrics import adjusted_rand_score

import zoo
from inference.topics.scores import DirichletScores, ScoreMoments
from zoo import testing

MODELS = [zoo.NaiveBayesMixture, zoo.MMNB]


class Geometric(zoo.Family):
    """Failures before the first success. theta is the probability of success."""

    name, support, discrete = "geometric", dist.constraints.unit_interval, True

    @staticmethod
    def accepts(x):
        return x >= 0

    def distribution(self, theta):
        return dist.Geometric(theta[..., 0])

    def statistics(self, x):
        return zoo.side_by_side(1, x)

    def coefficients(self, theta):
        return zoo.side_by_side(theta[..., 0].log(), (-theta[..., 0]).log1p())

    def estimate(self, sums):
        return sums[..., :1] / sums.sum(-1, keepdim=True)


@pytest.fixture(scope="module")
def people():
    rng, kind = np.random.default_rng(0), np.arange(400) % 2
    whole = pd.DataFrame(
        {
            "height": rng.normal(160 + 25 * kind, 5),
            "town": np.array(["Ayr", "Bath", "Cork"])[(2 * kind + (rng.random(400) < 0.1)) % 3],
            "smokes": rng.random(400) < 0.1 + 0.7 * kind,
            "visits": rng.poisson(1 + 5 * kind),
            "wait": rng.exponential(1 + 4 * kind),
        }
    )
    return whole.mask(rng.random(whole.shape) < 0.15), whole, kind


def cell_logs(model, X):
    """Components x rows x columns, by SciPy from the printed profiles, with 0 in the gaps."""
    table, logs = model.profiles(), []
    for name, family in model.families_.items():
        own, seen = table.loc[name], X[name].notna().to_numpy()
        if family == "categorical":
            logs.append(np.log(own.reindex(X[name]).to_numpy().T))
        else:
            mean, x = own.loc["mean"].to_numpy()[:, None], X[name].to_numpy(float)
            laws = {"bernoulli": stats.bernoulli(mean).logpmf, "poisson": stats.poisson(mean).logpmf}
            laws["exponential"] = stats.expon(scale=mean).logpdf
            laws["gaussian"] = stats.norm(mean, own.iloc[-1].to_numpy()[:, None]).logpdf
            logs.append(laws[family](x))
        logs[-1] = np.where(seen, logs[-1], 0)
    return np.stack(logs, axis=2)


def test_families_are_inferred_shown_and_overridden(people):
    model = zoo.NaiveBayesMixture(2, families={"wait": "exponential"}, random_state=0).fit(people[0])
    assert list(model.families_.values()) == [
        "gaussian",
        "categorical",
        "bernoulli",
        "poisson",
        "exponential",
    ]
    assert "poisson: 'visits'" in model.summary()
    assert adjusted_rand_score(people[2], model.labels_) > 0.95
    logs = np.log(model.weights_)[:, None] + cell_logs(model, people[0]).sum(axis=2)
    assert_allclose(model.score_samples(people[0]), logsumexp(logs, axis=0))


@pytest.mark.parametrize("model", MODELS)
def test_families_are_selected_from_the_data(model, people):
    rng, kind = np.random.default_rng(1), people[2]
    X = people[0].assign(
        code=rng.choice([1, 4, 9], 400, p=[0.45, 0.1, 0.45]), age=rng.normal(50 + 9 * kind, 2).round()
    )
    found = model(2, families="select", random_state=0).fit(X).families_
    assert [found[name] for name in ("height", "visits", "wait")] == ["gaussian", "poisson", "exponential"]
    assert [found[name] for name in ("smokes", "code", "age")] == ["bernoulli", "categorical", "gaussian"]


def test_selecting_families_does_not_let_components_sit_on_the_answers_of_a_scale():
    rng, kind = np.random.default_rng(0), np.arange(900) % 3
    X = pd.DataFrame(rng.normal(3 * kind[:, None], 1, (900, 2)), columns=["a", "b"])
    X["scale"] = rng.normal(2.5 + kind / 2, 0.7).round().clip(1, 5)
    found = zoo.select(zoo.NaiveBayesMixture(families="select"), X, n_components=[3, 7, 9])
    assert found.best_.n_components == 3
    assert zoo.NaiveBayesMixture(9, families="select", n_init=1).fit(X).families_["scale"] == "categorical"


@pytest.mark.parametrize("fast", [False, True])
def test_a_pass_of_mmnb_equals_the_papers_updates(fast, people):
    X = people[0].dropna(how="all")[:40]
    model = zoo.MMNB(
        3, method="fast-variational" if fast else "variational", max_iter=3, tol=0, random_state=0
    ).fit(X)
    local = (
        model.model_.kernel()
        .summarise(model.fitted_parameters(), model.encode_rows(X), None, torch.Generator())
        .local
    )
    logs, seen = cell_logs(model, X), X.notna().to_numpy()
    logs = (logs.sum(axis=2) / seen.sum(axis=1))[:, :, None] if fast else logs  # (24), or (14)
    phi = softmax(digamma(model.alpha_ + local.scored.numpy()).T[:, :, None] + logs, axis=0)
    assert_allclose(local.counts, (phi * seen).sum(axis=2).T, atol=1e-9)


@pytest.mark.parametrize("start", [1e-3, 1.0, 300.0])
def test_newtons_steps_climb_to_the_dirichlets_maximum(start):
    alpha = torch.tensor([0.05, 2.0, 7.0], dtype=torch.float64)
    logs = alpha.digamma() - alpha.sum().digamma()
    prior, moments = (
        DirichletScores(torch.full_like(alpha, start)),
        ScoreMoments.total(alpha.new_ones(1), logs[None]),
    )
    heights = []
    for _ in range(45):  # growing by a quarter, it takes 40 steps from 0.001 to 7
        heights.append(float(prior.alpha.sum().lgamma() - prior.alpha.lgamma().sum() + prior.alpha @ logs))
        before, prior = prior, prior.learn(moments)
        assert (prior.alpha <= 1.25 * before.alpha).all()
    assert np.diff(heights).min() >= -1e-12
    assert_allclose(prior.alpha, alpha, rtol=1e-5)


def test_the_fast_family_gives_sole_memberships(dataset):
    X = dataset("glass").X
    entropy = [
        zoo.MMNB(6, method=m, random_state=0).fit(X).membership_entropy(X)
        for m in zoo.MMNB.methods
        if "var" in m
    ]
    assert np.median(entropy[1]) < 0.5 * np.median(entropy[0])


@pytest.mark.parametrize("model", MODELS)
def test_gaps_are_filled_with_honest_uncertainty(model, people):
    X, whole, _ = people
    filled, spread = model(2, random_state=0).fit(X).impute(X, return_uncertainty=True)
    gaps = X.isna()
    assert not filled.isna().any(axis=None)
    assert (filled == X)[~gaps].all(axis=None)
    assert ((spread > 0) == gaps).all(axis=None)
    errors = (filled["height"] - whole["height"])[gaps["height"]]
    assert errors.std() < 0.6 * whole["height"].std()
    assert 0.7 < (errors / spread["height"][gaps["height"]]).std() < 1.3
    wrong = (filled["town"] != whole["town"])[gaps["town"]]
    assert wrong.mean() == pytest.approx(spread["town"][gaps["town"]].mean(), abs=0.12)


@pytest.mark.parametrize("init", ["kmeans", "random"])
@pytest.mark.parametrize("model", MODELS)
def test_a_wholly_missing_row_gets_the_prior(model, init, people):
    X = people[0].reindex(range(401))
    fitted = model(2, init=init, random_state=0).fit(X)
    prior = getattr(fitted, "alpha_", fitted.weights_)
    assert_allclose(fitted.predict_proba(X)[-1], prior / prior.sum())


def test_levels_are_frozen_and_columns_matched_by_name(people):
    X = people[1]
    model = zoo.NaiveBayesMixture(2, families={"visits": "categorical"}, random_state=0).fit(X)
    assert_array_equal(
        model.predict(X[X["town"] == "Cork"].iloc[:, ::-1]), model.labels_[X["town"] == "Cork"]
    )
    for name, level in (("town", "Derry"), ("visits", 99), ("smokes", 2)):
        with pytest.warns(UserWarning, match=f"'{name}' has levels not seen in training.*{level}"):
            unseen = model.predict_proba(X.assign(**{name: level}))
        assert_array_equal(unseen, model.predict_proba(X.assign(**{name: np.nan})))


def test_one_three_level_column_and_three_classes_have_eight_parameters():
    model = zoo.NaiveBayesMixture(3, max_iter=1, tol=0).fit(pd.DataFrame({"a": list("xyzxyz")}))
    assert model.n_parameters_ == 8


@pytest.mark.parametrize("model", MODELS)
def test_origin_and_units_do_not_matter(model, iris):
    plain, changed = (
        model(3, random_state=0).fit_predict(X) for X in (iris.X, iris.X * [1, 1e6, 1, 1e-6] + [100, 0, 0, 0])
    )
    assert_array_equal(plain, changed)


@pytest.mark.parametrize("model", [zoo.NaiveBayesMixture(3), zoo.MMNB(3, learn_priors=False)])
def test_a_huge_origin_does_not_matter(model, iris):
    """It rounds the values in their eighth digit, which can change the optimum under a tiny alpha."""
    plain, changed = (
        model.set_params(random_state=0).fit_predict(X)
        for X in (iris.X, iris.X * [1, 1e6, 1, 1e-6] + [1e9, 0, 0, 0])
    )
    assert_array_equal(plain, changed)


@pytest.mark.parametrize("seed", range(3))
def test_a_learnt_alpha_does_not_run_off_while_the_components_are_alike(seed):
    model, X, _ = testing.example(zoo.MMNB(), 600, init="random", max_iter=None, tol=None)
    assert model.set_params(random_state=seed).fit(X).alpha_.max() < 0.5  # the planted one is 0.1


@pytest.mark.parametrize("model", MODELS)
def test_ratings_are_a_table_whose_zeros_are_values(model, tmp_path):
    rng = np.random.default_rng(0)
    table = pd.DataFrame(
        rng.integers(3, size=(60, 8)) * (np.arange(60) % 2 - 0.5)[:, None] * 2, columns=list("abcdefgh")
    )
    table = table.mask(rng.random(table.shape) < 0.3)
    triples = table.stack().dropna().reset_index().sample(frac=1, random_state=0)
    ratings = zoo.Ratings(*(triples[name] for name in triples))
    first, second = (model(2, families="gaussian", random_state=0).fit(X) for X in (ratings, table))
    assert first.objective_ == pytest.approx(second.objective_)
    first.save(tmp_path / "model.zoo")
    assert_allclose(zoo.load(tmp_path / "model.zoo").impute(ratings), second.impute(table))
    user = table["c"].isna().idxmax()
    assert_allclose(first.impute(ratings, at=([user], ["c"])), second.impute(table).loc[user, "c"])
    assert np.isfinite(zoo.compare([first], ratings).table["held_out"]).all()


def test_the_cost_of_ratings_follows_the_observed_cells():
    rng = np.random.default_rng(0)
    ratings = zoo.Ratings(np.arange(200_000) // 2, np.arange(200_000) % 20_000, rng.normal(size=200_000))
    assert np.isfinite(
        zoo.MMNB(2, init="random", max_iter=2, tol=0).fit(ratings).objective_
    )  # 16 GB if dense


def test_imputed_jester_ratings_beat_the_user_and_item_means(dataset):
    triples = dataset("jester").X
    test = triples.sample(frac=0.1, random_state=0)
    train = triples.drop(test.index)
    ratings = zoo.Ratings(train["user"], train["item"], train["rating"])
    ours = (
        zoo.MMNB(max_iter=20, tol=0, random_state=0)
        .fit(ratings)
        .impute(ratings, at=(test["user"], test["item"]))
    )
    means = (
        sum(test[key].map(train.groupby(key)["rating"].mean()) for key in ("user", "item"))
        - train["rating"].mean()
    )
    assert np.mean((ours - test["rating"]) ** 2) < np.mean((means - test["rating"]) ** 2)


def test_a_family_of_ones_own_is_one_small_class(tmp_path):
    kind = np.arange(300) % 2
    X = np.random.default_rng(0).geometric(0.1 + 0.5 * kind[:, None], (300, 6)) - 1
    for model in MODELS:
        fitted = model(2, families="geometric", random_state=0).fit(X)
        fitted.save(tmp_path / "model.zoo")
        assert adjusted_rand_score(kind, zoo.load(tmp_path / "model.zoo").predict(X)) > 0.85
    assert zoo.validate(zoo.NaiveBayesMixture(2, families="geometric"), X).passed
    with pytest.raises(ValueError, match="a `posterior` for the family 'geometric'"):
        zoo.MMNB(2, families="geometric", method="gibbs").fit(X)


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        ({"families": {"hight": "gaussian"}}, "lacks: 'hight'"),
        ({"families": "gauss"}, "must be one of gaussian, categorical"),
        ({"families": {"town": "poisson"}}, "'town' holds levels"),
        ({"families": {"wait": "bernoulli"}}, "'wait' is bernoulli, which takes 0 and 1, but row 0"),
        ({"method": "gibbs", "smoothing": 0}, "needs a prior, and so smoothing above 0"),
    ],
)
def test_bad_settings_are_named(settings, message, people):
    with pytest.raises(ValueError, match=message):
        zoo.NaiveBayesMixture(2, **settings).fit(people[1])


def test_ambiguous_input_is_refused():
    with pytest.raises(TypeError, match=r"zero or missing.*zoo\.Ratings"):
        zoo.MMNB(1).fit(sparse.eye(3))
    with pytest.raises(ValueError, match="User ann has more than one rating of item tea"):
        zoo.Ratings(["ann", "ann"], ["tea", "tea"], [1, 2])
