"""A report on one fit."""

from collections.abc import Mapping
from functools import partial
from os import PathLike

import pandas as pd
from numpy.typing import ArrayLike

from zoo import plots
from zoo.data.files.writing import write_text
from zoo.data.tables.agreement import confusion
from zoo.data.tables.encoding import Data, count_rows, in_memory
from zoo.data.tables.frames import as_pandas
from zoo.data.text.unknown import warning_once
from zoo.drawing.page import figure, page, paragraph, subheading, table
from zoo.estimators.estimator import AnyEstimator
from zoo.estimators.gaussians import GaussianEstimator
from zoo.estimators.summary import cautions, family_lines, heading, level_table, without_levels
from zoo.estimators.words import HasTopics
from zoo.evaluation.by_arviz import RELIABLE_K
from zoo.evaluation.diagnostics import diagnostics
from zoo.evaluation.metrics import evaluate
from zoo.evaluation.posteriors import log_ratios
from zoo.evaluation.publishing.paper import MEANINGS, for_reading, usual_tables
from zoo.models.hierarchical import HierarchicalGaussianClustering


@warning_once()
def report(
    model: AnyEstimator,
    X: Data,
    y: ArrayLike | None = None,
    path: str | PathLike[str] | None = None,
    *,
    sample_weight: ArrayLike | None = None,
    tables: Mapping[str, pd.DataFrame] | None = None,
) -> str:
    """What a fitted model found in X, as a page that needs no other file. It is written to `path`, if
    given.

    Parameters
    ----------
    sample_weight : a weight for each row, optional
        For a mixture's tables of fit, standard errors, classification and residuals. Figures do not use it.
    tables : dict from titles to DataFrames, optional
        Show these in place of those.
    """
    if isinstance(y, str | PathLike):
        raise ValueError(
            f"The third argument of report is the labels. To write a file, pass path={str(y)!r}."
        )
    X, y = in_memory(X), as_pandas(y)
    model.encode_matrix(X)  # so that a warning counts all the rows, and not only those of a figure
    parts = [paragraph(f"This report is on {count_rows(X):,} rows."), *_findings(model)]
    if "covariate_coding" in model.fitted_results():
        parts += [
            paragraph("The log-odds of each component against component 0:"),
            table(model.coefficient_table()),
        ]
    if isinstance(model, HasTopics):
        parts += figure("Topics", partial(plots.topics, model), 0.8 + 0.25 * len(model.weights_))
    elif model.encoding_.counter is None:
        parts += figure("What sets the components apart", partial(plots.profiles, model, X))
    if isinstance(model, GaussianEstimator) and len(model.encoding_.features) > 1:
        parts += figure("Clusters", partial(plots.clusters, model, X))
    if isinstance(model, HierarchicalGaussianClustering) and len(model.linkage_):
        parts += figure("The tree", partial(plots.dendrogram, model))
    parts += figure("Memberships", partial(plots.memberships, model, X))
    if y is not None:
        parts += figure("Classes and components", partial(plots.profiles, model, X, y))
        parts += [paragraph("On these rows, which may be those that the model was fitted to:")]
        parts += [
            table(evaluate(model, X, y).to_frame("score").T),
            table(confusion(y, model.predict(X))),
        ]
    for name, frame in (usual_tables(model, X, y, sample_weight) if tables is None else tables).items():
        title, shown = for_reading(name, frame, model)
        remarks = [MEANINGS.get(name), frame.attrs.get("remark"), *frame.attrs.get("notes", [])]
        parts += [subheading(title), *map(paragraph, filter(None, remarks)), table(shown)]
    if len(model.history_) > 1:
        parts += figure("Convergence", partial(plots.convergence, model))
    if "draws" in model.fitted_results():
        parts += [*figure("Draws", partial(plots.traces, model)), *_diagnostics(model)]
    text = page(type(model).__name__, parts)
    if path is not None:
        write_text(path, text)
    return text


def _diagnostics(model: AnyEstimator) -> list[str]:
    """The diagnostics of the draws. A guide that was fitted on minibatches has none."""
    if model.fit_method.samples:
        return [table(diagnostics(model))]
    if log_ratios(model, None) is None:
        return []
    meaning = f"If pareto_k is above {RELIABLE_K}, or infinite, the guide is a poor match for the posterior."
    return [paragraph(meaning), table(diagnostics(model))]


def _findings(model: AnyEstimator) -> list[str]:
    """What the summary says, with its tables as tables."""
    parts = [paragraph(line) for line in (heading(model), *family_lines(model), *cautions(model))]
    if model.input_rules.kind != "mixed":
        return [*parts, table(model.component_table())]
    parts.append(table(without_levels(model, model.component_table())))
    title, levels = level_table(model)
    if len(levels):
        shown = levels.map("{:.3f}".format).reset_index().astype(str)
        shown["column"] = shown["column"].mask(shown["column"].duplicated(), "")
        parts += [paragraph(title), table(shown, index=False)]
    return parts
