"""Whole estimators from a Pyro program that has continuous latent variables in each row."""

from collections.abc import Collection, Mapping, Sequence
from dataclasses import KW_ONLY, dataclass, replace
from typing import ClassVar, cast

import numpy as np
import pandas as pd
import torch
from numpy.typing import ArrayLike
from scipy import sparse
from scipy.special import entr
from sklearn.base import TransformerMixin
from sklearn.utils.validation import check_is_fitted
from torch import Tensor

from guides.own.composed import ComposedGuide
from guides.own.store import Store
from inference.data import DenseRows, Rows
from inference.svi import Svi
from inference.topics.own import MembershipKernel
from zoo.basics.arguments import require_number
from zoo.basics.numbers import threads
from zoo.data.tables.conversion import sparse_rows, to_numpy
from zoo.data.tables.encoding import Data, Matrix, in_memory
from zoo.data.text.vectorizers import Vectorizer
from zoo.estimators import declared, inputs, words
from zoo.estimators.corpus import Corpus
from zoo.estimators.declared import Example
from zoo.estimators.estimator import Estimator
from zoo.estimators.mixtures import DESCRIBED_COLUMNS
from zoo.estimators.precision import ensure_precision, named_columns
from zoo.fitting.custom import MethodChoice
from zoo.fitting.methods import KERNEL, NUTS, SVI, svi_driver
from zoo.fitting.outcome import Outcome
from zoo.fitting.plan import Plan
from zoo.modelling.folding import shares_of
from zoo.modelling.held_out import ROW_COMPLETION, WORD_COMPLETION, Scorer
from zoo.modelling.own import held_out, kinds
from zoo.modelling.own.blend import Blend
from zoo.modelling.own.membership import OwnMembership
from zoo.modelling.own.membership_kernel import Values
from zoo.modelling.own.program import Layout
from zoo.modelling.own.reading import require_support
from zoo.modelling.own.trial import stray_weights

BLOCK_CELLS = 2**22  # of the dense rows that are checked or drawn at a time


def _svi_driver(model: OwnMembership, rows: Rows, plan: Plan) -> Svi[Values, ComposedGuide]:
    """The program shares the guide's store, so that SVI trains its networks too."""
    driver = cast("Svi[Values, ComposedGuide]", svi_driver(model, rows, plan))
    return replace(
        driver,
        model=lambda _, guide: model.sharing(guide.store).compact_program(rows),
        paces=lambda guide: guide.paces(model.network_rate / driver.learning_rate),
    )


