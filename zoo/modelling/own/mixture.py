"""A finite mixture of which nothing is known but its program, and perhaps a likelihood for EM or a guide."""

import math
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import partial

import pyro
import pyro.distributions as dist
import torch
from pyro import poutine
from torch import Tensor

from guides import handlers
from guides.charts import Chart
from guides.own.handlers import OwnLengths
from guides.point import Guide, PointGuide, Sites
from guides.topics import row_weights
from inference.data import DenseRows
from inference.groups import GroupedRows, members_of
from inference.kernel import BreakdownError
from inference.loop import Step
from inference.mixture.em import Likelihood, MixtureEM, MixtureParameters
from inference.mixture.logit import GatedEM
from inference.starts import winsorise
from inference.svi import Program
from inference.target import Density
from inference.tensors import nonzero
from inference.turns import unchecked
from zoo.fitting.model import Results
from zoo.modelling.holding import Fixed, FixedSite, SiteHolding
from zoo.modelling.mixture import SIMULATION_NUMBERS, MixtureModel
from zoo.modelling.own import guiding
from zoo.modelling.own.mixture_kernels import (
    Components,
    NumericalEM,
    OwnEM,
    OwnLikelihood,
    Parameters,
    ProgramLikelihood,
)
from zoo.modelling.own.program import OwnProgram
from zoo.modelling.own.search import charts_at, improved, n_free, plain_support, require_volumes, whitened
from zoo.modelling.own.trial import unseen

CURVATURE_ROWS = 2000
START_ROUNDS = 60  # the first M-step starts far away, so it is repeated until a row gains less than this:
START_GAIN = 1e-3
SCALING_ROWS, FEWEST_SCALING_ROWS = 500, 10


