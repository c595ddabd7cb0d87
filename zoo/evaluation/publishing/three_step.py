"""Three-step analysis: find the components, assign the rows, and relate those to other variables."""

import itertools
import warnings
from dataclasses import dataclass

import numpy as np
import pandas as pd
import torch
from numpy.typing import ArrayLike
from scipy import stats
from torch import Tensor

from inference.groups import GroupedRows
from zoo.basics.arguments import require_choice, require_integer
from zoo.basics.numbers import threads
from zoo.data.tables.encoding import Data, in_memory, listing
from zoo.estimators.estimator import AnyEstimator
from zoo.estimators.summary import component_names
from zoo.evaluation.publishing import relations
from zoo.evaluation.publishing.errors import SHORTFALL, two_sided
from zoo.evaluation.publishing.externals import Columns, External, table_of
from zoo.evaluation.publishing.information import MOST_PARAMETERS, Information
from zoo.evaluation.publishing.study import Study, require_level, why_not_maximised
from zoo.evaluation.publishing.third_step import Relation, Solution, ThirdStep

CORRECTIONS = ("auto", "bch", "ml", "none")
ASSIGNMENTS = ("modal", "proportional")
FEWEST_ROWS = 10  # in a component; with fewer, the sandwich understates its errors badly

Tables = tuple[pd.DataFrame, list[dict[str, object]]]  # estimates, and the lines of the tests


@dataclass(frozen=True, eq=False, repr=False)
class ThreeStep:
    """
    Attributes
    ----------
    covariates : DataFrame
        For each component and covariate, the change in the log-odds of that component against the reference.
    outcomes : DataFrame
        For each outcome and component, its mean or the probability of each of its levels.
    tests : DataFrame
        Wald's test that a variable is unrelated to the components, for all of them and for each pair. It also
        has the correction, and the number of rows that had the variable.
    """

    covariates: pd.DataFrame
    outcomes: pd.DataFrame
    tests: pd.DataFrame

    def tables(self) -> dict[str, pd.DataFrame]:
        """Those that are not empty, by their names."""
        return {name: table for name, table in vars(self).items() if len(table)}

    def __repr__(self) -> str:
        shown = (
            f"{name.capitalize()}\n{table.to_string(float_format='{:.3f}'.format)}"
            for name, table in self.tables().items()
        )
        return "\n\n".join(shown)


def three_step(
    model: AnyEstimator,
    X: Data,
    *,
    covariates: Columns | None = None,
    outcomes: Columns | None = None,
    correction: str = "auto",
    assignment: str = "modal",
    reference: int = 0,
    level: float = 0.95,
    sample_weight: ArrayLike | None = None,
    weight_kind: str = "auto",
) -> ThreeStep:
    """Who is in each component of a fitted mixture, and what becomes of them?

    The components stay as they are. The covariates enter one logistic regression together, and each outcome
    is analysed alone. Rows that lack a variable are left out of its analysis.

    Parameters
    ----------
    X, sample_weight, weight_kind : what the model was fitted to, as in `standard_errors`
    covariates, outcomes : a table, a column, or the names of columns of X that the model does not use
        Numbers are taken as numbers; text, categories and booleans as levels.
    correction : "bch", "ml", "none" or "auto"
        For the rows that are assigned wrongly, which make every relation look weaker than it is. "auto" is
        "ml" for covariates and "bch" for outcomes, which "ml" takes to be normal in each component.
    assignment : "modal" or "proportional"
        Give each row to its likeliest component, or share it by its probabilities.
    reference : int
        The component against which the covariates' odds are taken. A noise component has the last number.
    """
    require_choice("correction", correction := str(correction).lower(), CORRECTIONS)
    require_choice("assignment", assignment, ASSIGNMENTS)
    require_level(level)
    study = Study.of(model, X := in_memory(X), None, sample_weight, weight_kind)
    before, after = (
        table_of(given, X, role)[study.used].reset_index(drop=True)
        for given, role in ((covariates, "covariate"), (outcomes, "outcome"))
    )
    components = _components(study)
    _require_suitable(study, len(components), [*before, *after], reference)
    with threads(study.fit.n_jobs):
        step = ThirdStep(study, _first_step(study, correction), assignment == "proportional", components)
        step.require_separation()
        _warn_of_small_components(step)
        first = (
            [_of_covariates(step, before, correction.replace("auto", "ml"), reference, level)]
            if before.shape[1]
            else []
        )
        rest = [_of_outcome(step, after[name], correction.replace("auto", "bch"), level) for name in after]
    slopes, means = (
        pd.concat([table for table, _ in parts]) if parts else pd.DataFrame() for parts in (first, rest)
    )
    tests = pd.DataFrame([line for _, lines in first + rest for line in lines])
    return ThreeStep(slopes, means, tests.set_index(["variable", "components"]))


