"""Stand-ins for a kernel, which need nothing but the program."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, NoReturn

import torch
from torch import Tensor
from torch.distributions import transform_to

from guides.charts import Chart, Projected
from guides.point import PointGuide
from inference.data import DenseRows
from inference.kernel import BreakdownError
from inference.mixture.em import Likelihood, MixtureEM, MixtureParameters
from zoo.extending.programs import MixtureProgram, Sites

PRIOR_DRAWS = 15
START_STEPS = 60


@dataclass(frozen=True)
class ProgramLikelihood(Likelihood):
    """Enough to predict and to score."""

    program: MixtureProgram
    to_sites: Callable[[Sites], Sites]

    def log_density(self, components: Sites, rows: DenseRows) -> Tensor:
        even = rows.values.new_full((self.program.n_components,), 1 / self.program.n_components)
        return self.program.log_terms(rows.values, self.to_sites(components) | {"weights": even})[2].clone()

    def summarise(self, *_: Any) -> NoReturn:
        raise ValueError("This model has no kernel to check or to run; give it one as `likelihood`.")

    def estimate(self, statistics: Any) -> NoReturn:
        self.summarise()


@dataclass(frozen=True)
class ProgramEM(MixtureEM):
    """The prior's term comes from the program, so a kernel need not repeat it."""

    prior: Callable[[MixtureParameters], Tensor]

    def log_prior(self, parameters: MixtureParameters) -> float:
        return float(self.prior(parameters))


def charts_at(program: MixtureProgram, values: Sites) -> dict[str, Chart]:
    sites = program.parameter_sites()
    return {name: Projected(values[name], site["fn"].support) for name, site in sites.items()}


def numerical_start(
    program: MixtureProgram, data: DenseRows, responsibilities: Tensor, generator: torch.Generator
) -> Sites:
    """An M-step by L-BFGS, from the middle of the prior."""
    draws, middle = [program.parameter_sites(generator) for _ in range(PRIOR_DRAWS)], {}
    for name, site in draws[0].items():
        transform = transform_to(site["fn"].support)
        free = torch.stack([transform.inv(draw[name]["value"]) for draw in draws])
        middle[name] = transform(free.median(0)[0]).to(data.values)
    guide, shares = PointGuide(charts_at(program, middle)), responsibilities.T * data.weights
    optimiser = torch.optim.LBFGS(guide.parameters(), max_iter=START_STEPS, line_search_fn="strong_wolfe")

    def loss() -> Tensor:
        optimiser.zero_grad()
        log_prior, *by_row = program.log_terms(data.values, guide.values())
        gain = log_prior + (shares * torch.add(*by_row)).sum()
        (value := -gain / shares.sum()).backward()
        return value

    with torch.enable_grad():
        optimiser.step(loss)
    values = {name: value.detach() for name, value in guide.values().items()}
    if not all(value.isfinite().all() for value in values.values()):
        raise BreakdownError("the start is not finite; give the program's sites priors on the data's scale")
    return values
