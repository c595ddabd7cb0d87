"""Fit several estimators or methods on the same splits, and score them all in one way."""

import itertools
from collections.abc import Iterable, Mapping
from functools import partial
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike
from sklearn.base import clone

from zoo.basics.arguments import require_choice, require_integer, require_number
from zoo.data.tables.encoding import Data
from zoo.data.text.counting import Texts, WordCounter
from zoo.estimators.estimator import AnyEstimator
from zoo.estimators.registry import name_of
from zoo.evaluation.comparison import Comparison, summarise, versions
from zoo.evaluation.held_out import held_out_score, require_estimator, require_same_outcomes, shared_kind
from zoo.evaluation.splits import FIT_ERRORS, Split, splits
from zoo.evaluation.trial import TooSlowError, Trial, run_trial
from zoo.fitting.cluster import Client, each

Plan = tuple[dict[str, Any], AnyEstimator]  # what is known of a run beforehand, and what to fit


def compare(
    estimators: AnyEstimator | Iterable[AnyEstimator] | Mapping[str, AnyEstimator],
    X: Data,
    y: ArrayLike | None = None,
    methods: Iterable[str] | str | None = None,
    *,
    test_size: float = 0.2,
    cv: int | None = None,
    n_seeds: int = 1,
    time_budget: float | None = 40,
    random_state: int = 0,
    client: Client | None = None,
) -> Comparison:
    """Fit copies of the estimators on the same training rows, and score them on the same held-out rows.

    Parameters
    ----------
    estimators : an estimator, a list, or a dict that names them
    y : labels, optional
        They score the predictions, and are fitted to only by the models that are built on labels.
    methods : names of methods, optional
        Each estimator is fitted by each of these. By default a lone estimator is fitted by all its methods
        but NUTS, and several estimators by their own.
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
    candidates, left_out = _candidates(estimators, methods)
    kind = shared_kind([estimator for _, estimator in candidates])
    folds = splits(
        X,
        y,
        cv=cv,
        test_size=test_size,
        random_state=random_state,
        estimators=[each for _, each in candidates],
    )
    plans = [_plans(name, estimator, len(folds), n_seeds, random_state) for name, estimator in candidates]
    given = folds, kind, time_budget, random_state
    if client is None:
        results = [_until_too_slow(each(_run, own, *given, client=None)) for own in plans]
    else:  # all are sent before any is waited for
        everything = each(_run, [plan for own in plans for plan in own], *given, client=client)
        results = [list(itertools.islice(everything, len(own))) for own in plans]
    outcomes = []
    for (name, estimator), own, trials in zip(candidates, plans, results, strict=True):
        if slow := next((trial for trial in trials if isinstance(trial, TooSlowError)), None):
            lone = len({name for name, _ in candidates}) == 1
            left_out[estimator.method if lone else f"{name} by {estimator.method}"] = str(slow)
        else:
            outcomes.append([(run, trial) for (run, _), trial in zip(own, trials, strict=True)])
    firsts = [next((trial for _, trial in own if isinstance(trial, Trial)), None) for own in outcomes]
    if not any(firsts):
        failure = outcomes[0][0][1] if outcomes else None
        raise (
            failure
            if isinstance(failure, Exception)
            else ValueError("Nothing fits in the time budget; raise it.")
        )
    require_same_outcomes([own[0][1].fit for own in outcomes if isinstance(own[0][1], Trial)])
    runs = pd.DataFrame(
        {"row": row, **run, **(trial.row if isinstance(trial, Trial) else {"note": f"failed: {trial}"})}
        for row, own in enumerate(outcomes)
        for run, trial in own
    )
    points = [(row, *point) for row, first in enumerate(firsts) if first for point in first.curve]
    settings = {
        "score": kind,
        "split": f"{cv} folds" if cv else f"{test_size:g} held out",
        "split_seed": random_state,
    }
    return Comparison(
        summarise(runs).rename_axis(None),
        runs,
        pd.DataFrame(points, columns=["row", "seconds", "held_out"]),
        [first.fit if first else None for first in firsts],
        left_out,
        settings | {"time_budget": time_budget} | versions(),
    )


def _plans(name: str, estimator: AnyEstimator, n_folds: int, n_seeds: int, random_state: int) -> list[Plan]:
    first_seed = estimator.random_state if isinstance(estimator.random_state, int) else random_state
    about = {"model": name, "method": estimator.method, "components": estimator.n_components}
    return [
        (about | {"fold": fold, "repeat": repeat, "seed": first_seed + repeat}, estimator)
        for fold, repeat in itertools.product(range(n_folds), range(n_seeds))
    ]


def _run(
    plan: Plan, folds: list[Split], kind: str, budget: float | None, random_state: int
) -> Trial | Exception:
    (run, estimator), split = plan, folds[plan[0]["fold"]]
    score = partial(held_out_score, X=split.test, random_state=random_state, kind=kind)
    try:
        if isinstance(split.train, Texts):  # before the clock starts
            split.train.counted_by(clone(estimator.vectorizer or WordCounter()))
        return run_trial(clone(estimator).set_params(random_state=run["seed"]), split, score, budget)
    except (*FIT_ERRORS, TooSlowError) as error:
        return error


def _until_too_slow(trials: Iterable[Trial | Exception]) -> list[Trial | Exception]:
    done = []
    for trial in trials:
        done.append(trial)
        if isinstance(trial, TooSlowError):
            break
    return done


def _candidates(
    estimators: Any, methods: Iterable[str] | str | None
) -> tuple[list[tuple[str, AnyEstimator]], dict[str, str]]:
    lone = not isinstance(estimators, Iterable)
    given = (
        [estimators] if lone else list(estimators.values() if isinstance(estimators, Mapping) else estimators)
    )
    for estimator in given:
        require_estimator(estimator)
    names = list(map(str, estimators)) if isinstance(estimators, Mapping) else _names(given)
    left_out = {}
    if methods is None and lone:
        methods = [name for name, method in given[0].methods.items() if method.kind != "nuts"]
        left_out = {
            name: "it is slow, so ask for it by name" for name in given[0].methods if name not in methods
        }
    methods = [methods] if isinstance(methods, str) else None if methods is None else list(methods)
    candidates = [
        (name, _under(estimator, method))
        for name, estimator in zip(names, given, strict=True)
        for method in ([estimator.method] if methods is None else methods)
    ]
    if not candidates:
        raise ValueError("There is nothing to compare: no estimators, or no methods.")
    return candidates, left_out


def _names(estimators: list[AnyEstimator]) -> list[str]:
    """Each model's name, with the plain settings that tell it from the others of its class."""
    names = []
    for estimator in estimators:
        others = [other.get_params(deep=False) for other in estimators if type(other) is type(estimator)]
        telling = [
            f"{name}={value!s}"
            for name, value in estimator.get_params(deep=False).items()
            if name not in ("method", "n_components") and np.isscalar(value)
            if any(not np.array_equal(other[name], value) for other in others)
        ]
        names.append(" ".join([name_of(type(estimator)), *telling]))
    return names


def _under(estimator: AnyEstimator, method: str) -> AnyEstimator:
    require_choice(f"A method of {type(estimator).__name__}", method, estimator.methods)
    copy = clone(estimator).set_params(method=method)
    return (
        copy
        if copy.fit_method.kind in ("svi", "optimiser") or method == estimator.method
        else copy.set_params(batch_size=None)
    )
