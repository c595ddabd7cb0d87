"""Choose the number of components, or any other setting, from a grid."""

import textwrap
import warnings
from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass
from typing import Any, cast

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike
from sklearn.base import clone, is_classifier
from sklearn.model_selection import ParameterGrid
from tqdm import tqdm

from zoo.basics.arguments import require_choice
from zoo.data.tables.checks import row_weights
from zoo.data.tables.encoding import ColumnError, Data, count_rows, in_memory
from zoo.estimators.estimator import AnyEstimator
from zoo.estimators.mixtures import MixtureEstimator
from zoo.estimators.summary import WIDTH
from zoo.estimators.training import FitInterrupted
from zoo.evaluation.held_out import held_out_score, require_estimator
from zoo.evaluation.publishing.ratio_test import N_REPLICATES
from zoo.evaluation.publishing.sequence import by_tests
from zoo.evaluation.publishing.study import are_survey_weights, require_mixture
from zoo.evaluation.publishing.weights import survey_criteria_note
from zoo.evaluation.select_notes import notes_on
from zoo.evaluation.side_by_side import alike, side_by_side
from zoo.evaluation.splits import FIT_ERRORS, Split, fit_labels, splits
from zoo.fitting.cluster import Client, each
from zoo.fitting.together import Starts

REMARKS = ("rough", "usable", "note")  # the last columns of the table
INFORMATION_CRITERIA = ("bic", "sabic", "icl", "aic")
# In a large job every EM fit is first made roughly, from one start, and only the promising ones in full.
SMALL_GRID, SMALL_DATA = 10, 20_000  # settings and rows
FIRST_TOL = 1e-3
MARGIN = 12  # how near the best a promising one is, for each 200 rows
MOST_SEARCHED = 4  # of those, if a full fit is a search


@dataclass(frozen=True, eq=False, repr=False)
class Selection:
    """
    Attributes
    ----------
    table : DataFrame
        A row for each setting, best first. Smaller scores are better. `usable` is False where the fit
        failed or is degenerate, and `note` says why; such a row never wins. `rough` is True where a fit from
        one start was stopped early, because it was far from the best; its true score may be smaller.
    best_ : the winning estimator, fitted on all the data
    criterion : the name of the score's column
    settings : the names of the grid's columns
    notes : what to bear in mind about the choice, as printed under the table
    """

    table: pd.DataFrame
    best_: AnyEstimator
    criterion: str
    settings: list[str]
    notes: tuple[str, ...] = ()

    def __repr__(self) -> str:
        best = ", ".join(f"{name}={self.table[name].iloc[0]}" for name in self.settings)
        shown = self.table[self.table["usable"]].drop(columns=["usable", "note"]).head(5)
        rough = shown.pop("rough")
        shown = shown.assign(**{"": np.where(rough, "rough", "")}) if rough.any() else shown
        unusable = int((~self.table["usable"]).sum())
        tally = f"{len(self.table)} tried" + f", {unusable} failed or degenerate" * bool(unusable)
        text = shown.to_string(index=False, float_format="{:.6g}".format)
        key = "A smaller score is better." * (self.criterion != "blrt")
        key += " A rough fit was stopped early, since it was far from the best." * bool(rough.any())
        remarks = textwrap.fill(" ".join([key, *self.notes]).strip(), WIDTH)
        return f"Best by {self.criterion}: {best} ({tally})\n{text}\n{remarks}".rstrip()


