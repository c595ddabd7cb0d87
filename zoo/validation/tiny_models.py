"""For each estimator with a sampler: one like it with two components, a few columns and a strong prior."""

from functools import singledispatch

import numpy as np

from inference.columns.families import Categorical
from inference.columns.family import FAMILIES
from zoo.data.tables.conversion import to_numpy
from zoo.estimators.estimator import AnyEstimator
from zoo.estimators.topics import TopicEstimator
from zoo.models.bernoulli import BernoulliMixture
from zoo.models.gaussian import GaussianMixture
from zoo.models.mmnb import MMNB
from zoo.models.multinomial import MultinomialMixture
from zoo.models.naive_bayes import NaiveBayesMixture
from zoo.models.poisson import PoissonMixture
from zoo.validation import examples

EVEN = (0.5, 0.5)
ALPHA = (0.6, 1.3)  # the priors are unequal, so that a sampler cannot be right by symmetry alone


@singledispatch
def tiny_model(estimator: AnyEstimator) -> AnyEstimator:
    """`estimator` has been set up on data, which settles its families of columns and its groups of words."""
    raise ValueError(f"{type(estimator).__name__} has no tiny model in {__name__}.")


@tiny_model.register
def _(estimator: GaussianMixture) -> AnyEstimator:
    return examples.gaussians(estimator, EVEN, [[0.0, 0.0], [1.0, 1.0]]).set_params(mean_precision_prior=2.0)


@tiny_model.register
def _(estimator: BernoulliMixture | PoissonMixture) -> AnyEstimator:
    return examples.plant(
        estimator, 2, {"smoothing": 0.8}, weights=EVEN, means=np.full((2, 2), 0.5), column_means=[0.5, 1]
    )


@tiny_model.register
def _(estimator: MultinomialMixture) -> AnyEstimator:
    tiny = examples.plant(estimator, 3, {"smoothing": 0.5}, weights=EVEN, components=np.full((2, 3), 1 / 3))
    return tiny.with_results({"mean_length": 2.0})


@tiny_model.register
def _(estimator: NaiveBayesMixture | MMNB) -> AnyEstimator:
    """One column of each of the estimator's families, with at most three levels."""
    numbers = {family: number for number, family in enumerate(estimator.families_.values())}
    columns, families = list(numbers.values()), {f"x{place}": family for place, family in enumerate(numbers)}
    scales = {
        "column_means": estimator.column_means_[columns],
        "column_scales": estimator.column_scales_[columns],
    }
    tiny = examples.plant(estimator, len(columns), {"smoothing": 2.0}, weights=EVEN, **scales)
    levels = {
        name: [0.0, 1.0, 2.0]
        for name, family in families.items()
        if issubclass(FAMILIES[family], Categorical)
    }
    tiny.keep_results({"families": families, "levels": levels})
    table = tiny.schema_.table
    tiny.keep_results(
        {"parameters": to_numpy(table.estimate(tiny.tensor_maker(np.zeros((sum(table.widths), 2)))).T)}
    )
    return (
        tiny.with_results({"alpha": np.array(ALPHA)}, learn_priors=False) if isinstance(tiny, MMNB) else tiny
    )


@tiny_model.register
def _(estimator: TopicEstimator) -> AnyEstimator:
    groups = [0, 0, 1, 1] if examples.has_groups(estimator) else [0, 0, 0]
    loadings = np.tile(1 / np.bincount(groups)[groups], (2, 1))
    return examples.topics(
        estimator, loadings, groups, gamma=0.7, alpha=ALPHA, beta=[0.4, 1.5], rho=[0.3, 0.5]
    )
