"""A mixed-membership model: each row has scores for the components, and each of its words or cells comes
from one of them.

What the components are like is left to the two subclasses, for words and for tables. How the scores are
drawn is a part that each model holds.
"""

from abc import ABC, abstractmethod
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import AbstractContextManager, ExitStack
from dataclasses import dataclass, fields, replace
from functools import partial
from typing import ClassVar, Generic, Self

import pyro
import torch
from pyro.distributions import TorchDistribution
from torch import Tensor

from guides import handlers
from guides.charts import Chart, LogSimplex, Positive, Probability, Shift, Simplex
from guides.distributions import LogGamma
from guides.point import PointGuide, Sites
from guides.scores import ScoreGuide
from guides.topics import CompactGuide, PlainGuide, WordGuide, WordPlate, row_weights, word_weights
from inference.batch import BatchState
from inference.chains import reorder
from inference.data import Rows
from inference.emission import Emission
from inference.loop import Step
from inference.relabelling import Relabeller, interpolate_rows
from inference.svi import Program, SviState
from inference.target import Density
from inference.tensors import nonzero
from inference.topics.fast import FastVariational
from inference.topics.fold_in import warm_up
from inference.topics.kernel import Shares, Topics
from inference.topics.scores import ProperPrior, ScorePrior
from inference.topics.variational import Memory, TopicVariational
from zoo.fitting.model import Results
from zoo.modelling.compact import CompactProgram, DrawScores, S, labels_of

