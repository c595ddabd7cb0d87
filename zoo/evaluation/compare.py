"""Fit several estimators or methods on the same splits, and score them all in one way."""

import itertools
import warnings
from collections.abc import Iterable, Iterator, Mapping
from dataclasses import replace
from typing import NamedTuple

from numpy.typing import ArrayLike

from zoo.basics.arguments import require_integer, require_number
from zoo.data.tables.encoding import Data, in_memory
from zoo.estimators.estimator import AnyEstimator
from zoo.evaluation.budget import TooSlowError
from zoo.evaluation.comparison import Comparison, Line, tabulate, versions
from zoo.evaluation.entries import Contender, Entry, Way, field_of
from zoo.evaluation.held_out import require_same_outcomes, shared_kind
from zoo.evaluation.references import References, references_for
from zoo.evaluation.splits import FIT_ERRORS, Split, all_rows, splits
from zoo.evaluation.trial import Task, Trial
from zoo.fitting.cluster import Client, each

INTERRUPTED = "the comparison was interrupted"


class Run(NamedTuple):
    number: int  # of its entry
    entry: Entry
    fold: int | None  # None is all the rows, for a reference that was fitted to them
    repeat: int
    seed: int


class Shared(NamedTuple):
    folds: list[Split]
    whole: Split | None
    references: References
    kind: str
    budget: float | None
    random_state: int


def compare(
    estimators: Contender | Iterable[Contender] | Mapping[str, Contender],
    X: Data,
    y: ArrayLike | None = None,
    methods: Way | Iterable[Way] | Mapping[str, Way] | None = None,
    *,
    sample_weight: ArrayLike | None = None,
    reference: Way | AnyEstimator | None = None,
    test_size: float = 0.2,
    cv: int | None = None,
    n_seeds: int = 1,
    time_budget: float | None = 40,
    random_state: int = 0,
    client: Client | None = None,
) -> Comparison:
    """Fit copies of the estimators on the same training rows, and score them on the same held-out rows.

    After Ctrl-C it warns, and returns the rows that were done.

    Parameters
    ----------
    estimators : an estimator, a list, or a dict that names them
        Besides the zoo's, they may be scikit-learn's Gaussian mixtures, LDA and NMF, or a `zoo.Peer`.
    y : labels, optional
        They score the predictions, and are fitted to only by the models that are built on labels.
    methods : a list, or a dict that names them, optional
        Each estimator is fitted by each of these. One may be anything that `method=` takes, a dict of
        arguments such as `{"method": "gibbs", "max_iter": 5000}`, or a peer. By default a lone estimator is
        fitted by all its methods but NUTS, and several estimators by their own.
    sample_weight : a weight for each row, optional
        Whole numbers count copies of a row, which are split like any other rows. Other weights stay with
        their rows, in the fit and in the held-out score; the scores against `y` do not use them.
    reference : a method or a fitted model, optional
        A posterior that you trust, against which every row's is measured. A method is run in four chains,
        with no time budget. For a model that was fitted to all of X, each row is fitted to all of X too.
    test_size, cv
        The share of the rows that is held out, or else a number of folds.
    n_seeds : int
        Fits on each split, with the estimator's seed, or else `random_state`, and those that follow it.
    time_budget : seconds for each fit, or None
        An optimiser stops there, a chain is shortened, and a method that could not get going is left out.
    client : distributed.Client, optional
        Make the fits on a Dask cluster's workers, each of which gets a copy of the data.
    """
    require_integer("n_seeds", n_seeds)
    if time_budget is not None:
        require_number("time_budget", time_budget, positive=True)
    X = in_memory(X)
    field = field_of(estimators, methods)
    holders = [entry.estimator for entry in field.entries]
    kind = shared_kind(holders)
    folds = splits(
        X,
        y,
        cv=cv,
        test_size=test_size,
        random_state=random_state,
        estimators=holders,
        sample_weight=sample_weight,
    )
    references = references_for(reference, field, folds, random_state)
    whole = all_rows(X, y, sample_weight) if references.of_all_rows else None
    shared = Shared(folds, whole, references, kind, time_budget, random_state)
    plans = [_runs(number, entry, shared, n_seeds) for number, entry in enumerate(field.entries)]

    lines, left_out, failures = list[Line](), dict(field.left_out), list[Exception]()
    lone = len({entry.model for entry in field.entries}) == 1
    names = [entry.method if lone else f"{entry.model} by {entry.method}" for entry in field.entries]
    done, interrupted = 0, False
    try:
        for runs, trials in zip(plans, _outcomes(plans, shared, client), strict=True):
            if slow := next((trial for trial in trials if isinstance(trial, TooSlowError)), None):
                left_out[names[done]] = str(slow)
            else:
                lines.append(Line(runs[0].entry, [(run.fold, run.repeat, run.seed) for run in runs], trials))
                failures += [trial for trial in trials if isinstance(trial, Exception)]
            done += 1
    except KeyboardInterrupt:
        if not any(line.first for line in lines):
            raise KeyboardInterrupt from None
        left_out, interrupted = left_out | dict.fromkeys(names[done:], INTERRUPTED), True
        warnings.warn(
            f"The comparison was interrupted, and has {len(lines)} of its {len(names)} rows.", stacklevel=2
        )
    if not any(line.first for line in lines):
        raise failures[0] if failures else ValueError("Nothing fits in the time budget; raise it.")
    require_same_outcomes([trial.fit for line in lines if isinstance(trial := line.trials[0], Trial)])
    split = f"{cv} folds" if cv else f"{test_size:g} held out"
    settings = {"score": kind, "split": split, "split_seed": random_state, "time_budget": time_budget}
    return replace(
        tabulate(lines, references),
        left_out=left_out,
        settings=settings | versions(),
        interrupted=interrupted,
    )


def _runs(number: int, entry: Entry, shared: Shared, n_seeds: int) -> list[Run]:
    own_seed = entry.estimator.random_state
    first_seed = own_seed if isinstance(own_seed, int) else shared.random_state
    folds = [*range(len(shared.folds)), *([] if shared.whole is None else [None])]
    return [
        Run(number, entry, fold, repeat, first_seed + repeat)
        for fold, repeat in itertools.product(folds, range(n_seeds))
    ]


def _outcomes(
    plans: list[list[Run]], shared: Shared, client: Client | None
) -> Iterator[list[Trial | Exception]]:
    """Those of each entry in turn. Here, an entry that proves too slow is given up at once."""
    if client is not None:  # all are sent before any is waited for
        everything = each(_run, [run for runs in plans for run in runs], shared, client=client)
        yield from (list(itertools.islice(everything, len(runs))) for runs in plans)
        return
    for runs in plans:
        trials: list[Trial | Exception] = []
        for run in runs:
            trials.append(_run(run, shared))
            if isinstance(trials[-1], TooSlowError):
                break
        yield trials


def _run(run: Run, shared: Shared) -> Trial | Exception:
    """The posterior is looked into once for each entry, on the rows that the reference has."""
    split = shared.whole if run.fold is None and shared.whole else shared.folds[run.fold or 0]
    reference = shared.references.fits.get((run.entry.base, run.fold))
    diagnosed = run.repeat == 0 and run.fold == (0 if shared.whole is None else None)
    task = Task(
        run.entry, run.seed, split, shared.kind, shared.budget, shared.random_state, reference, diagnosed
    )
    try:
        return task.run()
    except (*FIT_ERRORS, TooSlowError) as error:
        return error
