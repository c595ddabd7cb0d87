"""How often `zoo.validate` fails a fit by correct code, on real data under many settings."""

import multiprocessing
import time
import warnings
from concurrent.futures import ProcessPoolExecutor
from functools import cache

import numpy as np
import pandas as pd
from scipy import sparse
from sklearn.base import is_classifier
from sklearn.datasets import load_digits

import zoo
from benchmarks.common import Results
from zoo.estimators.estimator import AnyEstimator

N_CASES = 200
FIRST = 1000  # the cases before this are for working on the checks, so that the rate is of unseen ones
DATA = {
    "real": ("iris", "wine", "faithful", "wdbc"),
    "mixed": ("penguins", "iris", "wine"),
    "counts": ("digits", "classic3"),
    "binary": ("digits", "classic3"),
}


@cache
def data(name: str) -> tuple[object, np.ndarray | None]:
    if name == "digits":
        return load_digits(return_X_y=True)
    found = zoo.datasets.load(name)
    X = zoo.WordCounter(max_words=150).fit_transform(found.X) if name == "classic3" else found.X
    return X, None if found.y is None else np.asarray(found.y)


def case(number: int) -> tuple[str, AnyEstimator, tuple[object, ...]]:
    """The models' kernels take turns, and the number seeds everything else."""
    rng = np.random.default_rng(number)
    kernels = [
        (kind, name)
        for kind in zoo.registered().values()
        for name, each in kind.methods.items()
        if each.kind not in ("svi", "nuts")
    ]
    kind, method = kernels[number % len(kernels)]
    model = kind(int(rng.integers(2, 6)), method=method, random_state=number)
    X, y = data(name := str(rng.choice(DATA[model.input_rules.kind])))
    chosen = rng.permutation(X.shape[0])[: rng.choice([100, 300, 1000])]
    X, y = (
        X.iloc[chosen] if isinstance(X, pd.DataFrame) else X[chosen],
        y[chosen] if is_classifier(model) else None,
    )
    X = X.iloc[:, :6] if name == "wdbc" else X
    X = (X.toarray() > 0 if sparse.issparse(X) else X > 8) if model.input_rules.kind == "binary" else X
    optimiser, arguments = model.fit_method.kind == "optimiser", model.get_params()
    settings = {"dtype": "float32"} if rng.random() < 0.2 else {}
    settings |= (
        {"n_init": 3} if optimiser and rng.random() < 0.2 else {"n_init": 1} if is_classifier(model) else {}
    )
    settings |= {"batch_size": 50} if optimiser and rng.random() < 0.1 else {}
    settings |= {"learn_priors": bool(rng.random() < 0.5)} if "learn_priors" in arguments else {}
    if kind is zoo.GaussianMixture:
        settings["covariance_type"] = str(rng.choice(model.usual_grid()["covariance_type"]))
    if kind is zoo.RegressionMixture:
        settings["response"] = 0
    if (
        kind in (zoo.GaussianMixture, zoo.MixtureOfFactorAnalyzers, zoo.NaiveBayesMixture, zoo.MMNB)
        and rng.random() < 0.4
    ):
        X, name = X.mask(rng.random(X.shape) < 0.1), f"{name} with gaps"
    weights = rng.integers(1, 4, X.shape[0]) if rng.random() < 0.25 else None
    name += ", weighted" * (weights is not None)
    return f"{model.set_params(**settings)!r} on {X.shape[0]} rows of {name}", model, (X, y, weights)


def attempt(number: int) -> dict[str, object]:
    warnings.simplefilter("ignore")
    about, model, given = case(number)
    began = time.perf_counter()
    report = zoo.validate(model.set_params(n_jobs=1), *given, random_state=number)
    failed = report.table[~report.table["passed"]]
    details = "; ".join(f"{row.Index}: {row.error:.2g} over {row.limit:.2g}" for row in failed.itertuples())
    return {"case": " ".join(about.split()), "failed": details, "seconds": time.perf_counter() - began}


def run() -> Results:
    with ProcessPoolExecutor(mp_context=multiprocessing.get_context("spawn")) as pool:
        table = pd.DataFrame(pool.map(attempt, range(FIRST, FIRST + N_CASES)))
    alarms, seconds = table[table["failed"] != ""], table["seconds"]
    yield (
        f"Of {N_CASES} correct fits, {len(alarms)} failed. With the fit, on one core, a validation "
        "took a median of "
        f"{seconds.median():.1f} seconds, and at most {seconds.max():.0f}."
    )
    if len(alarms):
        yield alarms[["case", "failed"]]
