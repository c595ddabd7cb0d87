"""Known parameters for a model that is declared by its program: its `example`, or a draw from its prior."""

import warnings
from collections.abc import Mapping
from dataclasses import fields

import numpy as np
import torch
from numpy.typing import ArrayLike
from torch.distributions import transform_to

from inference.tensors import seeded
from zoo.data.tables.conversion import to_arrays
from zoo.data.tables.encoding import Encoding
from zoo.estimators.declared import STATISTICS, Example
from zoo.estimators.program_membership import ProgramMembership, ProgramTopicModel
from zoo.estimators.program_mixture import ProgramMixture
from zoo.estimators.settings import Settings
from zoo.fitting.model import AnyModel

Declared = ProgramMixture | ProgramMembership

WEIGHTS = (0.45, 0.3, 0.25)
LENGTH = 60  # of a document
WIDTHS = (4, 3, 2, 1, *range(5, 13))  # the numbers of columns that are tried, until the program takes one
VOCABULARY = 15
LARGEST = 1e4  # a draw from the prior that makes larger numbers than this is tamed


def known_model(like: Declared) -> tuple[Declared, Example]:
    """A fitted model of the same class, method and own arguments."""
    if (example := like.example) is not None:
        return _holding(_blank(like, example), example.values), example
    failures = []
    for n_columns in (VOCABULARY,) if isinstance(like, ProgramTopicModel) else WIDTHS:
        example = Example(n_columns, {"weights": WEIGHTS}, {})
        try:
            return _from_prior(_blank(like, example)), example
        except ValueError as error:
            failures.append(error)
    raise ValueError(
        f"{type(like).__name__} needs an `example`, since none could be made from it: {failures[0]}"
    )


def given_rows(truth: Declared, n_rows: int, random_state: int) -> dict[str, np.ndarray]:
    """For `sample`: standard normal values for any columns that the program conditions on."""
    if not (given := truth.layout_["given"]):
        return {}
    return {"given": np.random.default_rng([1, random_state]).normal(size=(n_rows, len(given)))}


def _blank(like: Declared, example: Example) -> Declared:
    shared = {field.name for field in fields(Settings)} | {"use_labels", "vectorizer"}
    if isinstance(like, ProgramMixture):  # those that are about the user's own columns and components
        shared |= like.shared_arguments()
    own = {name: value for name, value in like.get_params(deep=False).items() if name not in shared}
    sizes = [
        len(np.asarray(example.values[name])) for name in ("weights", "components") if name in example.values
    ]
    truth = type(like)(sizes[0] if sizes else like.n_components, method=like.method)
    truth.set_params(**own | dict(example.settings))
    counts, ones = isinstance(like, ProgramTopicModel), np.ones(example.n_columns)
    rng, shape = np.random.default_rng(0), (100, example.n_columns)
    rows = rng.poisson(4, shape).astype(float) if counts else rng.random(shape)
    statistics = ones * counts * LENGTH / example.n_columns, ones, 0 * ones, ones * (LENGTH if counts else 1)
    truth.keep_results(dict(zip(STATISTICS, statistics, strict=True)))
    truth.encoding_ = Encoding(like.input_rules.kind, example.n_columns)
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", UserWarning)
        truth.keep_results(truth.read_program(rows, checked=False))
    truth.__dict__.pop("reference_", None)
    return truth


def _holding(truth: Declared, values: Mapping[str, ArrayLike]) -> Declared:
    even = np.full(truth.n_components, 1 / truth.n_components)
    truth = truth.with_results(
        {"weights": even} | {name: np.asarray(value) for name, value in values.items()}
    )
    if isinstance(truth, ProgramMembership):
        with seeded(torch.Generator()):
            truth = truth.with_results(to_arrays(truth.model_.untrained(values)) | truth.fitted_results())
    for name in truth.layout_["shapes"].keys() - {*values, *truth.layout_["derived"]}:
        raise ValueError(f"The example of {type(truth).__name__} has no value for the site {name!r}.")
    model: AnyModel = truth.model_
    return truth.with_results(to_arrays(model.results(truth.fitted_parameters())))


def _from_prior(truth: Declared) -> Declared:
    """A vague prior can give wild numbers, so the draw is shrunk until its rows are tame."""
    program = truth.model_.program if isinstance(truth, ProgramMixture) else truth.model_.blend.program
    drawn = program.parameter_sites()
    for share in (1, 1 / 3, 1 / 10, 1 / 100, 1 / 10_000):
        values = {}
        for name, support in program.supports.items():
            transform = transform_to(support)
            values[name] = transform(share * transform.inv(drawn[name]["value"]))
        weights = {"weights": WEIGHTS} if isinstance(truth, ProgramMixture) else {}
        fit = _holding(truth, to_arrays(values) | weights)
        try:
            rows = fit.sample(200, random_state=0, **given_rows(fit, 200, 0))[0]
        except RuntimeError:
            continue
        if abs(rows).max() < LARGEST:
            return fit
    raise ValueError("its prior gives no rows of a moderate size")
