"""What a method needs of a model."""

from collections.abc import Callable, Iterator
from typing import Any, Protocol, Self, TypeAlias, TypeVar

import torch
from torch import Tensor

from guides.point import Guide, Sites
from inference.data import Rows
from inference.kernel import Kernel
from inference.loop import Step
from inference.relabelling import Relabeller
from inference.svi import Program
from inference.target import Density

R = TypeVar("R", bound=Rows)  # the kind of rows that a model takes
P = TypeVar("P")  # its kernels' parameters

Results: TypeAlias = Callable[[str], Tensor]  # gives a fitted result by its name, such as "means"


class Model(Protocol[R, P]):  # type: ignore[misc]  # a model for one kind of rows stands for no other
    """A Pyro program at given sizes and priors, with its guide and its kernels, as one method sees it.

    A model is a small frozen value. `zoo.modelling` has the two kinds that the zoo's models are made from.
    """

    @property
    def fitted_by(self) -> str:
        """The method's name."""

    @property
    def n_components(self) -> int: ...

    # The program as it is written, for people and for Pyro's tools.

    def plain_program(self, rows: R) -> Program: ...

    def plain_guide(self, rows: R, parameters: P, memory: Sites) -> Guide:
        """The guide that the fit ended on. `memory` is what `remember` gave, or is empty."""

    def remember(self, rows: R, step: Step[P]) -> dict[str, Tensor]:
        """Whatever of the method's guide the parameters do not hold."""

    def at(self, parameters: P) -> Self:
        """The model whose program is given those of these parameters that are not its sites."""

    # The same density in the form that our own SVI and NUTS run, which suits large and sparse data.

    def compact_program(self, rows: R) -> Program: ...

    def compact_guide(self, rows: R, parameters: P, memory: Sites) -> Guide: ...

    def density(self, rows: R, parameters: P, plain: bool = False) -> Density:
        """The posterior, with charts about these parameters. It is of the compact program's sites or, for a
        user's guide, of the `plain` one's."""

    @property
    def has_row_sites(self) -> bool:
        """Has that density sites for each row, so that it cannot be estimated from a minibatch?"""

    def from_sites(self, sites: Sites) -> P: ...

    def numbers_per_row(self, rows: R) -> float:
        """The width of the widest array that the compact program makes."""

    # The kernels.

    @property
    def has_kernel(self) -> bool:
        """Or else only its starts and its sizes can be used."""

    def kernel(self) -> Kernel[R, P, Any]:
        """The method's own. A method that has none, such as SVI, gets the one that it starts from."""

    def start_space(self, rows: R) -> Rows:
        """The rows as k-means and the other starts should see them."""

    def own_components(self, labels: Tensor) -> Tensor:
        """Rows x components: ones for those that a row with these labels may start in."""

    def initialise(self, rows: R, responsibilities: Tensor, generator: torch.Generator) -> P: ...

    def profile(self, parameters: P) -> Tensor:
        """Components x features, on one scale: what tells the components apart."""

    @property
    def exchangeable(self) -> bool:
        """Is it all one to the user which component has which number?"""

    def renumbered(self, parameters: P, order: Tensor) -> P:
        """With the components in this order."""

    def relabeller(self, rows: R) -> Relabeller[P]:
        """Return what a chain on these rows needs in order to undo label switching."""

    def score_rows(self, parameters: P, rows: R) -> Tensor:
        """Return the log-likelihood of each of a few rows, or a lower bound on it."""

    def posterior_draws(
        self, parameters: P, statistics: Tensor, generator: torch.Generator
    ) -> Iterator[Sites]:
        """Endless draws of the results that have a posterior given a variational kernel's flattened
        statistics, or none if no result has."""

    # The fitted attributes, without their underscores.

    def results(self, parameters: P) -> dict[str, Tensor]: ...

    def from_results(self, result: Results) -> P: ...


AnyModel: TypeAlias = Model[Any, Any]
