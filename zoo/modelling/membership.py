"""A mixed-membership model: each row has scores for the components, and each of its words or cells comes
from one of them.

What the components are like is left to the two subclasses, for words and for tables. How the scores are
drawn is a part that each model holds.
"""

from abc import ABC, abstractmethod
from collections.abc import Callable, Mapping, Sequence
from contextlib import AbstractContextManager, ExitStack
from dataclasses import dataclass, fields, replace
from functools import partial
from typing import ClassVar, Generic, Self

import pyro
import torch
from pyro.distributions import TorchDistribution
from torch import Tensor

from guides import handlers
from guides.charts import Chart, LogSimplex, Positive, Probability, Shift
from guides.distributions import LogGamma
from guides.point import PointGuide, Sites
from guides.scores import ScoreGuide
from guides.topics import CompactGuide, PlainGuide, WordGuide, WordPlate, row_weights, word_weights
from inference.batch import BatchState
from inference.data import Rows
from inference.emission import Emission
from inference.loop import Step
from inference.svi import Program, SviState
from inference.topics.fast import FastVariational
from inference.topics.fold_in import warm_up
from inference.topics.kernel import Topics
from inference.topics.scores import ProperPrior, ScorePrior
from inference.topics.variational import Memory, TopicVariational
from zoo.fitting.model import Results
from zoo.modelling.compact import CompactProgram, DrawScores, S, labels_of

MOST_REMEMBERED = 2**22  # rows x components; a larger fit does not keep its rows' counts
SETTLING_PASSES = 100  # of the kernel, for the guide of rows that the fit did not see


@dataclass(frozen=True)
class Scores:
    """One prior on the scores, in each of the places that need it."""

    for_kernels: type[ScorePrior]
    guide: ScoreGuide
    compact: DrawScores

    @property
    def proper(self) -> bool:
        """Or else the scores are parameters, and the program's prior on them is left out."""
        return issubclass(self.for_kernels, ProperPrior)


