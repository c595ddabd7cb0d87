"""Models of tables in which each column has a family of its own."""

import warnings
from abc import abstractmethod
from dataclasses import KW_ONLY, dataclass, replace
from typing import Any, Self

import numpy as np
import pandas as pd
import torch
from scipy import sparse
from sklearn.utils.validation import check_is_fitted
from torch import Tensor

from inference.columns.blocks import Block
from inference.columns.cells import Cells, Table
from inference.columns.families import Categorical
from inference.columns.family import FAMILIES
from inference.data import SparseRows
from inference.tensors import uniform
from inference.topics.kernel import Split
from zoo.basics.arguments import require_number
from zoo.data.tables.checks import warn_of_constants
from zoo.data.tables.conversion import sparse_rows, to_numpy
from zoo.data.tables.encoding import Matrix, listing
from zoo.data.tables.families import assign_families, column_values
from zoo.models.shared.imputing import Imputing
from zoo.models.shared.selection import select_families

DESCRIBED_COLUMNS = 8
ROW_COMPLETION = "density of a cell given half of its row"


@dataclass(eq=False, repr=False)
class ColumnsModel(Imputing):
    _: KW_ONLY
    families: Any = None
    smoothing: float = 0.1

    _input = "mixed"

    def profiles(self) -> pd.DataFrame:
        """Each column's parameters (rows) in each component (columns), in the data's own units and levels."""
        check_is_fitted(self)
        names, rows = self.encoding_.features, {}
        for block, theta in self._blocks().each_theta(self._tensor(self.parameters_).T):
            for key, values in block.family.describe(theta).items():
                for column, row in zip(block.columns.tolist(), to_numpy(values).T, strict=True):
                    rows[column, self._level_names(names[column])[key] if block.family.n_levels else key] = (
                        row
                    )
        keys = sorted(rows, key=lambda key: key[0])
        index = pd.MultiIndex.from_tuples([(names[c], key) for c, key in keys], names=["column", "parameter"])
        return pd.DataFrame([rows[key] for key in keys], index=index).rename_axis(columns="component")

    def summary(self) -> str:
        text, families = super().summary(), pd.Series(self.families_)
        return "\n".join(
            [text, *(f"{name}: {listing(list(of.index), 12)}" for name, of in families.groupby(families))]
        )

    @abstractmethod
    def _shares(self, data: Cells) -> Tensor:
        """Rows x components: the probability that a further cell of the row comes from each."""

    # From the data to cells.

    def _check_settings(self) -> None:
        super()._check_settings()
        require_number("smoothing", self.smoothing)

    def _calibrate(self, matrix: Matrix, weights: np.ndarray) -> None:
        columns = column_values(matrix, weights)
        if not matrix.nnz:
            raise ValueError("Every cell of the data is missing.")
        self._set_families(assign_families(self.families, self.encoding_, columns), columns)
        if self.families == "select":
            self._set_families(select_families(self, matrix, weights, columns), columns)
        values = zip(self.families_, columns, strict=True)
        warn_of_constants([name for name, (x, _) in values if len(x) > 1 and not np.ptp(x)])

    def _set_families(self, families: dict[str, str], columns: list[tuple[np.ndarray, np.ndarray]]) -> None:
        self.families_, self.levels_ = families, {}
        self.column_means_, self.column_scales_ = np.zeros(len(columns)), np.ones(len(columns))
        for number, ((name, family), (x, weights)) in enumerate(zip(families.items(), columns, strict=True)):
            if issubclass(FAMILIES[family], Categorical):
                self.levels_[name] = np.unique(x).tolist() or [0.0]
            elif len(x):
                mean = self.column_means_[number] = x[0] + np.average(x - x[0], weights=weights)
                self.column_scales_[number] = np.average((x - mean) ** 2, weights=weights) ** 0.5 or 1

    def _blocks(self) -> Table:
        members: dict[tuple[str, int], list[int]] = {}
        for number, (name, family) in enumerate(self.families_.items()):
            members.setdefault((family, len(self.levels_.get(name, ()))), []).append(number)
        blocks = []
        for (family, n_levels), columns in members.items():
            if family not in FAMILIES:
                raise ValueError(f"The family {family!r} is not defined; import the module that defines it.")
            mean, scale = (
                self._tensor(self.column_means_[columns]),
                self._tensor(self.column_scales_[columns]),
            )
            blocks.append(
                Block(FAMILIES[family](mean, scale, n_levels), torch.tensor(columns, device=mean.device))
            )
        return Table(tuple(blocks), self.smoothing)

    def _rows(self, matrix: Matrix, weights: np.ndarray) -> Cells:
        x = self._coded(matrix)
        plain = sparse_rows(
            sparse.csr_matrix((np.ones(len(x)), matrix.indices, matrix.indptr), matrix.shape),
            weights,
            self._tensor,
        )
        cells = Cells(**{**vars(plain), "x": self._tensor(x), "table": self._blocks()})
        return cells.keep(~cells.x.isnan()) if np.isnan(x).any() else cells

    def _coded(self, matrix: Matrix) -> np.ndarray:
        """The stored values, checked, with levels as their numbers and unseen levels as NaN."""
        x, order = (
            matrix.data.copy(),
            np.argsort(matrix.indices.astype(np.min_scalar_type(matrix.shape[1])), kind="stable"),
        )
        edges = np.bincount(matrix.indices, minlength=matrix.shape[1]).cumsum()[:-1]
        for (name, family), cells in zip(self.families_.items(), np.split(order, edges), strict=True):
            if family == "bernoulli" and hasattr(self, "weights_"):  # 0 and 1 are its levels
                x[cells] = _level_numbers(x[cells], [0, 1], name)
            elif len(wrong := cells[~FAMILIES[family].accepts(x[cells])]):
                row = np.searchsorted(matrix.indptr, wrong[0], side="right") - 1
                rule = f"Column {name!r} is {family}, which takes {FAMILIES[family].takes}"
                raise ValueError(f"{rule}, but row {row} holds {x[wrong[0]]:g}; see `families`.")
            if name in self.levels_:
                x[cells] = _level_numbers(x[cells], self.levels_[name], name)
        return x

    def _start_space(self, data: Cells) -> SparseRows:
        return data.standardised()

    def _probe(self) -> Any:
        return np.full((1, len(self.families_)), np.nan)

    def _placeholders(self, n_rows: int) -> Cells:
        table = self._blocks()
        ones = SparseRows.from_dense(self._tensor(np.ones((n_rows, len(self.families_)))))
        return Cells(**{**vars(ones), "x": torch.zeros_like(ones.values), "table": table})

    def _refill(self, data: Cells, x: Tensor) -> Cells:
        return replace(data, x=x)

    def _scorers(self) -> dict[str, Any]:
        return super()._scorers() | {ROW_COMPLETION: self._complete_rows}

    def _continuous(self) -> set[str]:
        return {name for name, family in self.families_.items() if not FAMILIES[family].discrete}

    def _complete_rows(self, X: Any, generator: torch.Generator) -> tuple[float, float]:
        """Row completion: a coin decides whether each cell is shown or has to be predicted."""
        data = self._data(X)
        shown = uniform(data.x.shape, data.x.double(), generator) < 0.5
        hidden = data.keep(~shown)
        if not len(hidden.x):
            return 0.0, 0.0
        words = data.table.words(self._tensor(self.parameters_).T, hidden)
        logs = Split(words, self._shares(data.keep(shown))).log_normalisers() + hidden.design.log_base
        return float(logs.sum(dtype=torch.float64)), len(hidden.x)

    # From parameters to the user's terms.

    def _level_names(self, name: str) -> list[Any]:
        texts = self.encoding_.levels.get(name)
        return [texts[int(x)] if texts else int(x) if x % 1 == 0 else x for x in self.levels_[name]]

    def _as_given(self, codes: np.ndarray) -> Any:
        """Simulated rows in the form of the training data."""
        frame = pd.DataFrame(codes.reshape(-1, len(self.families_)), columns=list(self.families_))
        for name in self.levels_:
            frame[name] = np.array(self._level_names(name))[frame[name].to_numpy(int)]
        return frame.to_numpy(float) if self.encoding_.names is None else frame

    def _standard_table(self, parameters: Tensor, standardise: bool = True) -> Tensor:
        """Components x features: each column's mean and standard deviation, or its levels' probabilities."""
        parts = []
        for block, theta in self._blocks().each_theta(parameters.T):
            law, family = block.family.distribution(theta), block.family
            origin, unit = (family.mean, family.scale) if standardise else (0, 1)
            parts += (
                [theta.flatten(1)] if family.n_levels else [(law.mean - origin) / unit, law.stddev / unit]
            )
        return torch.cat(parts, 1)

    def _predict_cells(
        self, data: Cells, row: np.ndarray, column: np.ndarray
    ) -> tuple[np.ndarray, np.ndarray]:
        shares, values, spread = to_numpy(self._shares(data)), np.empty(len(row)), np.empty(len(row))
        for block, theta in self._blocks().each_theta(self._tensor(self.parameters_).T):
            places = pd.Index(to_numpy(block.columns)).get_indexer(column)
            here, law = places >= 0, block.family.distribution(theta)
            own, places = shares[row[here]], places[here]
            if block.family.n_levels:
                probabilities = np.einsum("ck,kcl->cl", own, to_numpy(theta)[:, places])
                levels = np.array([self.levels_[self.encoding_.features[c]] for c in block.columns.tolist()])
                values[here], spread[here] = (
                    levels[places, probabilities.argmax(axis=1)],
                    1 - probabilities.max(axis=1),
                )
            else:
                means, variances = to_numpy(law.mean).T[places], to_numpy(law.variance).T[places]
                values[here] = (own * means).sum(axis=1)
                spread[here] = np.sqrt((own * (variances + (means - values[here, None]) ** 2)).sum(axis=1))
        return values, spread

    def _describe_components(self) -> pd.DataFrame:
        """Each component's mean or likeliest level, in the columns that differ most between components."""
        typical, contrast = {}, {}
        for (name, part), scale in zip(
            self.profiles().groupby(level=0, sort=False), self.column_scales_, strict=True
        ):
            part = part.droplevel(0)
            typical[name] = part.idxmax() if name in self.levels_ else part.iloc[0]
            contrast[name] = (
                part.std(axis=1, ddof=0).sum() if name in self.levels_ else part.iloc[0].std(ddof=0) / scale
            )
        telling = pd.Series(contrast).nlargest(DESCRIBED_COLUMNS).index
        return pd.DataFrame({name: values for name, values in typical.items() if name in telling})

    # For validation.

    def _plant_columns(
        self, families: list[str], thetas: dict[str, Any], settings: dict[str, Any], **results: Any
    ) -> Self:
        """`thetas` holds each family's parameters for three components and one column. The columns take turns
        at which component gets which."""
        names = [f"x{number}" for number in range(len(families))]
        rolled = [np.roll(thetas[family], turn, axis=0) for turn, family in enumerate(families)]
        settings = {"families": dict(zip(names, families, strict=True)), **settings}
        means = np.array([0.0 if family == "gaussian" else 1.0 for family in families])
        model = self._plant(len(names), settings, parameters=np.hstack(rolled), column_means=means, **results)
        model.families_, model.column_scales_ = settings["families"], np.ones(len(names))
        model.levels_ = {name: [0.0, 1.0, 2.0] for name in names if model.families_[name] == "categorical"}
        return model

    def _planted_columns(self, settings: dict[str, Any], **results: Any) -> Self:
        thetas = {
            "gaussian": [[-2.0, 4], [0, 1], [2.5, 2]],
            "categorical": 0.1 + 0.7 * np.eye(3),
            "bernoulli": [[0.1], [0.5], [0.9]],
            "poisson": [[0.3], [1.0], [3.0]],
            "exponential": [[1.0], [2.0], [5.0]],
        }
        families = np.repeat(list(thetas), [6, 3, 1, 1, 1]).tolist()
        return self._plant_columns(families, thetas, settings, **results)

    def _recovered(self, parameters: Any) -> dict[str, Tensor]:
        results = self._results(parameters)
        return results | {"profiles": self._standard_table(results["parameters"], standardise=False)}

    def _tiny_columns(self, settings: dict[str, Any], **results: Any) -> Self:
        """One column of each of this model's families, with at most three levels."""
        firsts = list({family: number for number, family in enumerate(self.families_.values())}.items())
        columns = [number for _, number in firsts]
        calibration = {
            "column_means": self.column_means_[columns],
            "column_scales": self.column_scales_[columns],
        }
        model = self._plant(
            len(firsts), {"smoothing": 2.0, **settings}, weights=[0.5, 0.5], **calibration, **results
        )
        model.families_ = {f"x{number}": family for number, (family, _) in enumerate(firsts)}
        model.levels_ = {
            n: [0.0, 1.0, 2.0] for n, f in model.families_.items() if issubclass(FAMILIES[f], Categorical)
        }
        table = model._blocks()
        model.parameters_ = to_numpy(table.estimate(model._tensor(np.zeros((sum(table.widths), 2)))).T)
        return model

    def __sklearn_tags__(self) -> Any:
        tags = super().__sklearn_tags__()
        tags.input_tags.allow_nan = True
        return tags


def _level_numbers(x: np.ndarray, levels: list[float], name: str) -> np.ndarray:
    codes = pd.Index(levels, dtype=float).get_indexer(x)
    if unseen := np.unique(x[codes < 0]).tolist():
        message = f"Column {name!r} has levels not seen in training, which count as missing"
        warnings.warn(f"{message}: {listing(unseen)}.", stacklevel=2)
    return np.where(codes < 0, np.nan, codes)
