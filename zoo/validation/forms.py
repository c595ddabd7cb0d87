"""Check the plain program itself. The other checks run its compact form, which has to be the same density."""

from collections.abc import Iterator
from dataclasses import replace

import torch

from guides.handlers import log_density
from guides.point import Sites
from inference.data import SparseRows
from inference.starts import random_start
from inference.svi import elbo
from inference.tensors import normal, uniform
from inference.topics.kernel import Topics
from zoo.fitting.model import Model, P, R
from zoo.modelling.compact import S
from zoo.modelling.membership import MembershipModel
from zoo.modelling.mixture import MixtureModel
from zoo.modelling.own.membership import OwnMembership
from zoo.validation import own
from zoo.validation.check import Check, Estimate, Lines, estimate

MOST_NUMBERS = 2**21  # a plain program holds a whole row of parameters for each word, so it gets a few rows


def check_same_program(model: Model[R, P], rows: R, generator: torch.Generator, precision: float) -> Lines:
    """At parameters and latent variables that are nothing special."""
    if isinstance(model, OwnMembership):
        if model.blend.program.layout.factored:  # or else there is only one form
            yield own.check_forms(model, rows, generator)
        return
    parameters = model.initialise(
        rows, random_start(model.start_space(rows), model.n_components, generator), generator
    )
    model = model.at(parameters)
    if isinstance(model, MixtureModel):
        few = rows.take(
            torch.arange(len(rows))[: max(1, MOST_NUMBERS // (model.n_components * rows.n_columns))]
        )
        few = replace(few, weights=torch.ones_like(few.weights))  # Pyro sums over z only under one weight
        model = replace(model, fitted_by="nuts")  # so that both forms have their priors
        guide = model.point_guide(few, parameters)
        with torch.no_grad():
            plain, compact = (
                float(elbo(form(few), guide)) for form in (model.plain_program, model.posterior_program)
            )
    else:
        assert isinstance(model, MembershipModel)
        assert isinstance(rows, SparseRows)
        few = _shortest(rows)
        plain, compact = _log_joints(replace(model, learn_priors=False), few, parameters, generator)
    detail = f"on {len(few)} rows, the plain program {plain:.10g}, its compact form {compact:.10g}"
    yield Check("same program", abs(plain - compact), Estimate(plain).limit(len(few), precision), detail)


def check_bound(
    model: MembershipModel[S], rows: S, topics: Topics, generator: torch.Generator
) -> Iterator[Check]:
    """Where the kernel bounds a term of the ELBO further, the plain program's ELBO must be no lower."""
    if model.scores.guide.joins_components and not (rows.values % 1).any():
        few = _shortest(rows)
        memory, bound = model.settled(few, topics)
        exact = estimate(
            model.plain_program(few), model.plain_guide(few, topics, memory, tight=True), generator
        )
        detail = f"on {len(few)} rows, kernel {bound:.10g}, Pyro without its extra bound {exact.mean:.10g}"
        yield Check("a lower bound", max(bound - exact.mean, 0), exact.limit(len(few)), detail)


def _shortest(rows: S) -> S:
    """As many as the plain program has room for, and at least one that is not empty."""
    lengths, order = rows.row_sums(rows.values.ceil()).sort(stable=True)
    room = int((lengths.cumsum(0) * rows.n_columns <= MOST_NUMBERS).sum())
    return rows.take(order[: max(room, int((lengths == 0).sum()) + 1)])


def _log_joints(
    model: MembershipModel[S], rows: S, topics: Topics, generator: torch.Generator
) -> tuple[float, float]:
    """The plain one is given in the compact one's coordinates."""
    like, shape = rows.weights, (len(rows), model.n_components)
    shared: Sites = {
        name: chart(normal(chart.origin.shape, like, generator) / 3)
        for name, chart in model.charts(topics).items()
    }
    z = (uniform(rows.values.shape, like, generator) * model.n_components).long()
    logs = normal(shape, like, generator)
    logs = logs.log_softmax(1) if model.scores.for_kernels.lengths_given else logs
    gate = uniform(shape, like, generator).round().index_put_((rows.row, z), like.new_ones(()))

    plain, log_volume = model.to_plain(shared)
    by_token = z.repeat_interleave(rows.values.ceil().long())
    plain |= {plate.site: by_token[plate.tokens] for plate in model.word_plates(rows.tokens)}
    plain |= {"scores": logs.exp(), "amounts": logs.exp(), "gate": gate}  # each program has some of these
    compact = {**shared, "log_scores": logs, "gate": gate, "component": z}
    return (
        float(
            log_density(model.plain_program(rows), plain)
            + log_volume
            + like @ logs.sum(1) * model.scores.proper
        ),
        float(log_density(replace(model.compact_program(rows), with_labels=True), compact)),
    )
