"""Show that a fit, and the code that made it, agree with its Pyro program. docs/validation.md explains the
checks."""

import warnings
from collections.abc import Callable
from dataclasses import replace

import pandas as pd
import torch
from numpy.typing import ArrayLike
from sklearn.base import clone

from inference.kernel import BreakdownError
from inference.tensors import new_seed
from inference.turns import unchecked
from zoo.basics.numbers import RandomState, generator_for, threads
from zoo.data.tables.encoding import Data
from zoo.estimators.estimator import AnyEstimator
from zoo.evaluation.alignment import recovery
from zoo.evaluation.held_out import require_estimator
from zoo.fitting.cluster import alone
from zoo.fitting.shards import Shards
from zoo.modelling.mixture import MixtureModel
from zoo.modelling.own.membership import OwnMembership
from zoo.modelling.tables import TableModel
from zoo.models.naive_bayes import NaiveBayesModel
from zoo.validation import (
    collapsed,
    gaps,
    merging,
    own,
    posteriors,
    predictions,
    results,
    routes,
    standing,
    sweeps,
    weights,
)
from zoo.validation.check import Check, Lines, Skip
from zoo.validation.examples import planted, with_a_covariate
from zoo.validation.forms import check_same_program
from zoo.validation.learning import check_learning
from zoo.validation.optimisers import check_optimiser
from zoo.validation.own_examples import Declared
from zoo.validation.refinement import check_refinement
from zoo.validation.report import Validation
from zoo.validation.samplers import check_sampler
from zoo.validation.subject import Subject
from zoo.validation.tiny import tiny_problem

RECOVERY_ITERATIONS = {"nuts": 60, "sampler": 1000, "gibbs": 200}


def validate(
    estimator: AnyEstimator,
    X: Data,
    y: ArrayLike | None = None,
    sample_weight: ArrayLike | None = None,
    *,
    random_state: RandomState = 0,
) -> Validation:
    """Check a fit against its Pyro program: its predictions, where it stands, and the code that got it there.

    Give it the data, labels and weights that it was fitted to. On other rows the fit's objective cannot be
    checked, and the report says so. An unfitted estimator is fitted first, in a copy, and briefly if it is
    slow. The estimator itself is left as it is, and so are Pyro's parameter store and the global random
    state.
    """
    require_estimator(estimator)
    if isinstance(X, Shards):
        X, labels = X.whole()
        y = labels if y is None else y
    generator = generator_for(random_state)
    with alone(), unchecked(), warnings.catch_warnings(), threads(estimator.n_jobs):
        warnings.simplefilter("ignore", UserWarning)  # they would be about the sample, and not the data
        subject = Subject.of(estimator, X, y, sample_weight, generator, new_seed(generator))
        lines = list(_lines(subject))
    checks = [line for line in lines if isinstance(line, Check)]
    table = pd.DataFrame(checks).assign(passed=[check.passed for check in checks]).set_index("check")
    return Validation(
        f"{type(estimator).__name__} by {estimator.method_name}",
        table[["passed", "error", "limit", "detail"]],
        {line.check: line.reason for line in lines if isinstance(line, Skip)},
        len(subject.rows),
        len(subject.sample),
    )


def _lines(subject: Subject) -> Lines:
    yield (sound := results.check_sound(subject))
    if not sound.passed:
        yield Skip("anything else", "the fitted values cannot be used")
        return
    yield from _of_the_fit("same predictions", predictions.check_predictions, subject)
    yield from _of_the_fit("the fit's results", results.check_results, subject)
    yield from _of_the_fit("the fit's weights", weights.check_weights, subject)
    yield from _of_the_fit("the fit's objective", standing.check_standing, subject)
    yield from _of_the_fit("the fit's tree", merging.check_linkage, subject)
    yield from _of_the_fit("the posterior", posteriors.check_posterior, subject)
    try:
        yield from _of_the_kernel(subject)
    except BreakdownError as error:
        yield Skip(
            "the rest of the kernel", f"a fit to a sample of {len(subject.sample)} rows broke down: {error}"
        )
    yield from _shared_priors(subject)
    try:
        yield from _recovery(subject)
    except ValueError as error:
        if not isinstance(error.__cause__, BreakdownError):
            raise
        yield Check("recovery", float("inf"), 0.0, f"on rows that the program simulated: {error}")


