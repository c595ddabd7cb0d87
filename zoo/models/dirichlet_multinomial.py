"""The Dirichlet-multinomial model, or latent Dirichlet allocation (Buntine and Jakulin, section IV C).

theta_k ~ Dirichlet(gamma)                           the loadings: components x words
m_i     ~ Dirichlet(alpha)                           the scores:   documents x components
w_i     ~ Multinomial(L_i, sum_k m_ik theta_k)       for a document of given length L_i
"""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import ClassVar

from zoo.estimators.registry import register
from zoo.fitting.methods import NUTS, SVI, Method
from zoo.models.shared.topics.bayesian import BayesianTopicModel
from zoo.models.shared.topics.methods import COLLAPSED_GIBBS, COLLAPSED_VARIATIONAL, GIBBS, VARIATIONAL


@register
@dataclass(eq=False, repr=False)
class DirichletMultinomial(BayesianTopicModel):
    """Latent Dirichlet allocation: each document is a blend of topics. Takes texts or counts.

    Parameters
    ----------
    alpha : float, or one for each component
        The smaller, the fewer components a document has.
    gamma : float or "auto"
        The smaller, the fewer words a component has. "auto" is 1 / words, and at least 0.01.
    learn_priors : bool
        Fit the prior of the scores too, starting from the given values.
    groups : a label for each feature, or None
        Words of different groups are counted apart, and a group that is all NaN is missing. By default
        each column of levels is a group.
    label_group : bool
        Model `y` as one more group, so that `predict` gives classes.
    vectorizer : WordCounter or None
        How texts become words, if X is a list of texts.

    The other arguments are shared by all estimators: see docs/estimators.md.

    Attributes
    ----------
    components_ : (components, words), summing to one within each group
    weights_ : (components,), the share of the words that each one made
    alpha_, gamma_ : the priors, as given or learnt
    classes_, class_loadings_ : with `label_group`, the classes and each component's distribution over them
    """

    aliases = ("lda",)
    methods: ClassVar[Mapping[str, Method]] = {
        "variational": VARIATIONAL,
        "fast-variational": VARIATIONAL,
        "gibbs": GIBBS,
        "collapsed-gibbs": COLLAPSED_GIBBS,
        "collapsed-variational": COLLAPSED_VARIATIONAL,
        "svi": SVI,
        "nuts": NUTS,
    }


LDA = DirichletMultinomial
