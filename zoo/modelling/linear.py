"""Mixtures whose components are made of column families, with conjugate priors. Their log-likelihoods are
linear in a row's statistics, so one set of kernels fits them all."""

from dataclasses import dataclass, replace
from typing import ClassVar

import numpy as np
import torch
from numpy.typing import ArrayLike
from torch import Tensor

from guides.charts import Chart, chart_for
from guides.mixtures import Factor
from guides.point import Sites
from inference.columns.blocks import Block, Blocks
from inference.columns.family import Family
from inference.columns.sparse import Zeros
from inference.data import SparseRows
from inference.mixture.em import MixtureParameters
from inference.mixture.linear import LinearLikelihood
from inference.starts import directions
from zoo.fitting.model import Results
from zoo.modelling.holding import ColumnHolding
from zoo.modelling.mixture import BAYESIAN_METHODS, C, MixtureModel

Parameters = MixtureParameters[Tensor]  # the components are (components, parameters)

SPARSE = 0.1  # the share of non-zero cells below which rows are compared by direction


@dataclass(frozen=True)
class CountMixture(MixtureModel[SparseRows, Tensor]):
    """For a sparse matrix in which an absent cell is a zero. A component has one number for each column."""

    blocks: Blocks

    site: ClassVar[str] = "means"  # the program's name for those numbers
    result: ClassVar[str] = "means"  # and the estimator's

    @property
    def family(self) -> Family:
        return self.blocks.blocks[0].family

    @property
    def smoothing(self) -> float:
        """For the program. With none, any proper prior will do, since EM then leaves it out."""
        return self.blocks.smoothing or 1.0

    @property
    def flat_priors(self) -> tuple[str, ...]:  # type: ignore[override]
        return ("weights",) if self.blocks.smoothing else ("weights", self.site)

    def likelihood(self) -> LinearLikelihood:
        return linear_likelihood(self.blocks, self.fitted_by)

    def holding(self) -> ColumnHolding:
        return ColumnHolding(self.blocks, self.fixed.values[self.result], self.site)

    def factors(self, statistics: Tensor) -> list[Factor]:
        (posterior,) = self.blocks.posteriors(statistics.T).values()
        return [Factor(self.site, posterior, (self.n_components, self.n_columns))]

    def charts(self, components: Tensor) -> dict[str, Chart]:
        return {self.site: chart_for(components, self.family.support)}

    def from_sites(self, sites: Sites) -> Parameters:
        return self.mixing.from_sites(sites, sites[self.site])

    def results(self, parameters: Parameters) -> dict[str, Tensor]:
        return {**self.mixing.results(parameters), self.result: parameters.components}

    def from_results(self, result: Results) -> Parameters:
        return self.mixing.from_results(result, result(self.result))

    def n_free_parameters(self) -> int:
        return self.n_components * (self.n_columns - bool(self.family.n_levels))

    def profile(self, parameters: Parameters) -> Tensor:
        return parameters.components.sqrt()

    def start_space(self, rows: SparseRows) -> SparseRows:
        """By distance, very sparse rows group by their length; by direction they do not."""
        if rows.n_values / len(rows) < SPARSE * rows.n_columns:
            return directions(rows)
        return replace(rows, values=rows.values.sqrt())

    def rows_from(self, x: Tensor) -> SparseRows:
        return SparseRows.from_dense(x)


def every_column(family: type[Family], column_means: Tensor, smoothing: float) -> Zeros:
    """One family for all the columns."""
    columns = torch.arange(len(column_means), device=column_means.device)
    return Zeros((Block(family(column_means, torch.ones_like(column_means)), columns),), smoothing)


def predict_means(
    model: CountMixture, parameters: Parameters, rows: SparseRows, row: Tensor, column: Tensor
) -> tuple[Tensor, Tensor]:
    """The mean and the standard deviation of each of these cells, where a column's parameter is its mean."""
    shares, means = model.kernel().posterior(parameters, rows)[0][row], parameters.components.T[column]
    return mixed_moments(shares, means, model.family.distribution(means[..., None]).variance)


def mixed_moments(shares: Tensor, means: Tensor, variances: Tensor) -> tuple[Tensor, Tensor]:
    """The mean and the standard deviation of mixtures, from their components' (cells, components)."""
    mean = (shares * means).sum(1)
    return mean, (shares * (variances + (means - mean[:, None]).square())).sum(1).sqrt()


def linear_likelihood(blocks: Blocks, method: str) -> LinearLikelihood:
    if method in BAYESIAN_METHODS:
        require_priors(method, blocks)
    return LinearLikelihood(blocks)


def require_priors(method: str, blocks: Blocks) -> None:
    """The Bayesian methods need proper priors."""
    for block, prior in zip(blocks.blocks, blocks.priors, strict=True):
        if prior is None:
            cause = (
                "smoothing above 0"
                if block.conjugate
                else f"a `posterior` for the family {block.family.name!r}"
            )
            what = (
                "NUTS, like any method that runs on a target," if method == "nuts" else f"method={method!r}"
            )
            raise ValueError(f"{what} needs a prior, and so {cause}.")


def with_gaps(rows: SparseRows) -> Tensor:
    """The dense matrix, with NaN in the missing cells."""
    x = rows.dense()
    return x if rows.missing is None else x.masked_fill_(rows.missing.dense() > 0, torch.nan)


def documents_of_length(model: MixtureModel[SparseRows, C], n_rows: int, length: ArrayLike) -> SparseRows:
    """Placeholders for a program that reads only the lengths of what it is to overwrite."""
    values = model.tensor(np.full(n_rows, length))
    offsets = torch.arange(n_rows + 1, device=values.device)
    return SparseRows(
        torch.ones_like(values), offsets, torch.zeros_like(offsets[1:]), values, model.n_columns
    )
