"""Methods that are objects or functions, and the targets that they run on."""

import itertools
import json
import pickle
import zipfile
from functools import partial

import numpy as np
import pyro
import pyro.distributions as dist
import pytest
import torch
from numpy.testing import assert_allclose
from pyro.infer import autoguide
from scipy import stats
from sklearn.base import clone

import zoo
from guides.handlers import log_density
from tests.test_saving import FIXTURES, rewrite
from zoo.fitting.custom import name_of_code
from zoo.validation.examples import planted

pytestmark = pytest.mark.filterwarnings("ignore::sklearn.exceptions.ConvergenceWarning")

COUNTS = np.array([[3], [0], [5], [2], [4], [1]])
WITH_NUTS = [name for name, model in zoo.registered().items() if "nuts" in model.methods]


def metropolis(target, generator):
    theta = target.initial
    here = target.log_density(theta)
    while True:
        step = 0.24 / target.dimension**0.5 * torch.randn(theta.shape, generator=generator, dtype=theta.dtype)
        there = target.log_density(theta + step)
        if torch.rand((), generator=generator).log() < there - here:
            theta, here = theta + step, there
        yield theta


def one_rate(method, **settings):
    """A Poisson rate, whose posterior is a gamma distribution."""
    return zoo.PoissonMixture(1, method=method, random_state=0, **settings).fit(COUNTS)


@pytest.fixture(scope="module")
def exact():
    model = one_rate("variational").model_
    (law,) = model.blocks.posteriors(
        model.kernel()
        .statistics(model.rows_from(torch.tensor(1.0 * COUNTS)), torch.ones(6, 1).double())
        .components.T
    ).values()
    return stats.norm(float(law.mean), float(law.stddev))


def gamma_guide():
    shape, rate = (pyro.param(name, torch.full((1, 1), 9.0), dist.constraints.positive) for name in "ab")
    pyro.sample("means", dist.Gamma(shape, rate / 3).to_event(2))


@pytest.mark.parametrize(
    ("method", "max_iter"),
    [
        (metropolis, 3000),
        (zoo.NUTS(target_accept_prob=0.9, full_mass=True), 600),
        (zoo.SVI(guide=autoguide.AutoNormal), 20),
        (zoo.SVI(guide=autoguide.AutoMultivariateNormal, optimizer=pyro.optim.ClippedAdam({"lr": 0.02})), 20),
        (zoo.SVI(guide=gamma_guide, optimizer=partial(torch.optim.Adam, lr=0.05), n_particles=2), 20),
        ("variational", None),
    ],
    ids=name_of_code,
)
@pytest.mark.thorough
def test_each_kind_of_method_finds_a_known_posterior(method, max_iter, exact):
    """The limits are four standard errors for 150 effective draws."""
    fit = one_rate(method, max_iter=max_iter)
    assert fit.means_.item() == pytest.approx(exact.mean(), abs=0.33 * exact.std())
    assert fit.posterior_std_["means"].item() == pytest.approx(exact.std(), rel=0.25)
    low, high = fit.interval("means", 0.9)
    assert low < exact.mean() - exact.std() < exact.mean() + exact.std() < high
    assert fit.draws_["means"].shape[2:] == fit.means_.shape
    assert not pyro.get_param_store()
    assert torch.get_default_dtype() == torch.float32


def test_a_target_is_normalised_as_the_program_is():
    """Its integral is the evidence, which is the variational bound when there is one component."""
    target = zoo.PoissonMixture(1).target(COUNTS)
    grid = torch.linspace(-1.5, 1.5, 301, dtype=torch.float64)
    evidence = target.log_density(grid[:, None]).logsumexp(0) + np.log(0.01)
    assert float(evidence) == pytest.approx(one_rate("variational").objective_, abs=1e-6)


@pytest.mark.parametrize("code", ["VVV", "EEE", "VII", "VVI", "VEV"])
def test_a_charts_volume_is_its_jacobian_and_its_inverse_undoes_it(code, iris):
    target = zoo.GaussianMixture(2, covariance_type=code, random_state=0).target(iris.X.iloc[:, :3])
    for name, chart in target.density.charts.items():
        free = torch.rand(chart.origin.shape, dtype=torch.float64, generator=torch.Generator()) - 0.3

        def distinct(free, name=name, chart=chart):
            value = chart(free)
            if name == "precisions" and value.shape[-2] > 1:
                return value[..., *torch.tril_indices(3, 3)].flatten()
            return value[:-1] if name == "weights" else value.flatten()

        jacobian = torch.autograd.functional.jacobian(distinct, free).reshape(free.numel(), -1)
        assert float(chart.log_volume(free)) == pytest.approx(float(jacobian.slogdet()[1])), name
        assert_allclose(chart.inverse(chart(free)), free, atol=1e-9)


