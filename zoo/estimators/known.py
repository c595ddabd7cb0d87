"""A finite mixture's parameters as the user knows them: some to hold fixed in a fit, or all, with no fit."""

import warnings
from collections.abc import Mapping
from dataclasses import fields
from typing import TypeVar

import numpy as np
import pandas as pd
import torch
from pyro.distributions import constraints
from torch.distributions.constraints import Constraint

from inference.data import Rows
from inference.mixture.em import MixtureParameters
from inference.mixture.logit import GatedParameters
from zoo.data.tables.conversion import to_arrays, to_numpy
from zoo.data.tables.encoding import Data, listing
from zoo.estimators import made_up, stated
from zoo.estimators.estimator import AnyEstimator
from zoo.estimators.stated import Form
from zoo.estimators.training import EMPTY_SHARE, history_table
from zoo.modelling.mixing import GatedMixing
from zoo.modelling.mixture import MixtureModel

Arrays = dict[str, np.ndarray]
E = TypeVar("E", bound=AnyEstimator)

TRIAL_ROWS = 500
MADE_UP_ROWS = 200


def forms_of(estimator: AnyEstimator, rows: Rows) -> dict[str, Form]:
    """Of each result that is a parameter, as an M-step on some of these rows shows them."""
    model = _model_of(estimator.with_results({}, method="em"))
    results = model.results(_trial(model, rows))
    return {
        name: Form(tuple(value.shape), _support(estimator, name, value.dim()), estimator.encoding_.features)
        for name, value in results.items()
    }


def read_fixed(estimator: AnyEstimator, fixed: Mapping[str, Data], rows: Rows) -> Arrays:
    """The argument `fixed`, checked. The estimator has been set up on these rows."""
    forms = estimator.parameter_forms(rows)
    holdable = {name: form for name, form in forms.items() if estimator.can_fix(name)}
    values = {name: own for name, own in _read(estimator, fixed, holdable).items() if not np.isnan(own).all()}
    if "weights" in values and estimator.covariate_part is not None:
        raise ValueError(
            "The weights cannot be fixed in a model with covariates, since each row has its own."
        )
    for component in np.flatnonzero(values.get("weights", 1) < EMPTY_SHARE):
        raise ValueError(f"The fixed weights leave component {component} no weight; use fewer components.")
    if "covariances" in values:
        model = _model_of(estimator.with_results({"fixed": values}))
        _require_one_family(model, rows, _trial(model, rows), values)
    return values


def made_from(cls: type[E], like: Data, given: Mapping[str, Data]) -> E:
    """For `from_parameters`. The estimator is set up as for a fit, which then does not take place."""
    arguments = {each.name for each in fields(cls) if each.init}
    parameters = _in_one_order({name: value for name, value in given.items() if name not in arguments})
    counted = parameters.get("weights", parameters.get("coefficients"))
    if counted is None or not np.ndim(counted):
        raise ValueError("from_parameters needs weights, with one for each component, or else coefficients.")
    model = cls(len(counted)).set_params(**{name: given[name] for name in given.keys() & arguments})
    model.check_settings()
    if model.fit_method.kind == "procedure":
        raise ValueError(f"{cls.__name__} is a way to find a GaussianMixture; make that from the parameters.")
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", UserWarning)  # they would be about rows that are not fitted
        training = model.set_up_fit(_stand_ins(model, parameters) if like is None else like)
        model.keep_results(_whole(model, model.complete_parameters(parameters), training.rows))
        model.finish_fit(training)
    for name in ("data_mark_", "reference_"):
        model.__dict__.pop(name, None)
    if "degenerate" in model.fitted_results():
        model.keep_results({"degenerate": ""})
    unfitted = {"objective": np.nan, "n_iter": 0, "converged": False, "n_samples_seen": 0.0, "n_failed": 0}
    model.keep_results(unfitted | {"labels": model.labels_[:0], "history": history_table([(0, 0.0, np.nan)])})
    return model


def _in_one_order(parameters: dict[str, Data]) -> dict[str, Data]:
    """Tables that label the components as the weights do are put in the weights' order, and numbered."""
    if not isinstance(weights := parameters.get("weights"), pd.Series | Mapping):
        return parameters
    labels, ordered = (weights := pd.Series(weights)).index, dict[str, Data]()
    for name, value in (parameters | {"weights": weights}).items():
        value, axis = (stated.as_profiles(value), 1) if name == "profiles" else (value, 0)
        if isinstance(value, pd.Series | pd.DataFrame) and set(value.axes[axis]) == set(labels):
            value = value.reindex(labels, axis=axis).set_axis(range(len(labels)), axis=axis)
        ordered[name] = value
    return ordered


