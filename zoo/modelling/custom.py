"""A finite mixture of which nothing is known but its program, and perhaps a likelihood for EM."""

import math
from dataclasses import dataclass, replace
from functools import partial
from typing import NoReturn

import torch
from pyro import poutine
from pyro.distributions import constraints
from pyro.poutine.runtime import Message
from torch import Size, Tensor
from torch.distributions import biject_to, transform_to
from torch.distributions.constraints import Constraint

from guides import handlers
from guides.charts import Chart, Projected
from guides.point import Guide, PointGuide, Sites
from inference.data import DenseRows
from inference.kernel import BreakdownError
from inference.mixture.em import Likelihood, MixtureEM, MixtureParameters
from inference.tensors import nonzero, seeded
from zoo.fitting.model import Results
from zoo.modelling.mixture import MixtureModel

Components = dict[str, Tensor]  # by site; inside the kernels each component has its own copy of a shared one
Parameters = MixtureParameters[Components]

RULES = 'a site "weights" and, in a plate "rows", a site "z" drawn from them and one observed site "x"'
PRIOR_DRAWS = 15
START_STEPS = 60


@dataclass(frozen=True)
class ProgramModel(MixtureModel[DenseRows, Components]):
    own_likelihood: Likelihood | None = None
    sites: tuple[str, ...] = ()  # the parameters, besides the weights
    shared: tuple[str, ...] = ()  # those of them that all components have in common

    flat_priors = ()  # the program masks any that it wants left out

    def run(self, rows: DenseRows) -> None:
        with handlers.WholeParameters():
            self.program(rows.values)

    # What can be read off the program.

    def prior_sites(self, generator: torch.Generator | None = None) -> dict[str, Message]:
        """Pyro's record of each site, from a run of the prior on a row that is never scored."""
        with poutine.block(), seeded(generator or torch.Generator()):
            sites = handlers.sites_of(partial(self.run, self.placeholders(1)))
        by_row = {name for name, site in sites.items() if "rows" in handlers.plates_of(site)}
        if by_row != {"z", "x"} or "weights" not in sites or not sites["x"]["is_observed"]:
            raise ValueError(f"The program must have {RULES}; it has {', '.join(sites)}.")
        return sites

    def parameter_sites(self, generator: torch.Generator | None = None) -> dict[str, Message]:
        sites = self.prior_sites(generator).items()
        return {name: site for name, site in sites if name != "z" and not site["is_observed"]}

    def log_terms(self, rows: DenseRows) -> dict[str, Tensor]:
        terms, shape = super().log_terms(rows), (self.n_components, len(rows))
        if (found := tuple(terms["x"].shape)) != shape:
            raise ValueError(
                f'The site "x" has log-probabilities of shape {found}, not {shape}; see to_event.'
            )
        return terms

    def terms_at(self, values: Sites, rows: DenseRows) -> dict[str, Tensor]:
        with poutine.block(), poutine.condition(data=values):
            return self.log_terms(rows)

    def log_prior(self, values: Sites) -> Tensor:
        with poutine.block():
            return handlers.log_density(self.draw_parameters, values)

    def n_free_parameters(self) -> int:
        sites = self.parameter_sites()
        return sum(_n_free(sites[name]["fn"].support, sites[name]["value"].shape) for name in self.sites)

    # The guide.

    def charts(self, components: Components) -> dict[str, Chart]:
        return self._charts_at(self.by_site(components))

    def posterior_charts(self, rows: DenseRows, parameters: Parameters) -> dict[str, Chart]:
        return self._charts_at(self.results(parameters))

    def point_guide(self, rows: DenseRows, parameters: Parameters) -> Guide:
        plates = {
            name: plate for name, site in self.parameter_sites().items() for plate in handlers.plates_of(site)
        }
        return PointGuide(self.posterior_charts(rows, parameters), plates=plates)

    def _charts_at(self, values: Sites) -> dict[str, Chart]:
        sites = self.parameter_sites()
        return {
            name: Projected(values[name], site["fn"].support)
            for name, site in sites.items()
            if name in values
        }

    # The kernel.

    def likelihood(self) -> Likelihood:
        return self.own_likelihood or _ProgramLikelihood(self)

    def kernel(self) -> MixtureEM:
        return _ProgramEM(self.likelihood(), self)

    def start_space(self, rows: DenseRows) -> DenseRows:
        return replace(rows, values=rows.values - rows.values.mean(0))

    def initialise(self, rows: DenseRows, responsibilities: Tensor, generator: torch.Generator) -> Parameters:
        """Without a likelihood of its own: an M-step by L-BFGS, from the middle of the prior."""
        if self.own_likelihood is not None:
            return super().initialise(rows, responsibilities, generator)
        draws, middle = [self.parameter_sites(generator) for _ in range(PRIOR_DRAWS)], {}
        for name, site in draws[0].items():
            transform = transform_to(site["fn"].support)
            free = torch.stack([transform.inv(draw[name]["value"]) for draw in draws])
            middle[name] = transform(free.median(0)[0]).to(rows.values)
        guide, shares = PointGuide(self._charts_at(middle)), responsibilities.T * rows.weights
        optimiser = torch.optim.LBFGS(guide.parameters(), max_iter=START_STEPS, line_search_fn="strong_wolfe")

        def loss() -> Tensor:
            optimiser.zero_grad()
            terms = self.terms_at(values := guide.values(), rows)
            gain = self.log_prior(values) + (shares * (terms["z"] + terms["x"])).sum()
            (value := -gain / shares.sum()).backward()
            return value

        with torch.enable_grad():
            optimiser.step(loss)
        values = {name: value.detach() for name, value in guide.values().items()}
        if not all(value.isfinite().all() for value in values.values()):
            raise BreakdownError(
                "the start is not finite; give the program's sites priors on the data's scale"
            )
        return self.from_sites(values)

    # The parameters.

    def from_sites(self, sites: Sites) -> Parameters:
        copies = {name: sites[name].expand(self.n_components, *sites[name].shape) for name in self.shared}
        return MixtureParameters(sites["weights"], {name: sites[name] for name in self.sites} | copies)

    def by_site(self, components: Components) -> dict[str, Tensor]:
        return {name: value[0] if name in self.shared else value for name, value in components.items()}

    def results(self, parameters: Parameters) -> dict[str, Tensor]:
        return {"weights": parameters.weights, **self.by_site(parameters.components)}

    def from_results(self, result: Results) -> Parameters:
        return self.from_sites({name: result(name) for name in ("weights", *self.sites)})

    def profile(self, parameters: Parameters) -> Tensor:
        parts = [value.reshape(len(value), -1) for value in parameters.components.values()]
        return torch.cat([part / nonzero(part.square().mean().sqrt()) for part in parts], 1)

    def rows_from(self, x: Tensor) -> DenseRows:
        return DenseRows(x.new_ones(len(x)), x)


