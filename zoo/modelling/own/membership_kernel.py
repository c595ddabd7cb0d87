"""A user's `MembershipKernel`, as the fit loop takes kernels."""

from dataclasses import dataclass

import torch
from torch import Tensor

from guides.own.rows import as_posterior, as_tensors
from guides.point import Sites
from inference.data import Rows, SparseRows
from inference.kernel import Additive, BreakdownError, Kernel, Summary, additive, as_written
from inference.topics.own import MembershipKernel
from zoo.modelling.folding import shares_of
from zoo.modelling.own.blend import Blend

Values = dict[str, Tensor]  # the parameter sites, whatever else is learnt, and "weights"

CHUNK_NUMBERS = 2**22  # in an array of rows x components, or of a table's cells x components
SETTLING_STEPS = 15  # of the E-step, for rows that are new


@dataclass(frozen=True)
class MembershipStatistics(Additive):
    shares: Tensor  # (components,): the sum of the rows' scores
    own: object


@dataclass(frozen=True)
class OwnVariational(Kernel[Rows, Values, MembershipStatistics]):
    """A chunk's local state is its posterior, from `as_tensors`."""

    blend: Blend
    sites: tuple[str, ...]
    own: MembershipKernel | None  # without one, it can only say how large the data is

    @property
    def inner(self) -> MembershipKernel:
        assert self.own is not None
        return self.own

    def initialise(self, data: Rows, responsibilities: Tensor) -> Values:
        values = self.inner.initialise(data, responsibilities)
        self.blend.program.require_shapes(values, self.sites, "The kernel's start")
        return values | {"weights": shares_of(data.weights @ responsibilities)}

    def summarise(
        self, parameters: Values, chunk: Rows, local: Sites | None, generator: torch.Generator
    ) -> Summary[MembershipStatistics]:
        tensors = self.infer(parameters, chunk, local)
        posterior = as_posterior(tensors)
        scores = self.blend.scores(chunk, parameters, {name: law.mean for name, law in posterior.items()})
        own = additive(self.inner.summarise(parameters, chunk, posterior))
        objective = (chunk.weights * self.bounds(parameters, chunk, tensors)).sum(dtype=torch.float64)
        return Summary(
            MembershipStatistics(chunk.weights @ shares_of(scores), own), float(objective), tensors
        )

    def update(
        self, parameters: Values, statistics: MembershipStatistics, generator: torch.Generator
    ) -> Values:
        try:
            values = self.inner.estimate(as_written(statistics.own))
        except torch.linalg.LinAlgError as error:
            raise BreakdownError("a matrix became singular in the M-step") from error
        self.blend.program.require_shapes(values, self.sites, "The kernel's estimate")
        return values | {"weights": shares_of(statistics.shares)}

    def log_prior(self, parameters: Values) -> float:
        return float(self.blend.program.log_prior({name: parameters[name] for name in self.sites}))

    def chunk_size(self, data: Rows, n_components: int) -> int:
        sparse = isinstance(data, SparseRows) and self.blend.program.layout.factored
        return max(64, CHUNK_NUMBERS // (n_components * (1 if sparse else data.n_columns)))

    def size(self, data: Rows) -> float:
        return float(data.weights @ data.lengths) if isinstance(data, SparseRows) else super().size(data)

    def infer(self, parameters: Values, rows: Rows, local: Sites | None) -> dict[str, Tensor]:
        posterior = self.inner.infer(parameters, rows, None if local is None else as_posterior(local))
        if set(posterior) != set(latents := self.blend.program.layout.latents):
            raise ValueError(
                f"The kernel's posterior is of {', '.join(posterior)}, but the rows' latent sites are "
                f"{', '.join(latents)}."
            )
        return as_tensors(posterior)

    def settled(self, parameters: Values, rows: Rows) -> dict[str, Tensor]:
        """Every row gets as many steps, so that none depends on those that came with it."""
        local = self.infer(parameters, rows, None)
        for _ in range(SETTLING_STEPS):
            local = self.infer(parameters, rows, local)
        return local

    def bounds(self, parameters: Values, rows: Rows, tensors: Sites) -> Tensor:
        bounds = self.inner.bounds(parameters, rows, as_posterior(tensors))
        if bounds.shape != (len(rows),):
            raise ValueError(
                f"The kernel's bounds have shape {tuple(bounds.shape)}; there are {len(rows)} rows."
            )
        return bounds