MOST_REMEMBERED = 2**22  # rows x components; a larger fit does not keep its rows' counts
LABEL_JOINS = "a row's label depends on the components of all its words at once, so they cannot be summed out"
MOST_GATES = 10
EDGE = 0.01  # a chain starts this far from the zeros that maximum likelihood gives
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
    has_kernel = has_row_sites = True

    @property
    def exchangeable(self) -> bool:
        return "eta" not in self.priors and all(
            bool((each == each[0]).all()) for each in self.priors.values()
        )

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

    def plain_charts(self, loadings: Tensor) -> dict[str, Chart]:
        """`component_charts`, for the plain program's sites."""
        return self.component_charts(loadings)

    def compact_components(self, sites: Sites) -> tuple[dict[str, Tensor], Tensor | float]:
        """The way back from `plain_components`, with the log-determinant of the way there."""
        return {}, 0.0

    def off_the_edge(self, loadings: Tensor) -> Tensor:
        """Where a chain starts, if the kernel's solution is at the edge of the prior's support."""
        return loadings

    @abstractmethod
    def statistics_like(self, loadings: Tensor) -> Tensor | None:
        """Zeros in the shape of the components' summed statistics, or None if the components have no
        prior."""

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

    @abstractmethod
    def representative_words(self, rows: S) -> tuple[S, Tensor]:
        """Return all or some of the rows, and how many words of the data each of their words stands for."""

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

    def renumbered(self, parameters: Topics, order: Tensor) -> Topics:
        return reorder(parameters, order)

    def score_rows(self, parameters: Topics, rows: S) -> Tensor:
        kernel = self.kernel()
        return kernel.bounds(parameters, rows, kernel.infer(parameters, rows, self.emission.exposure(rows)))

    def relabeller(self, rows: S) -> Relabeller[Topics]:
        """Return the relabeller of a sampler's draws, which compares them by each word's responsibilities.

        Those are its probabilities of the components in an average row.
        """
        emission = self.emission
        sample, frequencies = self.representative_words(rows)

        def responsibilities(parameters: Topics) -> Tensor:
            joint = emission.words(parameters.loadings.T, sample).likelihoods * parameters.weights
            return (joint * (frequencies / nonzero(joint.sum(1)))[:, None]).T

        return Relabeller(responsibilities, self.renumbered, _interpolate_loadings)

    def posterior_draws(
        self, parameters: Topics, statistics: Tensor, generator: torch.Generator
    ) -> Iterator[Sites]:
        """The kernels hold the components as a point, which is the mean of this posterior."""
        while (like := self.statistics_like(parameters.loadings)) is not None:
            loadings = self.emission.draw(statistics[: like.numel()].view_as(like), generator).T
            results = self.results(replace(parameters, loadings=loadings))
            yield {name: value for name, value in results.items() if name not in ("weights", *self.priors)}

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

    def from_sites(self, sites: Sites) -> Topics:
        return Topics(self.loadings_from(sites), self.prior(sites), sites["weights"])

    # The posterior, with every word's component summed out.

    def density(self, rows: S, parameters: Topics, plain: bool = False) -> Density:
        if "eta" in self.priors:
            raise ValueError(f"This model has no target: {LABEL_JOINS}.")
        if "rho" in self.priors and self.n_components > MOST_GATES:
            raise ValueError(
                f"Summing out the gates takes 2^n_components terms for each word, so this works for at most "
                f"{MOST_GATES} components; use method='collapsed-gibbs'."
            )
        program = replace(self.compact_form(rows), flat=(), learnt=self._learnt(), summed=True)
        log_joint, exposure = handlers.log_joint_of(program), self.emission.exposure(rows)
        scores = parameters.prior.mean(self.kernel().infer(parameters, rows, exposure), exposure)
        scores = scores if self.scores.proper else scores + EDGE
        shares, site = parameters.prior.lengths_given, "amounts" if "rho" in self.priors else "scores"
        start = replace(parameters, loadings=self.off_the_edge(parameters.loadings))
        learnt = {name: chart for name, chart in self.charts(start).items() if name in self._learnt()}

        def completed(sites: Sites) -> Sites:
            sizes = program.component_sizes(sites)
            return {**sites, "weights": sizes / nonzero(sizes.sum())}

        def to_plain(sites: Sites) -> Sites:
            return (
                self.to_plain(sites)[0]
                | {name: sites[name] for name in learnt}
                | {site: nonzero(sites["log_scores"].exp())}
            )

        def to_compact(sites: Sites) -> tuple[Sites, Tensor]:
            (shared, log_volume), logs = self.compact_components(sites), nonzero(sites[site]).log()
            return {**sites, **shared, "log_scores": logs}, log_volume + logs.sum()

        def plain_log_joint(sites: Sites, rows: Tensor | None = None) -> Tensor:
            compact, log_volume = to_compact(sites)
            return log_joint(compact) - log_volume

        if not plain:
            by_row = (LogSimplex if shares else Shift)(scores.log())
            return Density(log_joint, self.charts(start) | {"log_scores": by_row}, completed, to_plain)
        charts = (
            self.plain_charts(start.loadings)
            | learnt
            | {site: Simplex(scores.log()) if shares else Positive(scores)}
        )
        return Density(plain_log_joint, charts, lambda sites: completed(to_compact(sites)[0]))

    def _learnt(self) -> list[str]:
        return [name for name in ("alpha", "beta", "rho") if self.learn_priors and name in self.priors]

    # Each row's counts, which are the rest of the guide.

    def remember(self, rows: S, step: Step[Topics]) -> dict[str, Tensor]:
        """A row's bound has many local maxima, so a new search might miss the one that the fit ended on."""
        if isinstance(step.state, Shares):  # of collapsed variational Bayes, which has no other statistics
            return {"statistics": step.state.word_counts.flatten()}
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


def _interpolate_loadings(mean: Topics, start: Topics, end: Topics, fractions: Tensor) -> Topics:
    """Implement `Relabeller.interpolate`."""
    return replace(mean, loadings=interpolate_rows(start.loadings, end.loadings, fractions))


def _memory(rows: Rows, counts: Tensor) -> dict[str, Tensor]:
    return {"counts": counts, "checksum": torch.tensor(rows.checksum(), device="cpu")}


def _with_reference_class(prior: TorchDistribution) -> Tensor:
    """The last class's eta is held at zero."""
    base = prior.base_dist
    free = pyro.sample("free_eta", LogGamma(base.concentration[:, :-1], base.rate[:, :-1]).to_event(1))
    return torch.nn.functional.pad(free, (0, 1))