@dataclass(eq=False, repr=False)
class ProgramMembership(TransformerMixin, Estimator[Rows, Values]):
    """The base of a mixed-membership model of your own, for a table of numbers. Write `program`, and SVI fits
    it.

    Annotated class attributes become the estimator's arguments, and each parameter site a fitted attribute.
    docs/extending.md is the guide.

    Parameters
    ----------
    learning_rate : float
        Adam's first learning rate for any networks from `zoo.network`.

    Attributes
    ----------
    flat_priors : names of sites
        Those whose priors are left out, for maximum likelihood.
    example : Example or None
        Known parameters for `zoo.validate` to recover, in place of those that it takes from the program.
    components_ : (components, columns), the mean of a row that is of one component alone
    weights_ : (components,), the mean of the training rows' shares
    column_means_, column_scales_, column_lows_, column_highs_ : (columns,)
        Of the training rows. The program, the guide and the kernel may read them. The means and the
        standard deviations leave out gross outliers.
    """

    _: KW_ONLY
    method: MethodChoice = "svi"
    learning_rate: float = 0.01

    flat_priors: ClassVar[Collection[str]] = ()

    input_rules = replace(inputs.NUMBERS, probe=None)
    held_out_scorers: ClassVar[Mapping[str, Scorer]] = {ROW_COMPLETION: held_out.complete_rows}
    column_number = declared.column_number

    def __init_subclass__(cls, **options: object) -> None:
        has_kernel, svi = (
            cls.make_kernel is not ProgramMembership.make_kernel,
            replace(SVI, driver=_svi_driver),
        )
        cls.methods = {"variational": replace(KERNEL, tol=1e-5), "svi": svi} if has_kernel else {"svi": svi}
        cls.methods |= {"nuts": NUTS}
        if "likelihood" in vars(cls):
            raise ValueError(
                f"{cls.__name__} has a `likelihood`, which is for finite mixtures; write make_kernel."
            )
        declared.declare(cls, "variational" if "make_kernel" in vars(cls) else None)
        super().__init_subclass__(**options)

    # What a subclass may write.

    def program(self, x: Tensor) -> None:
        """The model of the rows `x`, in Pyro. It draws its parameters, and then has a plate "rows" with
        continuous latent sites, a site "scores" that says how much a row has of each component, and the
        observed "x"."""
        raise NotImplementedError(f"{type(self).__name__} needs a `program`.")

    def guide(self, x: Tensor) -> None:
        """A Pyro guide for any of the program's sites. The other parameters get point masses, and the other
        sites of the rows independent normals. It sees a missing cell as its column's mean."""

    def make_kernel(self) -> MembershipKernel | None:
        """Override it to give a kernel, which adds `method="variational"` and makes it the default."""
        return None

    @property
    def example(self) -> Example | None:
        return None

    # For users.

    def transform(self, X: Data) -> np.ndarray:
        """Rows x components: the posterior mean of the scores."""
        rows = self.encode_rows(X)
        with threads(self.n_jobs):
            return to_numpy(self.model_.mean_scores(self.fitted_parameters(), rows))

    def fit_transform(
        self, X: Data, y: ArrayLike | None = None, sample_weight: ArrayLike | None = None
    ) -> np.ndarray:
        """Fit the model, and give `transform` of the same rows."""
        X = in_memory(X)
        return self.fit(X, y, sample_weight).transform(X)

    def predict_memberships(self, X: Data) -> np.ndarray:
        """Each row's shares of the components."""
        return to_numpy(shares_of(self.tensor_maker(np.array(self.transform(X)))))

    def membership_entropy(self, X: Data) -> np.ndarray:
        """How mixed each row is, in nats: from 0 for one component alone, to log(n_components)."""
        return entr(self.predict_memberships(X)).sum(axis=1)

    def score_samples(self, X: Data) -> np.ndarray:
        """A lower bound on each row's log-likelihood. To compare models or methods, use `zoo.perplexity`."""
        rows = self.encode_rows(X)
        with threads(self.n_jobs):
            return to_numpy(self.model_.lower_bounds(self.fitted_parameters(), rows))

    def get_feature_names_out(self, input_features: ArrayLike | None = None) -> np.ndarray:
        check_is_fitted(self)
        return np.array([f"component_{k}" for k in range(len(self.weights_))], dtype=object)

    def component_table(self) -> pd.DataFrame:
        table = pd.DataFrame(self.components_, columns=self.encoding_.features).rename_axis("component")
        table = table.iloc[
            :, np.sort(np.argsort(-table.std(ddof=0).to_numpy() / self.column_scales_)[:DESCRIBED_COLUMNS])
        ]
        table.insert(0, "weight", self.weights_, allow_duplicates=True)
        return table

    # For the layers above.

    @property
    def model_(self) -> OwnMembership:
        """The program is a method, so the model keeps a copy of the estimator for it to read."""
        own = self.with_results({"reference": None}, n_components=self._n_components)
        blend = Blend(declared.own_program(self, own.program, self.flat_priors), own.n_components)
        guide = own.guide if self._has_guide and self.fitted_by != "nuts" else None
        counts = self.input_rules.kind == "counts"
        model = OwnMembership(blend, self.fitted_by, counts, guide, own.make_kernel(), self.learning_rate)
        return (model.unguided() if self.fitted_by == "nuts" else model).at({})

    def read_program(self, matrix: Matrix, checked: bool = True) -> dict[str, object]:
        """The results that say which sites the program has. Unless `checked`, the rows need not be
        possible."""
        store = Store(self.tensor_maker(0), {}).eval()
        model = self.model_.sharing(store)
        reading = declared.reading_of(self, model.blend.program.function, matrix, self.n_components)
        layout = kinds.membership_layout(reading, self.n_components, self.flat_priors, model.counts)
        if mistake := stray_weights(reading.first.sites, store, "program"):
            raise ValueError(mistake)
        if layout.shapes.get("components", shape := [self.n_components, matrix.shape[1]]) != shape:
            raise ValueError(
                'A site named "components" must be components x columns; transpose it, or rename it.'
            )
        known = self.with_results(declared.layout_results(layout, matrix))
        if checked:
            known.rows_of(matrix, np.ones(matrix.shape[0]))
        if self._has_guide and self.fitted_by != "svi":
            declared.warn_of_idle_guide(type(self).__name__, self.method_name)
        for name in store.shared_values() if self.fitted_by == "nuts" else ():
            raise ValueError(
                f"{self.method_name} moves only a program's sites, and {name!r} is not one; draw it with "
                "pyro.sample, or use method='svi'."
            )
        return declared.layout_results(kinds.with_guide(known.model_.sharing(store), reading, store), matrix)

    def check_settings(self) -> None:
        super().check_settings()
        require_number("learning_rate", self.learning_rate, positive=True)

    def usual_grid(self) -> dict[str, Sequence[object]]:
        return {"n_components": (2, 3, 5, 8, 12, 20)}

    def rows_of(self, matrix: Matrix, weights: np.ndarray, codes: np.ndarray | None = None) -> Rows:
        model, names = self.model_, self.encoding_.features
        lacking = model.own_kernel is not None and not model.own_kernel.takes_gaps
        declared.check_gaps(matrix, names, model.blend.program.layout, lacking)
        require_support(model.blend.program, x := self.tensor_maker(matrix), names)
        return DenseRows(self.tensor_maker(weights), x)

    def outcomes(self) -> dict[str, bool]:
        """The columns that are scored, and for each whether by a density."""
        discrete = set(Layout(**self.layout_).discrete)
        return {name: column not in discrete for column, name in enumerate(self.encoding_.features)}

    def adopt_outcome(self, outcome: Outcome[Values], weight: float) -> None:
        self.__dict__.pop("reference_", None)
        super().adopt_outcome(outcome, weight)

    @property
    def _has_guide(self) -> bool:
        return type(self).guide is not ProgramMembership.guide

    def _require_additive(self, what: str) -> None:
        if "variational" not in self.methods:
            raise ValueError(
                f"{what} needs statistics that add up, and SVI has none; give the model a kernel."
            )
        super()._require_additive(what)

    def _calibrate(self, matrix: Matrix, weights: np.ndarray) -> None:
        if not sparse.issparse(matrix):  # counts have no offset for float32 to blur
            ensure_precision(self, named_columns(self.encoding_.features, matrix, weights))
        self.keep_results(declared.column_statistics(matrix, weights))
        self.keep_results(self.read_program(matrix))

    def _simulate(self, n_samples: int) -> tuple[Data, np.ndarray]:
        like = self.tensor_maker(self.column_means_).expand(n_samples, -1)
        rows, scores = self.model_.simulate(self.fitted_parameters(), like)
        return to_numpy(rows), to_numpy(scores)