def _stand_ins(model: AnyEstimator, parameters: Mapping[str, Data]) -> Data:
    if "coefficients" in parameters and model.get_params()["covariates"] is not None:
        raise ValueError("A model with covariates needs some rows of data as `like`, to show their levels.")
    n_rows = MADE_UP_ROWS + 10 * model.n_components
    if model.input_rules.kind != "mixed":
        return made_up.rows_for(parameters, model.input_rules.kind, n_rows)
    profiles = stated.as_profiles(parameters.get("profiles"))
    model.set_params(families=made_up.families_of(profiles, model.families))
    return made_up.table_for(profiles, model.families, max(n_rows, 3 * len(profiles)))


def _whole(estimator: AnyEstimator, parameters: Mapping[str, Data], rows: Rows) -> Arrays:
    """All the results, from the parameters that the user gave."""
    forms, model, tensor = estimator.parameter_forms(rows), _model_of(estimator), estimator.tensor_maker
    if (covariates := estimator.covariate_part) is not None:  # the weights follow from the coefficients
        terms = ["intercept", *covariates.terms]
        forms["coefficients"] = Form((model.n_components, len(terms)), constraints.real, terms)
        parameters = {**parameters, "weights": np.full(model.n_components, 1 / model.n_components)}
    values = _read(estimator, parameters, forms)
    for name in forms:
        if name not in values or np.isnan(values[name]).any():
            raise ValueError(f"from_parameters needs every number of {_shown(estimator, name)}.")
    found = model.from_results(lambda name: tensor(values[name]))
    if isinstance(model.mixing, GatedMixing) and isinstance(found, GatedParameters):
        found = model.mixing.averaged(found)
    if "covariances" in values:
        _require_one_family(model, rows, found, values)
    return to_arrays(model.results(found))


def _read(estimator: AnyEstimator, given: Mapping[str, Data], forms: Mapping[str, Form]) -> Arrays:
    names, values = {_shown(estimator, name): name for name in forms}, {}
    for key, value in given.items():
        if (name := names.get(str(key).removesuffix("_"))) is None:
            raise ValueError(
                f"{type(estimator).__name__} cannot be given {key!r}; it takes {listing(list(names), 12)}."
            )
        if _shown(estimator, name) == "profiles" != name:
            values[name] = stated.read_profiles(value, estimator.schema_, *forms[name].shape)
        else:
            values[name] = stated.read(name, value, forms[name], estimator.tensor_maker(0))
    return values


def _shown(estimator: AnyEstimator, name: str) -> str:
    return "profiles" if name == "parameters" and estimator.input_rules.kind == "mixed" else name


def _support(estimator: AnyEstimator, name: str, n_axes: int) -> Constraint:
    if name == "covariances":
        matrices = n_axes == 3 or estimator.get_params().get("covariance_type") == "tied"
        return constraints.positive_definite if matrices else constraints.positive
    means = {"binary": constraints.unit_interval, "counts": constraints.nonnegative}
    supports = {
        "weights": constraints.simplex,
        "components": constraints.simplex,
        "means": means.get(estimator.input_rules.kind, constraints.real),
        "noise_variances": constraints.positive,
        "rates": constraints.positive,
    }
    return supports.get(name, constraints.real)


def _model_of(estimator: AnyEstimator) -> MixtureModel:
    model = estimator.model_
    assert isinstance(model, MixtureModel)
    return model


def _trial(model: MixtureModel, rows: Rows) -> MixtureParameters:
    some, generator = rows.split(TRIAL_ROWS)[0], torch.Generator()
    even = some.weights.new_full((len(some), model.n_components), 1 / model.n_components)
    return model.initialise(some, even, generator)


def _require_one_family(
    model: MixtureModel, rows: Rows, parameters: MixtureParameters, values: Arrays
) -> None:
    """The covariances must come back from the program's sites as they went in."""
    back = model.from_sites(model.point_guide(rows, parameters).values())
    own, again = (to_numpy(model.results(each)["covariances"]) for each in (parameters, back))
    gap = max(np.nanmax(np.abs(again - other)) for other in (own, values["covariances"]))
    if gap > 1e-3 * np.nanmax(np.abs(values["covariances"])):
        raise ValueError(
            "The covariances do not have the form that the model gives them, such as being diagonal or "
            "the same for every component; see covariance_type."
        )
