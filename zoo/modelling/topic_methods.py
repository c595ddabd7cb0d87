"""The methods that only mixed-membership models have. Numba is imported only by those that use it."""

import warnings
from collections.abc import Callable
from dataclasses import replace
from functools import partial
from typing import TYPE_CHECKING

import torch

from inference.data import SparseRows
from inference.loop import Step
from inference.topics.gibbs import DirectGibbs, DirectSampler, DrawnTopics, drawn_topics
from inference.topics.kernel import Topics
from inference.topics.loadings import LoadingPrior
from zoo.basics.cores import thread_count
from zoo.fitting.methods import Method, batch_driver
from zoo.fitting.plan import Plan
from zoo.modelling.compact import S
from zoo.modelling.membership import MembershipModel
from zoo.modelling.topics import TopicModel

if TYPE_CHECKING:
    from inference.topics.collapsed import CollapsedGibbs
    from inference.topics.collapsed_variational import CollapsedVariational


def direct_gibbs(model: MembershipModel[S], rows: S, plan: Plan) -> DirectSampler:
    kernel = DirectGibbs(model.prior(), model.emission, learning_sweeps=_learning_sweeps(model, plan))
    return DirectSampler(**vars(batch_driver(model, rows, replace(plan, tol=0), kernel)))


def collapsed_gibbs(model: TopicModel, rows: SparseRows, plan: Plan) -> "CollapsedGibbs":
    from inference.topics.collapsed import CollapsedGibbs

    n_threads = thread_count(plan.n_jobs) or 1
    if n_threads > 1:
        message = (
            f"With {n_threads} threads the collapsed sweep is approximate; n_jobs=None gives the exact one."
        )
        warnings.warn(message, stacklevel=6)
    return CollapsedGibbs(*_collapsed(model, rows, plan), _learning_sweeps(model, plan), n_threads)


def collapsed_variational(model: TopicModel, rows: SparseRows, plan: Plan) -> "CollapsedVariational":
    from inference.topics.collapsed_variational import CollapsedVariational

    tolerance = plan.tol * model.kernel().size(rows)
    return CollapsedVariational(*_collapsed(model, rows, plan), tolerance, model.learn_priors)


def _collapsed(
    model: TopicModel, rows: SparseRows, plan: Plan
) -> tuple[SparseRows, LoadingPrior, Callable[[torch.Generator], Topics]]:
    if rows.values.device.type != "cpu":
        raise ValueError(f"method={model.fitted_by!r} is a sequential loop, and runs on device='cpu' alone.")
    return rows, model.vocabulary, partial(plan.initial, model, rows)


def _learning_sweeps(model: MembershipModel[S], plan: Plan) -> int:
    """Priors are learnt during burn-in, so that the draws that count come from one posterior."""
    return plan.burn_in if model.learn_priors else 0


def _draw(
    model: TopicModel,
    sampler: "DirectSampler | CollapsedGibbs",
    step: Step[Topics],
    generator: torch.Generator,
) -> Topics:
    return drawn_topics(sampler.tallies(step), step.parameters, model.vocabulary, generator)


def _as_drawn(draw: DrawnTopics) -> Topics:
    return replace(draw, loadings=draw.drawn)


# On a large corpus the bound creeps up for hundreds of passes after the held-out score has stopped improving.
VARIATIONAL = Method("optimiser", batch_driver, max_iter=1000, tol=1e-4, loosening=20, searches=True)
TABLE_GIBBS = Method("gibbs", direct_gibbs, max_iter=500, thin=5)
DIRECT_GIBBS = replace(TABLE_GIBBS, draw=_draw, as_drawn=_as_drawn)
COLLAPSED_GIBBS = replace(DIRECT_GIBBS, driver=collapsed_gibbs)
COLLAPSED_VARIATIONAL = Method("collapsed-variational", collapsed_variational, max_iter=1000, tol=1e-4)
