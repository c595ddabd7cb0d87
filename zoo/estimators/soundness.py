"""Do the parts of a loaded model fit together? A file can say anything."""

from typing import Any

import numpy as np

from zoo.basics.memory import allocation_errors, require_memory

MOST_STATED = 100_000  # components; the setting may have been changed after the fit, so it need not agree

# Broadcasting would hide a wrong size in these.
_AXES = {
    **dict.fromkeys(["weights", "alpha", "beta", "rho"], ("components",)),
    **dict.fromkeys(["means", "components", "noise_variances"], ("components", "columns")),
    **dict.fromkeys(
        ["column_means", "column_scales", "column_variances", "reg_covar", "groups"], ("columns",)
    ),
    **dict.fromkeys(["eta", "coef", "class_loadings"], ("components", "classes")),
    "intercept": ("classes",),
    "class_components": ("classes", "components"),
}


def require_sound(estimator: Any, n_numbers: int) -> None:
    """First the sizes that the file only states, since arrays will be made from them; then its arrays, which
    hold `n_numbers` in all."""
    n_components, n_inputs = len(estimator.weights_), estimator.encoding_.n_inputs
    if estimator._n_components > max(n_components, MOST_STATED):
        raise ValueError(f"it has {n_components} weights for {estimator._n_components} components")
    if not 0 < n_inputs <= n_numbers or len(estimator.encoding_.names or range(n_inputs)) != n_inputs:
        raise ValueError(f"its arrays do not have the {n_inputs:,} columns that it claims")
    sizes = {
        "components": n_components,
        "columns": len(estimator.encoding_.features),
        "classes": len(getattr(estimator, "classes_", ())),
    }
    require_memory(8.0 * n_components * sizes["columns"], "Using it", "use a larger machine")
    for name, axes in _AXES.items() if type(estimator).__module__.startswith("zoo.") else ():
        shape = tuple(sizes[axis] for axis in axes)
        if f"{name}_" in vars(estimator) and np.shape(vars(estimator)[f"{name}_"]) != shape:
            raise ValueError(f"its {name} should be {' x '.join(axes)}, which is {shape}")
    for restart in getattr(estimator, "restarts_", ()):
        if any(value.shape != getattr(estimator, f"{name}_").shape for name, value in restart.items()):
            raise ValueError("its restarts differ in shape")
    with allocation_errors():
        _try_out(estimator)


def _try_out(estimator: Any) -> None:
    parameters = estimator._parameters()
    for name, value in estimator._results(parameters).items():
        if value.shape != getattr(estimator, f"{name}_").shape or value.isnan().any():
            raise ValueError(f"its {name} do not fit the rest")
    if len(estimator._profile(parameters)) != len(estimator.weights_):
        raise ValueError("its parameters are for another number of components")
    if (row := estimator._probe()) is not None:
        estimator.score_samples(row)
        estimator.predict_proba(row)
