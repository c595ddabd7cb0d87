"""The columns of a mixture in which they are independent within a component, one at a time."""

from typing import NamedTuple

import torch
from torch import Tensor

from inference.columns.blocks import Blocks
from inference.columns.sparse import Bags
from inference.mixture.linear import LinearLikelihood
from inference.tensors import nonzero
from zoo.evaluation.publishing.study import Study
from zoo.models.gaussian import GaussianModel


class Item(NamedTuple):
    """A column of levels has an indicator for each level, and a column of numbers has just itself."""

    column: int
    means: Tensor  # (components, indicators)
    variances: Tensor  # the same. For an indicator it is its mean, as in Pearson's statistic
    has_levels: bool

    @classmethod
    def of_levels(cls, column: int, probabilities: Tensor) -> "Item":
        return cls(column, probabilities, probabilities, True)

    @property
    def width(self) -> int:
        return self.means.shape[1]

    def indicators(self, x: Tensor) -> Tensor:
        """(rows, indicators) from the whole table, with zeros in the gaps."""
        cells = x[:, self.column, None]
        if not self.has_levels:
            return cells.nan_to_num()
        return (cells == torch.arange(self.width, device=x.device)).to(x)

    def standardised(self, indicators: Tensor) -> Tensor:
        """Return components x rows x indicators: the deviations from each component's means, in its scale."""
        return (indicators - self.means[:, None]) / nonzero(self.variances[:, None]).sqrt()


def items_of(study: Study) -> list[Item]:
    """In the order of the columns; or none, if the model lets them depend on each other."""
    model, components = study.model, study.parameters.components
    if isinstance(model, GaussianModel) and model.family.diagonal:
        means, variances = components.means, components.variances.expand_as(components.means)
        return [Item(j, means[:, j, None], variances[:, j, None], False) for j in range(means.shape[1])]
    likelihood = model.likelihood()
    if not isinstance(likelihood, LinearLikelihood) or isinstance(likelihood.emission, Bags):
        return []
    return sorted(_of_families(likelihood.emission, components), key=lambda item: item.column)


def _of_families(emission: Blocks, components: Tensor) -> list[Item]:
    items = []
    for block, theta in emission.each_theta(components.T):
        law, family = block.family.distribution(theta), block.family
        for place, column in enumerate(block.columns.tolist()):
            if family.n_levels or law.has_enumerate_support:
                levels = law.enumerate_support(expand=False).to(theta)
                items.append(Item.of_levels(column, law.log_prob(levels)[..., place].exp().T))
            else:
                items.append(Item(column, law.mean[:, place, None], law.variance[:, place, None], False))
    return items