def _components(study: Study) -> pd.Index:
    """Return the names of the components to compare. A noise component that has no rows is left out."""
    names = component_names(study.fit)
    if study.fit.has_noise and not (study.memberships.argmax(1) == len(names) - 1).any():
        warnings.warn("No row is assigned to the noise, so the analysis leaves it out.", stacklevel=3)
        return pd.RangeIndex(len(names) - 1)
    return names


def _warn_of_small_components(step: ThirdStep) -> None:
    study = step.study
    respondents = torch.ones_like(study.weights) if study.is_survey else study.weights
    for name, size in zip(step.names, (respondents @ step.assigned).tolist(), strict=True):
        if round(size) < FEWEST_ROWS:
            warnings.warn(
                f"Component {name!r} is assigned only {round(size)} of the rows, so its standard errors and "
                "the tests that include it are unreliable.",
                stacklevel=3,
            )


def _require_suitable(study: Study, n_components: int, names: list[str], reference: int) -> None:
    require_integer("reference", reference, least=0)
    if not names:
        raise ValueError("Give some covariates or outcomes to relate to the components.")
    if n_components < 2:
        raise ValueError("A three-step analysis compares components, and this model has only one.")
    if reference >= n_components:
        raise ValueError(f"reference={reference}, but the components are 0 to {n_components - 1}.")
    if isinstance(study.patterns, GroupedRows) or study.fit.has_classes:
        raise ValueError(
            "A three-step analysis is for single rows whose components were found without labels."
        )
    if study.patterns.covariates is not None:
        raise ValueError(
            "A three-step analysis starts from a model without `covariates`; fit one without them."
        )
    if used := [name for name in names if name in (study.fit.encoding_.names or ())]:
        raise ValueError(
            f"The model was fitted to {listing(used)}; fit it without its covariates and outcomes."
        )


def _first_step(study: Study, correction: str) -> Information | None:
    if correction == "none":
        return None
    if not why_not_maximised(study.fit) and study.fit.n_parameters_ <= MOST_PARAMETERS / 3:
        if (information := Information.of(study)).shortfall <= SHORTFALL:
            return information
        reason = "it is not at a maximum for these rows and weights"
    else:
        reason = "it has no information matrix"
    warnings.warn(
        f"The standard errors take the mixture as known, since {reason}; they may be too small.", stacklevel=3
    )
    return None


def _of_covariates(
    step: ThirdStep, table: pd.DataFrame, correction: str, reference: int, level: float
) -> Tables:
    table = table.dropna()
    variables = [External.of(table[name]).against_first_level() for name in table]
    logit = relations.Logit(
        *_variables(step, table.index, np.hstack([each.values for each in variables])), reference
    )
    if np.linalg.matrix_rank(logit.standard.cpu().numpy()) < logit.values.shape[1]:
        raise ValueError(
            f"One of the covariates {listing(list(table))} is a combination of the others; leave it out."
        )
    found = _solved(step, logit, correction, "the covariates")
    terms = ["intercept", *(item for each in variables for item in each.items)]
    estimates = _estimates(found, step.names, terms, level)
    estimates["p_value"] = two_sided(estimates["estimate"], estimates["standard_error"])
    estimates["odds_ratio"] = np.exp(estimates["estimate"].clip(upper=700))
    edges, about = np.cumsum([1, *(len(each.items) for each in variables)]), _about(step, logit, correction)
    tests = [
        line | about
        for each, ends in zip(variables, itertools.pairwise(edges), strict=True)
        for line in _tests(found, step.names, each.name, slice(*ends))
    ]
    return estimates.drop(index=step.names[reference], level="component"), tests


