"""Check `weights_`, whether or not the fit has converged.

Under mixed membership and with covariates the objective does not depend on them, and otherwise it may be
known too roughly to show that they are wrong.
"""

from functools import partial

import numpy as np
import torch
from torch import Tensor

from guides.handlers import values_of
from inference.batch import summarise_chunks
from inference.data import SparseRows
from inference.tensors import flatten, seeded, unflatten
from zoo.modelling.folding import shares_of
from zoo.modelling.membership import MembershipModel
from zoo.modelling.own.membership import SAMPLE_ROWS, OwnMembership
from zoo.modelling.topics import TopicModel
from zoo.validation import own
from zoo.validation.check import Check, Lines, Skip, apart
from zoo.validation.subject import Subject

SETTLED = 0.02  # how far a weight of a converged fit may be from where the next iteration puts it
SVI_SETTLED, SVI_MOVING = 0.05, 0.15  # the same under Adam's noise, after convergence and before it
WIDEST = 0.5  # a wider limit would say next to nothing
N_DRAWS, STANDARD_ERRORS = 20, 5


def check_weights(subject: Subject) -> Lines:
    """Check the weights of an optimiser or of SVI. Other methods' are checked with their other results."""
    fit, results = subject.fit, subject.fit.fitted_results()
    if "weights" in results.get("draws", {}) or "statistics" in results.get("guide_state", {}):
        return
    if fit.fit_method.kind not in ("optimiser", "numerical", "svi") or not results.get("n_iter"):
        return
    if "n_samples_seen" not in results:
        yield Skip("the fit's weights", "its file does not say what it was fitted to")
    elif fit.fit_method.kind == "svi":
        yield from _after_svi(subject)
    elif _is_stepwise(subject):
        yield from _against_the_statistics(subject, subject.own_precision)
    else:
        yield from _after_whole_passes(subject)


def _is_stepwise(subject: Subject) -> bool:
    """Whether the last step was an M-step on running statistics, as in minibatches and `partial_fit`."""
    if np.isnan(subject.fit.fitted_results().get("data_mark", 0.0)):
        return True
    return subject.fit.batch_size is not None and subject.fit.n_iter_ > 1


def _compared(subject: Subject, expected: Tensor, limit: float, what: str) -> Check:
    error = (subject.exact.tensor_maker(subject.fit.weights_) - expected).abs().max()
    return Check("the fit's weights", float(error), limit, f"against {what}")


def _after_whole_passes(subject: Subject) -> Lines:
    model = subject.model
    if isinstance(model, TopicModel) and len(model.vocabulary.sizes) == 1 and subject.is_training_data:
        yield _word_totals(subject, model)
    limit = SETTLED + _largest_move(subject)
    if not limit < WIDEST:
        yield Skip("the weights against the rows' shares", "the fit stopped too near its start")
    elif subject.is_training_data and (shares := _shares_of_the_rows(subject)) is not None:
        yield _compared(subject, shares, limit, "each component's share of the data")
    else:
        yield from _against_the_statistics(subject, limit)


def _largest_move(subject: Subject) -> float:
    """Return how far the weights, which come from the E-step before the last, may lag behind it.

    An E-step gains the KL divergence from the old responsibilities to the new, summed over the N rows or
    words. So by Pinsker's inequality an iteration that gains g moves no share by more than sqrt(g / 2N).
    """
    gains = np.diff(subject.fit.history_["objective"].to_numpy())
    if not len(gains):
        return np.inf
    gains = gains[gains != 0]  # an extrapolation that was refused leaves the fit where it stood
    size = subject.model.kernel().size(subject.rows) * subject.fit.n_samples_seen_ / subject.weights.sum()
    if not len(gains):
        return 0.0
    return float(np.sqrt(abs(gains[-1]) / (2 * size))) if size else np.inf


def _shares_of_the_rows(subject: Subject) -> Tensor | None:
    """Return the weights that the rows' posteriors give, or None if the fit did not keep those."""
    model, rows, memory = subject.model, subject.rows, subject.guide_state
    parameters = subject.exact.fitted_parameters()
    if isinstance(model, MembershipModel):
        return shares_of(rows.weights @ memory["counts"]) if memory else None
    if isinstance(model, OwnMembership):
        return own.mean_shares(model.at(parameters), parameters, rows, memory) if memory else None
    return _next_weights(subject)


