"""Emissions for sparse matrices in which an absent cell is a zero. The zeros are never visited."""

import torch
from torch import Tensor

from inference.columns.blocks import Blocks
from inference.data import SparseRows


class Zeros(Blocks):
    """One family, whose statistics are (1, x), for every column: Bernoulli or Poisson."""

    def project(self, coefficients: Tensor, rows: SparseRows) -> Tensor:
        # Start from a row of zeros, and correct for the cells that are anything else.
        at_zero, slope = coefficients.unflatten(0, (-1, 2)).unbind(1)
        logs = rows.project(slope) + at_zero.sum(0)
        return logs if rows.missing is None else logs - rows.missing.project(at_zero)

    def log_orderings(self, rows: SparseRows, lengths_given: bool) -> Tensor:
        return rows.row_sums(self.blocks[0].family.log_base(rows.values))

    def sums(self, rows: SparseRows, shares: Tensor) -> Tensor:
        observed = shares.sum(0).expand(rows.n_columns, -1)
        if rows.missing is not None:
            observed = (observed - rows.missing.accumulate(shares)).clamp_(min=0)
        return torch.stack([observed, rows.accumulate(shares)], 1).flatten(0, 1)


class Bags(Blocks):
    """A row counts draws from one categorical family, whose levels are the columns."""

    def project(self, coefficients: Tensor, rows: SparseRows) -> Tensor:
        return rows.project(coefficients)

    def log_orderings(self, rows: SparseRows, lengths_given: bool) -> Tensor:
        return (rows.lengths + 1).lgamma() - rows.log_factorials

    def sums(self, rows: SparseRows, shares: Tensor) -> Tensor:
        return rows.accumulate(shares)
