"""Rao and Scott's corrections of a chi-squared statistic for survey weights.

The statistic is |sum_i w_i g_i|^2, where g_i is respondent i's contribution to a vector of standardised
residuals. Fitting the model absorbs the part of g_i that the scores of its parameters predict, so what varies
between samples is h_i, the residual of a weighted regression of g_i on those scores. The statistic is then
distributed as a sum of chi-squared variables times the eigenvalues of V = sum_i w_i^2 h_i h_i'.

    first order:   divide it by the design effect, which is the trace of V over that of a simple random sample
    second order:  refer it to the scaled chi-squared distribution that has its mean and variance

The second takes the form of an F test, since V is itself estimated, in effect from a few heavy respondents.
"""

import math
from collections.abc import Sequence
from typing import NamedTuple

import torch
from scipy import stats
from torch import Tensor

from zoo.evaluation.publishing.items import Item
from zoo.evaluation.publishing.study import Study

RIDGE = 0.5  # in respondents; it keeps a level that hardly anyone gave from steering the regression
LEAST_RETAINED = 1e-3  # of a respondent's variance, by the regression's residual


class Correction(NamedTuple):
    design_effect: float
    p_value: float


def rao_scott(study: Study, contributions: Tensor, scores: Tensor) -> Correction:
    """Return the design effect of a statistic, and its p-value by the second-order correction.

    `contributions` is patterns x residuals, and `scores` is patterns x parameters. Both are zero for a
    pattern that takes no part.
    """
    weights = study.weights / study.unit_weight
    basis = _whitened(scores, study.counts)
    residuals = contributions - basis @ (basis.T * study.counts @ contributions)
    retained = _retained_variance(study, basis, weights)
    squared_norms = residuals.square().sum(1)[study.pattern] / retained
    terms = weights.square() * squared_norms
    trace = float(terms.sum())

    scaled = residuals * study.by_pattern(weights.square() / retained).sqrt()[:, None]
    gram = scaled.T @ scaled if len(scaled) > scaled.shape[1] else scaled @ scaled.T
    # Each respondent's product with itself would bias the trace of V's square upwards, so it is left out.
    own_products = float(terms.square().sum())
    trace_of_square = float(gram.square().sum()) - own_products
    if not trace_of_square > 0:
        return Correction(math.nan, math.nan)
    statistic = float((study.counts @ residuals).square().sum())
    degrees = trace**2 / trace_of_square
    effective_respondents = trace**2 / own_products
    p_value = float(stats.f.sf(statistic / trace, degrees, degrees * effective_respondents))
    return Correction(trace / float(weights @ squared_norms), p_value)


def scores_of(study: Study, items: Sequence[Item], x: Tensor) -> Tensor:
    """Return patterns x parameters: the scores of the mixing weights, and of these items' means in each
    component. They hold for the patterns of `x` in which none of the items is missing."""
    n_components = study.model.n_components
    memberships = study.memberships[:, :n_components]
    scores = [memberships - study.parameters.weights[:n_components]]
    for item in items:
        values = item.indicators(x)
        deviations = values - item.means[:, None] if item.has_levels else item.standardised(values)
        scores.append((memberships[..., None] * deviations.transpose(0, 1)).flatten(1))
    return torch.cat(scores, 1)


def _whitened(scores: Tensor, counts: Tensor) -> Tensor:
    """Return the Q for which Q Q' diag(counts) is the hat matrix of the ridge regression on the scores."""
    eigenvalues, eigenvectors = torch.linalg.eigh(scores.T * counts @ scores)
    return scores @ eigenvectors / (eigenvalues.clamp_min(0) + RIDGE).sqrt()


def _retained_variance(study: Study, basis: Tensor, weights: Tensor) -> Tensor:
    """Return the share of each respondent's variance that is left in their residual.

    A heavy respondent pulls the regression towards their own value, so the raw residuals understate V. With
    the hat matrix H, the shares are the diagonal of (I - H) (I - H)'.
    """
    leverages = weights * basis.square().sum(1)[study.pattern]
    spread = basis.T * study.by_pattern(weights.square()) @ basis
    of_fitted = (basis @ spread * basis).sum(1)[study.pattern]
    return (1 - 2 * leverages + of_fitted).clamp_min(LEAST_RETAINED)
