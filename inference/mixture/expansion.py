"""Rows written as [1, x, x^2 or the upper triangle of xx'], for x = values - centre. A Gaussian's log density
is linear in these features, and its moments are their sums."""

from dataclasses import dataclass
from functools import cached_property
from importlib import import_module
from typing import Any

import torch
from torch import Tensor

from inference.products import worth_compiling

FEWEST_COMPILED_ROWS = 2000


@dataclass(frozen=True)
class Expansion:
    values: Tensor  # (rows, columns)
    centre: Tensor  # (columns,)
    diagonal: bool

    def project(self, coefficients: Tensor) -> Tensor:
        """(components, features) to (components, rows)."""
        if is_compiled(self.values, len(coefficients), self.diagonal):
            return _compiled().project(coefficients, self.values, self.centre)
        return coefficients @ self._features

    def accumulate(self, shares: Tensor) -> Tensor:
        """(components, rows) to (components, features)."""
        if is_compiled(self.values, len(shares), self.diagonal):
            return _compiled().accumulate(shares, self.values, self.centre)
        return shares @ self._features.T

    @cached_property
    def _features(self) -> Tensor:
        n_rows, n_columns = self.values.shape
        sizes = [n_columns] if self.diagonal else range(n_columns, 0, -1)
        features = self.values.new_empty(1 + n_columns + sum(sizes), n_rows)
        ones, x, *products = features.split([1, n_columns, *sizes])
        ones.fill_(1)
        torch.sub(self.values.T, self.centre[:, None], out=x)
        for i, product in enumerate(products):
            torch.mul(x[i:], x if self.diagonal else x[i], out=product)
        return features


def is_compiled(values: Tensor, n_components: int, diagonal: bool) -> bool:
    """If so the features are never stored."""
    large = not diagonal and len(values) >= FEWEST_COMPILED_ROWS
    return large and worth_compiling(values.numel() * values.shape[1] * n_components / 8, values)


def _compiled() -> Any:
    return import_module("inference.products.quadratic")