def select(
    estimator: AnyEstimator,
    X: Data,
    criterion: str = "auto",
    *,
    y: ArrayLike | None = None,
    sample_weight: ArrayLike | None = None,
    cv: int = 5,
    n_replicates: int = N_REPLICATES,
    random_state: int = 0,
    client: Client | None = None,
    **grid: object,
) -> Selection:
    """Fit a copy of the estimator for each combination of the values in `grid`.

    Parameters
    ----------
    criterion : "bic", "sabic", "icl", "aic", "blrt", "cv", "error" or "auto"
        The first five are for mixtures. "sabic" is the sample-size-adjusted BIC. "blrt" adds components until
        the bootstrap likelihood-ratio test, with `n_replicates` samples, is not significant at 5%; it varies
        nothing else, and its scores are p-values. "cv" is the cross-validated held-out score, negated, and
        "error" the cross-validated share of wrong labels. "auto" is "error" for a classifier with `y`, "bic"
        for a mixture, and otherwise "cv".
    sample_weight : a weight for each row, optional
        A row of weight w counts as w rows, so scale survey weights to a mean of one. The information criteria
        then lean towards too many components, as the result's notes say.
    client : distributed.Client, optional
        Make the fits on a Dask cluster's workers, each of which gets a copy of the data.
    grid : lists of values, by the argument's name
        Without `n_components`, the model's usual range of it is tried; `GaussianMixture` also tries its
        14 families, unless the grid names some. These replace the estimator's own values.
    """
    require_estimator(estimator)
    X = in_memory(X)
    criterion = _criterion(estimator, criterion, y)
    usual = estimator.usual_grid()
    usual = {"n_components": usual["n_components"]} if criterion == "blrt" else usual
    unasked = [name for name in usual if name not in grid]
    grid = {name: _values(values) for name, values in {**usual, **grid}.items()}
    known = estimator.get_params()
    if unknown := [name for name in grid if name not in known]:
        raise ValueError(f"{type(estimator).__name__} has no argument {unknown[0]!r}.")
    base = clone(estimator).set_params(
        random_state=random_state if estimator.random_state is None else estimator.random_state
    )
    if criterion == "blrt":
        return _by_tests(base, grid, X, sample_weight, n_replicates, random_state)
    weights = None if sample_weight is None else row_weights(sample_weight, count_rows(X))
    folds = (
        []
        if criterion in INFORMATION_CRITERIA
        else splits(X, y, cv=cv, random_state=random_state, estimators=[base], sample_weight=weights)
    )
    combinations = list(ParameterGrid(grid))
    candidates = [_with(base, settings) for settings in combinations]
    for candidate in candidates:
        candidate.check_settings()
    small = len(candidates) <= SMALL_GRID and count_rows(X) <= SMALL_DATA
    hasty = not (folds or small) and base.tol is None and "tol" not in grid and base.method == "em"
    one_start = {"n_init": 1} if "n_init" not in grid and base.fit_plan().searches else {}
    scores: list[dict[str, Any]] = [{"usable": False}] * len(candidates)
    starts: Starts = {}

    def fit_all(numbers: list[int], **settings: object) -> None:
        groups = alike(candidates, numbers) if not folds else [[n] for n in numbers]
        jobs = [[_with(candidates[number], settings) for number in group] for group in groups]
        fits = each(_score_all, jobs, criterion, X, y, weights, folds, starts, client=client)
        with tqdm(
            total=len(numbers), desc="selecting", unit="fit", leave=False, disable=None, delay=2
        ) as bar:
            for group, results in zip(groups, fits, strict=True):
                for number, result in zip(group, results, strict=True):
                    candidates[number], scores[number] = result
                bar.update(len(group))

    try:
        fit_all(list(range(len(candidates))), **({"tol": FIRST_TOL, **one_start} if hasty else {}))
        while hasty and (close := _contenders(candidates, combinations, scores, criterion, bool(one_start))):
            fit_all(close, tol=None, **dict.fromkeys(one_start, base.n_init))
    except KeyboardInterrupt:
        if done := [number for number, score in enumerate(scores) if score["usable"] and not folds]:
            raise FitInterrupted(candidates[min(done, key=lambda n: scores[n][criterion])]) from None
        raise
    rows = [settings | score for settings, score in zip(combinations, scores, strict=True)]
    table = pd.DataFrame(rows).assign(rough=[hasty and each.tol is not None for each in candidates])
    table = table.sort_values(["usable", criterion], ascending=[False, True], kind="stable")
    if not table["usable"].any():
        _require_columns(candidates[0], X, y, weights)
        raise ValueError(f"No setting gave a usable fit: {table['note'].iloc[0]}")
    best = candidates[table.index[0]]
    if not folds and (note := table["note"].iloc[0]):  # what a fit of the winner alone would have warned of
        warnings.warn(note, stacklevel=2)
    best = best.fit(X, fit_labels(best, y), weights) if folds else best
    order = [*grid, *(name for name in table if name not in [*grid, *REMARKS]), *REMARKS]
    table = table[order].reset_index(drop=True)
    notes = notes_on(table, criterion, estimator, unasked)
    if weights is not None and criterion in INFORMATION_CRITERIA and are_survey_weights(weights):
        notes += (survey_criteria_note(weights, weights.sum()),)
    return Selection(table, best, criterion, list(grid), notes)


def _require_columns(model: AnyEstimator, X: Data, y: ArrayLike | None, weights: np.ndarray | None) -> None:
    """If the fits failed because of a column, say so of the whole data and not of a fold."""
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        try:
            clone(model).set_up_fit(X, fit_labels(model, y), weights)
        except ColumnError:
            raise
        except FIT_ERRORS:
            return