def _next_weights(subject: Subject) -> Tensor:
    """Return a finite mixture's weights after one more iteration of EM, which heeds their prior."""
    model, rows, parameters = subject.model, subject.rows, subject.exact.fitted_parameters()
    kernel = model.at(parameters).kernel()
    chunks = rows.split(kernel.chunk_size(rows, model.n_components))
    summary = summarise_chunks(kernel, parameters, chunks, None, subject.generator)
    return model.results(kernel.update(parameters, summary.statistics, subject.generator))["weights"]


def _against_the_statistics(subject: Subject, limit: float) -> Lines:
    """Compare the weights with those of an M-step on the statistics that the fit kept."""
    parameters, kept = subject.exact.fitted_parameters(), subject.fit.fitted_results().get("statistics", ())
    kernel = subject.model.at(parameters).kernel()
    like = kernel.summarise(parameters, subject.sample, None, subject.generator).statistics
    if len(kept) != len(flatten(like)):
        yield Skip("the fit's weights", "it has not kept the sums that they come from")
        return
    updated = kernel.update(parameters, unflatten(subject.exact.tensor_maker(kept), like), subject.generator)
    yield _compared(subject, subject.model.results(updated)["weights"], limit, "those of its statistics")


def _word_totals(subject: Subject, model: TopicModel) -> Check:
    """After any M-step, the topics' counts of a word add up to the corpus's.

    Topic k has the count components_kw (N weights_k + V gamma) - gamma of word w. At the start, each of the K
    topics also has 1 / K of the whole corpus.
    """
    rows, topics, gamma = subject.rows, subject.exact.fitted_parameters(), model.vocabulary.gamma
    assert isinstance(rows, SparseRows)
    totals = rows.values.new_zeros(rows.n_columns)
    totals.index_add_(0, rows.column, rows.values * rows.weights[rows.row])
    errors = []
    for added in (0, 1):
        sizes = totals.sum() * (topics.weights + added / model.n_components) + rows.n_columns * gamma
        counts = sizes @ topics.loadings
        errors.append(apart(counts, (1 + added) * totals + model.n_components * gamma))
    detail = "those that weights_ and components_ give, against the data's"
    return Check("the words' totals", float(np.min(errors)), subject.own_precision, detail)


def _after_svi(subject: Subject) -> Lines:
    fit, model, rows = subject.fit, subject.model, subject.rows
    limit = SVI_SETTLED if fit.converged_ else SVI_MOVING
    if not subject.is_training_data:
        yield Skip("the fit's weights", "these are not known to be its training rows")
    elif isinstance(model, MembershipModel) and subject.guide_state:
        shares = shares_of(rows.weights @ subject.guide_state["counts"])
        yield _compared(
            subject, shares, subject.own_precision, "each component's share of the guide's counts"
        )
    elif not (fit.converged_ or isinstance(fit.method, str)):
        yield Skip("the fit's weights", "your own SVI has not converged, and may have left them anywhere")
    elif isinstance(model, OwnMembership):
        yield _of_a_traced_guide(subject, model, SETTLED if subject.guide_state else limit)
    elif isinstance(model, MembershipModel):
        counts = model.settled(rows, subject.exact.fitted_parameters())[0]["counts"]
        yield _compared(
            subject, shares_of(rows.weights @ counts), limit, "each component's share of the data"
        )
    else:
        yield _compared(subject, _next_weights(subject), limit, "each component's share of the data")


@torch.no_grad()
def _of_a_traced_guide(subject: Subject, model: OwnMembership, limit: float) -> Check:
    """The weights are the mean of one draw of some rows' shares, so they have that draw's noise."""
    parameters, some = subject.exact.fitted_parameters(), subject.rows.evenly_spaced(SAMPLE_ROWS)
    model, rows = model.at(parameters), subject.rows.take(some)
    guide = model.compact_guide(subject.rows, parameters, subject.guide_state).eval()

    def draw() -> Tensor:
        sites = values_of(partial(guide, some))
        latents = {name: sites[name] for name in model.blend.program.layout.latents}
        return shares_of(rows.weights @ shares_of(model.blend.scores(rows, parameters, latents)))

    with seeded(subject.generator):
        draws = torch.stack([draw() for _ in range(N_DRAWS)])
    noise = STANDARD_ERRORS * float(draws.std(0).max())
    return _compared(subject, draws.mean(0), limit + noise, "the rows' mean shares under the Pyro guide")
