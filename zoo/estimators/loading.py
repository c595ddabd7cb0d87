"""Open a model file, and make sure that its parts fit together. A file can say anything."""

from os import PathLike
from typing import Any

import numpy as np
import torch

from inference.columns.families import LogNormal
from inference.columns.family import FAMILIES
from zoo.basics.memory import allocation_errors, require_memory
from zoo.data.files.archives import DAMAGE
from zoo.data.files.paths import expanded
from zoo.estimators import registry, saving
from zoo.estimators.estimator import AnyEstimator

_MISFITS = (ValueError, LookupError, TypeError, AttributeError, RuntimeError, ArithmeticError, MemoryError)
MOST_STATED = 100_000  # components; the setting may have been changed after the fit, so it need not agree

# Broadcasting would hide a wrong size in these.
_AXES = {
    **dict.fromkeys(["weights", "alpha", "beta", "rho"], ("components",)),
    **dict.fromkeys(["means", "components", "noise_variances"], ("components", "columns")),
    **dict.fromkeys(
        [
            "column_means",
            "column_scales",
            "column_spreads",
            "column_lows",
            "column_highs",
            "column_variances",
            "reg_covar",
            "groups",
        ],
        ("columns",),
    ),
    **dict.fromkeys(["eta", "coef", "class_loadings"], ("components", "classes")),
    "intercept": ("classes",),
    "class_components": ("classes", "components"),
}


def load(path: str | PathLike[str]) -> Any:
    """Open a model that `save` wrote. No code in the file is run."""
    if not expanded(path).is_file():
        raise FileNotFoundError(f"There is no model file {path}.")
    try:
        contents = saving.read(expanded(path))
        estimator = saving.restore(
            registry.find_saved(contents.model, contents.written_by)(**contents.settings), contents.results
        )
        if not torch.cuda.is_available() and estimator.device.startswith("cuda"):
            estimator.device = "cpu"
        _require_own_families(estimator, contents.written_by)
        _require_sound(estimator, contents.n_numbers)
        if contents.altered:
            raise ValueError("it has been altered since it was saved")
    except DAMAGE as error:
        raise ValueError(f"{path} is not a model file, or is cut short or damaged: {error}.") from error
    except _MISFITS as error:
        raise ValueError(f"{path} cannot be loaded as a model: {str(error).rstrip('.')}.") from error
    return estimator


def _require_own_families(estimator: AnyEstimator, written_by: str) -> None:
    """Version 0.1 had no log-normal family, so there the name means one of the user's, with its own theta."""
    if written_by.split(".")[:2] != ["0", "1"] or FAMILIES["lognormal"] is not LogNormal:
        return
    if estimator.input_rules.kind == "mixed" and "lognormal" in estimator.families_.values():
        raise ValueError("its family 'lognormal' is one of your own; import the module that defines it")


def _require_sound(estimator: AnyEstimator, n_numbers: int) -> None:
    """First the sizes that the file only states, since arrays will be made from them; then its arrays, which
    hold `n_numbers` in all."""
    results, n_components, n_inputs = (
        estimator.fitted_results(),
        len(estimator.weights_),
        estimator.encoding_.n_inputs,
    )
    if (stated := results.get("n_components", estimator.n_components) or 0) > max(n_components, MOST_STATED):
        raise ValueError(f"it has {n_components} weights for {stated} components")
    if not 0 < n_inputs <= n_numbers or len(estimator.encoding_.names or range(n_inputs)) != n_inputs:
        raise ValueError(f"its arrays do not have the {n_inputs:,} columns that it claims")
    sizes = {
        "components": n_components,
        "columns": len(estimator.encoding_.features),
        "classes": len(results.get("classes", ())),
    }
    require_memory(8.0 * n_components * sizes["columns"], "Using it", "use a larger machine")
    for name, axes in _AXES.items() if type(estimator).__module__.startswith("zoo.") else ():
        shape = tuple(sizes[axis] for axis in axes)
        if name in results and np.shape(results[name]) != shape:
            raise ValueError(f"its {name} should be {' x '.join(axes)}, which is {shape}")
    for restart in results.get("restarts", ()):
        if any(value.shape != results[name].shape for name, value in restart.items()):
            raise ValueError("its restarts differ in shape")
    with allocation_errors():
        _try_out(estimator)


def _try_out(estimator: AnyEstimator) -> None:
    model, parameters, results = estimator.model_, estimator.fitted_parameters(), estimator.fitted_results()
    for name, value in model.results(parameters).items():
        if value.shape != results[name].shape or value.isnan().any():
            raise ValueError(f"its {name} do not fit the rest")
    if len(model.profile(parameters)) != len(estimator.weights_):
        raise ValueError("its parameters are for another number of components")
    if (probe := estimator.input_rules.probe) is not None:
        row = np.full((1, len(estimator.encoding_.features)), probe)
        if (covariates := getattr(estimator, "covariate_part", None)) is not None:
            estimator.predict_weights(covariates.drawn(1, np.random.default_rng(0)))
            estimator = estimator.with_results({"covariate_coding": None})
        estimator.score_samples(row)
        estimator.predict_proba(row)
