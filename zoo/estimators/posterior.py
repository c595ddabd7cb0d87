"""An estimator's posterior: the draws that a sampler or a guide left, or those of a variational kernel."""

import itertools
from typing import Literal, NamedTuple, Self, overload

import numpy as np
import pandas as pd
import torch
from scipy import stats
from sklearn.utils.validation import check_is_fitted

from inference.chains import MAX_KEPT_DRAWS
from zoo.basics.arguments import require_choice
from zoo.basics.numbers import threads
from zoo.data.tables.conversion import to_arrays
from zoo.estimators.stages import Stages
from zoo.fitting.outcome import independent

Arrays = dict[str, np.ndarray]

MIN_DRAWS_FOR_QUANTILES = 100
MOST_DRAWN = 2**25  # numbers, from a variational posterior, but never fewer than these draws:
FEWEST_DRAWS = 30
PROBABILITIES = {"weights", "components", "class_loadings", "rho"}
BY_COLUMN = {
    "means": 1,
    "components": 1,
    "noise_variances": 1,
    "loadings": 1,
    "covariances": 2,
}  # so many axes


class Drawn(NamedTuple):
    statistics: np.ndarray  # that they came from
    mean: Arrays
    std: Arrays
    kept: Arrays


class Variational:
    """A fitted attribute that, after a variational kernel, is worked out when it is first read. So a fit does
    not wait for draws, and a file does not hold them. What a sampler or a guide has set comes first."""

    def __init__(self, part: Literal["std", "kept"]) -> None:
        self.part = part

    @overload
    def __get__(self, estimator: None, owner: type) -> Self: ...

    @overload
    def __get__(self, estimator: Stages, owner: type) -> Arrays: ...

    def __get__(self, estimator: Stages | None, owner: type) -> Self | Arrays:
        if estimator is None:
            return self
        check_is_fitted(estimator)
        if (drawn := variational_draws(estimator)) is None:
            raise AttributeError(_why_none(estimator))
        return drawn.std if self.part == "std" else drawn.kept


def variational_statistics(estimator: Stages) -> np.ndarray | None:
    """The sums that a variational kernel's posterior is given."""
    results = estimator.fitted_results()
    if "variational" not in estimator.fitted_by or "draws" in results:
        return None
    return results.get("guide_state", {}).get("statistics", results.get("statistics"))


