"""What a hand-written kernel gives, for a program with continuous latent variables in each row."""

from abc import ABC, abstractmethod
from collections.abc import Mapping
from typing import ClassVar, Generic

from torch import Tensor
from torch.distributions import Distribution

from inference.kernel import Data, Statistics


class MembershipKernel(ABC, Generic[Data, Statistics]):
    """Variational EM for a `ProgramMembership` or a `ProgramTopicModel`.

    `parameters` are the values of the program's sites outside the plate "rows", by name. A `posterior` has a
    Normal, LogNormal, Gamma, Beta or Dirichlet for each latent site in that plate, with the rows on its first
    axis. `rows` are `DenseRows` for a table, and `SparseRows` for counts.
    """

    takes_gaps: ClassVar[bool] = False  # does it leave out a table's cells that are NaN?

    @abstractmethod
    def initialise(self, rows: Data, responsibilities: Tensor) -> dict[str, Tensor]:
        """The first parameters, from a rough guess at the scores, which is rows x components."""

    @abstractmethod
    def infer(
        self, parameters: Mapping[str, Tensor], rows: Data, previous: Mapping[str, Distribution] | None
    ) -> dict[str, Distribution]:
        """The E-step: a posterior that is no worse than the `previous` one, which is None at first."""

    @abstractmethod
    def bounds(
        self, parameters: Mapping[str, Tensor], rows: Data, posterior: Mapping[str, Distribution]
    ) -> Tensor:
        """Each row's ELBO with every constant, or a lower bound on it that is exact for a narrow posterior.
        `zoo.validate` differentiates it."""

    def expected_log_scores(self, posterior: Mapping[str, Distribution]) -> Tensor | None:
        """Rows x components: E[log scores], or the lower bound on it that `bounds` uses.

        Override it if `bounds` is the usual mean-field bound for `zoo.Words`. The zoo can then work out that
        bound from the program, and `zoo.validate` requires the two to be equal.
        """
        return None

    @abstractmethod
    def summarise(
        self, parameters: Mapping[str, Tensor], rows: Data, posterior: Mapping[str, Distribution]
    ) -> Statistics:
        """A tensor or a dict of tensors that adds up over the rows, each row times its `rows.weights`."""

    @abstractmethod
    def estimate(self, statistics: Statistics) -> dict[str, Tensor]:
        """The M-step: the parameters that are best for the statistics, under the program's priors."""
