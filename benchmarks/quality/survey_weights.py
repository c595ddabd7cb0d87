"""How often the tests reject a true model under survey weights, and how often they find a dependent pair."""

import numpy as np
import pandas as pd
from scipy import stats

import zoo
from benchmarks.common import Results
from tests.evaluation.weighted_surveys import N_ITEMS, SHARES, fitted, weighted_survey

LEVEL = 0.05
COPIED = 0.2
DESIGNS = {
    "random": {"n_rows": 1000, "spread": 0.83},
    "by the answers": {"n_rows": 1000, "spread": 0.3, "informative": True},
    "extreme": {"n_rows": 300, "spread": 1.2},
}


def run(n_simulations: int = 100) -> Results:
    yield (
        f"{n_simulations} simulated surveys for each line, with two equal classes and {N_ITEMS} items. "
        "Random weights are log-normal with a design effect of 2, for 1,000 people. Under weights by the "
        "answers, 1,000 people are asked, and those who give the first item's lowest answer are a fifth as "
        "likely to be. Extreme weights have a design effect of 4, for 300 people. The table has the share of "
        f"the pairs with p < {LEVEL}. In a dependent pair, {COPIED:.0%} of the people copy one answer from "
        "the other."
    )
    yield pd.DataFrame(_residuals(items, design, n_simulations) for items in SHARES for design in DESIGNS)
    yield (
        "The same for the yes/no items alone: how often the three-step Wald tests reject for variables that "
        "are unrelated to the classes, how often Pearson's test of fit rejects where it is given, and how "
        "often each criterion prefers three classes to the true two."
    )
    yield pd.DataFrame(
        {"weights": design, **pd.DataFrame(_others(design, seed) for seed in range(n_simulations)).mean()}
        for design in DESIGNS
    )


def _residuals(items: str, design: str, n_simulations: int) -> dict[str, object]:
    uncorrected, corrected, dependent = [], [], []
    for seed in range(n_simulations):
        table = _table(items, design, seed, 0.0)
        degrees = table["degrees_of_freedom"]
        uncorrected += list(stats.chi2.sf(table["residual"] * table["design_effect"] * degrees, degrees))
        corrected += list(table["p_value"])
        dependent.append(_table(items, design, seed, COPIED).loc[("q1", "q2"), "p_value"])
    found = {"true pairs, uncorrected": uncorrected, "true pairs": corrected, "dependent pair": dependent}
    return {"items": items, "weights": design} | {
        name: np.mean(np.less(p_values, LEVEL)) for name, p_values in found.items()
    }


def _table(items: str, design: str, seed: int, copied: float) -> pd.DataFrame:
    X, weights, classes = weighted_survey(items, seed, copied=copied, **DESIGNS[design])
    return zoo.bivariate_residuals(fitted(X, weights, classes), X, sample_weight=weights)


def _others(design: str, seed: int) -> dict[str, bool]:
    X, weights, classes = weighted_survey("yes/no", seed, **DESIGNS[design])
    model = fitted(X, weights, classes)
    covariate, outcome = np.random.default_rng([seed, 1]).normal(size=(2, len(X)))
    tests = zoo.three_step(model, X, covariates=covariate, outcomes=outcome, sample_weight=weights).tests
    larger = zoo.NaiveBayesMixture(3, n_init=3, random_state=seed)
    table = zoo.fit_table([model, larger], X, sample_weight=weights)
    rejected = dict(zip(["covariate", "outcome"], tests["p_value"] < LEVEL, strict=True))
    if "chi_squared_p" in table:
        rejected["chi_squared_p"] = table.loc[2, "chi_squared_p"] < LEVEL
    return rejected | {name: table[name].idxmin() == 3 for name in ("bic", "sabic", "aic")}
