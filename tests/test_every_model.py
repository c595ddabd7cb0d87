import pytest
from sklearn.base import is_classifier
from sklearn.utils import get_tags
from sklearn.utils.estimator_checks import parametrize_with_checks

import zoo
from tests import EXHAUSTIVE, THOROUGH
from zoo import testing

MODELS = zoo.registered().values()
FOR_ANY_NUMBERS = {
    zoo.DLDA: {"n_components": 4, "n_init": 2},
    zoo.DMMNB: {"n_components": 4, "n_init": 2},
    zoo.MixtureOfFactorAnalyzers: {"n_factors": 0},  # some checks have a single column
    zoo.BernoulliMixture: {"binarize": 0.5},
    zoo.ConditionalGammaPoisson: {"method": "variational"},
    zoo.RegressionMixture: {"init": "kmeans"},  # the search is slow for these two, and the same for all
    zoo.StudentTMixture: {"init": "kmeans"},
}
LONG_CHAINS = (zoo.MMNB, zoo.CorrelatedTopicModel, zoo.GammaPoisson, zoo.NMF, zoo.PLSI)


def takes_minutes(check, estimator):
    """NUTS samples every row's scores. CI validates it on the finite mixtures and two topic models."""
    return check is testing.validates and estimator.method_name == "nuts" and type(estimator) in LONG_CHAINS


def is_slow(check, estimator):
    """The quick run has every check of a model's default method, and the saving of its other kernels."""
    if estimator.method_name == type(estimator)().method_name:
        return False
    by_pyro = estimator.method_name in ("svi", "nuts") and not isinstance(estimator, zoo.GaussianMixture)
    return by_pyro or check is not testing.is_saved_whole


@pytest.mark.parametrize(
    ("check", "estimator"),
    [
        pytest.param(check, estimator, marks=[pytest.mark.thorough] * is_slow(check, estimator))
        for model in MODELS
        for check, estimator in testing.cases(model, THOROUGH)
        if EXHAUSTIVE or not takes_minutes(check, estimator)
    ],
    ids=testing.label,
)
def test_shared_suite(check, estimator):
    check(estimator)


def exemptions(estimator):
    if isinstance(estimator, zoo.Refractionation):
        reason = "fractions are made of rows, so repeated rows can be parted and a weighted row cannot"
        return {"check_sample_weight_equivalence_on_dense_data": reason}
    if get_tags(estimator).input_tags.sparse and not is_classifier(estimator):
        reason = "it takes whatever has predict_proba for a classifier; the shared suite covers sparse input"
        return dict.fromkeys(["check_estimator_sparse_array", "check_estimator_sparse_matrix"], reason)
    return {}


@pytest.mark.filterwarnings("ignore")
@parametrize_with_checks(
    [model(**{"n_components": 2, "max_iter": 20} | FOR_ANY_NUMBERS.get(model, {})) for model in MODELS],
    expected_failed_checks=exemptions,
)
@pytest.mark.thorough
def test_scikit_learn_conventions(estimator, check):
    check(estimator)


def test_every_model_is_exported():
    assert {model.__name__ for model in MODELS} <= set(zoo.__all__)
