"""Planted examples: for each estimator, a small fitted one like it whose parameters are known.

`validate` simulates from them to check recovery, and the shared tests take their data from them. Each limit
is five standard errors of the result that it is for.
"""

from collections.abc import Mapping, Sequence
from functools import singledispatch
from typing import NamedTuple, TypeVar

import numpy as np
from numpy.typing import ArrayLike
from scipy.stats import norm
from sklearn.base import is_classifier

from inference.mixture.covariance import ALIASES, FAMILIES
from inference.mixture.em import MixtureParameters
from inference.mixture.factors import Analysers
from inference.mixture.gaussian import Gaussians
from zoo.data.tables.conversion import to_arrays
from zoo.data.tables.encoding import Data, Encoding
from zoo.estimators.covariates import Covariates
from zoo.estimators.estimator import AnyEstimator
from zoo.estimators.topics import TopicEstimator
from zoo.models.bernoulli import BernoulliMixture
from zoo.models.dlda import DLDA
from zoo.models.dmmnb import DMMNB
from zoo.models.factor_analyzers import MixtureOfFactorAnalyzers
from zoo.models.gaussian import GaussianMixture
from zoo.models.hierarchical import TreeClustering
from zoo.models.mmnb import MMNB
from zoo.models.multinomial import MultinomialMixture
from zoo.models.naive_bayes import NaiveBayesMixture
from zoo.models.poisson import PoissonMixture
from zoo.models.two_way_poisson import TwoWayPoissonMixture
from zoo.validation.own_examples import Declared, given_rows, known_model

E = TypeVar("E", bound=AnyEstimator)

WEIGHTS = (0.45, 0.3, 0.25)
LENGTH = 60  # of a document
# The fast family takes each row to be of one component, and the bound on a label is tight, and so eta
# unbiased, only for such rows. So those methods can only recover rows that nearly are.
NEARLY_PURE = 0.003


class Planted(NamedTuple):
    truth: AnyEstimator
    n_rows: int  # how many to draw from it
    limits: Mapping[str, float]  # the largest error in each result that sampling noise then explains
    n_init: int = 1  # how many starts a right fit needs to be sure of its best optimum

    def draw(self, n_rows: int, random_state: int) -> tuple[Data, np.ndarray | None]:
        """X and y."""
        given = given_rows(self.truth, n_rows, random_state) if isinstance(self.truth, Declared) else {}
        X, causes = self.truth.sample(n_rows, random_state=random_state, **given)
        if isinstance(self.truth, TwoWayPoissonMixture):
            return X, self.truth.classes_[self.truth.class_components_.argmax(axis=0)[causes]]
        return X, causes if is_classifier(self.truth) else None


def plant(like: E, n_columns: int, settings: Mapping[str, object], **results: ArrayLike) -> E:
    """A fitted estimator of the same class and method, with these arguments and results."""
    truth = type(like)(np.size(results["weights"]), method=like.method).set_params(**settings)
    arrays = {name: np.asarray(value) for name, value in results.items()}
    return truth.with_results(arrays | {"encoding": Encoding(like.input_rules.kind, n_columns)})


@singledispatch
def planted(estimator: AnyEstimator) -> Planted:
    raise ValueError(f"{type(estimator).__name__} has no planted example in {__name__}.")


@planted.register
def _(estimator: Declared) -> Planted:
    truth, example = known_model(estimator)
    return Planted(truth, example.n_rows, example.tolerances)


def with_a_covariate(example: Planted) -> Planted:
    """The same mixture, with one more column: a standard normal that predicts the component."""
    truth, values = example.truth, norm.ppf((np.arange(100) + 0.5) / 100)[:, None]
    n_columns, n_components = truth.encoding_.n_inputs, len(truth.weights_)
    covariates = Covariates.among(np.zeros((1, n_columns + 1)), -1).measured(values, np.ones(len(values)))
    slopes = np.resize([0.0, 0.8, -0.6, 0.4], n_components)
    coefficients = np.column_stack([np.log(truth.weights_ / truth.weights_[0]), slopes])
    truth = truth.with_results(
        {"covariate_coding": dict(vars(covariates)), "coefficients": coefficients}, covariates=-1
    )
    weights = truth.predict_weights(values).mean(axis=0)
    return example._replace(
        truth=truth.with_results({"weights": weights}), limits={**example.limits, "coefficients": 0.3}
    )


# Gaussians.


