"""The counts of a survey's patterns of answers, against those that a model expects."""

import math

import torch
from scipy import stats

from inference.mixture.patterns import cells_of
from inference.tensors import nonzero
from zoo.evaluation.publishing.items import Item, items_of
from zoo.evaluation.publishing.rao_scott import Correction, rao_scott, scores_of
from zoo.evaluation.publishing.study import Study

FEWEST_PER_CELL = 5  # with fewer rows for each possible pattern, the chi-squared law is a poor guide
MOST_CELLS = 2**53
MOST_CORRECTED_CELLS = 2048  # the correction costs their cube


def goodness_of_fit(study: Study) -> dict[str, float]:
    """G-squared and Pearson's statistic of the complete rows; or nothing, unless every column has levels and
    there are no covariates.

    There is a p-value only where the chi-squared law holds: with no gaps, and enough rows. Under survey
    weights there is only Pearson's statistic, corrected after Rao and Scott, and only where that law holds.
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
    chi_squared = float(observed @ log_ratios.expm1())  # which counts the patterns that nobody gave
    holds = complete.all() and degrees > 0 and study.size / study.design_effect >= FEWEST_PER_CELL * n_cells
    if study.is_survey:
        correctable = holds and n_cells <= MOST_CORRECTED_CELLS
        correction = _correction(study, items) if correctable else Correction(math.nan, math.nan)
        return {
            "chi_squared": chi_squared / correction.design_effect,
            "degrees_of_freedom": degrees,
            "chi_squared_p": correction.p_value,
        }
    return {
        "g_squared": g_squared,
        "chi_squared": chi_squared,
        "degrees_of_freedom": degrees,
        "g_squared_p": float(stats.chi2.sf(g_squared, degrees)) if holds else math.nan,
    }


def _correction(study: Study, items: list[Item]) -> Correction:
    """Return the correction of Pearson's statistic. The patterns that nobody gave share one last cell."""
    given = study.log_probabilities.exp()
    probabilities = torch.cat([given, (1 - given.sum(0, keepdim=True)).clamp_min(0)])
    cells = torch.eye(len(given), len(probabilities)).to(given)
    contributions = (cells - probabilities) / nonzero(probabilities).sqrt()
    return rao_scott(study, contributions, scores_of(study, items, cells_of(study.patterns)))
