"""Pyro's own tools, on the program and the guide of every model."""

import inspect
from functools import cache

import numpy as np
import pyro
import pytest
import torch
from pyro import poutine
from pyro.infer import MCMC, NUTS, SVI, Predictive, TraceEnum_ELBO, config_enumerate, infer_discrete
from pyro.infer.autoguide import AutoNormal
from torch.distributions import biject_to
from torch.testing import assert_close

import zoo
from guides.handlers import log_prob, sites_of
from guides.own.handlers import is_derived
from inference.mixture.covariance import MCLUST_NAMES
from inference.tensors import seeded
from zoo import testing
from zoo.data.tables.encoding import take_rows

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")

N_ROWS = 24


def with_gaps(X, y):
    X = np.array(X.toarray() if hasattr(X, "toarray") else X, dtype=float)
    return np.where(np.arange(X.size).reshape(X.shape) % 7 == 0, np.nan, X), y


def with_a_missing_group(X, y):
    X = X.toarray().astype(float)
    X[::5, 8:] = np.nan
    return X, y


def with_some_labels(X, y):
    return X, np.where(np.arange(N_ROWS) % 3, np.nan, np.arange(N_ROWS) % 2)


def with_all_labels(X, y):
    return X, np.arange(N_ROWS) % 2


GROUPS = {"groups": [0] * 8 + [1] * 7}
# By name: an estimator, what to change of its planted example's arguments, and what to do to its data.
CASES = {
    f"{name}-{method}": (model(method=method), {}, None)
    for name, model in zoo.registered().items()
    for method in model.methods
    if method not in ("svi", "nuts") or model in (zoo.GaussianMixture, zoo.LDA)
}
CASES |= {code: (zoo.GaussianMixture(covariance_type=code), {}, None) for code in MCLUST_NAMES}
CASES |= {
    f"{code}-variational": (zoo.GaussianMixture(covariance_type=code, method="variational"), {}, None)
    for code in ("EII", "VVI", "EEE")
}
CASES |= {
    f"{model.__name__}-gaps": (model(), {}, with_gaps)
    for model in (
        zoo.GaussianMixture,
        zoo.BernoulliMixture,
        zoo.PoissonMixture,
        zoo.NaiveBayesMixture,
        zoo.MMNB,
    )
}
CASES |= {
    "diagonal-gaps": (zoo.GaussianMixture(covariance_type="diag"), {}, with_gaps),
    "some-labels": (zoo.GaussianMixture(), {}, with_some_labels),
    "some-labels-variational": (zoo.PoissonMixture(method="variational"), {}, with_some_labels),
    "unsmoothed": (zoo.BernoulliMixture(), {"smoothing": 0}, None),
    "unsmoothed-table": (zoo.NaiveBayesMixture(), {"smoothing": 0}, None),
    "lda-groups": (zoo.LDA(), GROUPS, with_a_missing_group),
    "gp-groups": (zoo.GammaPoisson(), GROUPS, with_a_missing_group),
    "lda-label-group": (zoo.LDA(), {"label_group": True}, with_all_labels),
    "learnt-priors": (zoo.GammaPoisson(), {"learn_priors": True}, None),
    "tempered": (zoo.PLSI(), {"tempering": 0.8, "gamma": 0.5}, None),
    "reference-class": (zoo.DLDA(reference_class=True), {"label_weight": 7.0}, None),
    "weighted-label": (zoo.DMMNB(method="variational"), {"label_weight": 3.0, "alpha": 0.4}, with_gaps),
}
# A label, or a gate, ties all of a row's components together.
TIED = (zoo.DLDA, zoo.DMMNB, zoo.ConditionalGammaPoisson)
SUMMABLE = [name for name, (estimator, *_) in CASES.items() if not isinstance(estimator, TIED)]
BY_A_BOUND = [
    name for name, (estimator, *_) in CASES.items() if estimator.fit_method.kind in ("optimiser", "procedure")
]
# The kernels for one program differ, and the program does not, so the slow tools run on one of them.
ONE_EACH = [name for name in SUMMABLE if name not in MCLUST_NAMES or name in ("EII", "VEI", "EEE", "VEV")]
ONE_EACH = [
    name for name in ONE_EACH if CASES[name][0].method == type(CASES[name][0])().method or "gaussian" in name
]


def every(names=CASES):
    return pytest.mark.parametrize("case", names)


