"""Mixtures with conjugate priors, which adds variational Bayes and Gibbs sampling to their methods."""

from abc import abstractmethod
from collections.abc import Callable, Iterator, Mapping
from typing import Any, ClassVar, Self

import pyro
import pyro.distributions as dist
import torch
from pyro import poutine
from torch import Tensor

from guides.mixtures import MeanFieldGuide
from inference.data import Rows
from inference.mixture.bayes import ConjugateLikelihood, MixtureGibbs, MixturePosterior, MixtureVariational
from inference.mixture.em import MixtureEM, MixtureStatistics
from inference.tensors import flatten, seeded, unflatten
from zoo.fitting.methods import EM, NUTS, SVI, Method, batch_driver
from zoo.models.shared.mixture import RULED_OUT, Mixture, Mode
from zoo.validation.tiny import TinyProblem

TINY_ROWS = 5


class ConjugateMixture(Mixture):
    methods: ClassVar[Mapping[str, Method]] = {
        "em": EM,
        "variational": EM,
        "gibbs": Method("gibbs", batch_driver, max_iter=1000),
        "svi": SVI,
        "nuts": NUTS,
    }

    @abstractmethod
    def _likelihood(self) -> ConjugateLikelihood: ...

    @abstractmethod
    def _posteriors(self, statistics: Any) -> dict[str, Any]:
        """The distribution of each of the components' sites given their statistics, or a guide's factor
        for several."""

    @abstractmethod
    def _tiny_model(self) -> Self:
        """A model like this one, with two components, a few columns and a strong prior."""

    @abstractmethod
    def _refill(self, data: Any, x: Tensor) -> Rows:
        """These rows, with the values that the program drew for them."""

    def _mode(self) -> Mode:
        return "drawn" if self.method == "variational" else "enumerated"

    def _kernel(self) -> MixtureEM:
        kernels = {"variational": MixtureVariational, "gibbs": MixtureGibbs}
        return kernels.get(self.method, MixtureEM)(self._likelihood())

    def _all_posteriors(self, statistics: MixtureStatistics) -> dict[str, Any]:
        return {"weights": dist.Dirichlet(1 + statistics.counts), **self._posteriors(statistics.components)}

    def _guide(self, data: Any, parameters: Any, locals_: list[Any] | None = None) -> torch.nn.Module:
        if self.method != "variational":
            return super()._guide(data, parameters, locals_)
        kernel = self._kernel()
        if not isinstance(parameters, MixturePosterior):
            parameters = kernel.estimate(
                MixtureEM.summarise(kernel, parameters, data, None, torch.Generator()).statistics
            )
        logits = kernel.posterior(parameters.geometric, data)[0].log()
        logits = logits if data.labels is None else logits + RULED_OUT * (1 - data.labels)
        return MeanFieldGuide(self._all_posteriors(parameters.statistics), logits, data.weights)

    def _tiny_problem(self) -> TinyProblem:
        return TinyMixture(self._tiny_model())


class TinyMixture(TinyProblem):
    """The assignments are the rows' components, and a state is the statistics that they give."""

    def __init__(self, model: ConjugateMixture) -> None:
        self.model, self.kernel = model, model._kernel()
        self.n_assignments, self.n_components = TINY_ROWS, model.n_components
        self.data = model._placeholders(TINY_ROWS)
        with seeded(torch.Generator()):
            self.data, assignments = self.simulate({})
        self.like = self._statistics(self.data, assignments)

    def program(self, assignments: Tensor) -> Callable[[], Any]:
        return poutine.condition(self.model._program(self.data, "drawn"), {"z": assignments})

    def conditional(self, state: Tensor) -> None:
        for name, posterior in self.model._all_posteriors(unflatten(state, self.like)).items():
            if isinstance(posterior, torch.nn.Module):
                with torch.no_grad():
                    posterior(name)
            else:
                pyro.sample(name, posterior.to_event())

    def simulate(self, given: Mapping[str, Tensor]) -> tuple[Rows, Tensor]:
        x, components = self.model._forward(self.data, given)
        return self.model._refill(self.data, x), components

    def state(self, data: Rows, assignments: Tensor) -> Tensor:
        return flatten(self._statistics(data, assignments))

    def sweeps(
        self, data: Rows, assignments: Tensor, generator: torch.Generator
    ) -> Iterator[tuple[Tensor, None]]:
        statistics = self._statistics(data, assignments)
        parameters = self.kernel.estimate(statistics)
        while True:
            parameters = self.kernel.update(parameters, statistics, generator)
            statistics = self.kernel.summarise(parameters, data, None, generator).statistics
            yield flatten(statistics), None

    def _statistics(self, data: Rows, assignments: Tensor) -> MixtureStatistics:
        return self.kernel.statistics(data, torch.eye(self.n_components).to(data.weights)[assignments])
