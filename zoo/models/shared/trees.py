"""What the two hierarchical procedures share: they end with a tree, and read a Gaussian mixture off it."""

import copy
from dataclasses import KW_ONLY, dataclass, fields, replace
from typing import Any, ClassVar

import numpy as np
import pandas as pd
from sklearn.utils.validation import check_is_fitted

from inference import loop
from inference.data import DenseRows
from inference.mixture.covariance import ALIASES
from zoo.basics.arguments import require_choice, require_integer
from zoo.data.tables.checks import refuse_cells
from zoo.data.tables.encoding import Matrix
from zoo.estimators.settings import generator_for
from zoo.fitting.methods import EM, batch_driver
from zoo.models.gaussian import GaussianMixture
from zoo.models.shared.covariances import WithFamily

MERGING_FAMILIES = ("EII", "VII", "EEE", "VVI", "VVV")
CHECKED_COMPONENTS = 2  # for `zoo.validate`, if the number is left to the BIC


@dataclass(eq=False, repr=False)
class TreeClustering(WithFamily):
    n_components: Any = None
    _: KW_ONLY
    polish: bool = False

    _own_results: ClassVar[tuple[str, ...]]

    @property
    def mixture_(self) -> GaussianMixture:
        """The fit as a plain `GaussianMixture`."""
        check_is_fitted(self)
        shared = {f.name: getattr(self, f.name) for f in fields(GaussianMixture) if f.init}
        mixture = GaussianMixture(**shared).set_params(n_components=self.n_components_, method="em")
        left_out = (*self._own_results, "n_components_", "bic_")
        results = {
            name: value for name, value in vars(self).items() if name.endswith("_") and name not in left_out
        }
        mixture.__dict__ |= copy.deepcopy(results)
        return mixture

    @property
    def _n_components(self) -> int:
        return getattr(self, "n_components_", self.n_components or CHECKED_COMPONENTS)

    def _check_n_components(self) -> None:
        if self.n_components is not None:
            require_integer("n_components", self.n_components)

    def _check_settings(self) -> None:
        super()._check_settings()
        require_choice("covariance_type", self.covariance_type, [*ALIASES, *MERGING_FAMILIES])

    def _learn_labels(self, y: Any, weights: np.ndarray) -> None:
        if self.use_labels is True:
            raise ValueError(f"{type(self).__name__} cannot use labels; GaussianMixture can.")

    def _check_values(self, matrix: Matrix) -> None:
        super()._check_values(matrix)
        rule = "Merging needs whole rows, so fill in NaN first, for instance with GaussianMixture.impute"
        refuse_cells(matrix, self.encoding_.features, np.isnan, rule)

    def _usual_grid(self) -> dict[str, list[Any]]:
        return {"covariance_type": list(MERGING_FAMILIES)}

    def _mixtures(self, data: DenseRows, items: Any, tree: Any) -> Any:
        from inference.hierarchy.mixtures import Mixtures

        return Mixtures(data, self._family, self._tensor(self.reg_covar_), items, tree)

    def _read_off(self, mixtures: Any) -> float:
        """Choose the number of components, store the mixture, and return its log-likelihood."""
        if (self.n_components or 1) > len(mixtures.items.counts):
            raise ValueError(
                f"n_components={self.n_components} exceeds the {len(mixtures.items.counts)} leaves "
                "of the tree; for Refractionation, raise reduction."
            )
        tried = (
            {self.n_components: mixtures.after_one_step(self.n_components)}
            if self.n_components
            else mixtures.search()
        )
        bics = {
            number: mixtures.penalty(number) - 2 * step.objective for number, step in sorted(tried.items())
        }
        self.bic_ = pd.DataFrame({"n_components": list(bics), "bic": list(bics.values())})
        self.n_components_, step = next(iter(tried.items()))
        if self.polish:
            driver = replace(
                batch_driver(self, mixtures.data, tol=self.tol or EM.tol), initial=lambda _: step.parameters
            )
            step = loop.fit(driver, generator_for(0), max_iter=self.max_iter or EM.max_iter)[0].last
        self._store(step.parameters)
        return step.objective

    def __sklearn_tags__(self) -> Any:
        tags = super().__sklearn_tags__()
        tags.input_tags.allow_nan = False
        return tags
