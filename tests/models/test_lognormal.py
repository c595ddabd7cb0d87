"""The log-normal family, for skewed amounts."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import stats
from scipy.special import logsumexp

import zoo

FAMILIES = {"spend": "lognormal"}
KIND = np.arange(600) % 3


@pytest.fixture(scope="module")
def customers():
    rng = np.random.default_rng(0)
    whole = pd.DataFrame(
        {
            "age": rng.normal(30 + 20 * KIND, 4),
            "spend": rng.lognormal(5 + KIND, 0.7),
            "plan": np.array(list("abc"))[(KIND + (rng.random(600) < 0.1)) % 3],
        }
    )
    return whole.mask(rng.random(whole.shape) < 0.05)


def fitted(X, **settings):
    return zoo.NaiveBayesMixture(3, **{"families": FAMILIES, "random_state": 0} | settings).fit(X)


def test_it_is_a_gaussian_on_the_logarithms(customers):
    X = customers.dropna()
    logs = X.assign(spend=np.log(X["spend"]))
    ours, plain = fitted(X, smoothing=0), fitted(logs, smoothing=0, families=None)
    assert_allclose(ours.score_samples(X), plain.score_samples(logs) - logs["spend"], atol=1e-4)
    median, spread = ours.profiles().loc["spend"].to_numpy()
    assert_allclose([np.log(median), spread], plain.profiles().loc["spend"], atol=1e-4)


def test_its_profiles_give_scipys_density_and_the_imputed_mean(customers):
    model, new = fitted(customers), pd.DataFrame({"age": np.nan, "spend": [3.0, 900, np.nan], "plan": None})
    own = model.profiles().loc["spend"]
    law = stats.lognorm(own.loc["log sd"], scale=own.loc["median"])
    wanted = logsumexp(np.log(model.weights_) + law.logpdf([[3.0], [900]]), axis=1)
    assert_allclose(model.score_samples(new[:2]), wanted)
    assert model.impute(new)["spend"][2] == pytest.approx(model.weights_ @ law.mean())
    drawn = np.log(model.sample(4000)[0]["spend"])
    assert drawn.mean() == pytest.approx(model.weights_ @ np.log(own.loc["median"]), abs=0.07)


def test_a_fit_does_not_depend_on_the_currency(customers):
    pounds, pence = fitted(customers), fitted(customers.assign(spend=100 * customers["spend"]))
    ratio = pence.profiles().loc["spend"] / pounds.profiles().loc["spend"]
    assert_allclose(ratio, [[100] * 3, [1] * 3], rtol=1e-3)


def test_skewed_amounts_no_longer_split_the_groups(customers):
    chosen = [
        zoo.select(zoo.NaiveBayesMixture(families=families), customers, n_components=[3, 4]).best_
        for families in (None, FAMILIES, "select")
    ]
    assert [model.n_components for model in chosen] == [4, 3, 3]
    assert [chosen[2].families_[name] for name in ("age", "spend")] == ["gaussian", "lognormal"]


@pytest.mark.thorough
@pytest.mark.parametrize(
    "model",
    [
        *(zoo.NaiveBayesMixture(2, method=method) for method in ("em", "variational", "gibbs", "svi")),
        *(zoo.MMNB(2, method=method) for method in ("variational", "gibbs")),
    ],
    ids=repr,
)
def test_the_kernels_agree_with_the_program(model, customers):
    report = zoo.validate(model.set_params(families=FAMILIES), customers[:120])
    assert report, report


def test_its_profiles_can_be_stated_and_fixed(customers):
    model = fitted(customers)
    made = zoo.NaiveBayesMixture.from_parameters(weights=model.weights_, profiles=model.profiles())
    assert_allclose(made.score_samples(customers), model.score_samples(customers))

    held = zoo.NaiveBayesMixture(
        1, families=FAMILIES, smoothing=0, fixed={"profiles": {0: {("spend", "median"): 100}}}
    ).fit(customers)
    spread = np.sqrt((np.log(customers["spend"] / 100) ** 2).mean())
    assert_allclose(held.profiles().loc["spend", 0], [100, spread], rtol=1e-6)


def test_an_amount_of_zero_is_refused_by_its_place(customers):
    with pytest.raises(ValueError, match="'spend' is lognormal, which takes numbers above 0, but row 7"):
        fitted(customers.assign(spend=customers["spend"].mask(customers.index == 7, 0)))


def test_a_users_family_of_that_name_in_an_older_file_is_not_mistaken_for_it(
    customers, tmp_path, monkeypatch
):
    model = fitted(customers)
    model.save(tmp_path / "new.zoo")
    monkeypatch.setattr(zoo, "__version__", "0.1.0")
    model.save(tmp_path / "old.zoo")
    assert_allclose(zoo.load(tmp_path / "new.zoo").score_samples(customers), model.score_samples(customers))
    with pytest.raises(ValueError, match="'lognormal' is one of your own; import the module"):
        zoo.load(tmp_path / "old.zoo")
