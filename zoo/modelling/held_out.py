"""The held-out scores. Each gives every row's log-probability, and the number of cells or words that it is
of."""

from collections.abc import Callable
from dataclasses import replace
from typing import Protocol, TypeVar

import numpy as np
import torch
from torch import Tensor

from inference.columns.cells import Cells, Table
from inference.data import SparseRows, offsets_of
from inference.mixture.em import MixtureParameters
from inference.tensors import new_seed, uniform
from inference.topics.kernel import Split
from zoo.fitting.model import R
from zoo.modelling.mixture import C, MixtureModel

Given = TypeVar("Given", contravariant=True)  # a model's parameters
ByRow = tuple[Tensor, Tensor]
Scorer = Callable[..., ByRow]  # from a model, its parameters, rows and a generator

# Scores can be compared only within one kind.
CELL_DENSITY = "density of a cell"
CELL_PROBABILITY = "probability of a cell"
ROW_COMPLETION = "density of a cell given half of its row"
WORD_COMPLETION = "probability of a word given half of its document"


class PredictsWords(Protocol[Given]):
    def word_table(self, parameters: Given) -> Tensor:
        """(words, components): each component's distribution over the words."""

    def next_word_shares(self, parameters: Given, shown: SparseRows) -> Tensor:
        """Documents x components: where a further word would come from, given half of the words."""


class PredictsCells(Protocol[Given]):
    @property
    def table(self) -> Table: ...

    def results(self, parameters: Given) -> dict[str, Tensor]: ...

    def next_cell_shares(self, parameters: Given, shown: Cells) -> Tensor:
        """Rows x components: where a further cell of the row would come from."""


def whole_rows(
    model: MixtureModel[R, C], parameters: MixtureParameters[C], rows: R, generator: torch.Generator
) -> ByRow:
    return model.kernel().log_likelihoods(parameters, rows), rows.observed


def complete_documents(
    model: PredictsWords[Given], parameters: Given, rows: SparseRows, generator: torch.Generator
) -> ByRow:
    """Document completion: half of the words are predicted from the rest."""
    shown, hidden = halves(rows, generator)
    shares = model.next_word_shares(parameters, shown)
    logs = Split.of(hidden, shares.contiguous(), model.word_table(parameters)).log_normalisers()
    return logs, hidden.lengths


def complete_rows(
    model: PredictsCells[Given], parameters: Given, rows: Cells, generator: torch.Generator
) -> ByRow:
    """Row completion: a coin decides whether each cell is shown or has to be predicted."""
    shown = uniform(rows.x.shape, rows.x.double(), generator) < 0.5
    hidden = rows.keep(~shown)
    if not len(hidden.x):
        return hidden.lengths, hidden.lengths
    words = model.table.words(model.results(parameters)["parameters"].T, hidden)
    logs = Split(words, model.next_cell_shares(parameters, rows.keep(shown))).log_normalisers()
    return logs + hidden.design.log_base, hidden.lengths


def halves(rows: SparseRows, generator: torch.Generator) -> tuple[SparseRows, SparseRows]:
    """A coin decides whether each word is shown or has to be predicted."""
    coins = np.random.default_rng(new_seed(generator)).binomial(rows.values.long().cpu().numpy(), 0.5)
    half = torch.from_numpy(coins).to(rows.values)
    return _with_counts(rows, half), _with_counts(rows, rows.values - half)


def _with_counts(rows: SparseRows, counts: Tensor) -> SparseRows:
    kept = counts > 0
    return replace(
        rows, offsets=offsets_of(rows.row_sums(kept.long())), column=rows.column[kept], values=counts[kept]
    )
