"""Discriminative mixed-membership naive Bayes (Shan and Banerjee, section 6.2): MMNB, and then

y_i ~ softmax(eta' mean_j(z_ij))        with each z_ij one-hot
"""

from dataclasses import KW_ONLY, dataclass
from typing import Any

from zoo.estimators.registry import register
from zoo.models.mmnb import MMNB
from zoo.models.shared.discriminative import Discriminative


@register
@dataclass(eq=False, repr=False)
class DMMNB(Discriminative, MMNB):
    """A classifier for tables, whose components show the kinds of row that each class has.

    The arguments and attributes are those of `MMNB`, with those that `DLDA` has for the label.
    """

    n_components: Any = None
    _: KW_ONLY
    method: str = "fast-variational"
    n_init: int = 5
