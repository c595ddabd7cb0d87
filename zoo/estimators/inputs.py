"""The kinds of data that estimators take, and what each kind refuses."""

from dataclasses import dataclass, replace

import numpy as np
from scipy import sparse
from sklearn.utils import InputTags

from zoo.data.tables.checks import refuse_cells, refuse_negative
from zoo.data.tables.encoding import Kind, Matrix


@dataclass(frozen=True)
class InputRules:
    kind: Kind  # how a table becomes a matrix: see `Encoding`
    any_gaps: bool = True  # may any one cell be missing?
    no_gaps: str = ""  # if none may, the rule that says so
    probe: float | None = 0.0  # a value that every column can hold, to try out a model that has been loaded
    keeps_labels: bool = False  # is the column that `zoo.read` marks as the labels part of the data?

    def refusing_gaps(self, rule: str) -> "InputRules":
        return replace(self, any_gaps=False, no_gaps=rule)

    def check(self, matrix: Matrix, names: list[str], model: str) -> None:
        if self.kind == "real" and sparse.issparse(matrix):
            raise TypeError(f"{model} takes dense data, not a sparse matrix; call its toarray().")
        refuse_cells(matrix, names, np.isinf, "The data must not hold infinity")
        if self.kind == "counts":
            refuse_negative(matrix, names)
        if self.no_gaps:
            refuse_cells(matrix, names, np.isnan, self.no_gaps)

    def tag(self, tags: InputTags) -> None:
        """Tell scikit-learn."""
        tags.sparse, tags.positive_only = self.kind in ("binary", "counts"), self.kind == "counts"
        tags.allow_nan = self.any_gaps


NUMBERS = InputRules("real")
TABLE = InputRules("mixed", probe=np.nan)
YES_OR_NO = InputRules("binary")
COUNTS = InputRules("counts")
WHOLE_DOCUMENTS = COUNTS.refusing_gaps(
    "A row's counts cannot be missing (NaN) in this model, though they can in PoissonMixture"
)
GROUPED_WORDS = InputRules("counts", any_gaps=False)  # a group of words may be missing as a whole