@pytest.mark.filterwarnings("ignore")
@pytest.mark.parametrize("name", WITH_NUTS)
@pytest.mark.thorough
def test_every_target_is_smooth_scaled_and_open_to_every_method(name, tmp_path):
    kind = zoo.registered()[name]
    X, _ = planted(kind(3)).draw(40, 0)
    fit = kind(3, method=metropolis, max_iter=20, n_init=2, random_state=0).fit(X)
    assert all(draws.shape == (2, 10, *getattr(fit, f"{key}_").shape) for key, draws in fit.draws_.items())
    assert len(fit.posterior_table()) >= fit.weights_.size
    target = kind(3, random_state=0).target(X)
    theta = target.initial.requires_grad_()
    move = 1e-4 * torch.randn(target.dimension, dtype=torch.float64, generator=torch.Generator())
    (slope,) = torch.autograd.grad(here := target.log_density(theta), theta)
    ahead, behind = target.log_density(torch.stack([theta + move, theta - move]).detach())
    assert float(slope @ move) == pytest.approx(float(ahead - behind) / 2, rel=1e-3, abs=1e-8)
    spread = (move.square().sum() / (2 * here.detach() - ahead - behind).abs()).sqrt()
    assert 0.05 < spread < 0.3
    guided = kind(3, method=zoo.SVI(autoguide.AutoNormal), max_iter=1, random_state=0).fit(X)
    guided.save(tmp_path / "model.zoo")
    assert_allclose(zoo.load(tmp_path / "model.zoo").predict_proba(X), guided.predict_proba(X))


@pytest.mark.parametrize("kind", [zoo.LDA, zoo.GammaPoisson, zoo.ConditionalGammaPoisson])
def test_a_topic_models_target_sums_its_plain_program_over_every_discrete_site(kind):
    X = np.array([[1, 1, 0], [0, 0, 1]])
    fit = kind(2, method="nuts", max_iter=2, gamma=0.7, random_state=0).fit(X)
    rows, target = fit.encode_rows(X), fit.target(X)
    point = torch.rand(target.dimension, dtype=torch.float64, generator=torch.Generator()) / 5
    sites, terms = target.constrain(point), []
    for gates in itertools.product((0.0, 1.0), repeat=4) if "amounts" in sites else [(1.0,) * 4]:
        for z in itertools.product(range(2), repeat=3):
            given = {"component": torch.tensor(z), "gate": torch.tensor(gates).double().view(2, 2)}
            terms.append(log_density(fit.pyro_model(X), sites | given))
    plain = fit.model_.density(rows, fit.fitted_parameters(), plain=True).log_joint(sites)
    assert float(plain) == pytest.approx(float(torch.stack(terms).logsumexp(0)), abs=1e-6)
    volume = sum(value.log().sum() for value in sites.values()) + target.steps.log().sum()
    assert float(target.log_density(point)) == pytest.approx(float(plain + volume))


@pytest.mark.parametrize("name", sorted(set(zoo.registered()) - set(WITH_NUTS)))
@pytest.mark.parametrize(
    "method", ["nuts", metropolis, zoo.SVI(autoguide.AutoNormal)], ids=["nuts", "function", "guide"]
)
def test_a_model_without_nuts_says_why(name, method):
    with pytest.raises(ValueError, match=r"cannot be summed out|GaussianMixture, so"):
        zoo.registered()[name](2, method=method).check_settings()


def test_a_target_does_not_depend_on_the_units_and_survives_wild_points(iris):
    small, large = (zoo.GaussianMixture(2, random_state=0).target(iris.X * unit) for unit in (1e-3, 1e4))
    point = torch.full((small.dimension,), 0.05)
    gains = [float(each.log_density(point) - each.log_density(each.initial)) for each in (small, large)]
    assert gains[0] == pytest.approx(gains[1], rel=1e-4)
    assert small.log_density(point * 1e6) == -np.inf
    with pytest.raises(ValueError, match="vector of 29 numbers"):
        small.log_density(point[1:])