def gaussians(
    like: GaussianMixture | TreeClustering, weights: Sequence[float], means: ArrayLike
) -> AnyEstimator:
    """In two columns, with covariances of the estimator's family."""
    truth = _on_unit_scales(like, {"covariance_type": like.covariance_type}, weights, means)
    tensor, family = truth.tensor_maker, FAMILIES[like.covariance_type]
    covariances = tensor(
        _of_the_family(ALIASES.get(like.covariance_type, like.covariance_type))[: len(weights)]
    )
    components = Gaussians(
        tensor(means), covariances.diagonal(dim1=1, dim2=2) if family.diagonal else covariances
    )
    return truth.with_results(to_arrays(truth.model_.results(MixtureParameters(tensor(weights), components))))


def _of_the_family(code: str) -> np.ndarray:
    """Three covariances in two columns, from their volumes, shapes and angles, with no help from a kernel."""
    options = ((1.0, [0.7, 0.5, 0.4]), (1.0, [1.6, 0.6, 1.4]), (0.0, [0.5, 1.1, 2.5]))
    volumes, shapes, angles = (
        np.array({"I": [plain] * 3, "E": varied[:1] * 3, "V": varied}[letter])
        for letter, (plain, varied) in zip(code, options, strict=True)
    )
    axes = np.array([[np.cos(angles), -np.sin(angles)], [np.sin(angles), np.cos(angles)]]).transpose(2, 0, 1)
    return axes * (volumes * [shapes, 1 / shapes]).T[:, None] @ axes.mT


def _on_unit_scales(like: E, settings: Mapping[str, object], weights: Sequence[float], means: ArrayLike) -> E:
    ones = np.ones(np.shape(means)[1])
    return plant(
        like,
        len(ones),
        settings,
        weights=weights,
        column_means=ones,
        column_variances=4 * ones,
        reg_covar=0 * ones,
    )


@planted.register
def _(estimator: GaussianMixture | TreeClustering) -> Planted:
    # A merge is never undone, so a right one may join the tails of groups that touch.
    apart = 8.0 if isinstance(estimator, TreeClustering) else 5.0
    truth = gaussians(estimator, WEIGHTS, [[0.0, 0.0], [apart, 0.0], [1.0, apart]])
    return Planted(truth, 4000, {"weights": 0.04, "means": 0.15, "covariances": 0.2})


@planted.register
def _(estimator: MixtureOfFactorAnalyzers) -> Planted:
    weights, means = [0.6, 0.4], 4.0 * np.array([[0, 0, 0, 0, 0], [1, 1, 0, 1, 1]])
    loadings = 0.7 * np.array([[1, 1, 1, 1, 1], [1, -1, 1, -1, 1]])[..., None]
    truth = _on_unit_scales(estimator, {}, weights, means)
    components = Analysers.of(*map(truth.tensor_maker, (means, loadings, np.full((2, 5), 0.4))))
    results = to_arrays(truth.model_.results(MixtureParameters(truth.tensor_maker(weights), components)))
    return Planted(truth.with_results(results), 4000, {"weights": 0.04, "means": 0.12, "covariances": 0.16})


# Mixtures for counts.


@planted.register
def _(estimator: BernoulliMixture) -> Planted:
    means = np.kron(np.eye(3), [0.8, 0.7, 0.6, 0.8, 0.7]) + 0.1
    truth = plant(estimator, 15, {}, weights=WEIGHTS, means=means, column_means=means.mean(axis=0))
    return Planted(truth, 4000, {"weights": 0.04, "means": 0.075})


@planted.register
def _(estimator: PoissonMixture) -> Planted:
    means = np.kron(np.eye(3), [3.0, 2.0, 1.5]) + 0.3
    truth = plant(estimator, 9, {}, weights=WEIGHTS, means=means, column_means=means.mean(axis=0))
    return Planted(truth, 4000, {"weights": 0.04, "means": 0.3})


@planted.register
def _(estimator: MultinomialMixture) -> Planted:
    components = np.kron(np.eye(3), [0.3, 0.15, 0.1]) + 0.05
    truth = plant(estimator, 9, {}, weights=WEIGHTS, components=components).with_results(
        {"mean_length": 15.0}
    )
    return Planted(truth, 4000, {"weights": 0.04, "components": 0.02})


