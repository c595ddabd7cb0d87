"""Mixture and mixed-membership models, with fast kernels that answer to Pyro programs.

Names are imported when first used, so that `zoo --help` does not wait for torch.
"""

from importlib import import_module
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from zoo import datasets, plots
    from zoo.data.lsi import lsi_pipeline
    from zoo.data.ratings import Ratings
    from zoo.data.readers import read
    from zoo.data.text import WordCounter
    from zoo.data.word_selector import WordSelector
    from zoo.evaluation.compare import Comparison, compare
    from zoo.evaluation.held_out import perplexity
    from zoo.evaluation.metrics import confusion, fowlkes_mallows
    from zoo.evaluation.select import Selection, select
    from zoo.evaluation.validate import Validation, validate
    from zoo.extending import Family, side_by_side
    from zoo.models.bernoulli import BernoulliMixture
    from zoo.models.conditional_gamma_poisson import ConditionalGammaPoisson
    from zoo.models.dirichlet_multinomial import LDA, DirichletMultinomial
    from zoo.models.dlda import DLDA
    from zoo.models.dmmnb import DMMNB
    from zoo.models.factor_analyzers import MixtureOfFactorAnalyzers
    from zoo.models.gamma_poisson import GammaPoisson
    from zoo.models.gaussian import GaussianMixture
    from zoo.models.hierarchical import HierarchicalGaussianClustering
    from zoo.models.mmnb import MMNB
    from zoo.models.multinomial import MultinomialMixture
    from zoo.models.naive_bayes import NaiveBayesMixture
    from zoo.models.nmf import NMF
    from zoo.models.plsi import PLSI
    from zoo.models.poisson import PoissonMixture
    from zoo.models.refractionation import Refractionation
    from zoo.models.two_way_poisson import TwoWayPoissonMixture
    from zoo.registry import register, registered
    from zoo.saving import load

__version__ = "0.1.0"

__all__ = [
    "DLDA",
    "DMMNB",
    "LDA",
    "MMNB",
    "NMF",
    "PLSI",
    "BernoulliMixture",
    "Comparison",
    "ConditionalGammaPoisson",
    "DirichletMultinomial",
    "Family",
    "GammaPoisson",
    "GaussianMixture",
    "HierarchicalGaussianClustering",
    "MixtureOfFactorAnalyzers",
    "MultinomialMixture",
    "NaiveBayesMixture",
    "PoissonMixture",
    "Ratings",
    "Refractionation",
    "Selection",
    "TwoWayPoissonMixture",
    "Validation",
    "WordCounter",
    "WordSelector",
    "compare",
    "confusion",
    "datasets",
    "fowlkes_mallows",
    "load",
    "lsi_pipeline",
    "perplexity",
    "plots",
    "read",
    "register",
    "registered",
    "select",
    "side_by_side",
    "validate",
]

# Where the names live. Any other name in `__all__` is a model, which the registry finds.
_HOMES = {
    "Comparison": "evaluation.compare",
    "Validation": "evaluation.validate",
    "Family": "extending",
    "side_by_side": "extending",
    "Ratings": "data.ratings",
    "select": "evaluation.select",
    "Selection": "evaluation.select",
    "WordSelector": "data.word_selector",
    "fowlkes_mallows": "evaluation.metrics",
    "confusion": "evaluation.metrics",
    "lsi_pipeline": "data.lsi",
    "WordCounter": "data.text",
    "compare": "evaluation.compare",
    "load": "saving",
    "perplexity": "evaluation.held_out",
    "read": "data.readers",
    "register": "registry",
    "registered": "registry",
    "validate": "evaluation.validate",
}


def __getattr__(name: str) -> Any:
    if name not in __all__:
        raise AttributeError(f"module 'zoo' has no attribute {name!r}")
    if name in ("datasets", "plots"):
        return import_module(f"zoo.{name}")
    if name in _HOMES:
        return getattr(import_module(f"zoo.{_HOMES[name]}"), name)
    return import_module("zoo.registry").find(name)


def __dir__() -> list[str]:
    return [*__all__, "__version__"]