@dataclass(frozen=True)
class MembershipModel(ABC, Generic[S]):
    program: Callable[..., None]
    fitted_by: str  # the method's name, which picks the kernel and the guide's family
    # alpha and the like, (components,) each. With labels also "eta", "free" (1 where eta is not held at 0)
    # and "own" (1 where a component starts out speaking for a class), components x classes each.
    priors: Sites
    learn_priors: bool

    kernels: ClassVar[Mapping[str, type[TopicVariational]]]  # the first serves any method that has none
    scores: ClassVar[Scores]
    row_plate: ClassVar[str]  # the program's name for the plate of the rows

    # What each model has of its own.

    @abstractmethod
    def run(self, tokens: S) -> None:
        """Call the program on these rows, which have an entry for each word."""

    # The components' side.

    @property
    @abstractmethod
    def emission(self) -> Emission: ...

    @abstractmethod
    def word_plates(self, tokens: S) -> Sequence[WordPlate]: ...

    @abstractmethod
    def variants(self, batch: S, weights: Tensor) -> list[AbstractContextManager[object]]:
        """The handlers that these rows need besides the usual ones, outermost first."""

    @abstractmethod
    def compact_form(self, rows: S) -> CompactProgram[S]: ...

    @abstractmethod
    def component_charts(self, loadings: Tensor) -> dict[str, Chart]:
        """For the compact program's sites."""

    @abstractmethod
    def plain_components(self, sites: Sites) -> tuple[dict[str, Tensor], Tensor]:
        """The plain program's sites for the components, from the compact one's; and the log-determinant of
        that change of variables."""

    @abstractmethod
    def loadings_from(self, sites: Sites) -> Tensor: ...

    @abstractmethod
    def log_likelihoods(self, sites: Sites, words: S) -> Tensor:
        """For the guide: (entries, components)."""

    @abstractmethod
    def results(self, parameters: Topics) -> dict[str, Tensor]: ...

    @abstractmethod
    def from_results(self, result: Results) -> Topics: ...

    @abstractmethod
    def profile(self, parameters: Topics) -> Tensor: ...

    @abstractmethod
    def start_space(self, rows: S) -> Rows: ...

    # The kernels.

    @property
    def n_components(self) -> int:
        return len(self.priors["alpha"])

    def kernel(self) -> TopicVariational:
        kind = self.kernels.get(self.fitted_by, next(iter(self.kernels.values())))
        return kind(self.prior(), self.emission, self.learn_priors)

    def prior(self, sites: Sites | None = None) -> ScorePrior:
        """The kernel's, from the model's own numbers or from any that are sites."""
        values = {**self.priors, **(sites or {})}
        return self.scores.for_kernels(*(values[field.name] for field in fields(self.scores.for_kernels)))

    def prior_from(self, result: Results) -> ScorePrior:
        return self.prior(
            {each.name: result(each.name) for each in fields(self.scores.for_kernels) if each.name != "free"}
        )

    def score_results(self, parameters: Topics) -> dict[str, Tensor]:
        return {name: value for name, value in vars(parameters.prior).items() if name != "free"}

    def at(self, parameters: Topics) -> Self:
        return replace(self, priors={**self.priors, **vars(parameters.prior)})

    def own_components(self, labels: Tensor) -> Tensor:
        own = labels.sign() @ self.priors["own"].T
        return torch.where(own.any(1, keepdim=True), own, 1)

    def initialise(self, rows: S, responsibilities: Tensor, generator: torch.Generator) -> Topics:
        return self.kernel().initialise(rows, responsibilities)

    # The plain program.

    def plain_program(self, rows: S) -> Program:
        return partial(self._plain, rows)

    def _plain(self, data: S, rows: Tensor | None = None) -> None:
        batch = data.take(rows)
        tokens, plates = batch.tokens, self.word_plates(batch.tokens)
        by_row, by_word = row_weights(batch, len(data)), word_weights(tokens, len(data))
        label_weights = labels_of(batch)[0]
        stack = [
            handlers.without_priors(() if self.scores.proper else ["scores"]),
            handlers.enumerated(
                () if self.scores.guide.joins_components else [plate.site for plate in plates]
            ),
            handlers.Weigh(
                {self.row_plate: by_row} | {plate.name: by_word[plate.tokens] for plate in plates}
            ),
            handlers.RealData(),
            *self.variants(batch, by_row),
            handlers.SmallConcentrations(),
            handlers.Aligned(),
        ]
        if "eta" in self.priors:
            stack.append(handlers.Labels(label_weights))
            stack += [] if self.priors["free"].all() else [handlers.Substitute("eta", _with_reference_class)]
        with ExitStack() as entered:
            for handler in stack:
                entered.enter_context(handler)
            self.run(tokens)

    def to_plain(self, sites: Sites) -> tuple[dict[str, Tensor], Tensor]:
        """`plain_components`, with the label's weights too."""
        shared, log_volume = self.plain_components(sites)
        if "eta" in self.priors:
            shared |= (
                {"eta": sites["eta"]} if self.priors["free"].all() else {"free_eta": sites["eta"][:, :-1]}
            )
        return shared, log_volume

    def plain_guide(self, rows: S, parameters: Topics, memory: Sites, tight: bool = False) -> PlainGuide[S]:
        """The plain program takes the scores' prior as given, so this guide does not learn it."""
        model = replace(self.at(parameters), learn_priors=False)
        memory = model.settled(rows, parameters)[0] if self._recall(rows, memory) is None else memory
        compact = model.compact_guide(rows, parameters, memory)
        return PlainGuide(compact, self.to_plain, self.row_plate, self.word_plates, tight)

    # The compact program.

    def compact_program(self, rows: S) -> CompactProgram[S]:
        program = self.compact_form(rows)
        flat = [*program.flat, *([] if self.scores.proper else ["log_scores"])]
        return replace(program, flat=flat, learnt=self._learnt())

    def posterior_program(self, rows: S) -> Program:
        return replace(self.compact_program(rows), summed=True)

    def numbers_per_row(self, rows: S) -> float:
        return self.n_components * (1 + rows.n_values / len(rows))

    def compact_guide(self, rows: S, parameters: Topics, memory: Sites) -> CompactGuide[S]:
        counts = self._recall(rows, memory)
        if counts is None:
            words = self.emission.words(parameters.loadings.T, rows)
            counts = warm_up(words, parameters, self.emission.exposure(rows))
        kernel, charts = self.kernel(), self.charts(parameters)
        family = WordGuide(
            self.scores.guide, self.log_likelihoods, isinstance(kernel, FastVariational), kernel.tempering
        )
        return CompactGuide(family, rows, kernel.context(rows), PointGuide(charts, self.priors), counts)

    def charts(self, parameters: Topics) -> dict[str, Chart]:
        """For the compact program's shared sites."""
        prior, charts = vars(parameters.prior), self.component_charts(parameters.loadings)
        charts |= {name: (Probability if name == "rho" else Positive)(prior[name]) for name in self._learnt()}
        return charts | ({"eta": Shift(prior["eta"], prior["free"])} if "eta" in prior else {})

    def posterior_charts(self, rows: S, parameters: Topics) -> dict[str, Chart]:
        exposure = self.emission.exposure(rows)
        logs = parameters.prior.mean(self.kernel().infer(parameters, rows, exposure), exposure).log()
        return self.charts(parameters) | {
            "log_scores": (LogSimplex if parameters.prior.lengths_given else Shift)(logs)
        }

    def from_sites(self, sites: Sites) -> Topics:
        weights = sites["weights"] if "weights" in sites else sites["log_scores"].softmax(1).mean(0)
        return Topics(self.loadings_from(sites), self.prior(sites), weights)

    def _learnt(self) -> list[str]:
        return [name for name in ("alpha", "beta", "rho") if self.learn_priors and name in self.priors]

    # Each row's counts, which are the rest of the guide.

    def remember(self, rows: S, step: Step[Topics]) -> dict[str, Tensor]:
        """A row's bound has many local maxima, so a new search might miss the one that the fit ended on."""
        if len(rows) * self.n_components > MOST_REMEMBERED:
            return {}
        match step.state:
            case BatchState(locals=[Memory(), *_] as kept):
                return _memory(rows, torch.cat([each.scored for each in kept]))
            case SviState(guide=CompactGuide() as guide):
                return _memory(rows, guide.log_counts.detach().exp())
        return {}

    def _recall(self, rows: S, memory: Sites) -> Tensor | None:
        known = "counts" in memory and memory["counts"].shape == (len(rows), self.n_components)
        return memory["counts"] if known and int(memory["checksum"]) == rows.checksum() else None

    def settled(self, rows: S, parameters: Topics) -> tuple[dict[str, Tensor], float]:
        """A memory for any rows, from the kernel's E-steps alone, with the bound that it gives on them."""
        kernel, generator = self.kernel(), torch.Generator()
        summary, tolerance = kernel.summarise(parameters, rows, None, generator), 1e-8 * kernel.size(rows)
        for _ in range(SETTLING_PASSES):
            before, summary = summary.objective, kernel.summarise(parameters, rows, summary.local, generator)
            if abs(summary.objective - before) <= tolerance:
                break
        return _memory(rows, summary.local.scored), summary.objective + kernel.log_prior(parameters)


def _memory(rows: Rows, counts: Tensor) -> dict[str, Tensor]:
    return {"counts": counts, "checksum": torch.tensor(rows.checksum(), device="cpu")}


def _with_reference_class(prior: TorchDistribution) -> Tensor:
    """The last class's eta is held at zero."""
    base = prior.base_dist
    free = pyro.sample("free_eta", LogGamma(base.concentration[:, :-1], base.rate[:, :-1]).to_event(1))
    return torch.nn.functional.pad(free, (0, 1))
