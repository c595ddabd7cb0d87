"""Gaussians on rows with missing cells (NaN), which are marginalised exactly.

A covariance whose missing rows and columns are replaced by the identity's has the determinant and the
inverse of its observed block, so all the patterns of gaps are handled in one batch.
"""

import math
from typing import NamedTuple

import torch
from torch import Tensor


class Conditional(NamedTuple):
    log_density: Tensor  # (components, rows): of the observed cells
    residuals: Tensor  # (components, rows, columns): the expected row, less the mean
    covariances: Tensor  # (components, patterns, ...): of the missing cells, given the observed ones
    pattern: Tensor  # (rows,)


def condition(means: Tensor, covariances: Tensor, values: Tensor) -> Conditional:
    seen = ~values.isnan()
    masks, pattern = seen.to(values).unique(dim=0, return_inverse=True)
    residuals = torch.where(seen, values - means[:, None], 0)
    constant = seen.sum(1).to(values) * math.log(2 * math.pi)
    if covariances.dim() == 2:
        distances = (residuals.square() / covariances[:, None]).sum(2)
        log_density = -(constant + (covariances.log() @ masks.T)[:, pattern] + distances) / 2
        return Conditional(log_density, residuals, covariances[:, None] * (1 - masks), pattern)
    to_seen = covariances[:, None] * masks[:, :, None]  # (components, patterns, observed, all)
    factor = torch.linalg.cholesky(to_seen * masks[:, None] + (1 - masks).diag_embed())
    regression = torch.linalg.solve_triangular(factor, to_seen, upper=False)
    whitened = torch.linalg.solve_triangular(factor[:, pattern], residuals[..., None], upper=False)
    log_determinants = 2 * factor.diagonal(dim1=2, dim2=3).log().sum(2)
    log_density = -(constant + log_determinants[:, pattern] + whitened.square().sum((2, 3))) / 2
    expected = torch.where(seen, residuals, (regression[:, pattern] * whitened).sum(2))
    left = (
        (covariances[:, None] - regression.mT @ regression) * (1 - masks[:, None]) * (1 - masks[:, :, None])
    )
    return Conditional(log_density, expected, left, pattern)
