"""The counts of a survey's patterns of answers, against those that a model expects."""

import math

from scipy import stats

from inference.mixture.patterns import cells_of
from zoo.evaluation.publishing.items import items_of
from zoo.evaluation.publishing.study import Study

FEWEST_PER_CELL = 5  # with fewer rows for each possible pattern, the chi-squared law is a poor guide
MOST_CELLS = 2**53


def goodness_of_fit(study: Study) -> dict[str, float]:
    """G-squared and Pearson's statistic of the complete rows; or nothing, unless every column has levels and
    there are no covariates.

    There is a p-value only where the chi-squared law holds: with no gaps, no survey weights, and enough rows.
    """
    items = items_of(study)
    if (
        study.patterns.covariates is not None
        or len(items) < study.patterns.n_columns
        or not all(item.has_levels for item in items)
    ):
        return {}
    complete = ~cells_of(study.patterns).isnan().any(1)
    if not complete.any():
        return {}
    observed = study.counts[complete]
    log_ratios = (observed / observed.sum()).log() - study.log_probabilities[complete]
    g_squared, n_cells = float(2 * observed @ log_ratios), math.prod(item.width for item in items)
    degrees = n_cells - 1 - study.fit.n_parameters_ if n_cells < MOST_CELLS else math.nan
    holds = complete.all() and not study.is_survey and degrees > 0 and study.size >= FEWEST_PER_CELL * n_cells
    return {
        "g_squared": g_squared,
        "chi_squared": float(observed @ log_ratios.expm1()),  # which counts the patterns that nobody gave
        "degrees_of_freedom": degrees,
        "g_squared_p": float(stats.chi2.sf(g_squared, degrees)) if holds else math.nan,
    }