def _of_outcome(step: ThirdStep, column: pd.Series, correction: str, level: float) -> Tables:
    outcome = External.of(column := column.dropna())
    two_valued = column.nunique() == 2 and not outcome.levels
    if correction == "ml" and two_valued:  # a normal would collapse on each of the two values
        outcome = External.of(column.astype("category"))
    kind = relations.Means if correction != "ml" else relations.Levels if outcome.levels else relations.Normal
    relation = kind(*_variables(step, column.index, outcome.values))
    found = _solved(step, relation, correction, repr(outcome.name))
    estimates = _estimates(found, step.names, outcome.items, level).swaplevel().loc[outcome.items]
    if outcome.levels:
        if not estimates["estimate"].between(-1e-9, 1 + 1e-9).all():
            message = f"BCH gives {outcome.name!r} a probability outside 0 to 1; use correction='ml'."
            warnings.warn(message, stacklevel=3)
        estimates[["low", "high"]] = estimates[["low", "high"]].clip(0, 1)
    tests = _tests(found, step.names, outcome.name, slice(1 if outcome.levels else 0, None))
    return estimates, [line | _about(step, relation, correction) for line in tests]


def _variables(step: ThirdStep, rows: pd.Index, values: np.ndarray) -> tuple[Tensor, Tensor, int]:
    tensor = step.study.fit.tensor_maker
    return tensor(rows).long(), tensor(values), len(step.names)


def _solved(step: ThirdStep, relation: Relation, correction: str, what: str) -> Solution:
    if len(empty := (step.assigned[relation.known].sum(0) == 0).nonzero()):
        name = step.names[int(empty[0])]
        raise ValueError(f"No row that is assigned to component {name} has a value for {what}.")
    if not (found := step.solve(relation, correction)).settled:
        warnings.warn(
            f"An estimate for {what} is on the boundary, so its standard error and tests are unreliable. A "
            "component may have no rows at one of the levels.",
            stacklevel=4,
        )
    return found


def _about(step: ThirdStep, relation: Relation, correction: str) -> dict[str, object]:
    size = (
        len(relation.known)
        if step.study.is_survey
        else round(float(step.study.weights[relation.known].sum()))
    )
    return {"correction": correction, "rows": size}


def _estimates(found: Solution, components: pd.Index, items: list[str], level: float) -> pd.DataFrame:
    estimates, errors = (
        found.estimates.ravel(),
        np.sqrt(np.einsum("kiki->ki", found.covariance).clip(0)).ravel(),
    )
    margin = stats.norm.ppf((1 + level) / 2) * errors
    index = pd.MultiIndex.from_product([components, items], names=["component", "item"])
    columns = {
        "estimate": estimates,
        "standard_error": errors,
        "low": estimates - margin,
        "high": estimates + margin,
    }
    return pd.DataFrame(columns, index=index)


def _tests(found: Solution, components: pd.Index, name: str, items: slice) -> list[dict[str, object]]:
    """That these items are the same in all the components, and in each pair."""
    each = np.eye(len(found.estimates))
    pairs = itertools.combinations(range(len(each)), 2) if len(each) > 2 else []
    contrasts = {"all": each[1:] - each[0]} | {
        f"{components[a]} and {components[b]}": each[[a]] - each[b] for a, b in pairs
    }
    estimates, covariance, lines = found.estimates[:, items], found.covariance[:, items, :, items], []
    for label, contrast in contrasts.items():
        gaps = (contrast @ estimates).ravel()
        spread = np.einsum("ak,kilj,bl->aibj", contrast, covariance, contrast).reshape(len(gaps), -1)
        statistic = float(gaps @ np.linalg.pinv(spread, hermitian=True) @ gaps)
        test = {
            "statistic": statistic,
            "degrees_of_freedom": len(gaps),
            "p_value": stats.chi2.sf(statistic, len(gaps)),
        }
        lines.append({"variable": name, "components": label, **test})
    return lines