@dataclass(frozen=True)
class _ProgramLikelihood(Likelihood):
    """Enough to predict and to score."""

    model: ProgramModel

    def log_density(self, components: Components, rows: DenseRows) -> Tensor:
        even = rows.values.new_full((self.model.n_components,), 1 / self.model.n_components)
        return self.model.terms_at(self.model.by_site(components) | {"weights": even}, rows)["x"].clone()

    def summarise(self, *_: object) -> NoReturn:
        raise ValueError("This model has no kernel to check or to run; give it one as `likelihood`.")

    def estimate(self, statistics: object) -> NoReturn:
        self.summarise()


@dataclass(frozen=True)
class _ProgramEM(MixtureEM):
    """The prior's term comes from the program, so a kernel need not repeat it."""

    model: ProgramModel

    def log_prior(self, parameters: Parameters) -> float:
        return float(self.model.log_prior(self.model.results(parameters)))


def _n_free(support: Constraint, shape: Size) -> int:
    while isinstance(support, constraints.independent):
        support = support.base_constraint
    if support is constraints.sphere:
        return math.prod(shape[:-1]) * (shape[-1] - 1)
    if support in (constraints.positive_definite, constraints.lower_cholesky):
        return math.prod(shape[:-1]) * (shape[-1] + 1) // 2
    return math.prod(biject_to(support).inverse_shape(shape))
