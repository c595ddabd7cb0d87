"""The mean-field bound of a topic model, worked out from its program.

With each word's topic at its best, a document with counts x has

    log orderings + sum_w x_w log sum_k exp(E[log scores_k]) topics_kw  -  KL(posterior, prior)

The first two terms are the program's own likelihood at the scores exp(E[log scores]), and torch gives the
divergence from the program's own prior. A kernel supplies only the posterior and E[log scores].
"""

import torch
from pyro.distributions.util import scale_and_mask
from torch import Tensor

from guides import handlers
from guides.own.handlers import is_derived
from guides.own.rows import as_posterior
from guides.point import Sites
from inference.data import Rows
from inference.topics.own import MembershipKernel
from zoo.modelling.own.blend import Blend


def mean_field_bounds(
    blend: Blend, kernel: MembershipKernel, values: Sites, rows: Rows, tensors: Sites
) -> Tensor | None:
    """Return each row's mean-field bound, for the posterior whose parameters are `tensors`.

    It is None unless the kernel gives `expected_log_scores`, the program observes `zoo.Words`, and a row has
    one latent site, whose divergence from its prior has a closed form.
    """
    posterior = as_posterior(tensors)
    log_scores = kernel.expected_log_scores(posterior)
    if log_scores is None or len(posterior) > 1 or not blend.program.layout.factored:
        return None
    ((name, law),) = posterior.items()
    sites = blend.sites(rows, values, {name: law.mean} | {"scores": log_scores.exp()})
    if {each for each, site in sites.items() if not is_derived(site)} != {name, "x"}:
        return None
    prior = sites[name]
    try:
        divergence = torch.distributions.kl_divergence(law.to_event(len(law.batch_shape) - 1), prior["fn"])
    except NotImplementedError:
        return None
    return handlers.log_prob(sites["x"]) - scale_and_mask(divergence, prior["scale"], prior["mask"])
