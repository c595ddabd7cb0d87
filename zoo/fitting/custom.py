"""What `method` may be besides a name: SVI or NUTS with options, or a sampler that is written as a
function."""

import inspect
from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace
from functools import partial
from typing import NoReturn, TypeAlias, cast

import pyro.infer
import torch
from pyro.infer import autoguide
from pyro.infer.autoguide import AutoGuide
from pyro.optim import PyroOptim

from guides.charts import Chart, Stretched
from guides.free import FreeGuide, GuideMaker
from inference.loop import Driver
from inference.optimisers import OptimiserMaker
from inference.sampler import Sampler, SamplerFunction
from inference.svi import Svi, plain_elbo
from inference.tensors import seeded
from zoo.basics.arguments import require_integer
from zoo.fitting import methods
from zoo.fitting.methods import Method, nuts_driver, starting_target, svi_driver
from zoo.fitting.model import Model, P, R
from zoo.fitting.plan import Plan

FUNCTION_ITERATIONS = 4000
GUIDE_RATE, GUIDE_STEPS = 0.02, 50  # Adam's first learning rate, and the steps in an iteration
PYROS = "pyro.infer.autoguide."
OUR_ARGUMENTS = {"num_samples": "max_iter", "warmup_steps": "burn_in", "num_chains": "n_init"}


@dataclass(frozen=True, repr=False)
class Unsaved:
    """Stands for code of a user's that a model file could not hold."""

    name: str

    def __call__(self, *_: object) -> NoReturn:
        raise ValueError(
            f"A model file holds no code, so {self.name} was not saved with this model. It can "
            "predict, but to "
            "fit it again, set its method."
        )

    def __repr__(self) -> str:
        return self.name


@dataclass(frozen=True, repr=False)
class SVI:
    """Stochastic variational inference with a guide or an optimiser of your choice, for `method=`.

    Parameters
    ----------
    guide : an autoguide class, a function from the program to a guide, or a guide that takes no arguments
        The program has proper priors, and its discrete sites are summed out. Any site that the guide leaves
        out gets a point mass. With None it is the guide of `method="svi"`, for the kernel's own objective.
    optimizer : one of Pyro's, or a function from a list of parameters to one of torch's
        By default it is Adam. Its learning rate is cut whenever the ELBO stops rising.
    n_particles : int
        How many draws from the guide each step averages.
    """

    guide: GuideMaker | None = None
    optimizer: PyroOptim | OptimiserMaker | None = None
    n_particles: int = 1

    def __post_init__(self) -> None:
        require_integer("n_particles", self.n_particles)
        if isinstance(self.guide, AutoGuide):
            raise ValueError(
                f"guide must be the class {type(self.guide).__name__}, or a function that makes one from the "
                "program, since each fit needs a new guide."
            )
        if self.guide is not None and not callable(self.guide):
            raise ValueError(f"guide must be an autoguide class or a function, not {self.guide!r}.")
        if self.optimizer is not None and not callable(self.optimizer):
            raise ValueError(
                "optimizer must be one of Pyro's, such as pyro.optim.Adam({'lr': 0.01}), or a function from "
                f"parameters to one of torch's, not {self.optimizer!r}."
            )

    def __repr__(self) -> str:
        given = [] if self.guide is None else [name_of_code(self.guide)]
        given += [] if self.optimizer is None else [f"optimizer={name_of_code(self.optimizer)}"]
        given += [f"n_particles={self.n_particles}"] * (self.n_particles != 1)
        return f"SVI({', '.join(given)})"


class NUTS:
    """The No-U-Turn sampler with options of your choice, for `method=`.

    Parameters
    ----------
    options : those of `pyro.infer.NUTS`
        Among them are `target_accept_prob`, `full_mass` and `max_tree_depth`, which is 7 unless it is given.
        The estimator's `max_iter`, `burn_in` and `n_init` set the draws, the warm-up and the chains.
    """

    def __init__(self, **options: object) -> None:
        ours = ("model", "potential_fn", "transforms", "init_strategy", "max_plate_nesting")
        known = [name for name in inspect.signature(pyro.infer.NUTS).parameters if name not in ours]
        for name in options:
            if name in OUR_ARGUMENTS:
                raise ValueError(f"In place of {name}, give the estimator {OUR_ARGUMENTS[name]}.")
            if name not in known:
                raise ValueError(f"NUTS has no option {name!r}; it has {', '.join(known)}.")
        require_integer("max_tree_depth", options.get("max_tree_depth", 1))
        self.options = options

    def __eq__(self, other: object) -> bool:
        return isinstance(other, NUTS) and other.options == self.options

    def __hash__(self) -> int:
        return hash(tuple(sorted(self.options)))

    def __repr__(self) -> str:
        return f"NUTS({', '.join(f'{name}={value!r}' for name, value in self.options.items())})"


MethodChoice: TypeAlias = str | SVI | NUTS | SamplerFunction