def variational_draws(estimator: Stages) -> Drawn | None:
    if (statistics := variational_statistics(estimator)) is None:
        return None
    if (known := vars(estimator).get("_drawn")) is not None and known.statistics is statistics:
        return known
    n_draws = min(max(MOST_DRAWN // statistics.size, FEWEST_DRAWS), MAX_KEPT_DRAWS)
    model, given = estimator.model_, estimator.tensor_maker(statistics)
    with threads(estimator.n_jobs):
        each = model.posterior_draws(estimator.fitted_parameters(), given, torch.Generator().manual_seed(0))
        if (first := next(each, None)) is None:
            return None
        draws = independent(map(dict, itertools.chain([first], itertools.islice(each, n_draws - 1))))
    vars(estimator)["_drawn"] = known = Drawn(
        statistics, *map(to_arrays, (draws.mean, draws.std, draws.kept))
    )
    return known


def has_posterior(estimator: Stages) -> bool:
    return "draws" in estimator.fitted_results() or variational_draws(estimator) is not None


def require_draws(estimator: Stages) -> Arrays:
    """The kept draws of each result: chains x draws x its own shape."""
    check_is_fitted(estimator)
    if not has_posterior(estimator):
        raise ValueError(_why_none(estimator))
    return estimator.draws_


def posterior_means(estimator: Stages) -> Arrays:
    """The results, except that a variational Gaussian's covariances are those of its mean precisions."""
    results, drawn = estimator.fitted_results(), variational_draws(estimator)
    if drawn is None or "covariances" not in drawn.mean:
        return results
    return results | {"covariances": drawn.mean["covariances"]}


def burn_in(estimator: Stages) -> int:
    """How many of each chain's sweeps did not count."""
    return estimator.fitted_results().get("burn_in", estimator.fit_plan().burn_in)


def interval(self: Stages, name: str, level: float = 0.95) -> tuple[np.ndarray, np.ndarray]:
    """The central posterior interval of each number of a result, such as "weights", in that result's shape.

    A model for mixed columns also takes "profiles", and gives tables like `profiles()`.
    They are quantiles of `draws_`. A model too large to keep many gets those of the beta distribution (the
    normal, if the result is not a probability) with the mean and variance of all the draws.
    """
    kept, name = require_draws(self), name.removesuffix("_")
    require_choice("name", name, [*kept, *["profiles"] * _has_profiles(self, "parameters")])
    if not 0 < level < 1:
        raise ValueError(f"level must be between 0 and 1, not {level!r}.")
    tails = (1 - level) / 2, (1 + level) / 2
    if name not in kept:
        ends, like = (
            np.quantile(readable(self, "parameters", kept["parameters"]), tails, axis=0),
            self.profiles(),
        )
        low, high = (pd.DataFrame(end.reshape(like.T.shape).T, like.index, like.columns) for end in ends)
        return low, high
    draws, mean, spread = kept[name], posterior_means(self)[name], self.posterior_std_[name]
    if draws.shape[0] * draws.shape[1] >= MIN_DRAWS_FOR_QUANTILES:
        low, high = np.quantile(draws, tails, axis=(0, 1))
        return low, high
    with np.errstate(all="ignore"):
        if name in PROBABILITIES:
            size = np.maximum(mean * (1 - mean) / spread**2 - 1, 1e-3)
            matched = stats.beta(mean * size, (1 - mean) * size)
        else:
            matched = stats.norm(mean, spread)
        low, high = (np.where(np.isfinite(end), end, mean) for end in map(matched.ppf, tails))
    return low, high


def table(self: Stages, name: str | None = None, level: float = 0.95) -> pd.DataFrame:
    """The posterior mean, standard deviation and interval of every number of a result, or of all the results.

    The index names the result, the component and the column, word or level.
    """
    kept, parts = require_draws(self), []
    for each in kept if name is None else [name.removesuffix("_").replace("profiles", "parameters")]:
        if _has_profiles(self, each):
            draws, ends = (
                readable(self, each, kept[each]),
                (end.T for end in interval(self, "profiles", level)),
            )
            columns = draws.mean(axis=0), draws.std(axis=0, ddof=1), *ends
        else:
            columns = posterior_means(self)[each], self.posterior_std_[each], *interval(self, each, level)
        named = dict(zip(("mean", "sd", "low", "high"), map(np.ravel, columns), strict=True))
        parts.append(pd.DataFrame(named, index=labels(self, each)))
    return pd.concat(parts)


def readable(estimator: Stages, name: str, values: np.ndarray) -> np.ndarray:
    """Any number of a result's values as rows, whose columns have its `labels`. The parameters of mixed
    columns become their profiles."""
    shape = np.shape(estimator.fitted_results()[name])
    rows = np.reshape(values, (-1, *shape))
    if _has_profiles(estimator, name):
        return estimator.schema_.profiles(rows.reshape(-1, shape[1])).to_numpy().T.reshape(len(rows), -1)
    return rows.reshape(len(rows), -1)


def _has_profiles(estimator: Stages, name: str) -> bool:
    return name == "parameters" and "families" in estimator.fitted_results()


def axes_of(estimator: Stages, name: str) -> dict[str, list[object]]:
    """What each axis of a result stands for, with a label for each of its items."""
    results, features = estimator.fitted_results(), list[object](estimator.encoding_.features)
    shape, axes = np.shape(results[name]), dict[str, list[object]]()
    shared = name in results.get("shared_sites", ()) or (
        name == "covariances" and getattr(estimator, "covariance_type", "") == "tied"
    )
    if shape[:1] == (len(estimator.weights_),) and not shared:
        axes["component"] = list(range(shape[0]))
    for place, size in enumerate(shape[len(axes) :]):
        if name == "class_loadings":
            axes["class"] = list(estimator.classes_)
        elif name == "slopes" and size == len(inputs := getattr(estimator, "input_names_", ())):
            axes["input"] = list(inputs)
        elif name == "coefficients" and (covariates := getattr(estimator, "covariate_part", None)):
            axes["term"] = ["intercept", *covariates.terms]
        elif size == len(features) and place < BY_COLUMN.get(name, 2 * ("layout" in results)):
            axes["other_feature" if "feature" in axes else "feature"] = features
        else:
            axes[f"{name}_axis_{len(axes)}"] = list(range(size))
    return axes


def labels(estimator: Stages, name: str) -> pd.MultiIndex:
    """For the numbers of a result in their order: its name, the component, and the rest in words."""
    axes = axes_of(estimator, name)
    if _has_profiles(estimator, name):
        items = [f"{column}, {parameter}" for column, parameter in estimator.profiles().index]
        name, axes = "profiles", {"component": axes["component"], "item": list(items)}
    components = axes.pop("component", ["all"])
    items = [", ".join(map(str, each)) for each in itertools.product(*axes.values())]
    return pd.MultiIndex.from_product([[name], components, items], names=["result", "component", "item"])


def _why_none(estimator: Stages) -> str:
    samplers = [method for method, entry in estimator.methods.items() if entry.samples]
    advice = f"; fit with method {' or '.join(map(repr, samplers))}" if samplers else ""
    return f"method={estimator.method_name!r} gives no posterior draws{advice}."
