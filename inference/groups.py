"""Rows that come in groups, such as one person's visits. To a mixture each group is a single row."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Self

import torch
from torch import Tensor

from inference.data import DenseRows, Rows


@dataclass(frozen=True)
class GroupedRows(DenseRows):
    """`values` has the mean of each group's members, which is all that a start looks at. A member of weight w
    counts as w copies of it within its group."""

    members: DenseRows
    group: Tensor  # (members,)

    @classmethod
    def of(cls, members: DenseRows, ids: Tensor, labels: Tensor | None = None) -> Self:
        """`labels` are the members'. A group may be in the components that all of its members may."""
        names, group = ids.unique(return_inverse=True)
        shown = ~members.values.isnan() * members.weights[:, None]
        sums, counts = (
            each.new_zeros(len(names), members.n_columns).index_add_(0, group, each)
            for each in (members.values.nan_to_num() * shown, shown)
        )
        grouped = cls(sums.new_ones(len(names)), sums / counts, members, group)
        return grouped if labels is None else replace(grouped, labels=1 - grouped.sums(1 - labels.T).T.sign())

    def sums(self, by_member: Tensor) -> Tensor:
        """(..., members) to (..., groups)."""
        return by_member.new_zeros(*by_member.shape[:-1], len(self)).index_add(-1, self.group, by_member)

    @cached_property
    def member_weights(self) -> Tensor:
        return self.members.weights * self.weights[self.group]

    def take(self, rows: Tensor | None) -> Self:
        if rows is None:
            return self
        places = self.group.new_full((len(self),), -1)
        places[rows] = torch.arange(len(rows), device=places.device)
        kept = (places[self.group] >= 0).nonzero()[:, 0]
        return replace(super().take(rows), members=self.members.take(kept), group=places[self.group[kept]])

    def split(self, size: int) -> list[Self]:
        return Rows.split(self, max(1, size * len(self) // len(self.members)))


def members_of(rows: DenseRows) -> DenseRows:
    return rows.members if isinstance(rows, GroupedRows) else rows