def name_of_code(code: object) -> str:
    """A short name for a method, a guide or an optimiser, which is the same in every process."""
    match code:
        case str() | SVI() | NUTS() | Unsaved():
            return str(code)
        case partial():
            return name_of_code(code.func)
        case PyroOptim():
            return name_of_code(code.pt_optim_constructor)
    return str(getattr(code, "__name__", type(code).__name__)).strip("<>")


def seen_as(choice: MethodChoice) -> str:
    """The named method whose view of the model this one takes. That of "nuts" is the whole posterior."""
    if isinstance(choice, str):
        return choice
    return "svi" if isinstance(choice, SVI) and choice.guide is None else "nuts"


def code_in(choice: MethodChoice) -> list[Callable[..., object]]:
    """The user's own functions and objects."""
    parts = [choice.guide, choice.optimizer] if isinstance(choice, SVI) else [choice]
    return [part for part in parts if callable(part)]


def without_code(choice: MethodChoice) -> MethodChoice:
    """For a model file, in which a name stands for each function or object."""

    def named(code: object) -> Unsaved | None:
        ours = isinstance(code, type) and getattr(autoguide, code.__name__, None) is code
        return None if code is None else Unsaved(PYROS * ours + name_of_code(code))

    if isinstance(choice, SVI):
        return replace(choice, guide=named(choice.guide), optimizer=named(choice.optimizer))
    return Unsaved(name_of_code(choice)) if callable(choice) else choice


def with_pyros_guide(saved: SVI) -> SVI:
    """Pyro's autoguides are the only code that a file may name."""
    guides = {PYROS + name: kind for name, kind in vars(autoguide).items() if name.startswith("Auto")}
    return replace(saved, guide=guides.get(repr(saved.guide), saved.guide))


def check_choice(choice: object) -> None:
    """For anything but a name."""
    if choice is SVI or choice is NUTS:
        raise ValueError(f"method must be zoo.{choice.__name__}(), and not the class itself.")
    if isinstance(choice, type) and issubclass(choice, AutoGuide):
        raise ValueError(f"{choice.__name__} is a guide; the method is zoo.SVI(guide={choice.__name__}).")
    if not isinstance(choice, SVI | NUTS):
        try:
            inspect.signature(choice).bind("target", "generator")  # type: ignore[arg-type]
        except TypeError:
            raise ValueError(
                "method must be a name, zoo.SVI(...), zoo.NUTS(...), or a function(target, generator) that "
                f"yields draws, not {choice!r}."
            ) from None
    for code in code_in(choice):  # type: ignore[arg-type]
        if isinstance(code, Unsaved):
            code()


def resolved(choice: MethodChoice, named: Mapping[str, Method]) -> Method:
    match choice:
        case str():
            return named[choice]
        case NUTS():
            return replace(methods.NUTS, driver=partial(nuts_driver, options=choice.options))
        case SVI(guide=None):
            return replace(named["svi"], driver=partial(_tuned, choice, named["svi"].driver))
        case SVI() if choice.guide is not None:
            return replace(methods.SVI, driver=partial(_tuned, choice, partial(_guide_driver, choice.guide)))
    assert not isinstance(choice, SVI)
    return Method("sampler", partial(_function_driver, choice), max_iter=FUNCTION_ITERATIONS)


def _tuned(choice: SVI, driver: Callable[..., Driver], model: Model[R, P], rows: R, plan: Plan) -> Svi:
    usual = driver(model, rows, plan)
    assert isinstance(usual, Svi)
    return replace(usual, optimiser=choice.optimizer, n_particles=choice.n_particles)


def _guide_driver(make: GuideMaker, model: Model[R, P], rows: R, plan: Plan) -> Svi[P, FreeGuide]:
    if plan.batch_size and model.has_row_sites:
        raise ValueError(
            "batch_size does not go with a guide of your own here, since the guide has sites for every row."
        )

    def initial(generator: torch.Generator) -> FreeGuide:
        target = starting_target(model, rows, plan, generator, plain=True)
        density, steps = target.density, target.split(target.steps)
        charts = {name: Stretched(steps[name], cast(Chart, chart)) for name, chart in density.charts.items()}
        with seeded(generator):
            return FreeGuide(make, charts, density.log_joint, density.completed)

    usual = svi_driver(model, rows, plan)
    return Svi(
        lambda _, guide: guide.program,
        initial,
        lambda guide: model.from_sites(guide.values()),
        len(rows),
        None if model.has_row_sites else usual.batch_size,
        usual.tolerance,
        GUIDE_RATE,
        FreeGuide.paces,
        estimate=plain_elbo,
        least_steps=GUIDE_STEPS,
    )


def _function_driver(function: SamplerFunction, model: Model[R, P], rows: R, plan: Plan) -> Sampler[P]:
    return Sampler(function, partial(starting_target, model, rows, plan), model.from_sites)
