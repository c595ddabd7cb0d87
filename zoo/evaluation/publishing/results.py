"""All the numbers of a fit's results as one vector, with the labels that `posterior_table` uses."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from inference.mixture.em import MixtureParameters
from inference.turns import unchecked
from zoo.data.tables.conversion import to_numpy
from zoo.estimators import posterior
from zoo.evaluation.publishing.study import Study


@dataclass(frozen=True, eq=False)
class Results:
    study: Study

    @cached_property
    def names(self) -> list[str]:
        return list(self.study.model.results(self.study.parameters))

    @cached_property
    def labels(self) -> pd.MultiIndex:
        first, *rest = (posterior.labels(self.study.fit, name) for name in self.names)
        # With its levels in the order in which they come, pandas can look up a result without sorting.
        codes, levels = zip(
            *map(pd.factorize, map(first.append(rest).get_level_values, first.names)), strict=True
        )
        return pd.MultiIndex(levels, codes, names=first.names)

    @cached_property
    def estimates(self) -> np.ndarray:
        return self.of([self.study.parameters])[0]

    def of(self, each: Sequence[MixtureParameters[Any]]) -> np.ndarray:
        """A row for each of these values of the parameters."""
        with unchecked():
            found = [self.study.model.results(parameters) for parameters in each]
        stacked = {name: np.stack([to_numpy(results[name]) for results in found]) for name in self.names}
        return np.hstack(
            [posterior.readable(self.study.fit, name, values) for name, values in stacked.items()]
        )
