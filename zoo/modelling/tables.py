"""Mixed membership for tables: a component has parameters for each column, and each cell counts as a word."""

import math
from contextlib import AbstractContextManager
from dataclasses import dataclass, replace

from pyro.distributions import TorchDistribution
from torch import Tensor

from guides.charts import Chart
from guides.point import Sites
from guides.topics import WordPlate
from inference.columns.cells import Cells, Table
from inference.data import SparseRows
from inference.target import Density
from inference.topics.kernel import Topics
from zoo.fitting.model import Results
from zoo.modelling import columns
from zoo.modelling.compact import CompactTable
from zoo.modelling.folding import mean_scores
from zoo.modelling.linear import require_priors
from zoo.modelling.membership import MembershipModel

RELABELLING_NUMBERS = 2**22  # a sampler's draws are relabelled by at most this many cells x components


@dataclass(frozen=True)
class TableModel(MembershipModel[Cells]):
    table: Table

    row_plate = "rows"

    # The programs.

    @property
    def column_priors(self) -> dict[str, TorchDistribution]:
        return columns.priors(self.table, self.n_components)

    def word_plates(self, tokens: Cells) -> list[WordPlate]:
        blocks = ((block.site, chosen) for block, chosen, _ in tokens.each_block())
        return [
            WordPlate(f"{name}_cells", f"{name}_component", chosen) for name, chosen in blocks if len(chosen)
        ]

    def variants(self, batch: Cells, weights: Tensor) -> list[AbstractContextManager[object]]:
        return []

    def plain_components(self, sites: Sites) -> tuple[dict[str, Tensor], Tensor]:
        return {block.site: sites[block.site] for block in self.table.blocks}, self.priors["alpha"].new_zeros(
            ()
        )

    def compact_form(self, rows: Cells) -> CompactTable:
        return CompactTable(rows, self.scores.compact, self.priors)

    def component_charts(self, loadings: Tensor) -> dict[str, Chart]:
        return columns.charts(self.table, loadings)

    def loadings_from(self, sites: Sites) -> Tensor:
        return self.table.from_sites(sites).T

    def log_likelihoods(self, sites: Sites, words: Cells) -> Tensor:
        return columns.cell_log_probs(sites, words)

    def placeholders(self, n_rows: int) -> Cells:
        """Rows for a simulation to overwrite."""
        n_columns = sum(len(block.columns) for block in self.table.blocks)
        return columns.whole_rows(self.table, self.priors["alpha"].new_zeros(n_rows, n_columns))

    def simulate(self, parameters: Topics, n_rows: int) -> tuple[Cells, dict[str, Tensor]]:
        """New rows, and the sites that made them."""
        program = replace(self.compact_form(self.placeholders(n_rows)), with_labels=True)
        return program.simulate({**self.priors, **columns.sites_at(self.table, parameters.loadings)})

    # The kernels.

    @property
    def emission(self) -> Table:
        return self.table

    def statistics_like(self, loadings: Tensor) -> Tensor | None:
        if any(prior is None for prior in self.table.priors):
            return None
        blocks = zip(self.table.blocks, self.table.widths, strict=True)
        return loadings.new_zeros(sum(len(block.columns) * width for block, width in blocks), len(loadings))

    def density(self, rows: Cells, parameters: Topics, plain: bool = False) -> Density:
        require_priors("nuts", self.table)
        return super().density(rows, parameters, plain)

    def start_space(self, rows: Cells) -> SparseRows:
        return rows.standardised()

    def representative_words(self, rows: Cells) -> tuple[Cells, Tensor]:
        """Each cell is a word of its own, so a large table is represented by evenly spaced rows."""
        n_rows = math.ceil(RELABELLING_NUMBERS / self.numbers_per_row(rows))
        sample = rows.take(rows.evenly_spaced(n_rows))
        return sample, sample.weights[sample.row] * rows.weights.sum() / sample.weights.sum()

    def profile(self, parameters: Topics) -> Tensor:
        return columns.moments(self.table, parameters.loadings)

    def results(self, parameters: Topics) -> dict[str, Tensor]:
        return {
            "weights": parameters.weights,
            "parameters": parameters.loadings,
            **self.score_results(parameters),
        }

    def from_results(self, result: Results) -> Topics:
        return Topics(result("parameters"), self.prior_from(result), result("weights"))

    # Predicting cells.

    def next_cell_shares(self, parameters: Topics, shown: Cells) -> Tensor:
        """Cells are predicted in one way, whichever family the fit used."""
        return mean_scores(replace(self, fitted_by=""), parameters, shown)

    def predict_cells(
        self, parameters: Topics, rows: Cells, row: Tensor, column: Tensor
    ) -> tuple[Tensor, Tensor]:
        return columns.predict_cells(
            self.table, parameters.loadings, self.next_cell_shares(parameters, rows)[row], column
        )