@pytest.mark.parametrize(
    "guide",
    [
        autoguide.AutoLowRankMultivariateNormal,
        autoguide.AutoIAFNormal,
        autoguide.AutoLaplaceApproximation,
        autoguide.AutoNormalMessenger,
        autoguide.AutoStructured,
        lambda program: autoguide.AutoNormal(pyro.poutine.block(program, hide=["precisions"])),
    ],
)
@pytest.mark.thorough
def test_any_autoguide_starts_at_the_mode(guide, iris):
    best = zoo.GaussianMixture(2, method="variational", random_state=0).fit(X := iris.X.iloc[:, 2:] * 1000)
    fit = zoo.GaussianMixture(2, method=zoo.SVI(guide), max_iter=2, random_state=0).fit(X)
    assert_allclose(fit.means_[zoo.align(fit, best)], best.means_, rtol=0.15)
    assert (fit.posterior_std_["means"] > 0).all()
    assert np.isfinite(zoo.diagnostics(fit).loc["guide", "pareto_k"])


def test_a_point_has_no_posterior(iris):
    for method in ("em", zoo.SVI(autoguide.AutoDelta), zoo.SVI(n_particles=2)):
        fit = zoo.GaussianMixture(2, method=method, max_iter=2).fit(iris.X)
        assert not hasattr(fit, "draws_")
        with pytest.raises(ValueError, match="gives no posterior draws"):
            fit.interval("weights")


def test_the_options_reach_pyro(iris):
    def depth(limit):
        fit = zoo.GaussianMixture(2, method=zoo.NUTS(max_tree_depth=limit), max_iter=2, random_state=0)
        fit.fit(
            iris.X,
            watch=lambda progress: seen.append(progress.step.state.current.state.sampler._max_tree_depth),
        )

    seen = []
    depth(3)
    assert seen == [3, 3]
    still = zoo.SVI(optimizer=pyro.optim.SGD({"lr": 0.0}))
    history = zoo.GaussianMixture(3, method=still, max_iter=3, random_state=0).fit(iris.X).history_
    assert history["objective"].nunique() == 1
    assert not still.optimizer.optim_objs
    schedule = pyro.optim.ExponentialLR(
        {"optimizer": torch.optim.Adam, "optim_args": {"lr": 0.01}, "gamma": 0}
    )
    history = zoo.GaussianMixture(3, method=zoo.SVI(optimizer=schedule), max_iter=3).fit(iris.X).history_
    assert history["objective"][0] < history["objective"][1] == history["objective"][2]


@pytest.mark.parametrize(
    ("method", "refits"),
    [
        (zoo.NUTS(max_tree_depth=2), True),
        (zoo.SVI(autoguide.AutoNormal, n_particles=2), True),
        (zoo.SVI(gamma_guide), False),
        (zoo.SVI(optimizer=pyro.optim.Adam({"lr": 0.1})), False),
        (metropolis, False),
    ],
    ids=name_of_code,
)
@pytest.mark.thorough
def test_such_a_fit_is_cloned_pickled_and_saved_without_its_code(method, refits, tmp_path):
    fit = one_rate(method, max_iter=2)
    assert_allclose(clone(fit).fit(COUNTS).means_, fit.means_)
    assert_allclose(pickle.loads(pickle.dumps(fit)).means_, fit.means_)
    fit.save(path := tmp_path / "model.zoo")
    zoo.load(path).save(path)
    loaded = zoo.load(path)
    assert_allclose(loaded.score_samples(COUNTS), fit.score_samples(COUNTS))
    assert loaded.summary() == fit.summary()
    if refits:
        assert loaded.method == method
        assert_allclose(loaded.fit(COUNTS).means_, fit.means_)
    else:
        with pytest.raises(ValueError, match="holds no code"):
            loaded.fit(COUNTS)


def test_a_file_cannot_name_code_to_run(tmp_path):
    one_rate(zoo.SVI(autoguide.AutoNormal), max_iter=1).save(path := tmp_path / "model.zoo")
    assert json.loads(zipfile.ZipFile(path).read("model.json"))["version"] == 3

    def change(document):
        document["settings"]["method"]["svi"]["guide"] = {"code": "os.system"}
        del document["checksum"]

    with pytest.raises(ValueError, match=r"os\.system was not saved"):
        zoo.load(rewrite(path, path, change)).fit(COUNTS)


def test_a_file_of_format_2_still_opens():
    model = zoo.load(FIXTURES / "with-a-guide.2.zoo")
    assert (model.method, model.draws_["means"].shape) == (zoo.SVI(autoguide.AutoNormal), (1, 200, 1, 1))
    assert model.means_.item() == pytest.approx(2.5, abs=0.3)


@pytest.mark.parametrize(("length", "kept"), [(30, 15), (90, 40), (500, 50)])
def test_a_function_may_end_early_and_change_its_vector_in_place(length, kept):
    def drift(target, generator):
        theta = target.initial.numpy()
        for _ in range(length):
            theta += 0.001
            yield theta

    draws = one_rate(drift, max_iter=100).draws_["means"].ravel()
    assert len(draws) == kept
    assert (np.diff(draws) > 0).all()


