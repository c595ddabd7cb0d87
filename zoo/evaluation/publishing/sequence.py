"""Choose the number of components by testing each against the one before."""

import math
from collections.abc import Sequence

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from zoo.basics.arguments import require_integer
from zoo.basics.numbers import generator_for
from zoo.data.tables.encoding import Data
from zoo.evaluation.publishing.ratio_test import SIGNIFICANCE, ratio_test, require_testable
from zoo.evaluation.publishing.study import AnyMixture, Study


def by_tests(
    estimator: AnyMixture,
    sizes: Sequence[int],
    X: Data,
    sample_weight: ArrayLike | None,
    n_replicates: int,
    random_state: int,
) -> tuple[pd.DataFrame, AnyMixture]:
    """The table of a `Selection`, and the last model before one that is not significantly better or cannot
    be used. No larger one is fitted."""
    require_testable(estimator, sample_weight, n_replicates)
    require_enough_replicates(n_replicates)
    if len(set(sizes)) < 2:
        raise ValueError("The likelihood-ratio test compares models, so give at least two n_components.")
    for size in sizes:
        estimator.unfitted(n_components=size).check_settings()

    def fitted(size: int) -> Study:
        return Study.after_fitting(
            estimator.unfitted(n_components=size), X, sample_weight, "auto", random_state
        )

    (first, *larger), generator = sorted(set(sizes)), generator_for(random_state)
    lines = [_line(best := fitted(first))]
    if not lines[0]["usable"]:
        raise ValueError(f"No setting gave a usable fit: {lines[0]['note']}")
    for size in larger:
        try:
            lines.append(line := _line(study := fitted(size)))
        except ValueError as error:
            lines.append(line := {"n_components": size, "usable": False, "note": f"failed: {error}"})
        if not line["usable"]:
            break
        test = ratio_test(best, study, n_replicates, generator, estimator.verbose or None)
        line |= {"blrt": test.p_value, "statistic": test.statistic}
        if test.p_value > SIGNIFICANCE:
            break
        best = study
    table = pd.DataFrame(lines).assign(rough=False)
    return table.iloc[np.argsort(table["n_components"] != best.model.n_components, kind="stable")], best.fit


def require_enough_replicates(n_replicates: int) -> None:
    """With fewer, no p-value could be significant."""
    require_integer("To choose by the test, n_replicates", n_replicates, least=round(1 / SIGNIFICANCE) - 1)


def _line(study: Study) -> dict[str, object]:
    fault = study.fit.fitted_results().get("degenerate", "")
    return {
        "n_components": study.model.n_components,
        "blrt": math.nan,
        "statistic": math.nan,
        "log_likelihood": study.log_likelihood,
        "parameters": study.fit.n_parameters_,
        "usable": not fault,
        "note": fault and f"degenerate: {fault}",
    }
