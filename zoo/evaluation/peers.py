"""Another library's fit, put in one of the zoo's estimators so that it is scored like the zoo's own."""

import time
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from functools import partial

import numpy as np
from numpy.typing import ArrayLike
from scipy import sparse
from sklearn import decomposition, mixture
from sklearn.base import BaseEstimator, clone

from zoo.data.tables.conversion import to_arrays
from zoo.data.tables.encoding import Data, Matrix
from zoo.estimators.estimator import AnyEstimator, Estimator
from zoo.estimators.training import history_table
from zoo.fitting.custom import name_of_code
from zoo.models.dirichlet_multinomial import LDA
from zoo.models.gaussian import GaussianMixture
from zoo.models.nmf import NMF

Found = Mapping[str, ArrayLike] | ArrayLike
LEAST_PROBABILITY = {"float64": 1e-100, "float32": 1e-18}  # of a word, as in the zoo's own maximum likelihood
GAUSSIANS = mixture.GaussianMixture | mixture.BayesianGaussianMixture


@dataclass(frozen=True, repr=False)
class Peer:
    """Another library's way to fit one of the zoo's models, for `zoo.compare`.

    Parameters
    ----------
    fit : function(X, seed)
        It gets the training rows as a matrix of numbers; for texts or counts, a sparse one. It returns a
        dict of results, named and shaped like the model's own, such as "weights", "means" and "covariances".
        For a topic model it may return just the topics x words, whose rows need not sum to one.
    model : one of the zoo's estimators, optional
        It encodes the data, holds the results and predicts from them. By default it is the first estimator of
        the comparison.
    name : str, optional
        For the table; by default the function's.
    """

    fit: Callable[[Matrix, int], Found]
    model: AnyEstimator | None = None
    name: str | None = None

    def __post_init__(self) -> None:
        if not callable(self.fit):
            raise ValueError(
                f"A Peer takes a function(X, seed) that fits and returns results, not {self.fit!r}."
            )
        if self.model is not None and not isinstance(self.model, Estimator):
            raise ValueError(f"A Peer's model is one of the zoo's, such as zoo.LDA(10), not {self.model!r}.")

    def __repr__(self) -> str:
        return self.name or name_of_code(self.fit)


class PeerError(RuntimeError):
    """Whatever the other library raised."""


def as_peer(thing: object, beside: AnyEstimator | None) -> Peer | None:
    """A `Peer` with its model, from a `Peer` or one of scikit-learn's estimators; otherwise None. `beside` is
    the zoo's estimator that it is compared with, whose way of counting words it shares."""
    if isinstance(thing, Peer):
        if thing.model is None and beside is None:
            raise ValueError(
                f"Say which of the zoo's models {thing!r} fits, as in zoo.Peer(fit, zoo.LDA(10))."
            )
        return Peer(thing.fit, thing.model or beside, thing.name)
    if isinstance(thing, GAUSSIANS):
        holder: AnyEstimator = GaussianMixture(thing.n_components, covariance_type=thing.covariance_type)
    elif isinstance(
        thing, decomposition.LatentDirichletAllocation | decomposition.NMF | decomposition.MiniBatchNMF
    ):
        if not isinstance(thing.n_components, int):
            raise ValueError(f"Give scikit-learn's {type(thing).__name__} a number as its n_components.")
        kind = LDA if isinstance(thing, decomposition.LatentDirichletAllocation) else NMF
        holder = kind(thing.n_components, vectorizer=getattr(beside, "vectorizer", None))
    else:
        return None
    seed = thing.random_state if isinstance(thing.random_state, int) else None
    return Peer(
        partial(_scikit_learn, thing), holder.set_params(random_state=seed), f"sklearn {type(thing).__name__}"
    )


