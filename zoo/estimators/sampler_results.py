"""The fitted attributes and the warnings that only a sampler's fit has."""

import numpy as np

from zoo.data.tables.conversion import to_numpy
from zoo.fitting.outcome import ChainReport

OFTEN_EMPTY = 0.95  # below this occupancy, the prior sets the ends of a 95% interval


def sampler_results(report: ChainReport) -> dict[str, np.ndarray | int]:
    """Return the fitted attributes, by their names without the underscore."""
    results: dict[str, np.ndarray | int] = {"component_occupancy": to_numpy(report.occupancy)}
    if report.reported_chain is not None:
        results["reported_chain"] = report.reported_chain
    return results


def describe_occupancy(occupancy: np.ndarray) -> str:
    """Return what a reader should know of the components that are often empty, if there are any."""
    components = np.flatnonzero(occupancy < OFTEN_EMPTY)
    if not len(components):
        return ""
    shares = ", ".join(f"{1 - share:.0%}" for share in occupancy[components])
    return (
        f"Components {components.tolist()} are empty in {shares} of the draws. Their parameters are averages "
        "over the other draws, and their intervals reflect the prior."
    )


def describe_reported_chain(chain: int | None) -> str:
    """Return what a reader should know if the results are the mean of one chain of several."""
    if chain is None:
        return ""
    return (
        "The chains are in different modes, and their pooled mean fits the data worse than their draws do. "
        f"The results are the mean of chain {chain} alone; the draws and the intervals cover all the chains."
    )


def sampler_warnings(report: ChainReport, sparse_prior: bool) -> list[str]:
    """Return the texts of the warnings. Empty components are no surprise under a sparse prior."""
    messages = []
    if not sparse_prior and (often_empty := describe_occupancy(to_numpy(report.occupancy))):
        messages.append(f"{often_empty} The data may support fewer components.")
    if report.reported_chain is not None:
        messages.append(describe_reported_chain(report.reported_chain))
    if report.shortfall.is_significant:
        messages.append(
            f"The posterior mean scores {report.shortfall.amount:.2g} nats less for each observation than "
            "its draws do, so a chain has visited several modes and the mean stands for none of them. Use "
            "draws_, or another number of components."
        )
    return messages