def guide_of(name, law):
    return zoo.SVI(lambda: pyro.sample(name, law))


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (lambda: autoguide.AutoNormal, r"the method is zoo.SVI\(guide=AutoNormal\)"),
        (lambda: zoo.NUTS, "not the class itself"),
        (lambda: zoo.NUTS(num_samples=5), "give the estimator max_iter"),
        (lambda: zoo.NUTS(steps=5), "has no option 'steps'"),
        (lambda: zoo.SVI(guide="normal"), "guide must be"),
        (lambda: zoo.SVI(optimizer=lambda parameters: 3), "must give one of torch's"),
        (lambda: lambda target: (), r"function\(target, generator\)"),
        (lambda: lambda target, generator: None, "must yield its draws"),
        (lambda: lambda target, generator: [], "yielded no draws"),
        (lambda: lambda target, generator: [torch.zeros(3)], r"vector of 1 numbers.*shape \(3,\)"),
        (lambda: lambda target, generator: [target.initial * np.nan], "has no density"),
        (
            lambda: guide_of("z", dist.Normal(0, 1)),
            r"summed out, which leaves weights \(1,\), means \(1, 1\)",
        ),
        (lambda: guide_of("means", dist.Gamma(1, 1)), r"shape \(\) in the guide"),
        (lambda: guide_of("means", dist.Normal(-9 * torch.ones(1, 1), 1).to_event(2)), "outside its support"),
    ],
)
def test_a_mistake_is_named(make, message):
    with pytest.raises(ValueError, match=message):
        one_rate(make())


def test_what_cannot_go_together_is_refused(tmp_path, counts):
    with pytest.raises(ValueError, match="checkpoint cannot hold the state of metropolis"):
        zoo.PoissonMixture(method=metropolis).fit(COUNTS, checkpoint=tmp_path / "state")
    with pytest.raises(ValueError, match="sites for every row"):
        zoo.LDA(2, method=zoo.SVI(autoguide.AutoNormal), batch_size=10).fit(counts)
    with pytest.raises(ValueError, match="smoothing above 0"):
        zoo.PoissonMixture(smoothing=0).fit(COUNTS).target(COUNTS)
    with pytest.raises(ValueError, match="at most 10 components"):
        zoo.ConditionalGammaPoisson(11).target(counts)


class WeightsGuide(pyro.nn.PyroModule):
    def __init__(self):
        super().__init__()
        self.counts = pyro.nn.PyroParam(torch.full((2,), 20.0), dist.constraints.positive)

    def forward(self):
        pyro.sample("weights", dist.Dirichlet(self.counts))


def test_a_guide_is_left_as_it_was_and_its_point_masses_have_no_interval(iris):
    start, module = torch.zeros(2, dtype=torch.float64), WeightsGuide()

    def function():
        pyro.sample("weights", dist.Dirichlet(20 * pyro.param("logs", start).exp()))

    for guide in (function, module):
        fit = zoo.GaussianMixture(2, method=zoo.SVI(guide), max_iter=1, tol=0).fit(iris.X)
        assert list(fit.posterior_std_) == ["weights"]
    assert not start.any()
    assert_allclose(module.counts.detach(), 20, rtol=1e-6)
    with pytest.raises(ValueError, match="weights"):
        fit.interval("means")


def test_a_maker_may_take_any_arguments_and_a_wrong_dtype_is_named(iris):
    def make(*arguments, **options):
        return autoguide.AutoNormal(*arguments, **options)

    assert zoo.GaussianMixture(2, method=zoo.SVI(make), max_iter=1, tol=0).fit(iris.X).posterior_std_
    network = torch.nn.Linear(1, 2)

    def guide():
        pyro.sample("weights", dist.Dirichlet(network(torch.ones(1)).exp()))

    with pytest.raises(ValueError, match="mixes dtypes"):
        zoo.GaussianMixture(2, method=zoo.SVI(guide)).fit(iris.X)


@pytest.mark.thorough
def test_a_wide_flow_does_not_diverge():
    rng = np.random.default_rng(1)
    X = rng.normal(3 * (rng.random((60, 6)) < rng.beta(0.5, 0.5, (60, 1))))
    model = zoo.MMNB(
        2, alpha=0.5, learn_priors=False, families="gaussian", random_state=0, max_iter=10, tol=0
    )
    flow, plain = (
        model.set_params(method=zoo.SVI(guide)).fit(X).objective_
        for guide in (autoguide.AutoIAFNormal, autoguide.AutoNormal)
    )
    assert flow > plain - len(X)
