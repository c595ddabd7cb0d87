"""The mixture of independent Poissons.

rate_kj ~ Gamma(1 + smoothing, smoothing / the mean of column j)
z_i     ~ Categorical(weights)
x_ij    ~ Poisson(rate[z_i, j])
"""

from dataclasses import dataclass
from functools import partial
from typing import Any, Self

import numpy as np

from inference.columns.families import Poisson
from zoo.data.tables.checks import refuse_negative
from zoo.data.tables.encoding import Matrix
from zoo.estimators.registry import register
from zoo.models.shared.sparse import OneFamilyMixture
from zoo.models.shared.words import WORD_COMPLETION, complete_documents


@register
@dataclass(eq=False, repr=False)
class PoissonMixture(OneFamilyMixture):
    """A mixture for counts, in which groups may differ in how much they have as well as in what.

    Missing cells are marginalised, and sparse input stays sparse.

    Parameters
    ----------
    smoothing : float
        Each component also gets this many events in every column, at that column's overall rate.
    vectorizer : WordCounter or None
        How texts become words, if X is a list of texts.

    Attributes
    ----------
    weights_ : (components,)
    means_ : (components, columns), the rates
    labels_ : (rows,), the likeliest component of each training row
    """

    _input = "counts"
    _family = Poisson

    def _check_values(self, matrix: Matrix) -> None:
        super()._check_values(matrix)
        refuse_negative(matrix, self.encoding_.features)
        if self.encoding_.levels:
            raise ValueError(
                f"Column {next(iter(self.encoding_.levels))!r} holds levels; try NaiveBayesMixture."
            )

    def _scorers(self) -> dict[str, Any]:
        """Half of the words come at half the rates, and given its component a word is multinomial."""

        def shares(shown: Any) -> Any:
            halved = self._as({"means": self.means_ / 2})
            return halved._kernel().posterior(halved._parameters(), shown)[0]

        def by_word() -> Any:
            return self._tensor((self.means_ / self.means_.sum(axis=1, keepdims=True)).T).contiguous()

        return super()._scorers() | {WORD_COMPLETION: partial(complete_documents, self, shares, by_word)}

    def _standardised(self, differences: np.ndarray) -> np.ndarray:
        return differences / np.sqrt(self.weights_ @ self.means_)

    def _planted(self) -> tuple[Self, int, dict[str, float]]:
        means = np.kron(np.eye(3), [3.0, 2.0, 1.5]) + 0.3
        truth = self._plant(9, {}, weights=[0.45, 0.3, 0.25], means=means, column_means=means.mean(axis=0))
        return truth, 4000, {"weights": 0.04, "means": 0.3}  # five standard errors

    def __sklearn_tags__(self) -> Any:
        tags = super().__sklearn_tags__()
        tags.input_tags.positive_only = True
        return tags
