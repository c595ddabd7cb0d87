"""Buntine and Jakulin, section VIII: voting blocs in the Senate of 2003."""

from typing import Any

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd

import zoo
from benchmarks.common import DOCS, Results, spread

PAPER_BITS = {4: 9448.6, 5: 9245.9, 6: 9283.1, 7: 9277.1, 10: 9346.7}
N_CHAINS = 3


def fit(votes: pd.DataFrame, n_components: int, seed: int) -> zoo.LDA:
    """The paper's priors: Jeffreys' for the loadings, and 0.1 for the scores."""
    return zoo.LDA(n_components, method="collapsed-gibbs", alpha=0.1, gamma=0.5, random_state=seed).fit(votes)


def held_out_bits(votes: pd.DataFrame, n_components: int, seed: int) -> float:
    """Bits for a vote, for a tenth of the votes, which are blanked out for the fit."""
    hidden = np.random.default_rng(0).random(votes.shape) < 0.1
    model = fit(votes.mask(hidden), n_components, seed)
    predicted = model.predict_proba(votes.mask(hidden)) @ model.components_
    cast = model.encoding_.encode(votes.where(hidden), "") == 1
    return float(-np.log2(predicted[cast]).mean())


def run() -> Results:
    senate = zoo.datasets.load("senate2003")
    by_roll_call, by_senator = senate.X, senate.X.T.rename(columns=str)
    rows = []
    for k, bits in PAPER_BITS.items():
        chains = [fit(by_roll_call, k, seed) for seed in range(N_CHAINS)]
        evidence = chains[0].evidence(by_roll_call, n_runs=4, n_steps=1000, random_state=0)
        rows.append(
            {
                "blocs": k,
                "paper, bits": bits,
                "training votes, bits": spread([_training_bits(chain, by_roll_call) for chain in chains], 0),
                "evidence, bits": f"{-evidence[0] / np.log(2):.0f} ± {evidence[1] / np.log(2):.0f}",
                "held-out vote, roll calls as documents": _over_chains(by_roll_call, k),
                "held-out vote, senators as documents": _over_chains(by_senator, k),
            }
        )
    yield (
        f"Negative log-probabilities in bits, ± the standard deviation of {N_CHAINS} chains of 500 sweeps. "
        "The evidence has its standard error."
    )
    yield pd.DataFrame(rows)
    yield from _blocs(by_senator, senate.extra)


def _over_chains(votes: pd.DataFrame, k: int) -> str:
    return spread([held_out_bits(votes, k, seed) for seed in range(N_CHAINS)])


def _training_bits(model: zoo.LDA, votes: pd.DataFrame) -> float:
    predicted = model.predict_proba(votes) @ model.components_
    return float(-np.log2(predicted[model.encoding_.encode(votes, "") == 1]).sum())


def _blocs(by_senator: pd.DataFrame, senators: Any) -> Results:
    shares = pd.DataFrame(fit(by_senator, 5, 0).transform(by_senator), index=by_senator.index)
    party = senators["party"].str[0].reindex(shares.index)
    republican = shares[party == "R"].sum() / shares[party.notna()].sum()
    shares = shares[republican.sort_values(ascending=False).index].set_axis(range(1, 6), axis=1)
    ordered = shares.loc[(shares @ shares.columns).sort_values(ascending=False).index]

    figure, panels = plt.subplots(2, figsize=(11, 5.2), layout="constrained")
    for axes, title, chosen in zip(
        panels, ("Democrats and others", "Republicans"), (False, True), strict=True
    ):
        members = ordered[((party[ordered.index] == "R") == chosen) | (ordered.index == "Outcome")]
        axes.imshow(members.T, cmap="Greys", vmin=0, vmax=1)
        axes.set_xticks(range(len(members)), members.index, rotation=90, fontsize=7)
        axes.set_yticks(range(5), shares.columns)
        axes.set(title=title, ylabel="bloc")
    figure.savefig(DOCS / "figures" / "senate-blocs.png", dpi=90)
    yield "Five blocs, with senators as documents (black is full membership):"
    yield "![Each senator's membership of five blocs](figures/senate-blocs.png)"
    yield pd.DataFrame(
        {
            "bloc": shares.columns,
            "senators": shares[party.notna()].sum().round(1).to_numpy(),
            "Republican share": republican.sort_values(ascending=False).round(2).to_numpy(),
            "the Outcome's membership": shares.loc["Outcome"].round(2).to_numpy(),
        }
    )
