"""Discriminative latent Dirichlet allocation (Shan and Banerjee, section 6.1).

A document is made as in LDA. Each of its words then votes for the classes: eta[k, c] is topic k's vote for
class c. The label is drawn from the average vote, so the topics learn to tell the classes apart.

    loadings_k  ~ Dirichlet(gamma)                      for each topic k
    exp(eta_kc) ~ Gamma(0.01, 0.01)                     for each topic k and class c: a very weak prior
    scores_i    ~ Dirichlet(alpha)                      for each document i
    z_in        ~ Categorical(scores_i)                 for each of its words n
    word_in     ~ Categorical(loadings[z_in])
    label_i     ~ softmax(mean over n of eta[z_in])

The label counts `label_weight` times, by a scale that is put round the program when it is bound to data.
A label depends on all of its document's z at once, so Pyro cannot sum them out, and NUTS is not offered.
"""

from dataclasses import KW_ONLY, dataclass
from typing import ClassVar

import numpy as np
import pandas as pd
import pyro
import pyro.distributions as dist
import torch
from numpy.typing import ArrayLike
from pyro.ops.indexing import Vindex
from sklearn.utils import Tags
from torch import Tensor

from guides.distributions import LogGamma, sum_by_row
from guides.scores import LabelledGuide
from inference.data import SparseRows
from inference.topics.fast import FastVariational
from inference.topics.label import ETA_PRIOR, LabelledScores
from inference.topics.variational import TopicVariational
from zoo.data.tables.conversion import (
    split_missing,
    to_numpy,
)
from zoo.data.tables.encoding import Data, Matrix
from zoo.data.text.vectorizers import Vectorizer
from zoo.estimators import inputs, words
from zoo.estimators.corpus import Corpus, check_gamma
from zoo.estimators.registry import register
from zoo.estimators.supervised import SupervisedEstimator
from zoo.fitting.methods import SVI
from zoo.modelling import compact, held_out
from zoo.modelling.membership import Scores
from zoo.modelling.topic_methods import VARIATIONAL
from zoo.modelling.topics import TopicModel


def program(
    word: Tensor,
    document: Tensor,
    length: Tensor,
    label: Tensor,
    alpha: Tensor,
    gamma: Tensor,
    strength: Tensor,
) -> None:
    """For each word of the corpus, `word` has its number in the vocabulary and `document` its document's.
    `length` and `label` have an item for each document. `strength` is the 0.01 of eta's prior, components x
    classes, and a `LogGamma` variable is the logarithm of a gamma one."""
    loadings = pyro.sample("loadings", dist.Dirichlet(gamma).to_event(1))  # components x words
    eta = pyro.sample("eta", LogGamma(strength, strength).to_event(1))  # components x classes
    documents = pyro.plate("documents", len(label))
    with documents:
        scores = pyro.sample("scores", dist.Dirichlet(alpha))
    with pyro.plate("words", len(word)):
        z = pyro.sample("component", dist.Categorical(scores[..., document, :]))
        pyro.sample("word", dist.Categorical(Vindex(loadings)[..., z, :]), obs=word)
    votes = sum_by_row(Vindex(eta)[..., z, :], document, len(label))
    with documents:
        pyro.sample("label", dist.Categorical(logits=votes / length[:, None]), obs=label)


class DLDAModel(TopicModel):
    """The program at given priors, with what fits it."""

    # The method `VARIATIONAL` runs whichever of these has its name.
    kernels: ClassVar = {"variational": TopicVariational, "fast-variational": FastVariational}
    # The program's prior on the scores, and its label, are stated again for the kernels, for the guide, and
    # for the compact copy of the program that SVI runs. A change to either has to go in all four places.
    scores = Scores(for_kernels=LabelledScores, guide=LabelledGuide(), compact=compact.dirichlet_scores)

    def run(self, tokens: SparseRows) -> None:
        length, label = compact.lengths_or_one(tokens), compact.labels_of(tokens)[1]
        strength = torch.full_like(self.priors["eta"], ETA_PRIOR)
        self.program(tokens.column, tokens.row, length, label, self.priors["alpha"], self.gamma, strength)


