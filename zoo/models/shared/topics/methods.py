"""The inference methods of the Bayesian topic models. Numba is imported only by those that use it."""

import warnings
from functools import partial
from typing import TYPE_CHECKING, Any

import torch

from inference.data import SparseRows
from inference.topics.gibbs import DirectGibbs, DirectSampler
from zoo.fitting.methods import Method, batch_driver

if TYPE_CHECKING:
    from zoo.models.shared.priors import WithPriors
    from zoo.models.shared.topics.bayesian import BayesianTopicModel


def direct_gibbs(model: "WithPriors", data: SparseRows) -> DirectSampler:
    start = model._kernel()
    kernel = DirectGibbs(start.prior, start.emission, learning_sweeps=_learning_sweeps(model))
    return DirectSampler(**vars(batch_driver(model, data, kernel, tol=0)))


def collapsed_gibbs(model: "BayesianTopicModel", data: SparseRows) -> Any:
    from inference.topics.collapsed import CollapsedGibbs

    n_threads = torch.get_num_threads() if model.n_jobs == -1 else model.n_jobs or 1
    if n_threads > 1:
        message = (
            f"With {n_threads} threads the collapsed sweep is approximate; n_jobs=None gives the exact one."
        )
        warnings.warn(message, stacklevel=5)
    return CollapsedGibbs(*_collapsed(model, data), _learning_sweeps(model), n_threads)


def collapsed_variational(model: "BayesianTopicModel", data: SparseRows) -> Any:
    from inference.topics.collapsed_variational import CollapsedVariational

    tolerance = model._setting("tol") * model._kernel().size(data)
    return CollapsedVariational(*_collapsed(model, data), tolerance, model.learn_priors)


def _collapsed(model: "BayesianTopicModel", data: SparseRows) -> tuple[SparseRows, Any, Any]:
    if data.values.device.type != "cpu":
        raise ValueError(f"method={model.method!r} is a sequential loop, and runs on device='cpu' alone.")
    return data, model._emission(), partial(model._initial, data)


def _learning_sweeps(model: "WithPriors") -> int:
    """Priors are learnt during burn-in, so that the draws that count come from one posterior."""
    return model._burn_in() if model.learn_priors else 0


VARIATIONAL = Method("optimiser", batch_driver, max_iter=1000, tol=2e-5)
GIBBS = Method("gibbs", direct_gibbs, max_iter=500, thin=5)
COLLAPSED_GIBBS = Method("gibbs", collapsed_gibbs, max_iter=500, thin=5)
COLLAPSED_VARIATIONAL = Method("collapsed-variational", collapsed_variational, max_iter=1000, tol=1e-4)
