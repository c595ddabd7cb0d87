"""The registry of models, from which the command, saving and the shared tests are driven."""

import pkgutil
import re
import warnings
from functools import cache
from importlib import import_module
from importlib.metadata import entry_points
from typing import TYPE_CHECKING, TypeVar

if TYPE_CHECKING:
    from zoo.estimators.estimator import Estimator

Model = TypeVar("Model", bound="type[Estimator]")

ENTRY_POINTS = "mixture_zoo.models"  # other packages name their estimators, or their modules, under this

_MODELS: dict[str, "type[Estimator]"] = {}


def register(model: Model) -> Model:
    """Class decorator: enter an estimator under its name in kebab case, and under its `aliases`."""
    if not model.__module__.startswith("zoo."):
        _import_own()  # or a clash of names would be blamed on ours
    for name in (name_of(model), *vars(model).get("aliases", ())):
        holder = _MODELS.get(name)
        if holder is not None and holder.__module__ != model.__module__:  # a notebook may run a cell again
            raise ValueError(f"The model name {name!r} is taken by {holder.__module__}.{holder.__name__}.")
        _MODELS[name] = model
    return model


def registered() -> dict[str, "type[Estimator]"]:
    """Every model by its name, without the aliases."""
    _import_models()
    return {name: model for name, model in sorted(_MODELS.items()) if name == name_of(model)}


def find(name: str) -> "type[Estimator]":
    """The model with this name, alias or class name."""
    _import_models()
    if _kebab(name) not in _MODELS:
        raise ValueError(f"Unknown model {name!r}; the models are {', '.join(sorted(_MODELS))}.")
    return _MODELS[_kebab(name)]


def name_of(model: type) -> str:
    return _kebab(model.__name__)


def _kebab(name: str) -> str:
    return re.sub(r"(?<=[a-z0-9])(?=[A-Z])|(?<=[A-Z])(?=[A-Z][a-z])", "-", name).lower()


def _import_own() -> None:
    for module in pkgutil.iter_modules(import_module("zoo.models").__path__):
        import_module(f"zoo.models.{module.name}")


@cache
def _import_models() -> None:
    _import_own()
    for entry in entry_points(group=ENTRY_POINTS):
        try:
            if isinstance(loaded := entry.load(), type):
                register(loaded)
        except Exception as error:  # one broken package must not take the others' models with it
            warnings.warn(f"The models of {entry.value} could not be loaded: {error!r}", stacklevel=3)