def _of_the_fit(name: str, checks: Callable[[Subject], Lines], subject: Subject) -> Lines:
    try:
        yield from checks(subject)
    except (BreakdownError, torch.linalg.LinAlgError) as error:
        yield Check(name, float("inf"), 0.0, f"the program cannot be run at the fitted values: {error}")


def _of_the_kernel(subject: Subject) -> Lines:
    model, generator, kind = subject.model, subject.generator, subject.fit.fit_method.kind
    if len(subject.sample) < model.n_components:
        yield Skip(
            "the kernel", f"{len(subject.sample)} rows are too few for {model.n_components} components"
        )
        return
    yield from check_same_program(model, subject.sample, generator, subject.precision)
    if isinstance(model, OwnMembership):
        if model.own_kernel is not None:
            yield from own.check_kernel(model, subject.sample, subject.plan, generator)
    elif collapsed.is_collapsed(subject):
        yield from collapsed.check_collapsed(subject)
    elif kind == "gibbs":
        yield from sweeps.check_sweep(subject)
    else:  # SVI, NUTS and merging fit the program that this vouches for
        yield from check_optimiser(
            model, gaps.for_the_program(subject), subject.plan, generator, subject.precision
        )
    if isinstance(model, MixtureModel) and model.fitted_by == "variational":
        yield sweeps.check_expectations(subject)
    if kind == "gibbs":
        yield from check_sampler(tiny_problem(subject.exact), generator)
    if kind in ("gibbs", "collapsed-variational") and not isinstance(model, MixtureModel):
        yield from check_learning(subject)
    if kind == "procedure":
        yield from merging.check_merging(subject)
        yield from check_refinement(subject)
    yield from gaps.check_gaps(subject)
    yield from routes.check_routes(subject)


def _shared_priors(subject: Subject) -> Lines:
    if isinstance(model := subject.model, NaiveBayesModel | TableModel):
        for block, prior in zip(model.table.blocks, model.table.priors, strict=True):
            if prior is not None and not block.family.states_its_prior:
                reason = "the program takes it from the kernel; write the family's prior_distribution"
                yield Skip(f"the prior of the family {block.family.name!r}", reason)


def _recovery(subject: Subject) -> Lines:
    """The only check of the whole way from a start to the named results, and of SVI and NUTS themselves."""
    estimator, generator = subject.exact, subject.generator
    iterations = RECOVERY_ITERATIONS.get(estimator.fit_method.kind)
    if not isinstance(estimator.method, str):
        yield Skip("the method itself", "it is your own; zoo.compare measures it against a reference")
    elif isinstance(estimator, Declared) and estimator.example is None:
        usual = estimator.with_results(
            {}, max_iter=iterations, tol=None, burn_in=None, batch_size=None
        ).fit_plan()
        plan = replace(usual, start=subject.plan.start)
        yield own.check_recovery(subject.model, subject.sample, estimator.fit_method, plan, generator)
    else:
        example = planted(estimator)
        if isinstance(subject.model, MixtureModel) and subject.model.mixing.n_covariates:
            if example.truth.has_classes or example.truth.fitted_results().get("layout", {}).get("given"):
                yield Skip("recovery of the coefficients", "the planted example has no room for a covariate")
            else:
                example = with_a_covariate(example)
        truth, n_rows, limits, n_init = example
        fitted = clone(truth).set_params(random_state=new_seed(generator), max_iter=iterations, n_init=n_init)
        fitted.n_init = "auto" if n_init == 1 and subject.own.plan.searches else n_init
        errors = recovery(fitted.fit(*example.draw(n_rows, new_seed(generator))), truth)["largest"]
        for name, limit in limits.items():
            detail = f"the largest error, from {n_rows} simulated rows"
            yield Check(f"recovery of {name}", float(errors[name]), limit, detail)