class ProgramTopicModel(ProgramMembership):
    """The base of a topic model of your own, for texts or counts. It is written like a `ProgramMembership`.

    The program's `x` is a dense minibatch of documents x words. Observe it with `zoo.Words`, Pyro's
    `Multinomial` (whose total is then each document's own), or any distribution of counts.

    Parameters
    ----------
    vectorizer : WordCounter or None
        How texts become words, if X is a list of texts.

    Attributes
    ----------
    components_ : (components, words), the words of a document that is of one topic alone, summing to one
    """

    n_components: int = 10
    vectorizer: Vectorizer | None = None

    input_rules = replace(inputs.WHOLE_DOCUMENTS, probe=None)
    held_out_scorers: ClassVar[Mapping[str, Scorer]] = {WORD_COMPLETION: held_out.complete_documents}
    top_words = words.top_words

    def component_table(self) -> pd.DataFrame:
        table = words.telling_words(self.components_, self.weights_, self.encoding_.features)
        table.insert(0, "weight", self.weights_)
        return table

    def rows_of(self, matrix: Matrix, weights: np.ndarray, codes: np.ndarray | None = None) -> Rows:
        program, matrix = self.model_.blend.program, sparse.csr_matrix(matrix)
        if not program.layout.unbounded:
            for first in range(0, matrix.shape[0], size := max(1, BLOCK_CELLS // matrix.shape[1])):
                block = self.tensor_maker(np.ceil(matrix[first : first + size].toarray()))
                require_support(program, block, self.encoding_.features, first)
        return sparse_rows(matrix, weights, self.tensor_maker)

    def outcomes(self) -> dict[str, bool]:
        return dict.fromkeys(self.encoding_.features, False)

    def conditions(self, X: Data) -> dict[str, Data]:
        """The arguments of `sample` for documents like these."""
        lengths = np.ravel(self.encode_matrix(X).sum(axis=1)).round()
        return {"lengths": lengths} if self.layout_["entangled"] else {}

    def _calibrate(self, matrix: Matrix, weights: np.ndarray) -> None:
        if self.encoding_.levels:
            raise ValueError(
                f"Column {next(iter(self.encoding_.levels))!r} holds levels, and not counts; try LDA."
            )
        if not (matrix := sparse.csr_matrix(matrix)).nnz:
            raise ValueError("The data holds no counts: every cell is zero or missing.")
        super()._calibrate(matrix, weights)

    def _simulate(self, n_samples: int, lengths: ArrayLike | None = None) -> tuple[Data, np.ndarray]:
        if lengths is not None and not self.layout_["entangled"]:
            raise ValueError(f"{type(self).__name__} draws the lengths itself, so they cannot be given.")
        names, usual = self.encoding_.features, self.column_means_.sum(keepdims=True)
        totals = Corpus(names, np.zeros(len(names)), usual, 0, self.tensor_maker).lengths(n_samples, lengths)
        model, parameters, parts = self.model_, self.fitted_parameters(), []
        for block in totals.split(max(1, BLOCK_CELLS // len(names))):
            rows, scores = model.simulate(parameters, torch.nn.functional.pad(block, (0, len(names) - 1)))
            parts.append((sparse.csr_matrix(to_numpy(rows).astype(np.int64)), to_numpy(scores)))
        return sparse.vstack([rows for rows, _ in parts], "csr"), np.vstack([scores for _, scores in parts])
