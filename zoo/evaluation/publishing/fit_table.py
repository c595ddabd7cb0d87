"""One table of fit, with a line for each model, from which to choose the number of components."""

import itertools
import math
from collections.abc import Iterable

import pandas as pd
from numpy.typing import ArrayLike

from zoo.basics.arguments import require_integer
from zoo.basics.numbers import RandomState, generator_for
from zoo.data.tables.conversion import to_numpy
from zoo.data.tables.encoding import Data, in_memory
from zoo.estimators.estimator import AnyEstimator, Estimator
from zoo.estimators.mixtures import penalised
from zoo.evaluation.publishing.classification import relative_entropy
from zoo.evaluation.publishing.goodness import goodness_of_fit
from zoo.evaluation.publishing.ratio_test import SIGNIFICANCE, ratio_test, require_testable
from zoo.evaluation.publishing.residuals import MOST_COLUMNS, residuals_are_quick, residuals_of
from zoo.evaluation.publishing.study import Study, require_mixture
from zoo.evaluation.publishing.weights import survey_criteria_note

SEARCH = ("random_state", "init", "n_init", "max_iter", "tol", "n_jobs", "verbose")  # these change no model


def fit_table(
    models: AnyEstimator | Iterable[AnyEstimator],
    X: Data,
    *,
    sample_weight: ArrayLike | None = None,
    weight_kind: str = "auto",
    n_replicates: int = 0,
    random_state: RandomState = 0,
    progress: bool | None = None,
) -> pd.DataFrame:
    """The measures of fit of some mixtures on X, with a line for each. One that is not fitted is fitted, as a
    copy. docs/latent-classes.md explains the columns; those that have no meaning for the models are left out.

    Parameters
    ----------
    weight_kind : "frequency", "survey" or "auto"
        As in `standard_errors`. Survey weights are scaled to sum to the number of rows. The criteria then
        come from a pseudo-log-likelihood, and lean towards too many components, the more so the larger the
        column `design_effect` is. The residuals and Pearson's statistic are corrected for the weights.
    n_replicates : int
        If it is not 0, each model is tested against the one before it, by the bootstrap likelihood-ratio test
        with this many samples. The models must then differ only in `n_components`, which must rise.
    """
    require_integer("n_replicates", n_replicates, least=0)
    listed = models if isinstance(models, Iterable) and not isinstance(models, Estimator) else [models]
    mixtures, X = [require_mixture(model) for model in listed], in_memory(X)
    if not mixtures:
        raise ValueError("There are no models for the table.")
    if n_replicates:
        _require_nested(mixtures)
        for mixture in mixtures:
            require_testable(mixture, sample_weight, n_replicates, weight_kind)
    studies = [Study.after_fitting(each, X, sample_weight, weight_kind, random_state) for each in mixtures]
    rows, generator = list(map(measures_of, studies)), generator_for(random_state)
    for row, smaller, larger in zip(rows[1:], studies, studies[1:] if n_replicates else [], strict=False):
        test = ratio_test(smaller, larger, n_replicates, generator, progress)
        row |= {"blrt_statistic": test.statistic, "blrt_p": test.p_value}
    table = pd.DataFrame(
        rows, index=pd.Index([each.model.n_components for each in studies], name="components")
    )
    if any(faults := [each.fit.fitted_results().get("degenerate", "") for each in studies]):
        table["degenerate"] = faults
    if (first := studies[0]).is_survey:
        table["design_effect"] = first.design_effect
        table.attrs["remark"] = survey_criteria_note(to_numpy(first.weights), first.size)
    return table.dropna(axis=1, how="all")


def chosen(table: pd.DataFrame, criterion: str) -> int:
    """The place of the best line that is not degenerate. By "blrt" it is the last before a test fails."""
    sound = table.get("degenerate", pd.Series("", table.index)).eq("").to_numpy()
    if not sound.any():
        raise ValueError(f"No fit is usable: {table['degenerate'].iloc[0]}.")
    if criterion != "blrt":
        return int(table[criterion].where(sound).argmin())
    return int(((table["blrt_p"] <= SIGNIFICANCE) & sound).iloc[1:].cumprod().sum())


def measures_of(study: Study) -> dict[str, float]:
    log_likelihood, n_parameters = study.log_likelihood, study.fit.n_parameters_
    row = {"log_likelihood": log_likelihood, "parameters": n_parameters}
    row |= {name: penalised(name, log_likelihood, n_parameters, study.size) for name in ("aic", "bic")}
    row["sabic"] = adjusted_bic(log_likelihood, n_parameters, study.size)
    narrow = study.patterns.n_columns <= MOST_COLUMNS
    weights = study.parameters.weights
    largest = float(residuals_of(study)["residual"].max()) if residuals_are_quick(study) else math.nan
    return (
        row
        | (goodness_of_fit(study) if narrow else {})
        | {
            "entropy": relative_entropy(study),
            "smallest_class": float(weights[: study.model.n_components].min()),
            "noise": float(weights[-1]) if study.fit.has_noise else math.nan,
            "largest_residual": largest,
        }
    )


def adjusted_bic(log_likelihood: float, n_parameters: int, size: float) -> float:
    """The BIC with Sclove's (1987) smaller penalty."""
    return -2 * log_likelihood + n_parameters * math.log((size + 2) / 24)


def _require_nested(mixtures: list[AnyEstimator]) -> None:
    if len(mixtures) < 2:
        raise ValueError("The likelihood-ratio test compares models, so give at least two.")
    for smaller, larger in itertools.pairwise(mixtures):
        ours, theirs = (each.get_params(deep=False) for each in (smaller, larger))
        differing = [
            name for name in ours if name not in SEARCH and repr(ours[name]) != repr(theirs.get(name))
        ]
        if (
            type(smaller) is not type(larger)
            or differing != ["n_components"]
            or larger.n_components < smaller.n_components
        ):
            raise ValueError(
                "For the likelihood-ratio test the models must differ only in n_components, which must rise."
            )
