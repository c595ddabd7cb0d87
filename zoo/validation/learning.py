"""Check how a sampler, or the collapsed variational kernel, learns the scores' prior.

It should maximise the probability of the rows' component counts. That function is the objective's, and so is
held to the program elsewhere. A search finds its maximum, which the method must not leave, and from a poor
prior the method's own driver must climb.
"""

from dataclasses import fields, replace

import torch
from torch import Tensor

from guides.charts import Positive, Probability
from guides.point import PointGuide
from inference.ascent import ascend
from inference.data import SparseRows
from inference.topics.scores import ProperPrior
from zoo.modelling.membership import MembershipModel
from zoo.validation.check import MAX_GAIN, Check, Lines, largest
from zoo.validation.subject import Subject

SEARCH_STEPS, LEARNING_STEPS = 60, 10
POOR = 5.0  # times the fit's alpha
LEAST_SHARE = 0.3  # of the possible gain, that those steps must make


def check_learning(subject: Subject) -> Lines:
    model, rows, topics = subject.model, subject.sample, subject.exact.fitted_parameters()
    assert isinstance(model, MembershipModel)
    assert isinstance(rows, SparseRows)
    if not model.learn_priors:
        return
    exposure, limit = model.emission.exposure(rows), 10 * MAX_GAIN * model.kernel().size(rows)

    def value(prior: ProperPrior, counts: Tensor) -> Tensor:
        return rows.weights @ prior.log_marginal(counts, exposure)

    def learnt(prior: ProperPrior, counts: Tensor, n_steps: int = LEARNING_STEPS) -> ProperPrior:
        for _ in range(n_steps):
            prior = prior.learn(prior.moments(counts, exposure, rows.weights))
        return prior

    poor = replace(topics.prior, alpha=POOR * topics.prior.alpha.clamp(0.05, 5))
    start = replace(topics, prior=poor)
    driver = subject.fit.fit_method.driver(
        model.at(start), rows, replace(subject.plan, burn_in=5, n_jobs=None)
    )
    first = replace(driver, initial=lambda _: start).start(subject.generator)  # type: ignore[type-var]
    counts = (driver.tallies(first) if subject.fit.fit_method.samples else first.state).counts.clone()  # type: ignore[attr-defined]
    taken, once = driver.advance(first, subject.generator).parameters.prior, learnt(poor, counts, 1)
    error = largest(
        float(
            (
                (getattr(taken, each.name) - getattr(once, each.name)).abs()
                / (1e-6 + getattr(once, each.name))
            ).max()
        )
        for each in fields(poor)
    )
    yield Check(
        "same learning step",
        error,
        1e-6,
        "the method's first step for the prior, against the one that is checked next",
    )

    near = learnt(poor, counts)
    points = PointGuide(
        {name: (Probability if name == "rho" else Positive)(each) for name, each in vars(near).items()}
    )
    ascend(
        list(points.parameters()),
        lambda: [value(replace(near, **points.values()), counts)],
        model.kernel().size(rows),
        SEARCH_STEPS,
    )
    with torch.no_grad():
        best = replace(near, **points.values())
        low, reached, high, kept = (
            float(value(each, counts)) for each in (poor, near, best, learnt(best, counts))
        )
    error = largest([high - kept, LEAST_SHARE * (high - low) - (reached - low), 0])
    detail = (
        f"from a poor prior it gained {reached - low:.3g} of {high - low:.3g}, and from the best it moved "
        f"by {kept - high:+.3g}"
    )
    yield Check("same best prior", error, limit, detail)
