"""The part of a topic model's estimator that lays out its words: which are in which group, and how long the
groups usually are."""

from dataclasses import dataclass
from typing import Self

import numpy as np
import pandas as pd
import torch
from numpy.typing import ArrayLike
from scipy import sparse
from torch import Tensor

from inference.data import SparseRows
from inference.topics.loadings import LoadingPrior
from zoo.basics.arguments import is_auto, require_number
from zoo.basics.numbers import TensorMaker
from zoo.data.tables.conversion import sparse_rows, split_missing, to_scipy
from zoo.data.tables.encoding import Encoding, Matrix

MIN_GAMMA = 0.01


@dataclass(frozen=True)
class Corpus:
    features: list[str]
    groups: np.ndarray  # (features,)
    mean_lengths: np.ndarray  # (groups,), with the label's last
    n_classes: int  # if the label is one more group, and otherwise 0
    tensor: TensorMaker

    @classmethod
    def learn(
        cls,
        encoding: Encoding,
        groups: ArrayLike | None,
        matrix: Matrix,
        weights: np.ndarray,
        n_classes: int = 0,
    ) -> Self:
        numbers = _number_groups(groups, encoding)
        counts, missing = _split_groups(matrix, numbers, encoding.features)
        if not (weights @ counts).any():
            raise ValueError("The data holds no counts: every cell is zero or missing.")
        shown = np.maximum(weights.sum() - weights @ missing, np.finfo(float).tiny)
        lengths = np.append(np.bincount(numbers, weights @ counts) / shown, [1.0] * bool(n_classes))
        return cls(encoding.features, numbers, lengths, n_classes, TensorMaker())

    def results(self) -> dict[str, np.ndarray]:
        return {"groups": self.groups, "mean_lengths": self.mean_lengths}

    @property
    def group(self) -> np.ndarray:
        """The group of each of the kernels' words: the features, and then any classes."""
        return np.append(self.groups, np.full(self.n_classes, self.groups.max() + 1))

    def gamma(self, argument: float | str) -> float:
        return float(max(MIN_GAMMA, 1 / np.bincount(self.groups).max()) if is_auto(argument) else argument)

    def vocabulary(self, gamma: float) -> LoadingPrior:
        return LoadingPrior(float(gamma), torch.from_numpy(self.group).to(self.tensor.device))

    def rows(self, matrix: Matrix, weights: np.ndarray, codes: np.ndarray | None = None) -> SparseRows:
        """Where the label is a group, that group is missing if the code is -1 or there are none."""
        if self.n_classes:
            codes = np.full(len(weights), -1) if codes is None else codes
            label = np.where(codes[:, None] < 0, np.nan, codes[:, None] == np.arange(self.n_classes))
            matrix = sparse.hstack([sparse.csr_matrix(matrix), sparse.csr_matrix(label)], format="csr")
        counts, missing = _split_groups(matrix, self.group, self.features)
        return sparse_rows(counts, weights, self.tensor, missing)

    def lengths(self, n_documents: int, given: ArrayLike | None) -> Tensor:
        """Documents x groups, for a simulation: those that the user gave, or the usual ones."""
        if given is None:
            return self.tensor(np.tile(np.maximum(self.mean_lengths.round(), 1), (n_documents, 1)))
        lengths, shape = np.asarray(given, dtype=float), (n_documents, len(self.mean_lengths))
        if lengths.shape not in ((), shape[:1], shape) or (lengths < 0).any() or (lengths % 1).any():
            raise ValueError("lengths must be one whole number, one a document, or one a document and group.")
        return self.tensor(np.broadcast_to(lengths if lengths.ndim == 2 else lengths.reshape(-1, 1), shape))

    def as_given(self, documents: SparseRows) -> Matrix:
        return to_scipy(documents)[:, : len(self.groups)].astype(np.int64)


def check_gamma(gamma: float | str) -> None:
    if not is_auto(gamma):
        require_number("gamma", gamma, positive=True)


def numbers_for_words(matrix: Matrix, weights: np.ndarray, n_components: int, sampled: bool) -> float:
    """What a topic model holds beyond what any fit does: the scores and, under a sampler, a component for
    each copy of a word."""
    return 2.0 * n_components * matrix.shape[0] + (
        8 * float((weights @ split_missing(matrix)[0]).sum()) if sampled else 0
    )


def membership(group: np.ndarray, n_groups: int) -> Matrix:
    """Words x groups, with a one for each word's group."""
    return sparse.csr_matrix((np.ones(len(group)), (np.arange(len(group)), group)), (len(group), n_groups))


def _number_groups(groups: ArrayLike | None, encoding: Encoding) -> np.ndarray:
    """Each feature's group. By default the levels of a column are one group, and all counts another."""
    n_features = len(encoding.features)
    if groups is None and encoding.names is not None:
        names = enumerate(encoding.names)
        groups = [i if name in encoding.levels else -1 for i, name in names for _ in encoding.coded(name)]
    if groups is None:
        return np.zeros(n_features, dtype=np.int64)
    if np.shape(groups) != (n_features,):
        raise ValueError(f"groups must name a group for each of the {n_features} features.")
    return pd.factorize(np.asarray(groups, dtype=object), use_na_sentinel=False)[0].astype(np.int64)


def _split_groups(matrix: Matrix, group: np.ndarray, names: list[str]) -> tuple[Matrix, Matrix]:
    """The counts, and documents x groups with a one where a group is missing."""
    counts, gaps = split_missing(matrix)
    missing = sparse.csr_matrix(gaps @ membership(group, group.max() + 1))
    partial = np.flatnonzero(missing.data < np.bincount(group)[missing.indices])
    if partial.size:
        row = np.searchsorted(missing.indptr, partial[0], side="right") - 1
        column = next(j for j in gaps[row].indices if group[j] == missing.indices[partial[0]])
        raise ValueError(f"A count can be NaN only if all its group is: row {row}, column {names[column]!r}.")
    return counts, missing.sign()
