"""Fit several estimators or methods on one split, and score them all in one way."""

import time
import warnings
from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
from sklearn.base import clone
from sklearn.metrics import adjusted_rand_score

from zoo.data.checks import require_choice
from zoo.estimator import Estimator
from zoo.evaluation.held_out import held_out_score, require_estimator
from zoo.evaluation.splits import fit_labels, splits
from zoo.registry import name_of

COLUMNS = ["model", "method", "components", "held_out", "perplexity", "seconds", "iterations", "note"]


@dataclass(frozen=True, eq=False, repr=False)
class Comparison:
    """
    Attributes
    ----------
    table : DataFrame
        A row for each fit. `held_out` is the mean log-probability of a held-out cell or word, so larger is
        better. With labels, `ari` is the adjusted Rand index of the predictions on the held-out rows.
    estimators : list
        The fit behind each row, or None where it failed.
    left_out : dict
        The methods that were not run, and why.
    """

    table: pd.DataFrame
    estimators: list[Estimator | None]
    left_out: dict[str, str]

    def __repr__(self) -> str:
        table = self.table if self.table["note"].str.len().any() else self.table.drop(columns="note")
        text = table.to_string(
            index=False, float_format="{:.5g}".format, formatters={"seconds": "{:.2f}".format}
        )
        return "\n".join([text, *(f"Left out {method}: {why}." for method, why in self.left_out.items())])


def compare(
    estimators: Estimator | Iterable[Estimator] | Mapping[str, Estimator],
    X: Any,
    y: Any = None,
    methods: Iterable[str] | str | None = None,
    *,
    test_size: float = 0.2,
    random_state: int = 0,
) -> Comparison:
    """Fit copies of the estimators on the same training rows, and score them on the same held-out rows.

    Parameters
    ----------
    estimators : an estimator, a list, or a dict that names them
    y : labels, optional
        They score the predictions, and are fitted to only by the models that cannot do without them.
    methods : names of methods, optional
        Each estimator is fitted by each of these. By default a lone estimator is fitted by all its methods
        but NUTS, and several estimators by their own.
    test_size : float
        The share of the rows that is held out.
    random_state : int
        Sets the split, and the seed of every estimator that has none.
    """
    candidates, left_out = _candidates(estimators, methods)
    kinds = {estimator._score_kind for _, estimator in candidates}
    if len(kinds) > 1:
        raise ValueError(
            f"These models cannot share a score: they give the {' and the '.join(sorted(kinds))}."
        )
    (split,) = splits(X, y, test_size=test_size, random_state=random_state)
    train, test = split[:2], split[2:]
    fits: list[Estimator | None] = []
    rows, failures = [], []
    for name, estimator in candidates:
        if estimator.random_state is None:
            estimator.set_params(random_state=random_state)
        row = {"model": name, "method": estimator.method, "components": estimator.n_components}
        try:
            rows.append(row | _fit_and_score(estimator, train, test, random_state))
            fits.append(estimator)
        except (ValueError, ArithmeticError, RuntimeError, MemoryError) as error:
            rows.append(row | {"note": f"failed: {error}"})
            fits.append(None)
            failures.append(error)
    if len(failures) == len(candidates):
        raise failures[0]
    columns = COLUMNS if y is None else [*COLUMNS[:5], "ari", *COLUMNS[5:]]
    return Comparison(pd.DataFrame(rows, columns=columns).astype({"iterations": "Int64"}), fits, left_out)


def _candidates(estimators: Any, methods: Any) -> tuple[list[tuple[str, Estimator]], dict[str, str]]:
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


def _names(estimators: list[Estimator]) -> list[str]:
    """Each model's name, with the plain settings that tell it from the others of its class."""
    names = []
    for estimator in estimators:
        others = [other.get_params(deep=False) for other in estimators if type(other) is type(estimator)]
        telling = [
            f"{name}={value!s}"
            for name, value in estimator.get_params(deep=False).items()
            if name not in COLUMNS and name != "n_components" and np.isscalar(value)
            if any(not np.array_equal(other[name], value) for other in others)
        ]
        names.append(" ".join([name_of(type(estimator)), *telling]))
    return names


def _under(estimator: Estimator, method: str) -> Estimator:
    require_choice(f"A method of {type(estimator).__name__}", method, estimator.methods)
    copy = clone(estimator).set_params(method=method)
    return (
        copy if copy._method.kind == "svi" or method == estimator.method else copy.set_params(batch_size=None)
    )


def _fit_and_score(
    estimator: Estimator, train: tuple[Any, Any], test: tuple[Any, Any], seed: int
) -> dict[str, Any]:
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always", UserWarning)
        began = time.perf_counter()
        estimator.fit(train[0], fit_labels(estimator, train[1]))
        row: dict[str, Any] = {
            "components": len(estimator.weights_),
            "seconds": time.perf_counter() - began,
            "iterations": estimator.n_iter_,
        }
        row["held_out"] = held_out_score(estimator, test[0], seed)
        if test[1] is not None:
            labels = pd.factorize(np.asarray(test[1], dtype=object))[0]
            row["ari"] = adjusted_rand_score(labels[labels >= 0], estimator.predict(test[0])[labels >= 0])
    with np.errstate(over="ignore"):
        row["perplexity"] = float(np.exp(-row["held_out"]))
    return row | {"note": " ".join(dict.fromkeys(str(warning.message) for warning in caught))}
