"""What users are told about their rows' weights."""

import warnings

import numpy as np

LONG_TABLE = 100  # rows
LARGE_MEAN_COUNT = 10


def kish_design_effect(weights: np.ndarray) -> float:
    """Return the factor by which these positive survey weights typically raise a variance."""
    return float(np.square(weights / weights.mean()).mean())


def survey_criteria_note(sample_weight: np.ndarray, n_rows: float) -> str:
    """Return what a reader must know of information criteria that count survey weights as `n_rows` rows."""
    weights = sample_weight[sample_weight > 0]
    return (
        f"Under survey weights the criteria come from a pseudo-log-likelihood, with the {len(weights):,} "
        f"respondents counted as {n_rows:,.0f} rows. The weights' design effect is "
        f"{kish_design_effect(weights):.2f}. Chance gains in fit are about that many times their usual size, "
        "which the criteria do not allow for, so they lean towards too many components, the AIC most."
    )


def warn_if_unlike_frequencies(weights: np.ndarray, n_distinct_rows: int) -> None:
    """Warn if positive whole-number weights look like rounded survey weights.

    A long frequency table has some counts of one, or else no row twice.
    """
    is_long_with_repeats = len(weights) >= LONG_TABLE and n_distinct_rows < len(weights)
    if is_long_with_repeats and weights.min() > 1 and weights.mean() >= LARGE_MEAN_COUNT:
        warnings.warn(
            f"The weights are whole numbers, so they are taken as the frequencies of {weights.sum():,.0f} "
            f"respondents. If they are the survey weights of {len(weights):,}, the criteria, errors and "
            "p-values are far too certain. Say which they are with weight_kind, or divide survey weights by "
            "their mean.",
            stacklevel=4,
        )
