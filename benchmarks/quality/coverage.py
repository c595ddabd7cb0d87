"""How often the 95% intervals after EM, and those of three-step analysis, hold the truth."""

import numpy as np
import pandas as pd

import zoo
from benchmarks.common import Results
from tests.evaluation.surveys import MEANS, RATES, SLOPE, covers, fitted, oversampled, survey

TRUTH = np.concatenate([[0.5, 0.5], RATES.ravel()])


def run(n_simulations: int = 300) -> Results:
    yield (
        f"{n_simulations} simulated surveys of about 1,000 people, in two equal classes, with six yes/no "
        "items. The table has the share of the 95% intervals that held the truth, over all the weights and "
        "probabilities. In the weighted surveys, those who said no to one item were a fifth as likely to be "
        "asked. Each bootstrap has 200 samples."
    )
    yield (
        pd.DataFrame(map(_after_em, range(n_simulations)))
        .mean()
        .rename_axis("errors")
        .reset_index(name="coverage")
    )
    yield (
        f"Three-step analysis of the same surveys. The true slope is {SLOPE:g}, and the outcome's means "
        "differ by 1."
    )
    lines = pd.DataFrame(line for seed in range(n_simulations) for line in _three_steps(seed))
    yield lines.groupby("correction", sort=False).mean().reset_index()


def _after_em(seed: int) -> dict[str, float]:
    X, (asked, weights) = survey(1000, seed), oversampled(survey(1600, seed), seed)
    plain, weighted = fitted(X), fitted(asked, weights)
    options = {"n_replicates": 200, "random_state": seed, "progress": False}
    tables = {
        kind: zoo.standard_errors(plain, X, kind=kind, **options)
        for kind in ("information", "sandwich", "bootstrap")
    }
    for kind in ("sandwich", "bootstrap"):
        tables[f"{kind}, weighted"] = zoo.standard_errors(
            weighted, asked, sample_weight=weights, kind=kind, **options
        )
    return {name: covers(table, TRUTH).mean() for name, table in tables.items()}


def _three_steps(seed: int) -> list[dict[str, object]]:
    model, lines = fitted(X := survey(1000, seed)), []
    for correction in ("none", "bch", "ml"):
        result = zoo.three_step(model, X, covariates="age", outcomes="income", correction=correction)
        slope, means = result.covariates.loc[[(1, "age")]], result.outcomes
        lines.append(
            {
                "correction": correction,
                "mean slope": slope["estimate"].item(),
                "its coverage": covers(slope, SLOPE).mean(),
                "mean difference": np.diff(means["estimate"]).item(),
                "coverage of the means": covers(means, MEANS).mean(),
            }
        )
    return lines
