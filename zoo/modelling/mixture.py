"""A finite mixture: each row comes from one component.

Its program has a site "weights" and, in a plate "rows", a site "z" that is drawn from them and the observed
ones. Everything else follows from the program and from a `Likelihood`, which is the kernels' side.
"""

from abc import ABC, abstractmethod
from collections.abc import Callable, Collection, Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property, partial
from typing import ClassVar, Generic, Protocol, Self, TypeVar, runtime_checkable

import numpy as np
import pyro
import pyro.distributions as dist
import torch
from torch import Tensor

from guides import handlers
from guides.charts import Chart
from guides.mixtures import Factor, MeanFieldGuide
from guides.pinned import pinned
from guides.point import Guide, PointGuide, Sites
from guides.topics import row_weights, weighted_plate
from inference.data import Rows, SparseRows
from inference.loop import Step
from inference.mixture.bayes import MixturePosterior
from inference.mixture.em import Likelihood, MixtureEM, MixtureParameters, MixtureStatistics
from inference.mixture.weights import OtherWeights
from inference.relabelling import Relabeller, interpolate_rows
from inference.svi import Program
from inference.target import Density
from inference.tensors import flatten, tree_map, unflatten
from zoo.basics.numbers import TensorMaker
from zoo.fitting.model import R, Results
from zoo.modelling.holding import Fixed, FixedSite, Holding, matched
from zoo.modelling.mixing import Mixing

C = TypeVar("C")  # the components' parameters, as the likelihood takes them
Contra = TypeVar("Contra", contravariant=True)

BAYESIAN_METHODS = ("variational", "gibbs", "nuts")
SIMULATION_NUMBERS = 2**22
SHARE_ROWS = 2000


@runtime_checkable
class Conjugate(Protocol[Contra]):
    """A mixture with conjugate priors, which variational Bayes and the Gibbs sampler need."""

    def factors(self, statistics: Contra) -> Sequence[torch.nn.Module]:
        """Guides that draw the components' sites from their posterior, given these statistics."""


@runtime_checkable
class Compact(Protocol[Contra]):
    """A mixture for sparse rows, which its program sees as a dense matrix. SVI and NUTS take the program's
    priors and this likelihood, and `zoo.validate` holds the two forms equal."""

    def log_likelihoods(self, sites: Sites, rows: Contra) -> Tensor:
        """log p(row | component), components x rows, at a cost that follows the stored entries."""


