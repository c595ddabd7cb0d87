"""The Gaussian mixture.

    z_i ~ Categorical(weights)
    x_i ~ Normal(means[z_i], covariances[z_i])

The program is in `shared.gaussians`, and the covariances' priors are in `shared.covariances`.
"""

from dataclasses import dataclass
from typing import Any, Self

import numpy as np
import torch
from torch import Tensor

from guides.gaussians import NormalWishartFactor
from inference.data import DenseRows
from inference.mixture.covariance import MCLUST_NAMES
from inference.mixture.gaussian import Moments
from inference.mixture.normal_wishart import BayesianGaussianLikelihood
from inference.starts import STARTS, sample_rows
from zoo.data.tables.conversion import to_numpy
from zoo.data.tables.encoding import Matrix
from zoo.estimators.registry import register
from zoo.models.shared.conjugate import ConjugateMixture
from zoo.models.shared.covariances import CONJUGATE, WithFamily

TREE_ROWS = 2000


def hierarchical_start(
    data: DenseRows, n_components: int, generator: torch.Generator, n_init: int = 1
) -> Tensor:
    """Merge a sample of the rows under VVV, and give every row to the likeliest of those clusters."""
    from inference.hierarchy.items import Items
    from inference.hierarchy.merging import agglomerate
    from inference.hierarchy.mixtures import Mixtures
    from inference.mixture.covariance import FAMILIES

    sample = sample_rows(data, max(TREE_ROWS, 2 * n_components), generator)
    items = Items.distinct(to_numpy(sample.weights), to_numpy(sample.values))[0]
    mixtures = Mixtures(
        data, FAMILIES["VVV"], data.values.new_zeros(data.n_columns), items, agglomerate(items, "VVV")
    )
    return torch.from_numpy(np.eye(n_components)[mixtures.assign(n_components)]).to(data.values)


@register
@dataclass(eq=False, repr=False)
class GaussianMixture(WithFamily, ConjugateMixture):
    """A mixture of Gaussians, for rows of real numbers. Missing cells are marginalised.

    Parameters
    ----------
    covariance_type : "full", "tied", "diag", "spherical", or one of mclust's 14 names
        A matrix for each component, one matrix for all, variances for each, or one variance for each.
        In a name such as "VEV", the volume, the shape and the axes are Equal, Vary, or are the Identity.
    reg_covar : float or "auto"
        Added to the diagonal of every covariance. "auto" adds a small share of each column's own
        scale, so that the fit does not depend on the columns' units.
    mean_precision_prior : float
        For the Bayesian methods: how many rows the prior on each mean is worth.
    init : "kmeans", "hierarchical", "random", or starting responsibilities or labels

    The other arguments are shared by all estimators: see docs/estimators.md.

    Attributes
    ----------
    weights_ : (components,)
    means_ : (components, columns)
    covariances_ : shaped as in scikit-learn for its four names, and otherwise (components, columns, columns)
    reg_covar_ : (columns,), what was added
    degenerate_ : empty, or which component has collapsed; the likelihood and the BIC then mean nothing
    labels_ : (rows,), the likeliest component of each training row
    """

    _set_up_ignores_size = True
    _starts = STARTS | {"hierarchical": hierarchical_start}

    def _check_settings(self) -> None:
        super()._check_settings()
        if self._conjugate_method() and self._code not in CONJUGATE:
            families = f"full, tied, diag, spherical, {', '.join(CONJUGATE)}"
            raise ValueError(
                f"method={self.method!r} needs a conjugate prior, which only these have: {families}."
            )

    def _conjugate_method(self) -> bool:
        return self.method in ("variational", "gibbs")

    def _usual_grid(self) -> dict[str, list[Any]]:
        families = CONJUGATE if self._conjugate_method() else MCLUST_NAMES
        return {"covariance_type": list(families), **super()._usual_grid()}

    def _likelihood(self) -> Any:
        if not self._conjugate_method():
            return super()._likelihood()
        return BayesianGaussianLikelihood(
            self._family, self._tensor(self.reg_covar_), self._conjugate_prior()
        )

    def _guide(self, data: Any, parameters: Any, locals_: list[Any] | None = None) -> torch.nn.Module:
        owner = ConjugateMixture if self.method == "variational" else WithFamily
        return owner._guide(self, data, parameters, locals_)

    def _checkable(self, matrix: Matrix) -> np.ndarray:
        """Variational Bayes has a factor for the missing cells, which the program integrates out."""
        return ~np.isnan(matrix).any(axis=1) if self.method == "variational" else super()._checkable(matrix)

    def _posteriors(self, statistics: Moments) -> dict[str, Any]:
        posterior = self._likelihood().posterior(statistics)
        return {
            "components": NormalWishartFactor(
                posterior.centres, posterior.counts, posterior.degrees, posterior.scatter
            )
        }

    def _tiny_model(self) -> Self:
        return self._plant_family([0.5, 0.5], [[0.0, 0.0], [1.0, 1.0]]).set_params(mean_precision_prior=2.0)
