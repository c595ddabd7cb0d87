"""The checks that are particular to models declared by a program. docs/kernels.md explains them."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import replace
from functools import partial

import torch
from torch import Tensor

from guides.handlers import log_density
from guides.own.rows import as_posterior, narrowed, rule_of
from guides.point import Sites
from inference import loop
from inference.data import DenseRows, Rows, SparseRows
from inference.groups import GroupedRows
from inference.starts import random_start
from inference.tensors import seeded, uniform
from zoo.fitting.job import Job
from zoo.fitting.methods import Method, batch_driver
from zoo.fitting.model import AnyModel
from zoo.fitting.plan import Plan
from zoo.modelling.folding import shares_of
from zoo.modelling.own.blend import log_terms
from zoo.modelling.own.mean_field import mean_field_bounds
from zoo.modelling.own.membership import OwnMembership
from zoo.modelling.own.membership_kernel import Values
from zoo.modelling.own.mixture import ProgramModel
from zoo.modelling.own.mixture_kernels import Parameters
from zoo.modelling.own.search import charts_at, maximised
from zoo.validation.check import (
    KEPT_SHARE,
    MAX_GAIN,
    OWN_RELATIVE_ERROR,
    Check,
    Estimate,
    Lines,
    Skip,
    estimate,
)

MAX_ITERATIONS, TOLERANCE = 2000, 1e-9  # of the kernel
NARROWING, NARROW_ERROR = 3e-4, 1e-6
SEARCH_STEPS = 50
CHUNK_NUMBERS = 2**21  # that the program gets at a time
STANDARD_ERRORS = 4
SIMULATED_ROWS = {True: 2000, False: 400}  # for a finite mixture, and for mixed membership


def posterior_of(model: OwnMembership, values: Values, rows: Rows, memory: Sites) -> Sites:
    """Return the parameters of the rows' posteriors: those that the fit kept, or else the kernel's afresh."""
    if memory:
        return {key: value for key, value in memory.items() if key != "checksum"}
    parts = [model.kernel().settled(values, chunk) for chunk in _chunks(model, rows)]
    return {key: torch.cat([part[key] for part in parts]) for key in parts[0]}


def by_chunk(posterior: Sites, chunks: Sequence[Rows]) -> list[Sites]:
    """Split the parameters of the rows' posteriors as the rows are split."""
    parts = [value.split([len(chunk) for chunk in chunks]) for value in posterior.values()]
    return [dict(zip(posterior, part, strict=True)) for part in zip(*parts, strict=True)]


def program_bounds(model: OwnMembership, values: Values, rows: Rows, posterior: Sites) -> tuple[Tensor, str]:
    """Return what each row's bound should be by the program, and a phrase that says how it was found.

    The mean-field bound comes wholly from the program. For any other, the program gives the log density at
    the posterior's centre, and the kernel only what the posterior's spread adds to that.
    """
    kernel, chunks, parts = model.kernel(), _chunks(model, rows), []
    for chunk, tensors in zip(chunks, by_chunk(posterior, chunks), strict=True):
        bounds = mean_field_bounds(model.blend, kernel.inner, values, chunk, tensors)
        how = "by the program's mean-field bound"
        if bounds is None:
            by_kernel, by_program = _when_narrow(model, values, chunk, tensors)
            bounds = by_program + kernel.bounds(values, chunk, tensors) - by_kernel
            how = "by the program, with the kernel's term for the posterior's spread,"
        parts.append(bounds)
    return torch.cat(parts), how


def mean_shares(model: OwnMembership, values: Values, rows: Rows, memory: Sites) -> Tensor:
    """Return the rows' mean shares of the components, by the program at the means of their posteriors."""
    chunks, total = _chunks(model, rows), rows.weights.new_zeros(model.n_components)
    for chunk, tensors in zip(
        chunks, by_chunk(posterior_of(model, values, rows, memory), chunks), strict=True
    ):
        centres = {name: law.mean for name, law in as_posterior(tensors).items()}
        total += chunk.weights @ shares_of(model.blend.scores(chunk, values, centres))
    return shares_of(total)