@cache
def fitted(case, **settings):
    estimator, changes, change_data = CASES[case]
    model, X, y = testing.example(estimator, N_ROWS, **changes | settings)
    X, y = change_data(X, y) if change_data else (X, y)
    return model.fit(X, y), X, y


def bound(case, **settings):
    model, X, y = fitted(case, **settings)
    return model.pyro_model(X, y), model.pyro_guide(X, y)


@pytest.fixture(autouse=True)
def fresh_pyro():
    with seeded(torch.Generator()), pyro.get_param_store().scope():
        yield


def latent(sites, discrete):
    return [
        name
        for name, site in sites.items()
        if not site["is_observed"] and site["fn"].support.is_discrete == discrete
    ]


def observed(sites):
    return [
        name
        for name, site in sites.items()
        if site["is_observed"] and site["value"].numel() and not is_derived(site)
    ]


def elbos(program, guide, n=1):
    estimator = TraceEnum_ELBO(max_plate_nesting=1, strict_enumeration_warning=False)
    return np.array([-estimator.loss(program, guide) for _ in range(n)])


def assert_within_noise(values, expected):
    assert abs(values.mean() - expected) <= 4 * values.std() / len(values) ** 0.5 + 1e-7 * abs(expected)


@pytest.mark.parametrize("model", zoo.registered().values())
def test_a_program_is_a_short_plain_function_beside_its_estimator(model):
    home = zoo.GaussianMixture if model().fit_method.kind == "procedure" else model
    source = inspect.getsource(model.program)
    assert inspect.getsourcefile(model.program) == inspect.getsourcefile(home)
    assert source.count("pyro.sample") >= 3
    assert len(source.splitlines()) <= 25
    assert " if " not in "".join(line.partition("#")[0] for line in source.split('"""')[-1].splitlines())


@every()
def test_supports_are_true(case):
    """Any point that Pyro's own transforms can reach is one that the site calls possible."""
    sites = sites_of(bound(case)[0])
    for name in latent(sites, discrete=False):
        law, transform = sites[name]["fn"], biject_to(sites[name]["fn"].support)
        value = transform(torch.randn(transform.inverse_shape(law.shape()), dtype=torch.float64))
        assert value.shape == law.shape()
        assert law.support.check(value).all()
        assert law.support.check(sites[name]["value"]).all()
        assert law.log_prob(value).isfinite().all()
    for name in observed(sites):
        assert sites[name]["fn"].support.check(sites[name]["value"].nan_to_num()).all()


@every()
def test_priors_are_masked_only_for_maximum_likelihood(case):
    model, (program, _) = fitted(case)[0], bound(case)
    sites = sites_of(program)
    masked = {name for name in latent(sites, discrete=False) if not log_prob(sites[name]).any()}
    if isinstance(model, zoo.ProgramMixture | zoo.ProgramMembership):
        assert masked == set(model.flat_priors)
    elif model.method not in ("em", "svi", "merging", "refractionation"):
        assert not masked
    elif "smoothing" in model.get_params() and model.smoothing:
        assert masked == {"weights"}
    elif isinstance(model, zoo.NMF | zoo.PLSI):
        assert masked == ({"scores"} if model.gamma else {"scores", "loadings"})
    elif not isinstance(model, zoo.LDA):
        assert masked == set(latent(sites, discrete=False))


@every()
def test_both_can_be_drawn(case):
    program, guide = bound(case)
    drawing = pyro.render_model(program, render_distributions=True).source
    assert all(name in drawing for name in sites_of(program))
    assert "->" in drawing
    assert all(name in pyro.render_model(guide).source for name in latent(sites_of(guide), discrete=False))


@every()
def test_conditioning_on_the_guides_draws_fixes_them(case):
    program, guide = bound(case)
    drawn = {name: site["value"] for name, site in sites_of(guide).items() if not site["is_observed"]}
    sites = sites_of(poutine.condition(program, drawn))
    assert not latent(sites, discrete=False)
    assert all(sites[name]["value"] is value for name, value in drawn.items())
    assert sum(log_prob(site).sum() for site in sites.values()).isfinite()


@every(BY_A_BOUND)
@pytest.mark.thorough
def test_the_guides_elbo_is_the_objective(case):
    assert_within_noise(elbos(*bound(case), n=40), fitted(case)[0].objective_)


@every(["gaussian-mixture-variational", "mmnb-variational", "dlda-fast-variational"])
def test_so_it_is_after_saving(case, tmp_path):
    model, X, y = fitted(case)
    model.save(tmp_path / "model.zoo")
    loaded = zoo.load(tmp_path / "model.zoo")
    assert_within_noise(elbos(loaded.pyro_model(X, y), loaded.pyro_guide(X, y), n=40), model.objective_)


