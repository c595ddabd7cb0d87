"""The registry of models, from which the command, saving and the shared tests are driven.

A user's model takes its name even if a shipped model has it, so that a new release cannot break a program.
"""

import pkgutil
import re
import warnings
from functools import cache
from importlib import import_module
from importlib.metadata import entry_points
from typing import Any, TypeVar

Class = TypeVar("Class", bound=type)

ENTRY_POINTS = "mixture_zoo.models"  # other packages name their estimators, or their modules, under this
OWN = "own/"  # in a model file, marks a user's model that has the name of a shipped one

# The release that first shipped these. In an older file, such a name is a user's own model.
SHIPPED_SINCE = dict.fromkeys(["correlated-topic-model", "regression-mixture", "student-t-mixture"], (0, 2))

_SHIPPED: dict[str, type[Any]] = {}
_USERS: dict[str, type[Any]] = {}


def register(model: Class) -> Class:
    """Class decorator: enter an estimator under its name in kebab case, and under its `aliases`."""
    models = _SHIPPED if model.__module__.startswith("zoo.") else _USERS
    for name in (name_of(model), *vars(model).get("aliases", ())):
        holder = models.get(name)
        if holder is not None and holder.__module__ != model.__module__:  # a notebook may run a cell again
            raise ValueError(f"The model name {name!r} is taken by {holder.__module__}.{holder.__name__}.")
        models[name] = model
    return model


def registered() -> dict[str, type[Any]]:
    """Every model by its name, without the aliases."""
    _import_models()
    return {name: model for name, model in sorted((_SHIPPED | _USERS).items()) if name == name_of(model)}


def find(name: str) -> type[Any]:
    """The model with this name, alias or class name."""
    _import_models()
    models = _SHIPPED | _USERS
    if _kebab(name) not in models:
        raise ValueError(f"Unknown model {name!r}; the models are {', '.join(sorted(models))}.")
    return models[_kebab(name)]


def saved_name(model: type) -> str:
    """What a model file calls this class."""
    _import_models()
    if _SHIPPED.get(name := name_of(model)) is model:
        return name
    if _USERS.get(name) is not model:
        raise ValueError(f"{model.__name__} could not be loaded again; decorate it with zoo.register.")
    return OWN + name if name in _SHIPPED else name


def find_saved(name: str, version: str) -> type[Any]:
    """The class that `saved_name` gave this name, in that version of the package."""
    _import_models()
    if name in SHIPPED_SINCE and tuple(map(int, version.split(".")[:2])) < SHIPPED_SINCE[name]:
        name = OWN + name
    if not name.startswith(OWN):
        return _SHIPPED.get(name) or find(name)
    if name.removeprefix(OWN) not in _USERS:
        raise ValueError(
            f"it holds a user's own {name.removeprefix(OWN)}; import the module that registers it"
        )
    return _USERS[name.removeprefix(OWN)]


def name_of(model: type) -> str:
    return _kebab(model.__name__)


def _kebab(name: str) -> str:
    return re.sub(r"(?<=[a-z0-9])(?=[A-Z])|(?<=[A-Z])(?=[A-Z][a-z])", "-", name).lower()


@cache
def _import_models() -> None:
    for module in pkgutil.iter_modules(import_module("zoo.models").__path__):
        import_module(f"zoo.models.{module.name}")
    for entry in entry_points(group=ENTRY_POINTS):
        try:
            if isinstance(loaded := entry.load(), type):
                register(loaded)
        except Exception as error:  # one broken package must not take the others' models with it
            warnings.warn(f"The models of {entry.value} could not be loaded: {error!r}", stacklevel=3)