@dataclass(frozen=True)
class ProgramModel(MixtureModel[DenseRows, Components]):
    program: OwnProgram
    sites: tuple[str, ...] = ()  # the parameters, besides the weights
    shared: tuple[str, ...] = ()  # the parameters and derived sites that all components have in common
    own_likelihood: Likelihood | None = None
    own_guide: Callable[[Tensor], object] | None = None
    standardised: bool = False  # do the starts see the columns in units of their own spread?
    group_column: int | None = None

    flat_priors = ()  # the program leaves out its own

    # The program, bound to data.

    def run(self, rows: DenseRows) -> None:
        with OwnLengths():
            self.program(rows.values)

    def draw_parameters(self) -> None:
        self.mixing.draw_own(self.n_components)
        self.program.draw_parameters()

    def plain_program(self, rows: DenseRows) -> Program:
        model = self._for(rows, proper=self.fitted_by == "nuts")
        if isinstance(rows, GroupedRows):
            return partial(model.run_in_groups, rows)
        return MixtureModel.plain_program(model, rows)

    def compact_program(self, rows: DenseRows) -> Program:
        return MixtureModel.compact_program(self._for(rows, proper=False), rows)

    def posterior_program(self, rows: DenseRows) -> Program:
        require_volumes(self.program.supports)
        return MixtureModel.posterior_program(self._for(rows, proper=True), rows)

    def density(self, rows: DenseRows, parameters: Parameters, plain: bool = False) -> Density:
        return MixtureModel.density(self._for(rows, proper=True), rows, parameters)

    def log_terms(self, rows: DenseRows) -> dict[str, Tensor]:
        own, values = self.mixing.draw_own(self.n_components), self.program.draw_parameters()
        return {"z": self.mixing.log_shares(values | own, rows), "x": self.log_densities(values, rows)}

    def log_densities(self, values: Sites, rows: DenseRows) -> Tensor:
        """log p(row | component), components x rows."""
        members, each = members_of(rows), handlers.EachComponent(self.n_components, rows.weights.device)
        with unchecked(), each, handlers.RealData(), OwnLengths():
            self.program.observe(self.program.padded(members.values), values)
        terms = sum((term for name, term in each.terms.items() if name != "z"), rows.weights.new_zeros(()))
        terms = terms.expand(self.n_components, -1)[:, : len(members)]
        return rows.sums(terms * members.weights) if isinstance(rows, GroupedRows) else terms

    def _for(self, rows: DenseRows, proper: bool) -> "ProgramModel":
        program = replace(self.program, proper=proper)
        if program.layout.reads_rows and program.reference is None:
            program = replace(
                program, reference=program.padded(program.columns.filled(members_of(rows).values))
            )
        return replace(self, program=program)

    def run_in_groups(self, data: GroupedRows, rows: Tensor | None = None) -> None:
        """Pyro cannot sum over a "z" that several rows share, so when it tries to, each group is one
        factor."""
        batch = data.take(rows)
        scales = row_weights(batch, len(data))
        weigh = handlers.Weigh({"groups": scales, "rows": scales[batch.group] * batch.members.weights})
        with (
            handlers.enumerated(["z"]),
            weigh,
            handlers.KnownClasses(batch.labels),
            handlers.RealData(),
            handlers.Aligned(),
        ):
            values = self.program.draw_parameters()
            with (groups := pyro.plate("groups", len(batch))):
                site = handlers.sites_of(partial(pyro.sample, "z", dist.Categorical(values["weights"])))["z"]
            if site["infer"].get("_enumerate_dim") is None:
                self.program.observe(batch.members.values, values | {"z": site["value"][..., batch.group]})
                return
            log_densities = self.log_densities(values, batch)
            with groups:
                pyro.factor("x", log_densities[site["value"], torch.arange(len(batch), device=scales.device)])

    # The guide.

    def charts(self, components: Components) -> dict[str, Chart]:
        return charts_at(self.by_site(components), {name: self.program.supports[name] for name in self.sites})

    def posterior_charts(self, rows: DenseRows, parameters: Parameters) -> dict[str, Chart]:
        values, some = self.drawn(parameters), self._some_of(rows)

        def by_row(sites: Sites) -> Tensor:
            return (sites["weights"].log()[:, None] + self.log_densities(sites, some)).logsumexp(0)

        with unseen():
            return self.mixing.charts(parameters) | charts_at(
                values, self.program.supports, by_row, partial(self._free_charts, values)
            )

    def _free_charts(self, values: Sites, charts: Mapping[str, Chart]) -> dict[str, Chart]:
        """Take any fixed numbers out of the charts, and whiten the other sites' correlated priors."""
        sites = self.program.parameter_sites(given=values)
        free = charts.keys() - self.fixed_sites.keys()
        return self.pinned(whitened(charts, {name: sites[name] for name in free}))

    def plain_guide(self, rows: DenseRows, parameters: Parameters, memory: Sites) -> Guide:
        charts = self._for(rows, proper=False).posterior_charts(rows, parameters)
        if self.own_guide is None or self.fitted_by != "svi":
            return PointGuide(charts)
        x = self.program.columns.filled(members_of(rows).values)
        return guiding.for_parameters(
            self.own_guide, x, self.program, charts, {**self.drawn(parameters), **memory}
        )

    def remember(self, rows: DenseRows, step: Step[Parameters]) -> dict[str, Tensor]:
        store = guiding.store_of(step)
        return {} if store is None else store.shared_values()

    # The kernel.

    def likelihood(self) -> Likelihood:
        if self.own_likelihood is None or self.fixed.in_components:
            return ProgramLikelihood(self._component_densities)
        return OwnLikelihood(self.own_likelihood, self._check_components)

    def holding(self) -> SiteHolding:
        values, supports = self.fixed.values, self.program.supports
        return SiteHolding(
            {
                name: FixedSite(values[name], plain_support(supports[name]), name in self.shared)
                for name in self.sites
                if name in values
            }
        )

    def kernel(self) -> MixtureEM:
        """A kernel of the user's knows nothing of fixed numbers, so with those the M-step is numerical."""
        likelihood, extra_counts = self.likelihood(), self.tensor(self.program.layout.extra_counts or 0)
        if isinstance(likelihood, OwnLikelihood):
            return self.mixing.kernel(
                OwnEM(likelihood, self._log_prior, extra_counts), self.fitted_by, extra_counts
            )
        numerical = NumericalEM(likelihood, self._log_prior, self._improved)
        return (
            self.mixing.kernel(numerical, self.fitted_by, extra_counts)
            if self.mixing.n_covariates
            else numerical
        )

    def start_space(self, rows: DenseRows) -> DenseRows:
        columns = self.program.columns
        standard = (columns.filled(rows.values) - columns.means) / columns.scales
        if self.group_column is not None:
            standard[:, self.group_column] = 0
        standard = winsorise(standard, rows.weights)[0]
        values = standard if self.standardised else standard * columns.scales
        return DenseRows(rows.weights, values, covariates=rows.covariates)

    def first_step(self, rows: DenseRows, responsibilities: Tensor, generator: torch.Generator) -> Parameters:
        """A numerical one starts from the user's kernel if there is one, or else the prior's middle."""
        if isinstance((kernel := self.kernel()).likelihood, OwnLikelihood):
            return kernel.initialise(rows, responsibilities)
        if self.own_likelihood is None:
            values = self.program.middle(generator)
        else:
            values = self.drawn(replace(self, fixed=Fixed()).kernel().initialise(rows, responsibilities))
        values |= {name: site.imposed_on(values[name]) for name, site in self.fixed_sites.items()}
        chunks = rows.split(kernel.chunk_size(rows, self.n_components))
        shares = (responsibilities.T * rows.weights).split([len(chunk) for chunk in chunks], 1)
        for _ in range(START_ROUNDS):
            values, gain = self._m_step(values, list(zip(chunks, shares, strict=True)))
            if math.isnan(gain):
                raise BreakdownError(
                    "the start is not finite; give the program's sites priors on the data's scale"
                )
            if gain < START_GAIN * float(rows.weights.sum()):
                break
        found = self._from_drawn(values)
        return kernel.started(found, rows, responsibilities) if isinstance(kernel, GatedEM) else found

    def disagreement(self, parameters: Parameters, rows: DenseRows) -> float:
        """The largest gap between the kernel's log-likelihood of some rows and the program's, if rounding
        does not explain it."""
        some = self._some_of(rows)
        ours, theirs = (
            model.kernel().log_likelihoods(parameters, some)
            for model in (self, replace(self, own_likelihood=None))
        )
        gaps = ((ours - theirs).abs() / (1 + theirs.abs())).nan_to_num()
        return (
            float((ours - theirs).abs().max()) if gaps.median() > torch.finfo(ours.dtype).eps ** 0.25 else 0.0
        )

    def _log_prior(self, parameters: Parameters) -> float:
        return float(self.program.log_prior(self.drawn(parameters)))

    def _improved(self, parameters: Parameters, parts: Sequence[tuple[DenseRows, Tensor]]) -> Parameters:
        return self._from_drawn(self._m_step(self.drawn(parameters), parts)[0])

    def _m_step(
        self, values: Sites, parts: Sequence[tuple[DenseRows, Tensor]]
    ) -> tuple[dict[str, Tensor], float]:
        """Raises the expected log joint. A part is a chunk, with its weighted responsibilities."""

        def weighted(rows: DenseRows, shares: Tensor, sites: Sites) -> Tensor:
            log_joint = sites["weights"].log()[:, None] + self.log_densities(sites, rows)
            return shares * torch.where(shares > 0, log_joint, 0)

        def terms(now: Callable[[], Sites]) -> Iterator[Tensor]:
            first, sites = parts[0], now()
            yield self.program.log_prior(sites) + weighted(*first, sites).sum()
            yield from (weighted(*part, now()).sum() for part in parts[1:])

        (rows, shares), size = parts[0], sum(float(each.sum()) for _, each in parts)
        chosen = rows.evenly_spaced(CURVATURE_ROWS)
        some = rows.take(chosen), shares[:, chosen]

        def by_row(sites: Sites) -> Tensor:
            return weighted(*some, sites).sum(0) / nonzero(some[0].weights.mean())

        def rough(sites: Sites) -> Tensor:
            return self.program.log_prior(sites) + weighted(*some, sites).sum() * size / some[1].sum()

        pin = partial(self._free_charts, values)
        whole = len(parts) == 1 and len(chosen) == len(rows)
        with unseen():
            return improved(values, self.program.supports, terms, by_row, None if whole else rough, size, pin)

    def _some_of(self, rows: DenseRows) -> DenseRows:
        """A program may copy a matrix for each row and component, so wide rows are few."""
        room = SIMULATION_NUMBERS // (self.n_components * self.n_columns**2)
        return rows.take(rows.evenly_spaced(min(SCALING_ROWS, max(room, FEWEST_SCALING_ROWS))))

    def _component_densities(self, components: Components, rows: DenseRows) -> Tensor:
        even = rows.values.new_full((self.n_components,), 1 / self.n_components)
        with unseen():
            return self.log_densities({"weights": even} | self.by_site(components), rows).clone()

    def _check_components(self, components: Components) -> None:
        for name in set(self.shared) & set(components) & set(self.sites):
            if components[name].shape[:1] != (self.n_components,):
                raise ValueError(
                    f"The kernel must give each component its own copy of the shared site {name!r}."
                )
        self.program.require_shapes(self.by_site(components), self.sites, "The kernel's estimate")

    # The parameters.

    def n_free_parameters(self) -> int:
        sites = self.program.parameter_sites()
        return sum(n_free(sites[name]["fn"].support, sites[name]["value"].shape) for name in self.sites)

    def drawn(self, parameters: Parameters) -> dict[str, Tensor]:
        """The values of the parameter sites."""
        values = self.by_site(parameters.components)
        return {
            "weights": self.mixing.sites(parameters)["weights"],
            **{name: values[name] for name in self.sites},
        }

    def by_site(self, components: Components) -> dict[str, Tensor]:
        return {name: value[0] if name in self.shared else value for name, value in components.items()}

    def from_sites(self, sites: Sites) -> Parameters:
        """With the derived sites, whose posterior a sampler then has too."""
        values = self.program.with_derived({name: sites[name] for name in ("weights", *self.sites)})
        return self.mixing.from_sites(sites, self._from_drawn(values).components)

    def _from_drawn(self, values: Sites) -> Parameters:
        components = {
            name: value.expand(self.n_components, *value.shape) if name in self.shared else value
            for name, value in values.items()
            if name != "weights" or self.own_likelihood is None  # the program may use them for more than "z"
        }
        return MixtureParameters(values["weights"], components)

    def results(self, parameters: Parameters) -> dict[str, Tensor]:
        values = self.by_site(parameters.components)
        derived = {name: values[name] for name in self.program.layout.derived if name in values}
        return self.program.with_derived(self.drawn(parameters) | derived) | self.mixing.results(parameters)

    def from_results(self, result: Results) -> Parameters:
        values = {name: result(name) for name in ("weights", *self.sites)}
        self.program.require_shapes(values, values, "The fitted model")
        return self.mixing.from_results(result, self._from_drawn(values).components)

    def profile(self, parameters: Parameters) -> Tensor:
        parts = [parameters.components[name][..., None].flatten(1) for name in self.sites]
        return torch.cat([part / nonzero(part.square().mean().sqrt()) for part in parts if part.numel()], 1)

    # Simulation.

    def rows_from(self, x: Tensor) -> DenseRows:
        return DenseRows(x.new_ones(len(x)), x)

    def simulate(self, parameters: Parameters, n_rows: int) -> tuple[Tensor, Tensor]:
        return self.simulate_given(parameters, self.rows_from(self.program.columns.means.expand(n_rows, -1)))

    def simulate_given(self, parameters: Parameters, rows: DenseRows) -> tuple[Tensor, Tensor]:
        """These rows with their modelled columns drawn afresh, and their components."""
        if rows.covariates is None:
            z = dist.Categorical(parameters.weights).sample((len(rows),))
        else:
            z = dist.Categorical(logits=parameters.log_shares(rows).T).sample()
        z, x = (
            z[rows.group] if isinstance(rows, GroupedRows) else z,
            self.program.columns.filled(members_of(rows).values),
        )
        block = max(256, SIMULATION_NUMBERS // self.n_columns**2)
        parts = zip(x.split(block), z.split(block), strict=True)
        return torch.cat([self._simulated(self.drawn(parameters), *part) for part in parts]), z

    def _simulated(self, values: Sites, x: Tensor, z: Tensor) -> Tensor:
        padded, observed = self.program.padded(x), self.program.layout.observed
        given = {**values, "z": torch.cat([z, z.new_zeros(len(padded) - len(x))])}
        with unseen():
            drawn = handlers.values_of(poutine.uncondition(partial(self.program.observe, padded, given)))
        cells = {name: drawn[name].reshape(len(padded), -1)[: len(x)].to(x) for name in observed}
        if not all(observed.values()):
            return torch.cat(list(cells.values()), 1)
        x = x.clone()
        for name, columns in observed.items():
            x[:, columns] = cells[name]
        return x
