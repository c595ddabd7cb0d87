"""Relabel a sampler's draws by their responsibilities, to undo label switching.

Each draw's components are permuted so that it allocates as many observations as possible to the same
components as the draws before it did. This is the on-line algorithm of Stephens (2000), "Dealing with label
switching in mixture models", with the loss of the ECR algorithm (Papastamoulis and Iliopoulos 2010): the
expected number of observations on which two allocations disagree. An empty component has no observations, so
wherever the prior puts its parameters, it cannot take the place of a component that has some.
"""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Generic

import torch
from scipy.optimize import linear_sum_assignment
from torch import Tensor

from inference.loop import P
from inference.tensors import nonzero


@dataclass(frozen=True)
class Relabeller(Generic[P]):
    """What a chain needs to know of a model and its rows in order to relabel and average its draws.

    Attributes
    ----------
    responsibilities : function of a draw
        Returns (components, observations): each observation's probabilities, times how often it occurs. An
        observation is a row of a finite mixture, or a word or a cell under mixed membership.
    permute : function of a draw and an order
        Returns the draw with its components in that order.
    interpolate : function of a mean, a start, an end and a fraction for each component, optional
        Returns the mean, with each component's parameters replaced by those that lie its fraction of the way
        from the start to the end. The weights, and whatever the components share, stay as they are in the
        mean. Without this function, every component counts as occupied in every draw.
    exchangeable : (components, components) of booleans, optional
        Which pairs of components may swap their numbers. By default all may.
    rotation : function of a draw and a reference, optional
        For components that have a symmetry of their own, as factor loadings do. Returns the function that
        applies whichever symmetry brings the draw closest to the reference.
    """

    responsibilities: Callable[[P], Tensor]
    permute: Callable[[P, Tensor], P]
    interpolate: Callable[[P, P, P, Tensor], P] | None = None
    exchangeable: Tensor | None = None
    rotation: Callable[[P, P], Callable[[P], P]] | None = None

    def best_order(self, responsibilities: Tensor, reference: Tensor) -> Tensor:
        """Return the order of the components in which the responsibilities agree best with the reference."""
        agreement = (reference / nonzero(reference.sum(0))) @ responsibilities.T
        if self.exchangeable is not None:
            agreement = agreement.masked_fill(~self.exchangeable, -torch.inf)
        order = linear_sum_assignment(agreement.cpu().numpy(), maximize=True)[1]
        return torch.as_tensor(order, device=reference.device)

    def occupancy(self, responsibilities: Tensor) -> Tensor:
        """Return each component's expected number of observations in a draw, up to one."""
        sizes = responsibilities.sum(1).double()
        if self.interpolate is None:
            return torch.ones_like(sizes)
        return sizes.clamp(max=1)


def interpolate_rows(start: Tensor, end: Tensor, fractions: Tensor) -> Tensor:
    """Move each row of `start` towards the same row of `end` by its own fraction of the way."""
    return start.lerp(end, fractions.to(start).view(-1, *[1] * (start.dim() - 1)))
