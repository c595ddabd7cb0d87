"""Standard errors and confidence intervals after EM."""

import warnings
from typing import NamedTuple

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike
from scipy import stats

from zoo.basics.arguments import require_choice, require_integer
from zoo.basics.memory import require_memory
from zoo.basics.numbers import RandomState, generator_for, threads
from zoo.data.tables.conversion import to_numpy
from zoo.data.tables.encoding import Data
from zoo.estimators.estimator import AnyEstimator
from zoo.evaluation.publishing.delta import BOUNDARY, FIXED, STILL, UNIDENTIFIED, Delta
from zoo.evaluation.publishing.information import MOST_PARAMETERS, Information
from zoo.evaluation.publishing.resampling import refits
from zoo.evaluation.publishing.results import Results
from zoo.evaluation.publishing.study import Study, require_level, require_maximised

KINDS = ("auto", "information", "sandwich", "bootstrap")
N_RESAMPLES = 500
TESTED = ("coefficients", "slopes")  # the results for which zero means no effect
SHORTFALL = 0.5  # of the objective, which puts the fit a standard error away from the maximum


class Spread(NamedTuple):
    standard_error: np.ndarray
    low: np.ndarray
    high: np.ndarray


def standard_errors(
    model: AnyEstimator,
    X: Data,
    y: ArrayLike | None = None,
    *,
    kind: str = "auto",
    level: float = 0.95,
    sample_weight: ArrayLike | None = None,
    weight_kind: str = "auto",
    n_replicates: int = N_RESAMPLES,
    random_state: RandomState = 0,
    progress: bool | None = None,
) -> pd.DataFrame:
    """The estimate, standard error and confidence interval of every number in a fitted mixture's results.

    The index names the result, the component and the column or level. `note` says if a number is on the
    boundary, not identified or fixed, and `attrs["kind"]` how the errors were found.

    Parameters
    ----------
    X, y, sample_weight : what the model was fitted to
    kind : "information", "sandwich", "bootstrap" or "auto"
        The inverse of the observed information; the robust form of that, which also holds for survey weights
        and for a model that is not quite right; or the spread of fits to `n_replicates` resamples. "auto" is
        "sandwich" for survey weights, and otherwise "information".
    weight_kind : "frequency", "survey" or "auto"
        Does a weight count identical respondents, or correct for one respondent's chance of being asked?
        "auto" takes whole numbers as frequencies.
    progress : bool, optional
        Show a bar during the bootstrap. By default it is shown on a terminal.
    """
    require_choice("kind", kind, KINDS)
    require_level(level)
    require_integer("n_replicates", n_replicates, least=2)
    study = Study.of(model, X, y, sample_weight, weight_kind)
    require_maximised(study.fit, "A standard error")
    if kind == "information" and study.is_survey:
        raise ValueError("The information matrix is wrong for survey weights; use 'sandwich' or 'bootstrap'.")
    kind = kind if kind != "auto" else "sandwich" if study.is_survey else "information"
    results = Results(study)
    with threads(study.fit.n_jobs):
        if kind == "bootstrap":
            spread, notes = _by_bootstrap(results, level, n_replicates, random_state, progress)
        else:
            spread, notes = _by_information(results, level, sandwich=kind == "sandwich")
    _warn_about(notes, kind)
    table = _table(results, spread, notes)
    table.attrs = {"kind": kind, "level": level}
    return table


def _by_information(results: Results, level: float, sandwich: bool) -> tuple[Spread, np.ndarray]:
    delta = _delta(results)
    found = delta.errors(to_numpy(delta.information.covariance(sandwich)), level)
    return Spread(*np.where(delta.notes == "", found, np.nan)), delta.notes


def _by_bootstrap(
    results: Results, level: float, n_replicates: int, random_state: RandomState, progress: bool | None
) -> tuple[Spread, np.ndarray]:
    """The information, where it can be had, says which numbers the resamples cannot speak for."""
    study, estimates = results.study, results.estimates
    require_memory(32.0 * n_replicates * len(estimates), "The bootstrap", "use fewer replicates")
    notes = (
        _delta(results).notes
        if study.fit.n_parameters_ <= MOST_PARAMETERS / 3
        else np.full(len(estimates), "")
    )
    fits = refits(study, n_replicates, generator_for(random_state), progress)
    if len(fits) < max(2, n_replicates / 2):
        raise ValueError("The fit broke down in most of the resamples; try fewer components.")
    if n_lost := n_replicates - len(fits):
        warnings.warn(
            f"The fit broke down in {n_lost} of {n_replicates} resamples, which are left out.", stacklevel=3
        )
    draws = results.of(fits)
    notes = np.where((notes == "") & (np.ptp(draws, axis=0) <= STILL * np.abs(estimates)), FIXED, notes)
    found = np.array(
        [draws.std(axis=0, ddof=1), *np.quantile(draws, [(1 - level) / 2, (1 + level) / 2], axis=0)]
    )
    return Spread(*np.where(np.isin(notes, ["", BOUNDARY]), found, np.nan)), notes


def _delta(results: Results) -> Delta:
    information = Information.of(results.study)
    if information.shortfall > SHORTFALL:
        warnings.warn(
            "The model is not at a maximum for these rows, so its standard errors are unreliable. Pass the "
            "rows, labels and weights that it was fitted to, or fit it with a lower tol.",
            stacklevel=4,
        )
    return Delta(information, results)


def _table(results: Results, spread: Spread, notes: np.ndarray) -> pd.DataFrame:
    table = pd.DataFrame({"estimate": results.estimates, **spread._asdict()}, index=results.labels)
    if (tested := results.labels.get_level_values("result").isin(TESTED)).any():
        table["p_value"] = np.where(tested, two_sided(results.estimates, spread.standard_error), np.nan)
    return table.assign(note=notes)


def two_sided(estimates: np.ndarray, errors: np.ndarray) -> np.ndarray:
    """The p-values of Wald's test that each is zero."""
    with np.errstate(all="ignore"):
        return 2 * stats.norm.sf(np.abs(estimates / errors))


def _warn_about(notes: np.ndarray, kind: str) -> None:
    if n_flat := int((notes == UNIDENTIFIED).sum()):
        warnings.warn(
            f"The information matrix is singular: {n_flat} of the {len(notes)} numbers are not identified at "
            "this fit, and have no standard error. See the column 'note'.",
            stacklevel=3,
        )
    if n_edge := int((notes == BOUNDARY).sum()):
        result = (
            "the bootstrap understates the error" if kind == "bootstrap" else "there is no standard error"
        )
        warnings.warn(
            f"{n_edge} of the {len(notes)} numbers are on the boundary, such as a probability of 0 or 1, "
            f"where {result}. See the column 'note'.",
            stacklevel=3,
        )