@register
@dataclass(eq=False, repr=False)
class DLDA(SupervisedEstimator[SparseRows]):
    """A classifier for texts, whose topics show what each class is about.

    Labels may be of any type, and rows whose label is missing still shape the topics.
    `DLDA.as_published(n_components)` gives the paper's algorithm.

    Parameters
    ----------
    n_components : int or None
        None is ten more than the number of classes, or fewer for little data.
    label_weight : float or "auto"
        How many times the label counts, beside the words. "auto" is the mean number of words in a row.
    refit : bool
        Predict with a logistic regression that is fitted afresh, on topic shares that were inferred without
        the labels, as a new row's are. Without it the probabilities are far too sure.
    average_restarts : bool
        Average the predictions of all `n_init` restarts.
    eta_start : float or "search"
        How strongly each component favours its own class at the start. "search" tries 0, 10, ..., 100, and
        judges them on a tenth of the training rows.
    reference_class : bool
        Hold the last class's coefficients at zero. The model is the same, but the bound on its likelihood,
        which the fit maximises, is looser.
    alpha : float, one for each component, or "auto"
        The smaller, the fewer components a document has. "auto" is the classes' shares if there is a
        component for each, and otherwise 1 / n_components.

    The other arguments are those of `DirichletMultinomial`, with a larger default for `gamma`.

    Attributes
    ----------
    classes_
    components_, weights_, alpha_ : as in `DirichletMultinomial`
    eta_ : (components, classes), the coefficients from topic shares to the label, before any refit
    coef_, intercept_ : what predictions use; `class_associations()` turns them into probabilities
    """

    _: KW_ONLY
    groups: ArrayLike | None = None
    vectorizer: Vectorizer | None = None
    gamma: float | str = 0.1

    program = staticmethod(program)
    methods: ClassVar = {  # these files are in inference/topics, and the label's part is in label.py
        "fast-variational": VARIATIONAL,  # fast.py, the default: one distribution over z for a whole row
        "variational": VARIATIONAL,  # variational.py: one for each z, which is slower and closer
        "svi": SVI,  # Pyro's own, so it has no kernel
    }
    input_rules = inputs.GROUPED_WORDS
    held_out_scorers: ClassVar = {held_out.WORD_COMPLETION: held_out.complete_documents}
    top_words = words.top_words
    score_query = words.score_query

    @property
    def corpus_(self) -> Corpus:
        return Corpus(self.encoding_.features, self.groups_, self.mean_lengths_, 0, self.tensor_maker)

    @property
    def model_(self) -> DLDAModel:
        vocabulary = self.corpus_.vocabulary(self.gamma_)
        return DLDAModel(self.program, self.fitted_by, self._label_priors, self.learn_priors, vocabulary)

    def check_settings(self) -> None:
        super().check_settings()
        check_gamma(self.gamma)

    def _calibrate(self, matrix: Matrix, weights: np.ndarray) -> None:
        self.keep_results(Corpus.learn(self.encoding_, self.groups, matrix, weights).results())
        self.gamma_ = self.corpus_.gamma(self.gamma)
        self._calibrate_label(float((weights @ split_missing(matrix)[0]).sum() / weights.sum()))

    def _rows(self, matrix: Matrix, weights: np.ndarray) -> SparseRows:
        return self.corpus_.rows(matrix, weights)

    def _describe(self) -> pd.DataFrame:
        return words.telling_words(self.components_, self.weights_, self.encoding_.features)

    def _simulate(self, n_samples: int, lengths: ArrayLike | None = None) -> tuple[Data, np.ndarray]:
        documents, sites = self.model_.simulate(
            self.fitted_parameters(), self.corpus_.lengths(n_samples, lengths)
        )
        return self.corpus_.as_given(documents), self.classes_[to_numpy(sites["label"])]

    def __sklearn_tags__(self) -> Tags:
        tags = super().__sklearn_tags__()
        tags.classifier_tags.poor_score = True  # on scikit-learn's blobs, which are not counts
        return tags