@planted.register
def _(estimator: TwoWayPoissonMixture) -> Planted:
    settings = {"n_word_clusters": 3, "exposure": estimator.exposure, "n_init": 1, "init": "kmeans"}
    truth = plant(
        estimator,
        12,
        settings,
        weights=[0.3, 0.2, 0.25, 0.25],
        rates=[[3.0, 0.8, 0.2], [0.2, 0.8, 3.0], [3.0, 0.2, 0.8], [0.2, 3.0, 0.8]],
        clusters=[np.arange(12) // 4, np.arange(12) % 3],
        classes=["a", "b"],
        class_components=np.eye(2, dtype=bool).repeat(2, axis=1),
    )
    limits = {"weights": 0.04, "rates of the words": 0.2}
    # One start in six ends with the words in the wrong clusters.
    return Planted(truth.with_results({"mean_length": 16.0}), 4000, limits, n_init=5)


# Tables. The limit on "profiles" is for the largest rate.


def _table(like: E, settings: Mapping[str, object], **results: ArrayLike) -> E:
    """Three components, with columns of every family. The columns take turns at which component gets what."""
    thetas: dict[str, ArrayLike] = {
        "gaussian": [[-2.0, 4.0], [0.0, 1.0], [2.5, 2.0]],
        "categorical": 0.1 + 0.7 * np.eye(3),
        "bernoulli": [[0.1], [0.5], [0.9]],
        "poisson": [[0.3], [1.0], [3.0]],
        "exponential": [[1.0], [2.0], [5.0]],
    }
    kinds = np.repeat(list(thetas), [6, 3, 1, 1, 1])
    families = {f"x{number}": family for number, family in enumerate(kinds.tolist())}
    parameters = np.hstack([np.roll(thetas[family], turn, axis=0) for turn, family in enumerate(kinds)])
    scales = {"column_means": 1.0 * (kinds != "gaussian"), "column_scales": np.ones(len(kinds))}
    truth = plant(
        like, len(kinds), {"families": families, **settings}, parameters=parameters, **scales, **results
    )
    levels = {name: [0.0, 1.0, 2.0] for name, family in families.items() if family == "categorical"}
    return truth.with_results({"families": families, "levels": levels})


@planted.register
def _(estimator: NaiveBayesMixture) -> Planted:
    return Planted(_table(estimator, {}, weights=WEIGHTS), 4000, {"weights": 0.04, "profiles": 0.3})


@planted.register(MMNB)
@planted.register(DMMNB)
def _(estimator: MMNB | DMMNB) -> Planted:
    alpha = _alpha(estimator, 0.1)
    truth = _table(estimator, {"alpha": alpha}, weights=np.full(3, 1 / 3), alpha=alpha)
    return _with_any_labels(estimator, Planted(truth, 2000, {"profiles": 0.35}))


# Topics. The limit on "components" is for the likeliest word.


def topics(like: E, loadings: np.ndarray, groups: list[int], **priors: ArrayLike) -> E:
    """With those of the `priors` that the estimator has."""
    own = {name: value for name, value in priors.items() if name in like.get_params()}
    own = own if "alpha" in own else {}  # NMF's and PLSI's gamma stays at 0
    weights, lengths = np.full(len(loadings), 1 / len(loadings)), np.full(max(groups) + 1, LENGTH)
    results: dict[str, ArrayLike] = {
        "weights": weights,
        "components": loadings,
        "groups": groups,
        "mean_lengths": lengths,
    }
    return plant(like, len(groups), {"groups": groups, **own}, **results | own)


def has_groups(estimator: AnyEstimator) -> bool:
    return len(estimator.fitted_results().get("mean_lengths", ())) > 1


@planted.register
def _(estimator: TopicEstimator | DLDA) -> Planted:
    """Three topics, with four words each and three in common; twice over, if there are groups."""
    loadings = np.hstack([np.kron(np.eye(3), [0.3, 0.25, 0.15, 0.1]), np.tile([0.1, 0.06, 0.04], (3, 1))])
    n_groups, alpha = 1 + has_groups(estimator), _alpha(estimator, 0.5)
    groups = np.repeat(np.arange(n_groups), loadings.shape[1]).tolist()
    priors: dict[str, ArrayLike] = {
        "gamma": 0.1,
        "alpha": alpha,
        "beta": 3 * alpha / LENGTH,
        "rho": np.full(3, 0.3),
    }
    truth = topics(estimator, np.tile(loadings, n_groups), groups, **priors)
    return _with_any_labels(estimator, Planted(truth, 300, {"components": 0.04}))


def _alpha(estimator: AnyEstimator, usual: float) -> np.ndarray:
    return np.full(
        3, NEARLY_PURE if estimator.method == "fast-variational" or is_classifier(estimator) else usual
    )


def _with_any_labels(like: AnyEstimator, example: Planted) -> Planted:
    if not is_classifier(like):
        return example
    label = {
        "classes": np.array(list("abc")),
        "class_components": np.eye(3, dtype=bool),
        "eta": 3.0 * (np.eye(3) - np.eye(3)[:, 2:]),
        "label_weight": 1.0,
    }
    truth = example.truth.with_results(
        label, label_weight=1.0, n_init=1, reference_class=like.reference_class
    )
    return Planted(truth, example.n_rows, {**example.limits, "class probabilities": 0.15})
