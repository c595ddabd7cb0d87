"""Mixed membership for words: a component is a distribution over a vocabulary, its loadings.

The vocabulary may be in groups (Buntine and Jakulin, section IV D). Each group then has loadings of its own,
in a site "loadings_0", "loadings_1" and so on, and a length of its own. Which group a word is in is given.
"""

from collections.abc import Callable, Iterator
from contextlib import AbstractContextManager, contextmanager
from dataclasses import dataclass, replace
from functools import cached_property, partial

import pyro
import pyro.distributions as dist
import torch
from pyro.distributions import TorchDistribution
from torch import Tensor

from guides import handlers
from guides.charts import Chart, LogSimplex, Simplex
from guides.point import Sites
from guides.topics import WordPlate
from inference.data import SparseRows
from inference.starts import directions
from inference.tensors import nonzero
from inference.topics.kernel import Topics
from inference.topics.loadings import LoadingPrior
from zoo.fitting.model import Results
from zoo.modelling.compact import CompactTopics, group_lengths, log_orderings
from zoo.modelling.folding import mean_scores, shares_of
from zoo.modelling.membership import EDGE, MembershipModel


@dataclass(frozen=True)
class TopicModel(MembershipModel[SparseRows]):
    vocabulary: LoadingPrior  # each word's group, and gamma, which is 0 for no prior
    n_classes: int = 0  # the last words may be the classes of a label, as one more group

    row_plate = "documents"

    # What the programs take.

    @property
    def gamma(self) -> Tensor:
        """Components x words. Without a prior any proper one will do, since it is then left out."""
        size = self.n_components, len(self.vocabulary.group)
        return self.priors["alpha"].new_tensor(self.vocabulary.gamma or 1).expand(size)

    def lengths(self, rows: SparseRows) -> Tensor:
        """(documents,), or (documents, groups) if there are several. A missing group's is NaN."""
        return group_lengths(rows, self.vocabulary.group).squeeze(1)

    # The plain program.

    @cached_property
    def loading_sites(self) -> dict[str, Tensor]:
        """The words of each of the program's sites for the loadings."""
        group, n_groups = self.vocabulary.group, len(self.vocabulary.sizes)
        return {
            "loadings" if n_groups == 1 else f"loadings_{g}": (group == g).nonzero()[:, 0]
            for g in range(n_groups)
        }

    def word_plates(self, tokens: SparseRows) -> list[WordPlate]:
        every = torch.arange(tokens.n_values, device=tokens.values.device)
        return [WordPlate("words", "component", every)] if len(every) else []

    def variants(self, batch: SparseRows, weights: Tensor) -> list[AbstractContextManager[object]]:
        variants: list[AbstractContextManager[object]] = [self._in_any_order(batch, weights)]
        variants += [] if self.vocabulary.gamma else [handlers.without_priors(self.loading_sites)]
        variants += [] if batch.n_values else [handlers.until("words")]
        if len(self.loading_sites) == 1:
            return variants
        changes: dict[str, Callable[[TorchDistribution], TorchDistribution]] = {
            "word": partial(self._within_group, batch.tokens.column),
            "length": self._for_each_group,
        }
        return [*variants, handlers.Change(changes), handlers.Substitute("loadings", self._draw_each_group)]

    def plain_components(self, sites: Sites) -> tuple[dict[str, Tensor], Tensor]:
        loadings = nonzero(sites["log_loadings"].exp())
        log_volume = loadings.log().sum() * bool(self.vocabulary.gamma)
        # In float32 the exponentials of a large vocabulary miss a sum of one by more than Pyro allows.
        parts = {name: loadings[:, words] for name, words in self.loading_sites.items()}
        return {name: part / part.sum(1, keepdim=True) for name, part in parts.items()}, log_volume

    def plain_charts(self, loadings: Tensor) -> dict[str, Chart]:
        return {
            name: Simplex(nonzero(loadings[:, words]).log()) for name, words in self.loading_sites.items()
        }

    def compact_components(self, sites: Sites) -> tuple[dict[str, Tensor], Tensor]:
        logs = nonzero(self.joined(sites)).log()
        return {"log_loadings": logs}, logs.sum()

    def joined(self, sites: Sites) -> Tensor:
        """(..., components, words), from the plain program's sites."""
        parts = [sites[name] for name in self.loading_sites]
        leading = torch.broadcast_shapes(*(part.shape[:-1] for part in parts))
        order = torch.cat(list(self.loading_sites.values())).argsort()
        return torch.cat([part.expand(*leading, -1) for part in parts], -1)[..., order]

    @contextmanager
    def _in_any_order(self, batch: SparseRows, weights: Tensor) -> Iterator[None]:
        """The program is of words in their order, and the kernels' objectives are of their counts."""
        pyro.factor("orderings", weights @ log_orderings(batch, group_lengths(batch, self.vocabulary.group)))
        yield

    def _draw_each_group(self, prior: TorchDistribution) -> Tensor:
        gamma, sites = prior.base_dist.concentration, self.loading_sites.items()
        return self.joined(
            {name: pyro.sample(name, dist.Dirichlet(gamma[:, words]).to_event(1)) for name, words in sites}
        )

    def _within_group(self, word: Tensor, law: TorchDistribution) -> TorchDistribution:
        group = self.vocabulary.group
        return dist.Categorical(law.probs * (group == group[word, None]))

    def _for_each_group(self, law: TorchDistribution) -> TorchDistribution:
        return dist.Poisson(law.rate[..., None].expand(*law.batch_shape, len(self.loading_sites))).to_event(1)

    # The compact program.

    def compact_form(self, rows: SparseRows) -> CompactTopics:
        gamma, group = self.vocabulary.gamma, self.vocabulary.group
        parts = (
            rows,
            self.scores.compact,
            self.priors,
            self.scores.for_kernels.lengths_given,
            gamma or 1,
            group,
        )
        return CompactTopics(*parts, flat=() if gamma else ["log_loadings"])

    def component_charts(self, loadings: Tensor) -> dict[str, Chart]:
        return {"log_loadings": LogSimplex(nonzero(loadings).log().contiguous(), self.vocabulary.group)}

    def loadings_from(self, sites: Sites) -> Tensor:
        return nonzero(sites["log_loadings"].exp())

    def log_likelihoods(self, sites: Sites, words: SparseRows) -> Tensor:
        return sites["log_loadings"].T[words.column]

    def simulate(self, parameters: Topics, lengths: Tensor) -> tuple[SparseRows, dict[str, Tensor]]:
        """New documents, and the sites that made them. `lengths` is documents x groups."""
        empty = SparseRows(
            lengths.new_ones(len(lengths)),
            lengths.new_zeros(len(lengths) + 1, dtype=torch.int64),
            lengths.new_zeros(0, dtype=torch.int64),
            lengths.new_zeros(0),
            len(self.vocabulary.group),
        )
        given = {**self.priors, "log_loadings": nonzero(parameters.loadings).log()}
        return replace(self.compact_form(empty), with_labels=True).simulate(lengths, given)

    # The kernels.

    @property
    def emission(self) -> LoadingPrior:
        return self.vocabulary

    def off_the_edge(self, loadings: Tensor) -> Tensor:
        vocabulary = self.vocabulary
        even = 1 / vocabulary.sizes.to(loadings)[vocabulary.group]
        return loadings if vocabulary.gamma else loadings.lerp(even, EDGE)

    def statistics_like(self, loadings: Tensor) -> Tensor | None:
        return loadings.new_zeros(loadings.T.shape) if self.vocabulary.gamma else None

    def start_space(self, rows: SparseRows) -> SparseRows:
        return directions(rows)

    def representative_words(self, rows: SparseRows) -> tuple[SparseRows, Tensor]:
        return rows, rows.accumulate(rows.weights[:, None])[:, 0]

    def profile(self, parameters: Topics) -> Tensor:
        return parameters.loadings.sqrt()

    def results(self, parameters: Topics) -> dict[str, Tensor]:
        words, classes = parameters.loadings.tensor_split(
            [parameters.loadings.shape[1] - self.n_classes], dim=1
        )
        results = {"weights": parameters.weights, "components": words, **self.score_results(parameters)}
        return results | {"class_loadings": classes} if self.n_classes else results

    def from_results(self, result: Results) -> Topics:
        loadings = result("components")
        loadings = torch.cat([loadings, result("class_loadings")], 1) if self.n_classes else loadings
        return Topics(loadings.T.contiguous().T, self.prior_from(result), result("weights"))

    # Predicting words.

    def word_table(self, parameters: Topics) -> Tensor:
        return parameters.loadings.T

    def next_word_shares(self, parameters: Topics, shown: SparseRows) -> Tensor:
        """Held-out words are predicted in one way, whichever family the fit used."""
        return shares_of(mean_scores(replace(self, fitted_by=""), parameters, shown, share=0.5))