@dataclass(frozen=True)
class MixtureModel(ABC, Generic[R, C]):
    program: Callable[..., None]
    fitted_by: str  # the method's name, which picks the kernel and the guide
    n_components: int
    n_columns: int
    tensor: TensorMaker
    mixing: Mixing  # the weights' prior and any covariates; it has their sites and results too
    fixed: Fixed

    kernels: ClassVar[Mapping[str, Callable[..., MixtureEM]]] = {"em": MixtureEM}
    # The sites whose priors EM and SVI leave out. That of the weights is flat, so it is only a constant.
    flat_priors: ClassVar[Collection[str]] = ("weights",)
    has_kernel = True
    has_row_sites = False

    # What each mixture has of its own.

    @abstractmethod
    def run(self, rows: R) -> None:
        """Call the program on these rows."""

    @abstractmethod
    def likelihood(self) -> Likelihood: ...

    @abstractmethod
    def charts(self, components: C) -> dict[str, Chart]:
        """Unconstrained coordinates for each of the components' sites, centred on these values."""

    @abstractmethod
    def from_sites(self, sites: Sites) -> MixtureParameters[C]: ...

    @abstractmethod
    def results(self, parameters: MixtureParameters[C]) -> dict[str, Tensor]: ...

    @abstractmethod
    def from_results(self, result: Results) -> MixtureParameters[C]: ...

    @abstractmethod
    def n_free_parameters(self) -> int:
        """Those of the components, if none is fixed. `n_parameters` is the whole model's count."""

    @abstractmethod
    def profile(self, parameters: MixtureParameters[C]) -> Tensor: ...

    @abstractmethod
    def start_space(self, rows: R) -> Rows: ...

    @abstractmethod
    def rows_from(self, x: Tensor) -> R:
        """Rows without gaps, from a dense matrix."""

    def placeholders(self, n_rows: int) -> R:
        """Rows for a simulation to overwrite."""
        return self.rows_from(self.tensor(np.zeros((n_rows, self.n_columns))))

    def observations(self, sites: Sites) -> Tensor:
        """Rows x columns, from the sites of a simulation."""
        return sites["x"]

    def holding(self) -> Holding:
        """For a model whose components can have fixed numbers. It is called only if they have some."""
        raise ValueError("Of this model's parameters, only the weights can be fixed.")

    @property
    def n_weights(self) -> int:
        """A model may have components after its `n_components`, which no start or move touches."""
        return self.n_components

    # Which numbers are fixed.

    @cached_property
    def fixed_sites(self) -> dict[str, FixedSite]:
        """By the sites' names; `fixed.values` has them by the results'. The charts leave them out."""
        sites = self.holding().sites() if self.fixed.in_components else {}
        weights = self.fixed.values.get("weights")
        return sites if weights is None else sites | {"weights": FixedSite(weights, dist.constraints.simplex)}

    @property
    def exchangeable(self) -> bool:
        """Can the components be renumbered? Not if what is fixed of one differs from another's."""
        return all(site.alike for site in self.fixed_sites.values())

    def n_parameters(self) -> int:
        """All that a fit is free to choose, for the information criteria."""
        of_mixing = (self.n_weights - 1) * (1 + self.mixing.n_covariates)
        return of_mixing + self.n_free_parameters() - sum(each.n_fixed for each in self.fixed_sites.values())

    def pinned(self, charts: Mapping[str, Chart]) -> dict[str, Chart]:
        fixed = self.fixed_sites
        return {
            name: pinned(own, fixed[name].values) if name in fixed else own for name, own in charts.items()
        }

    # The kernels.

    def kernel(self) -> MixtureEM:
        free = self.likelihood()
        likelihood = self.holding().likelihood(free) if self.fixed.in_components else free
        own = self.kernels.get(self.fitted_by, self.kernels["em"])(likelihood)
        return self.mixing.kernel(own, self.fitted_by)

    def own_components(self, labels: Tensor) -> Tensor:
        return labels

    def initialise(
        self, rows: R, responsibilities: Tensor, generator: torch.Generator
    ) -> MixtureParameters[C]:
        first_step = partial(self.first_step, rows, generator=generator)
        if self.fixed.any_order and rows.labels is None and not self.exchangeable:
            responsibilities = matched(responsibilities, rows, self.kernel(), first_step)
        return first_step(responsibilities)

    def first_step(
        self, rows: R, responsibilities: Tensor, generator: torch.Generator
    ) -> MixtureParameters[C]:
        """The M-step for these responsibilities, as they are numbered."""
        return self.kernel().initialise(rows, responsibilities)

    def at(self, parameters: MixtureParameters[C]) -> Self:
        return self

    def renumbered(self, parameters: MixtureParameters[C], order: Tensor) -> MixtureParameters[C]:
        """Components that are tied to their numbers stay as they are."""
        return parameters.renumbered(order) if self.exchangeable else parameters

    def score_rows(self, parameters: MixtureParameters[C], rows: R) -> Tensor:
        return self.kernel().log_likelihoods(parameters, rows)

    def relabeller(self, rows: R) -> Relabeller[MixtureParameters[C]]:
        """Return the relabeller of a sampler's draws, which compares them by the rows' responsibilities."""
        kernel = self.kernel()
        chunks = rows.split(kernel.chunk_size(rows, self.n_weights))

        def responsibilities(parameters: MixtureParameters[C]) -> Tensor:
            return torch.cat([kernel.expect(parameters, chunk)[0] for chunk in chunks], 1)

        permute = replace(self, fixed=Fixed()).renumbered
        return Relabeller(responsibilities, permute, _interpolate_components, self.exchangeable_pairs(rows))

    def exchangeable_pairs(self, rows: R) -> Tensor:
        """Return (components, components): whether two components may swap their numbers.

        They may if they have the same fixed parameters and belong to the same class. Noise swaps with none.
        """
        pairs = torch.eye(self.n_weights, dtype=torch.bool, device=rows.weights.device)
        ordinary = slice(self.n_components)
        pairs[ordinary, ordinary] = True
        for site in self.fixed_sites.values():
            if not site.shared:
                values = site.values[ordinary].reshape(self.n_components, -1)
                pairs[ordinary, ordinary] &= values[:, None].isclose(values, 1e-12, 0, equal_nan=True).all(2)
        if rows.labels is not None:
            classes = rows.labels.unique(dim=0).T
            pairs &= (classes[:, None] == classes).all(2)
        return pairs

    def posterior_draws(
        self, parameters: MixtureParameters[C], statistics: Tensor, generator: torch.Generator
    ) -> Iterator[Sites]:
        return map(self.results, self.variational_draws(self.unflattened(statistics), generator))

    def variational_draws(
        self, statistics: MixtureStatistics, generator: torch.Generator
    ) -> Iterator[MixtureParameters[C]]:
        sampler = self.mixing.kernel(self.kernels["gibbs"](self.likelihood()), "gibbs")
        point = sampler.estimate(statistics)
        while True:
            yield sampler.update(point, statistics, generator)

    def unflattened(self, statistics: Tensor) -> MixtureStatistics:
        rows = self.placeholders(1)
        return unflatten(statistics, self.kernel().statistics(rows, rows.weights.new_ones(1, self.n_weights)))

    # The program, bound to data.

    def plain_program(self, rows: R) -> Program:
        return partial(self._plain, rows)

    def compact_program(self, rows: R) -> Program:
        mean_field = self.fitted_by == "variational"
        return partial(self._compact, () if mean_field else self._left_out, not mean_field, rows)

    def posterior_program(self, rows: R) -> Program:
        """With proper priors, and with "z" summed out."""
        return partial(self._compact, (), True, rows)

    def density(self, rows: R, parameters: MixtureParameters[C], plain: bool = False) -> Density:
        self.likelihood()  # which raises if there is no proper prior
        return Density(
            handlers.log_joint_of(self.posterior_program(rows)), self.posterior_charts(rows, parameters)
        )

    def numbers_per_row(self, rows: R) -> float:
        return self.n_components * (
            1 + rows.n_values / len(rows) if isinstance(rows, SparseRows) else rows.n_columns
        )

    def log_terms(self, rows: R) -> dict[str, Tensor]:
        """In a program: draw the parameters, and give the log-probabilities of the rows' sites under each
        component, components x rows."""
        each = handlers.EachComponent(self.n_weights, rows.weights.device)
        with each, handlers.RealData(), self.mixing.applied(self.n_components, rows):
            self.run(rows)
        return each.terms

    def log_joint(self, rows: R) -> Tensor:
        """The sum of those terms, log p(z, row), by the compact form if there is one."""
        if not isinstance(self, Compact):
            return torch.stack(torch.broadcast_tensors(*self.log_terms(rows).values())).sum(0)
        sites = handlers.values_of(self.draw_parameters)
        return self.mixing.log_shares(sites, rows) + self.log_likelihoods(sites, rows)

    def draw_parameters(self) -> None:
        """The program, as far as its rows."""
        with handlers.until("rows"), self.mixing.applied(self.n_components, rows := self.placeholders(1)):
            self.run(rows)

    @property
    def _left_out(self) -> set[str]:
        return self.mixing.left_out(set(self.flat_priors), self.fitted_by)

    def _plain(self, data: R, rows: Tensor | None = None) -> None:
        batch = data.take(rows)
        with (
            handlers.without_priors(() if self.fitted_by in BAYESIAN_METHODS else self._left_out),
            handlers.enumerated(["z"]),
            handlers.Weigh({"rows": row_weights(batch, len(data))}),
            handlers.KnownClasses(batch.labels),
            handlers.RealData(),
            handlers.Aligned(),
            self.mixing.applied(self.n_components, batch),
        ):
            self.run(batch)

    def _compact(self, flat: Collection[str], summed: bool, data: R, rows: Tensor | None = None) -> None:
        """Pyro can sum over z only when all rows weigh the same, so that is done here."""
        batch = data.take(rows)
        with handlers.without_priors(flat):
            log_joint, weights = self.log_joint(batch), row_weights(batch, len(data))
        if batch.labels is not None:
            log_joint = log_joint + handlers.RULED_OUT * (1 - batch.labels.T)
        if summed:
            pyro.factor("x", weights @ log_joint.logsumexp(0))
            return
        with weighted_plate("rows", weights):
            z = pyro.sample("z", dist.Categorical(weights.new_ones(self.n_components)).mask(False))
            pyro.factor("x", log_joint[z, torch.arange(len(batch), device=z.device)])

    # The guide.

    def plain_guide(self, rows: R, parameters: MixtureParameters[C], memory: Sites) -> Guide:
        """A point mass or, after variational Bayes, the mean-field family."""
        if self.fitted_by != "variational":
            return self.point_guide(rows, parameters)
        kernel = self.kernel()
        statistics = kernel.summarise(parameters, rows, None, torch.Generator()).statistics
        if "statistics" in memory:
            statistics = unflatten(memory["statistics"], statistics)
        posterior = parameters if isinstance(parameters, MixturePosterior) else kernel.estimate(statistics)
        assert isinstance(posterior, MixturePosterior)
        logits = kernel.posterior(posterior.geometric, rows)[0].log()
        logits = logits if rows.labels is None else logits + handlers.RULED_OUT * (1 - rows.labels)
        return MeanFieldGuide(self.conditionals(posterior.statistics), logits, rows.weights)

    def compact_guide(self, rows: R, parameters: MixtureParameters[C], memory: Sites) -> Guide:
        return self.plain_guide(rows, parameters, memory)  # the two forms have the same sites

    def point_guide(self, rows: R, parameters: MixtureParameters[C]) -> Guide:
        return PointGuide(self.posterior_charts(rows, parameters))

    def shares_at(self, rows: R) -> Callable[[Sites], Tensor] | None:
        """Each component's share of some of the rows, from the sites' values. It is None for plain EM, whose
        weights are those shares."""
        if not isinstance(kernel := self.kernel(), OtherWeights):
            return None
        some = rows.take(torch.arange(0, len(rows), 1 + len(rows) // SHARE_ROWS, device=rows.weights.device))
        return lambda sites: kernel.expect(self.from_sites(sites), some)[0].sum(1) / some.weights.sum()

    def posterior_charts(self, rows: R, parameters: MixtureParameters[C]) -> dict[str, Chart]:
        return self.pinned(self.mixing.charts(parameters) | self.charts(parameters.components))

    def conditionals(self, statistics: MixtureStatistics) -> list[torch.nn.Module]:
        """Guides that draw every parameter from its posterior, given these statistics."""
        assert isinstance(self, Conjugate)
        return [
            Factor("weights", dist.Dirichlet(self.mixing.concentration + statistics.counts)),
            *self.factors(statistics.components),
        ]

    def remember(self, rows: R, step: Step[MixtureParameters[C]]) -> dict[str, Tensor]:
        posterior = step.parameters
        return (
            {"statistics": flatten(posterior.statistics)} if isinstance(posterior, MixturePosterior) else {}
        )

    # Simulation.

    def simulate(self, parameters: MixtureParameters[C], n_rows: int) -> tuple[Tensor, Tensor]:
        """New rows as a dense matrix, and their components. They come in blocks, since a Gaussian row takes a
        matrix of its own. Any covariates are averaged over."""
        block = self.simulation_block
        return self.overwrite(parameters, map(self.placeholders, np.diff([*range(0, n_rows, block), n_rows])))

    @property
    def simulation_block(self) -> int:
        return max(256, SIMULATION_NUMBERS // self.n_columns**2)

    def overwrite(self, parameters: MixtureParameters[C], blocks: Iterable[R]) -> tuple[Tensor, Tensor]:
        """As `simulate`, with a new row for each of these placeholders."""
        charts = self.posterior_charts(self.placeholders(1), parameters)
        given = {name: chart(chart.origin) for name, chart in charts.items()} | {
            "weights": parameters.weights
        }
        parts = [handlers.simulated(partial(self.run, rows), given) for rows in blocks]
        return torch.cat([self.observations(part) for part in parts]), torch.cat(
            [part["z"] for part in parts]
        )


def _interpolate_components(
    mean: MixtureParameters[C], start: MixtureParameters[C], end: MixtureParameters[C], fractions: Tensor
) -> MixtureParameters[C]:
    """Implement `Relabeller.interpolate`. Components that share a parameter each hold a copy of it."""

    def interpolate(mean: Tensor, start: Tensor, end: Tensor) -> Tensor:
        if (mean == mean[:1]).all():
            return mean
        return interpolate_rows(start, end, fractions[: len(mean)])

    return replace(mean, components=tree_map(interpolate, mean.components, start.components, end.components))