@every(["dirichlet-multinomial-variational", "mmnb-variational", "nmf-em"])
def test_other_rows_get_a_guide_of_their_own(case):
    """They are as many as the training rows, whose remembered counts would be far from right for them."""
    model, X, _ = fitted(case, max_iter=200)
    others = take_rows(X, np.arange(N_ROWS)[::-1])
    assert elbos(model.pyro_model(others), model.pyro_guide(others), n=20).mean() > model.objective_ - 5


@every()
@pytest.mark.thorough
def test_minibatches_add_up_to_the_whole(case):
    program, guide = bound(case)
    halves = torch.arange(N_ROWS).chunk(2)
    estimator = TraceEnum_ELBO(max_plate_nesting=1, strict_enumeration_warning=False)
    both = [sum(-estimator.loss(program, guide, rows) for rows in halves) / 2 for _ in range(15)]
    whole = elbos(program, guide, n=15)
    assert abs(np.mean(both) - whole.mean()) <= 5 * np.hypot(
        np.std(both), whole.std()
    ) / 15**0.5 + 1e-7 * abs(whole.mean())


@every([name for name in BY_A_BOUND if CASES[name][0].fit_method.kind == "optimiser"])
@pytest.mark.thorough
def test_pyros_svi_trains_the_guide_and_leaves_the_estimator_alone(case):
    """The guide is pushed off the fit, and SVI has to win most of the loss back."""
    model, (program, guide) = fitted(case)[0], bound(case)
    weights = model.weights_.copy()
    with torch.no_grad():
        for free in guide.parameters():
            free += 0.4 * torch.randn_like(free)
    loss = model.objective_ - elbos(program, guide, n=10).mean()
    svi = SVI(
        program, guide, pyro.optim.Adam({"lr": 0.03}), TraceEnum_ELBO(1, strict_enumeration_warning=False)
    )
    for _ in range(30):
        svi.step()
    assert model.objective_ - elbos(program, guide, n=10).mean() < loss / 2 > 0
    assert (model.weights_ == weights).all()


def test_two_guides_do_not_share_parameters(iris):
    """They have the same names in Pyro's store."""
    models = [zoo.GaussianMixture(k, init="random", max_iter=2, random_state=0).fit(iris.X) for k in (2, 3)]
    optimiser, loss = pyro.optim.Adam({"lr": 0.05}), TraceEnum_ELBO(1)
    each = [SVI(model.pyro_model(iris.X), model.pyro_guide(iris.X), optimiser, loss) for model in models]
    losses = np.array([[svi.step() for svi in each] for _ in range(30)])
    assert losses[0] == pytest.approx([-model.objective_ for model in models])
    assert (losses[-1] < losses[0] - 10).all()


@every()
@pytest.mark.parametrize("parallel", [False, True])
def test_predictive_simulates_fresh_observations(case, parallel):
    program, guide = bound(case)
    sites = sites_of(program)
    for given in ({"guide": guide}, {}):
        draws = Predictive(poutine.uncondition(program), num_samples=4, parallel=parallel, **given)()
        for name in observed(sites):
            assert draws[name].shape == (4, *sites[name]["value"].shape)
            assert not draws[name].isnan().any()
        assert any((draws[name][0] != draws[name][1:]).any() for name in observed(sites))


@every(["gaussian-mixture-variational", "naive-bayes-mixture-variational", "gamma-poisson-variational"])
def test_parallel_draws_from_a_guide_differ(case):
    program, guide = bound(case)
    names = [name for name in latent(sites_of(program), discrete=False) if name != "loadings"]
    draws = Predictive(program, guide=guide, num_samples=4, parallel=True, return_sites=names)()
    assert all((draws[name][0] != draws[name][1]).any() for name in names)


