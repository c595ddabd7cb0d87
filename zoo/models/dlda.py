"""Discriminative latent Dirichlet allocation (Shan and Banerjee, section 6.1): LDA, and then

y_i ~ softmax(eta' mean_j(z_ij))        with each word's z_ij one-hot
"""

from dataclasses import KW_ONLY, dataclass
from typing import Any

from zoo.estimators.registry import register
from zoo.models.shared.discriminative import Discriminative
from zoo.models.shared.topics.bayesian import SmoothedTopicModel


@register
@dataclass(eq=False, repr=False)
class DLDA(Discriminative, SmoothedTopicModel):
    """A classifier for texts, whose topics show what each class is about.

    Labels may be of any type, and rows whose label is missing still shape the topics.
    `DLDA.as_published(n_components)` gives the paper's algorithm.

    Parameters
    ----------
    n_components : int or None
        None is ten more than the number of classes, or fewer for little data.
    label_weight : float or "auto"
        How many times the label counts. "auto" is the mean number of words in a row.
    refit : bool
        Predict with a logistic regression that is fitted afresh, on memberships that have not seen the
        labels.
    average_restarts : bool
        Average the predictions of all `n_init` restarts.
    eta_start : float or "search"
        How strongly each component starts out speaking for its class. "search" tries 0, 10, ..., 100 on a
        tenth of the training rows.
    reference_class : bool
        Hold the last class's eta at zero. The model is the same, but the bound is looser.
    alpha : float, one for each component, or "auto"
        "auto" is the classes' shares if there is a component for each, and otherwise 1 / n_components.

    The other arguments are those of `DirichletMultinomial`, with a larger default for `gamma`.

    Attributes
    ----------
    classes_
    components_, weights_, alpha_ : as in `DirichletMultinomial`
    eta_ : (components, classes), as the model was fitted
    coef_, intercept_ : what predictions use; `class_associations()` turns them into probabilities
    """

    n_components: Any = None
    _: KW_ONLY
    method: str = "fast-variational"
    n_init: int = 5
    gamma: float | str = 0.1

    def __sklearn_tags__(self) -> Any:
        tags = super().__sklearn_tags__()
        tags.classifier_tags.poor_score = True  # on scikit-learn's blobs, which are not counts
        return tags