def _by_tests(
    base: AnyEstimator,
    grid: Mapping[str, object],
    X: Data,
    sample_weight: ArrayLike | None,
    n_replicates: int,
    random_state: int,
) -> Selection:
    others = {name: _values(values) for name, values in grid.items() if name != "n_components"}
    if several := [name for name, values in others.items() if len(values) != 1]:
        raise ValueError(
            f"The likelihood-ratio test varies only n_components, so give {several[0]} one value."
        )
    mixture = require_mixture(_with(base, {name: values[0] for name, values in others.items()}))
    sizes = cast("list[int]", grid["n_components"])
    table, best = by_tests(mixture, sizes, X, sample_weight, n_replicates, random_state)
    order = [*(name for name in table if name not in REMARKS), *REMARKS]
    return Selection(table[order].reset_index(drop=True), best, "blrt", ["n_components"])


def _contenders(
    candidates: list[AnyEstimator],
    combinations: list[dict[str, object]],
    scores: list[dict[str, Any]],
    criterion: str,
    searching: bool,
) -> list[int]:
    """The rough fits that might yet come first. One start may miss a group, and then lose by far to a fit
    that has a component to spare, so the leader's neighbours are among them."""
    values = np.array([score[criterion] if score["usable"] else np.inf for score in scores])
    order = values.argsort(kind="stable").tolist()
    leader = combinations[order[0]]
    if np.isinf(values[order[0]]):
        close = order[:SMALL_GRID]
    else:
        margin = MARGIN * max(1, len(candidates[order[0]].labels_) / 200)
        close = [
            n for n in order[: MOST_SEARCHED if searching else None] if values[n] <= values[order[0]] + margin
        ]
    others = leader.keys() - {"n_components"}
    line = [n for n, each in enumerate(combinations) if all(each[name] is leader[name] for name in others)]
    place = line.index(order[0])
    close += line[max(place - 1, 0) : place + 2] if searching else []
    return [number for number in dict.fromkeys(close) if candidates[number].tol is not None]


def _criterion(estimator: AnyEstimator, criterion: str, y: ArrayLike | None) -> str:
    available = [*((*INFORMATION_CRITERIA, "blrt") if isinstance(estimator, MixtureEstimator) else ()), "cv"]
    available = ["error", *available] if y is not None and is_classifier(estimator) else available
    require_choice(f"For this {type(estimator).__name__}, criterion", criterion, ["auto", *available])
    return available[0] if criterion == "auto" else criterion


def _values(values: object) -> list[object]:
    return list(values) if isinstance(values, Iterable) and not isinstance(values, str) else [values]


def _with(estimator: AnyEstimator, settings: dict[str, object]) -> AnyEstimator:
    """An unfitted copy. `clone` would take longer than a small fit."""
    if any("__" in name for name in settings):
        return clone(estimator).set_params(**settings)
    return estimator.unfitted(**settings)


def _score_all(
    models: list[AnyEstimator],
    criterion: str,
    X: Data,
    y: ArrayLike | None,
    weights: np.ndarray | None,
    folds: list[Split],
    starts: Starts,
) -> list[tuple[AnyEstimator, dict[str, Any]]]:
    if folds:
        return [(model, _score(model, float, criterion, folds)) for model in models]
    fits = side_by_side(models, X, fit_labels(models[0], y), weights, criterion, starts)
    return [(model, _score(model, fit, criterion, folds)) for model, fit in zip(models, fits, strict=True)]


def _score(
    model: AnyEstimator, fit_model: Callable[[], float], criterion: str, folds: list[Split]
) -> dict[str, Any]:
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always", UserWarning)
        try:
            if folds:
                fits = [
                    clone(model).fit(fold.train, fit_labels(model, fold.train_labels), fold.train_weights)
                    for fold in folds
                ]
                scores = [_loss(fit, fold, criterion) for fit, fold in zip(fits, folds, strict=True)]
                row = {
                    criterion: np.mean(scores),
                    "standard_error": np.std(scores, ddof=1) / len(scores) ** 0.5,
                }
            else:
                fits = [model]
                row = {criterion: fit_model(), "parameters": model.n_parameters_}
        except FIT_ERRORS as error:
            return {criterion: np.nan, "usable": False, "note": f"failed: {error}"}
    if fault := next(filter(None, (fit.fitted_results().get("degenerate") for fit in fits)), ""):
        return row | {"usable": False, "note": f"degenerate: {fault}"}
    return row | {"usable": True, "note": " ".join(dict.fromkeys(str(warning.message) for warning in caught))}


def _loss(fit: AnyEstimator, fold: Split, criterion: str) -> float:
    if criterion == "cv":
        return -held_out_score(fit, fold.test, sample_weight=fold.test_weights)
    labels = np.asarray(fold.test_labels, dtype=object)
    known = ~pd.isna(labels)
    weights = None if fold.test_weights is None else fold.test_weights[known]
    return float(np.average((fit.predict(fold.test) != labels)[known], weights=weights))