@every([name for name in CASES if name != "some-labels-variational"])
def test_infer_discrete_finds_the_likeliest_components(case):
    """With no labels even a classifier's can be summed over, and so can CGP's once its gates are given."""
    model, X, _ = fitted(case)
    program, guide = model.pyro_model(X), model.pyro_guide(X)
    names = [name for name, site in sites_of(program).items() if name == "z" or name.endswith("component")]
    given = {
        name: site["value"]
        for name, site in sites_of(guide).items()
        if name not in names and not site["is_observed"]
    }
    held = config_enumerate(poutine.condition(program, given))
    found = sites_of(infer_discrete(held, first_available_dim=-2, temperature=0))
    best = {name: found[name]["value"] for name in names}

    def log_joint(components):
        sites = sites_of(poutine.condition(program, given | components))
        return sum(log_prob(site).sum() for site in sites.values())

    n_components = len(model.weights_)
    for name in names:
        moved = best[name].clone()
        moved[0] = (moved[0] + 1) % n_components
        assert log_joint(best) >= log_joint(best | {name: moved})
    if names == ["z"] and model.method == "em":
        assert best["z"].tolist() == model.predict_memberships(X).argmax(axis=1).tolist()


@every(["dlda-variational", "dmmnb-variational"])
def test_components_that_a_label_ties_together_are_not_summed_over(case):
    with pytest.raises(ValueError, match="cannot be enumerated, since a label depends"):
        infer_discrete(config_enumerate(bound(case)[0]), first_available_dim=-2)()


@every(ONE_EACH)
@pytest.mark.thorough
def test_an_autoguide_climbs(case):
    program = config_enumerate(bound(case)[0])
    guide = AutoNormal(poutine.block(program, hide=latent(sites_of(program), discrete=True)))
    svi = SVI(program, guide, pyro.optim.Adam({"lr": 0.05}), TraceEnum_ELBO(1))
    values = [-svi.step() for _ in range(40)]
    assert np.mean(values[:5]) < np.mean(values[-5:]) < 0


@every(ONE_EACH)
@pytest.mark.thorough
def test_nuts_runs_and_its_draws_simulate(case):
    program = bound(case)[0]
    chain = MCMC(NUTS(program, max_tree_depth=2, max_plate_nesting=1), 4, 4, disable_progbar=True)
    chain.run()
    draws, sites = chain.get_samples(), sites_of(program)
    assert sorted(draws) == sorted(latent(sites, discrete=False))
    assert all(sites[name]["fn"].support.check(values).all() for name, values in draws.items())
    simulated = Predictive(poutine.uncondition(program), draws, parallel=True)()
    assert all(simulated[name].shape == (4, *sites[name]["value"].shape) for name in observed(sites))


def test_the_transform_to_precisions_has_the_right_jacobian():
    transform = biject_to(sites_of(bound("gaussian-mixture-gibbs")[0])["precisions"]["fn"].base_dist.support)
    free, triangle = torch.randn(6, dtype=torch.float64), tuple(torch.tril_indices(3, 3))
    jacobian = torch.autograd.functional.jacobian(lambda x: transform(x)[triangle], free)
    assert_close(transform.log_abs_det_jacobian(free, transform(free)), jacobian.slogdet()[1])
    assert_close(transform.inv(transform(free).clone()), free)


@pytest.mark.parametrize(
    "model", [zoo.LDA, zoo.GammaPoisson, zoo.NMF, zoo.PoissonMixture, zoo.MultinomialMixture]
)
def test_fractional_counts_and_empty_documents(model, counts):
    X = np.vstack([counts[:12] * 0.35, np.zeros(15)])
    fit = model(2, random_state=0).fit(X)
    program, guide = fit.pyro_model(X), fit.pyro_guide(X)
    assert_within_noise(elbos(program, guide, n=40), fit.objective_)
    assert np.isfinite(
        TraceEnum_ELBO(1, strict_enumeration_warning=False).loss(program, guide, torch.tensor([12]))
    )


def test_a_small_concentration_gives_draws_near_a_vertex(counts):
    model = zoo.LDA(3, alpha=1e-3, max_iter=2, random_state=0).fit(counts)
    scores = Predictive(model.pyro_model(counts), num_samples=5, parallel=True)()["scores"]
    assert (scores.amax(-1) > 0.9).double().mean() > 0.98


@every(["dlda-variational", "dmmnb-variational"])
def test_unknown_labels_are_predicted(case):
    model, X, y = fitted(case)
    draws = Predictive(model.pyro_model(X), guide=model.pyro_guide(X), num_samples=50, parallel=True)()[
        "label"
    ]
    assert np.mean(model.classes_[draws.mode(0).values] == y) > 0.7


def test_in_float32_the_loadings_of_a_large_vocabulary_still_sum_to_one():
    X = np.random.default_rng(0).poisson(0.05, (20, 3000))
    model = zoo.LDA(3, dtype="float32", max_iter=3, random_state=0).fit(X)
    assert_within_noise(elbos(model.pyro_model(X), model.pyro_guide(X), n=10), model.objective_)
