"""The part of an estimator for mixed columns that knows each column's family, levels and scale."""

import warnings
from collections.abc import Collection, Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import Self

import numpy as np
import pandas as pd
import torch
from scipy import sparse

from inference.columns.blocks import Block
from inference.columns.cells import Cells, Table
from inference.columns.family import FAMILIES
from zoo.basics.numbers import TensorMaker
from zoo.data.tables.conversion import sparse_rows, to_numpy
from zoo.data.tables.encoding import Data, Encoding, Matrix, listing
from zoo.data.tables.families import Column, has_levels, levels_in_order
from zoo.data.tables.scales import robust_moments

DESCRIBED_COLUMNS = 8


@dataclass(frozen=True)
class Schema:
    encoding: Encoding
    families: Mapping[str, str]  # by column
    levels: Mapping[str, list[float]]  # of the categorical columns, as the encoding has them
    means: np.ndarray  # (columns,)
    scales: np.ndarray  # (columns,)
    smoothing: float
    tensor: TensorMaker
    fitted: bool = False  # then a yes/no column takes any other value as an unseen level, and not as an error

    @classmethod
    def measure(
        cls,
        encoding: Encoding,
        families: Mapping[str, str],
        columns: list[Column],
        smoothing: float,
        tensor: TensorMaker,
    ) -> Self:
        levels, means, scales = {}, np.zeros(len(columns)), np.ones(len(columns))
        for number, ((name, family), (x, weights)) in enumerate(zip(families.items(), columns, strict=True)):
            if has_levels(family):
                levels[name] = levels_in_order(name, family, encoding, x)
            elif len(x):
                (mean,), (variance,) = robust_moments(x[:, None], weights)
                means[number] = mean
                scales[number] = variance**0.5 or 1
        return cls(encoding, families, levels, means, scales, smoothing, tensor)

    def results(self) -> dict[str, object]:
        return {
            "families": self.families,
            "levels": self.levels,
            "column_means": self.means,
            "column_scales": self.scales,
        }

    @cached_property
    def table(self) -> Table:
        """The columns in blocks of one family, for the model."""
        members: dict[tuple[str, int], list[int]] = {}
        for number, (name, family) in enumerate(self.families.items()):
            n_levels = len(self.levels.get(name, ()))
            is_pair = family == "ordinal" and n_levels < 3  # then its order says nothing
            members.setdefault(("categorical" if is_pair else family, n_levels), []).append(number)
        blocks = []
        for (family, n_levels), columns in members.items():
            if family not in FAMILIES:
                raise ValueError(f"The family {family!r} is not defined; import the module that defines it.")
            mean, scale = self.tensor(self.means[columns]), self.tensor(self.scales[columns])
            blocks.append(
                Block(FAMILIES[family](mean, scale, n_levels), torch.tensor(columns, device=mean.device))
            )
        return Table(tuple(blocks), self.smoothing)

    # From the data to cells.

    def rows(self, matrix: Matrix, weights: np.ndarray) -> Cells:
        x = self._coded(matrix)
        ones = sparse.csr_matrix((np.ones(len(x)), matrix.indices, matrix.indptr), matrix.shape)
        cells = Cells(**vars(sparse_rows(ones, weights, self.tensor)), x=self.tensor(x), table=self.table)
        return cells.keep(~cells.x.isnan()) if np.isnan(x).any() else cells

    def _coded(self, matrix: Matrix) -> np.ndarray:
        """The stored values, checked, with levels as their numbers and unseen levels as NaN."""
        x = matrix.data.copy()
        order = np.argsort(matrix.indices.astype(np.min_scalar_type(matrix.shape[1])), kind="stable")
        edges = np.bincount(matrix.indices, minlength=matrix.shape[1]).cumsum()[:-1]
        for (name, family), cells in zip(self.families.items(), np.split(order, edges), strict=True):
            if family == "bernoulli" and self.fitted:
                x[cells] = self._level_numbers(x[cells], [0, 1], name)
            elif len(wrong := cells[~FAMILIES[family].accepts(x[cells])]):
                row = np.searchsorted(matrix.indptr, wrong[0], side="right") - 1
                rule = f"Column {name!r} is {family}, which takes {FAMILIES[family].takes}"
                raise ValueError(f"{rule}, but row {row} holds {x[wrong[0]]:g}; see `families`.")
            if name in self.levels:
                x[cells] = self._level_numbers(x[cells], self.levels[name], name)
        return x

    def _level_numbers(self, x: np.ndarray, levels: list[float], name: str) -> np.ndarray:
        codes, texts = pd.Index(levels, dtype=float).get_indexer(x), self.encoding.levels.get(name)
        if unseen := np.unique(x[codes < 0]).tolist():
            names = [_as_written(value, texts) for value in unseen]
            advice = "" if texts else " If it is a count or a measurement, give its family in `families`."
            message = f"Column {name!r} has levels not seen in training, which count as missing"
            warnings.warn(f"{message}: {listing(names)}.{advice}", stacklevel=2)
        return np.where(codes < 0, np.nan, codes)

    # Back to the user's terms.

    def level_names(self, name: str) -> list[str | float]:
        return [_as_written(x, self.encoding.levels.get(name)) for x in self.levels[name]]

    @cached_property
    def discrete(self) -> set[str]:
        """The columns that have levels, or are yes or no."""
        return {name for name, family in self.families.items() if family == "bernoulli"} | set(self.levels)

    def as_given(self, codes: np.ndarray) -> Data:
        """Simulated rows in the form of the training data."""
        frame = pd.DataFrame(codes.reshape(-1, len(self.families)), columns=list(self.families))
        for name in self.levels:
            frame[name] = np.array(self.level_names(name))[frame[name].to_numpy(int)]
        return frame.to_numpy(float) if self.encoding.names is None else frame

    def profiles(self, parameters: np.ndarray) -> pd.DataFrame:
        names, rows = self.encoding.features, dict[tuple[int, object], np.ndarray]()
        for block, theta in self.table.each_theta(self.tensor(parameters).T):
            for key, values in block.family.describe(theta).items():
                for column, row in zip(block.columns.tolist(), to_numpy(values).T, strict=True):
                    rows[
                        column, self.level_names(names[column])[int(key)] if block.family.n_levels else key
                    ] = row
        keys = sorted(rows, key=lambda key: key[0])
        index = pd.MultiIndex.from_tuples([(names[c], key) for c, key in keys], names=["column", "parameter"])
        return pd.DataFrame([rows[key] for key in keys], index=index).rename_axis(columns="component")

    def level_probabilities(self, parameters: np.ndarray) -> pd.DataFrame:
        """(column, level) x components. A column of 0 and 1 has just the level 1."""
        table = self.profiles(parameters)
        table = table[table.index.get_level_values(0).isin(self.discrete)]
        keys = [(name, level if name in self.levels else 1) for name, level in table.index]
        return table.set_axis(pd.MultiIndex.from_tuples(keys, names=["column", "level"]))

    def describe(self, parameters: np.ndarray, leave_out: Collection[str] = ()) -> pd.DataFrame:
        """Each component's mean or likeliest level, in the columns that differ most between components."""
        typical, contrast = {}, {}
        for (name, part), scale in zip(
            self.profiles(parameters).groupby(level=0, sort=False), self.scales, strict=True
        ):
            if name in leave_out:
                continue
            part = part.droplevel(0)
            typical[name] = part.idxmax() if name in self.levels else part.iloc[0]
            contrast[name] = (
                part.std(axis=1, ddof=0).sum() if name in self.levels else part.iloc[0].std(ddof=0) / scale
            )
        telling = pd.Series(contrast, dtype=float).nlargest(DESCRIBED_COLUMNS).index
        return pd.DataFrame({name: values for name, values in typical.items() if name in telling})


def _as_written(x: float, texts: list[str] | None) -> str | float:
    if texts and x in range(len(texts)):
        return texts[int(x)]
    return int(x) if x % 1 == 0 else x
