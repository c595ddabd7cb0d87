"""How surely the rows can be put in their components."""

import math

import numpy as np
import pandas as pd
import torch
from numpy.typing import ArrayLike

from zoo.basics.arguments import require_choice
from zoo.data.tables.conversion import to_numpy
from zoo.data.tables.encoding import Data
from zoo.estimators.estimator import AnyEstimator
from zoo.estimators.summary import component_names
from zoo.evaluation.publishing.study import Study


def classification_table(
    model: AnyEstimator,
    X: Data,
    *,
    given: str = "assigned",
    sample_weight: ArrayLike | None = None,
    weight_kind: str = "auto",
) -> pd.DataFrame:
    """How often assigning each row to its likeliest component goes wrong. A good diagonal is near one.

    Parameters
    ----------
    given : "assigned" or "component"
        With "assigned", a line is the rows that are assigned to a component, and gives their average
        probability of being in each. With "component", a line is the rows that truly are in a component, and
        gives the share of them that is assigned to each. `size` is the number of rows in the line.
    """
    require_choice("given", given, ("assigned", "component"))
    return classification_of(Study.of(model, X, None, sample_weight, weight_kind), given)


def classification_of(study: Study, given: str = "assigned") -> pd.DataFrame:
    memberships, counts = to_numpy(study.memberships), to_numpy(study.counts)
    joint = np.eye(memberships.shape[1])[memberships.argmax(axis=1)].T * counts @ memberships
    joint, other = (joint, "component") if given == "assigned" else (joint.T, "assigned")
    names = component_names(study.fit)
    table = pd.DataFrame(joint, names, names).div(sizes := joint.sum(axis=1), axis=0).assign(size=sizes)
    return table.rename_axis(index=given, columns=other)


def relative_entropy(study: Study) -> float:
    """One if every row's component is certain, and zero if all, including any noise, are equally likely."""
    if (n_components := study.model.n_weights) == 1:
        return math.nan
    entropy = float(study.counts @ torch.special.entr(study.memberships).sum(1))
    return 1 - entropy / (study.size * math.log(n_components))