def _chunks(model: OwnMembership, rows: Rows) -> list[Rows]:
    numbers = model.numbers_per_row(rows) + model.n_components**2  # a divergence may take a matrix a row
    return rows.split(max(1, int(CHUNK_NUMBERS / numbers)))


def _when_narrow(model: OwnMembership, values: Values, rows: Rows, posterior: Sites) -> tuple[Tensor, Tensor]:
    """Return each row's log density at its posterior's centre, by the kernel and by the program.

    The kernel's is its bound for a very narrow posterior, less the entropy.
    """
    narrow = narrowed(posterior, NARROWING)
    laws = as_posterior(narrow)
    entropy = sum(law.entropy().reshape(len(rows), -1).sum(1) for law in laws.values())
    sites = model.blend.sites(rows, values, {name: law.mean for name, law in laws.items()})
    return model.kernel().bounds(values, rows, narrow) - entropy, log_terms(sites)


def check_forms(model: OwnMembership, rows: Rows, generator: torch.Generator) -> Check:
    start = random_start(model.start_space(rows), model.n_components, generator)
    parameters = model.initialise(rows, start, generator)
    model = model.at(parameters)
    with seeded(generator), torch.no_grad():
        sites = model.blend.sites(rows, parameters, {})
        given = {name: parameters[name] for name in model.sites}
        given |= {name: sites[name]["value"] for name in model.blend.program.layout.latents}
        plain, compact = (
            float(log_density(form(rows), given)) for form in (model.plain_program, model.compact_program)
        )
    detail = f"on {len(rows)} rows, the plain program {plain:.10g}, its compact form {compact:.10g}"
    return Check(
        "same program", abs(plain - compact), Estimate(plain).limit(len(rows), OWN_RELATIVE_ERROR), detail
    )


def check_kernel(model: OwnMembership, rows: Rows, plan: Plan, generator: torch.Generator) -> Lines:
    """The kernel's bound is held to the program, and its steps to the bound."""
    model = replace(model, fitted_by="variational")
    driver, kernel = batch_driver(model, rows, replace(plan, tol=TOLERANCE)), model.kernel()
    for when, n_iterations in (("early", 2), ("at the end", MAX_ITERATIONS)):
        step = loop.fit(driver, generator, max_iter=n_iterations)[0].last
        values = step.parameters
        posterior = {key: value for key, value in model.remember(rows, step).items() if key != "checksum"}

        ours, theirs = (float(each.sum()) for each in _when_narrow(model, values, rows, posterior))
        detail = f"for a narrow posterior, without its entropy: kernel {ours:.10g}, Pyro {theirs:.10g}"
        yield Check(
            f"same objective, {when}",
            abs(ours - theirs),
            NARROW_ERROR * max(abs(theirs), kernel.size(rows)),
            detail,
        )

        bounds = mean_field_bounds(model.blend, kernel.inner, values, rows, posterior)
        if bounds is not None:
            error = float((kernel.bounds(values, rows, posterior) - bounds).abs().sum())
            limit = Estimate(float(bounds.sum())).limit(kernel.size(rows), OWN_RELATIVE_ERROR)
            detail = "each row's, against the program's mean-field bound"
            yield Check(f"same bound, {when}", error, limit, detail)

        exact = estimate(model.compact_program(rows), model.guide(rows, values, posterior), generator)
        detail = f"kernel {step.objective:.10g}, Pyro's ELBO {exact.mean:.10g}"
        yield Check(
            f"a lower bound, {when}",
            max(step.objective - exact.mean, 0),
            exact.limit(len(rows), OWN_RELATIVE_ERROR),
            detail,
        )

    if bounds is None:
        reason = "the zoo can work out only the mean-field bound of a kernel that gives expected_log_scores"
        yield Skip("how far the kernel's bound lies below the ELBO", reason)

    def terms(now: Callable[[], Sites]) -> Iterator[Tensor]:
        moved = now()
        shared = {name: moved[name] for name in model.sites}
        bounds = kernel.bounds(shared, rows, {key: moved[key] for key in posterior})
        yield rows.weights @ bounds + model.blend.program.log_prior(shared)

    supports = model.blend.program.supports | {key: rule_of(key) for key in posterior}
    size = kernel.size(rows)
    best, gain = maximised(charts_at(values | posterior, supports), terms, size, SEARCH_STEPS)
    detail, error = f"a search on the kernel's bound gained {gain:.3g}", gain
    if gain > MAX_GAIN * size:  # a right kernel keeps such a gain, and a wrong one goes back
        first = [{key: best[key] for key in posterior}]
        again = replace(
            driver,
            chunks=[rows],
            initial=lambda _: values | {name: best[name] for name in model.sites},
            first_locals=first,
        )
        kept = loop.fit(again, generator, max_iter=MAX_ITERATIONS)[0].last.objective - step.objective
        detail, error = (
            f"{detail}, and from there the kernel kept {kept:.3g}",
            max(gain - kept / KEPT_SHARE, 0),
        )
    yield Check("same optimum", error, MAX_GAIN * size, detail)


