"""Covariance families: what the components' covariances share, and the M-step that follows from it.

Inside the kernels every component has a covariance of its own: (components, columns, columns),
or (components, columns) in a diagonal family.
"""

from dataclasses import dataclass

from torch import Tensor

from inference.tensors import nonzero


@dataclass(frozen=True)
class CovarianceFamily:
    diagonal: bool = False  # no correlations
    shared: bool = False  # one covariance for all components
    isotropic: bool = False  # one variance for all columns

    def estimate(self, counts: Tensor, scatter: Tensor, ridge: Tensor) -> Tensor:
        """The maximum-likelihood covariances, with `ridge` (columns,) added to their diagonals."""
        pooled = scatter.sum(0, keepdim=True) if self.shared else scatter
        total = counts.sum(0, keepdim=True) if self.shared else counts
        if self.diagonal:
            covariances = pooled / nonzero(total)[:, None] + ridge
        else:
            covariances = pooled / nonzero(total)[:, None, None] + ridge.diag()
        if self.isotropic:
            covariances = covariances.mean(1, keepdim=True)
        return covariances.expand_as(scatter)

    def n_parameters(self, n_components: int, n_columns: int) -> int:
        each = 1 if self.isotropic else n_columns if self.diagonal else n_columns * (n_columns + 1) // 2
        return each if self.shared else n_components * each

    def compact(self, covariances: Tensor) -> Tensor:
        """Without the axes along which nothing varies: scikit-learn's shapes."""
        covariances = covariances[..., 0] if self.isotropic else covariances
        return covariances[0] if self.shared else covariances

    def expand(self, covariances: Tensor, n_components: int, n_columns: int) -> Tensor:
        """The inverse of `compact`."""
        covariances = covariances[..., None] if self.isotropic else covariances
        return covariances.expand(n_components, *[n_columns] * (1 if self.diagonal else 2))


FAMILIES = {
    "full": CovarianceFamily(),
    "tied": CovarianceFamily(shared=True),
    "diag": CovarianceFamily(diagonal=True),
    "spherical": CovarianceFamily(diagonal=True, isotropic=True),
}