def _scikit_learn(estimator: BaseEstimator, X: Matrix, seed: int) -> Found:
    fit = clone(estimator).set_params(random_state=seed).fit(X)
    if isinstance(fit, GAUSSIANS):
        return {
            "weights": fit.weights_,
            "means": fit.means_,
            "covariances": fit.covariances_,
            "n_iter": fit.n_iter_,
        }
    alpha = (
        {"alpha": fit.doc_topic_prior_} if isinstance(fit, decomposition.LatentDirichletAllocation) else {}
    )
    return {"components": fit.components_, "n_iter": fit.n_iter_, **alpha}


def fit_peer(peer: Peer, holder: AnyEstimator, X: Data, y: Data, seed: int) -> tuple[AnyEstimator, float]:
    """The holder with the peer's results, and the seconds that the peer took."""
    first = next(name for name, method in holder.methods.items() if not method.samples)
    fit = holder.unfitted(method=first, init="random", batch_size=None, random_state=seed)
    training = fit.set_up_fit(X, y)
    matrix = _for_the_peer(fit, X, training.matrix)
    began = time.perf_counter()
    try:
        found = peer.fit(matrix, seed)
    except Exception as error:
        raise PeerError(f"{type(error).__name__}: {error}") from error
    seconds = time.perf_counter() - began

    model, plan = fit.model_, training.plan
    usual = to_arrays(model.results(plan.initial(model, training.rows, plan.generator())))
    given = {
        name.removesuffix("_"): value
        for name, value in (found if isinstance(found, Mapping) else {"components": found}).items()
    }
    n_iter = int(np.asarray(given.pop("n_iter", 1)))
    fit.keep_results(_checked(given, usual, fit))
    fit.finish_fit(training)
    history = history_table([(n_iter, seconds, np.nan)])
    fit.keep_results({"n_iter": n_iter, "objective": np.nan, "converged": True, "history": history})
    return fit, seconds


def _for_the_peer(fit: AnyEstimator, X: Data, matrix: Matrix) -> Matrix:
    """A copy that it may change, in one form whatever the user's data was in."""
    if fit.input_rules.kind == "mixed":
        return fit.dense_rows(X)
    return sparse.csr_matrix(matrix, copy=True) if fit.input_rules.kind == "counts" else matrix.copy()


def _checked(
    given: Mapping[str, ArrayLike], usual: Mapping[str, np.ndarray], fit: AnyEstimator
) -> dict[str, np.ndarray]:
    """`usual` are results of the right shapes. A topic model's prior and weights may be left out."""
    topics = "components" in usual and fit.input_rules.kind == "counts"
    optional = {"alpha", "beta", "rho", *(["weights"] if "transform" in dir(fit) else [])}
    wanted = ", ".join(f"{name} {value.shape}" for name, value in usual.items())
    for name in sorted(given.keys() - usual.keys()) + sorted(usual.keys() - given.keys() - optional):
        problem = f"gave {name!r}" if name in given else f"gave no {name!r}"
        raise ValueError(f"The peer {problem}, but the results of this {type(fit).__name__} are {wanted}.")
    results = dict(usual) | {"weights": np.full_like(usual["weights"], 1 / len(usual["weights"]))}
    for name, value in given.items():
        array = np.array(value.toarray() if sparse.issparse(value) else value, dtype=float)  # type: ignore[union-attr]
        array = np.full(usual[name].shape, array) if name in optional and not array.ndim else array
        if array.shape != usual[name].shape:
            raise ValueError(
                f"The peer's {name} have shape {array.shape}, but should have {usual[name].shape}."
            )
        shares = name == "weights" or (topics and name == "components")
        if not np.isfinite(array).all() or (shares and (array < 0).any()):
            raise ValueError(f"The peer's {name} must be finite{' and not negative' * shares}.")
        if shares:
            array = array.clip(LEAST_PROBABILITY[fit.tensor_maker.dtype])
            array /= array.sum(axis=-1, keepdims=True)
        results[name] = array.astype(usual[name].dtype)
    return results