def check_recovery(
    model: AnyModel, rows: Rows, method: Method, plan: Plan, generator: torch.Generator
) -> Check:
    """With no example to recover, a fit to the sample is taken for the truth. A second fit, to rows that the
    program simulates from it, must predict fresh ones about as well as the truth does.

    With p parameters and n rows it is expected to lose p / 2n a row (Wilks), whether or not they are
    identified.
    """
    mixture, n_rows = isinstance(model, ProgramModel), SIMULATED_ROWS[isinstance(model, ProgramModel)]
    truth = Job().fit(model, rows, method, replace(plan, random_state=0)).parameters
    (train, causes), (test, _) = (_simulated(model, truth, rows, n_rows, generator) for _ in range(2))
    found = Job().fit(model, train, method, replace(plan.plain, start=causes, n_init=1, random_state=0))
    if isinstance(model, ProgramModel):
        score = partial(replace(model, own_likelihood=None).kernel().log_likelihoods, data=test)
        n_free = model.n_parameters()
    else:
        assert isinstance(model, OwnMembership)
        score = partial(model.lower_bounds, rows=test)
        n_free = sum(truth[name].numel() for name in (*model.sites, *model.blend.program.layout.learnt))
    losses = (score(truth) - score(found.parameters)).double()
    limit = (n_free + 5 * (2 * n_free) ** 0.5) / n_rows + STANDARD_ERRORS * float(losses.std()) / n_rows**0.5
    what = "log-likelihood" if mixture else "ELBO"
    detail = (
        f"the {what} of a fresh row is {losses.mean():.3g} below the truth's, after a fit to "
        f"{n_rows} simulated"
    )
    return Check("recovery of the distribution", max(float(losses.mean()), 0), limit, detail)


def _simulated(
    model: AnyModel, truth: Parameters | Values, rows: Rows, n_rows: int, generator: torch.Generator
) -> tuple[Rows, Tensor]:
    """Rows like a resample of these, and their true memberships."""
    rows = rows.members if isinstance(rows, GroupedRows) else rows
    resample = rows.take((uniform((n_rows,), rows.weights, generator) * len(rows)).long())
    like, covariates = resample.dense(), resample.covariates
    ones = like.new_ones(n_rows)
    with seeded(generator):
        if isinstance(model, ProgramModel) and not isinstance(truth, dict):
            x, z = model.simulate_given(truth, DenseRows(ones, like, covariates=covariates))
            return DenseRows(ones, x, covariates=covariates), 0.99 * torch.eye(model.n_components).to(x)[
                z
            ] + 0.01 / model.n_components
        assert isinstance(model, OwnMembership)
        assert isinstance(truth, dict)
        x, scores = model.simulate(truth, model.blend.program.columns.filled(like))
    return SparseRows.from_dense(x) if model.counts else DenseRows(ones, x), shares_of(scores)
