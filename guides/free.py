"""Any Pyro guide at all, for a density that is known by its log joint and a chart for each site.

Pyro's autoguides find their coordinates from each site's support. Here the support is the site's chart, so
they start at a mode and take steps of a sensible size, while a guide that is written by hand sees the sites'
own values.
"""

import inspect
import re
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import contextmanager, suppress
from copy import deepcopy
from typing import ClassVar

import pyro
import torch
from pyro import poutine
from pyro.distributions import Delta, TorchDistribution, constraints
from pyro.infer.autoguide import AutoGuide, AutoLaplaceApproximation, AutoRegressiveMessenger
from pyro.poutine.messenger import Messenger
from pyro.poutine.runtime import Message
from torch import Size, Tensor
from torch.distributions import Transform, biject_to, transform_to
from torch.distributions.constraints import Constraint

from guides import handlers
from guides.charts import Chart
from guides.point import Guide, PointGuide, Sites

GuideMaker = Callable[..., object]  # from a program to its guide; or the guide itself, which takes nothing

LOG_JOINT = "log_joint"
ROUGH_DRAWS = 10  # whose mean stands for a guide while it is being fitted


class _Range(Constraint):
    """The values that a chart reaches."""

    def __init__(self, chart: Chart) -> None:
        self.chart, self.start = chart, chart(chart.origin)
        self.event_dim = self.start.dim()

    def check(self, value: Tensor) -> Tensor:
        return value.isfinite().reshape(*value.shape[: value.dim() - self.event_dim], -1).all(-1)


class _Along(Transform):
    """A chart, as torch's kind of bijection."""

    bijective = True

    def __init__(self, reached: _Range, cache_size: int = 0) -> None:
        super().__init__(cache_size)
        self.reached, self.chart, self.origin = reached, reached.chart, reached.chart.origin
        self.domain, self.codomain = constraints.independent(constraints.real, self.origin.dim()), reached

    def with_cache(self, cache_size: int = 1) -> "_Along":
        return _Along(self.reached, cache_size)

    def _call(self, x: Tensor) -> Tensor:
        return _for_each(self.chart, x, self.origin)

    def _inverse(self, y: Tensor) -> Tensor:
        return _for_each(self.chart.inverse, y, self.reached.start)

    def log_abs_det_jacobian(self, x: Tensor, y: Tensor) -> Tensor:
        return _for_each(self.chart.log_volume, x, self.origin)

    def forward_shape(self, shape: Size) -> Size:
        return Size((*shape[: len(shape) - self.origin.dim()], *self.reached.start.shape))

    def inverse_shape(self, shape: Size) -> Size:
        return Size((*shape[: len(shape) - self.reached.event_dim], *self.origin.shape))


for _registry in (biject_to, transform_to):
    _registry.register(_Range, _Along)


def _for_each(function: Callable[[Tensor], Tensor], values: Tensor, one: Tensor) -> Tensor:
    """A chart takes one value, like `one`, at a time."""
    if values.dim() == one.dim():
        return function(values.to(one))
    return torch.stack([_for_each(function, each, one) for each in values])


class _Start(TorchDistribution):
    """It adds nothing to the density, and its only draw is the chart's start."""

    arg_constraints: ClassVar[dict[str, Constraint]] = {}

    def __init__(self, reached: _Range) -> None:
        self.reached = reached
        super().__init__(Size(), reached.start.shape, validate_args=False)

    @property
    def support(self) -> Constraint:
        return self.reached

    @property
    def mean(self) -> Tensor:
        return self.reached.start

    def sample(self, sample_shape: Sequence[int] = ()) -> Tensor:
        return self.reached.start.expand(self.shape(Size(sample_shape))).clone()

    def log_prob(self, value: Tensor) -> Tensor:
        return self.reached.start.new_zeros(())


class FreeGuide(Guide):
    """The guide that `make` gives, with point masses on any sites that it leaves out. Its parameters are in a
    store of its own. `completed` turns the sites' values into those that `values` should give."""

    known_by_draws = True

    def __init__(
        self,
        make: GuideMaker,
        charts: Mapping[str, Chart],
        log_joint: Callable[..., Tensor],
        completed: Callable[[Sites], Sites],
    ) -> None:
        super().__init__()
        self.laws = {name: _Start(_Range(chart)) for name, chart in charts.items()}
        self.log_joint, self.completed, self.scoring = log_joint, completed, True
        self.store: dict[str, object] | None = None
        with self._own_store(), poutine.block():
            self.inner = self._made(make)
            with _CopiedStarts(), _explained_dtypes(self._dtype):
                drawn = self._checked(handlers.sites_of(self.inner))
            found = [value for _, value in pyro.get_param_store().named_parameters()]
        self.free = [value for value in found if all(value is not each for each in self.parameters())]
        self.points = PointGuide({name: chart for name, chart in charts.items() if name not in drawn})

    def program(self, rows: Tensor | None = None) -> None:
        """Every latent site, and then all of the density as one factor. A run by itself gives the start."""
        sites = {name: pyro.sample(name, law).to(law.mean) for name, law in self.laws.items()}
        if self.scoring:
            with poutine.block(), pyro.validation_enabled(False):
                value = self.log_joint(sites, rows)
            pyro.factor(LOG_JOINT, value)

    def forward(self, rows: Tensor | None = None) -> None:
        self.points()
        self.scoring = False  # some autoguides run the program, for its sites alone
        try:
            with self._own_store():
                self.inner()
        finally:
            self.scoring = True

    def paces(self) -> list[tuple[list[Tensor], float]]:
        """What is trained, with a factor for its learning rate. The steps of a layer's weights add up over
        its inputs, so a wide one, as in a flow, takes smaller steps."""
        layers = [each for each in self.modules() if isinstance(each, torch.nn.Linear)]
        slower = {id(each.weight): each.in_features**-0.5 for each in layers}
        return [([each], slower.get(id(each), 1.0)) for each in (*self.parameters(), *self.free)]

    def values(self) -> dict[str, Tensor]:
        if isinstance(self.inner, AutoGuide):
            with self._own_store(), suppress(NotImplementedError):
                return self.at({**self.points.values(), **self.inner.median()})
        draws = [handlers.values_of(self) for _ in range(ROUGH_DRAWS)]
        return self.at({name: torch.stack([each[name] for each in draws]).mean(0) for name in self.laws})

    def at(self, drawn: Sites) -> dict[str, Tensor]:
        return dict(self.completed({name: drawn[name].to(law.mean) for name, law in self.laws.items()}))

    def has_spread(self) -> bool:
        return any(not isinstance(site["fn"], Delta) for site in _latent(handlers.sites_of(self)).values())

    def finish(self) -> None:
        """Laplace's approximation is a point while it is fitted, and gets its spread at the end."""
        if isinstance(self.inner, AutoLaplaceApproximation):
            with self._own_store(), torch.enable_grad():
                self.inner = self.inner.laplace_approximation()

    @property
    def _dtype(self) -> torch.dtype:
        return next(iter(self.laws.values())).mean.dtype

    @contextmanager
    def _own_store(self) -> Iterator[None]:
        """New tensors get the model's dtype meanwhile, since the guides' networks would be in float32."""
        usual = torch.get_default_dtype()
        torch.set_default_dtype(self._dtype)
        try:
            with pyro.get_param_store().scope(self.store) as self.store:
                yield
        finally:
            torch.set_default_dtype(usual)

    def _made(self, make: GuideMaker) -> Callable[[], object]:
        """A function that can be called with nothing is itself the guide. A module is copied, so that the
        user's stays as it was."""
        if isinstance(make, torch.nn.Module):
            return deepcopy(make).to(self._dtype)
        if not isinstance(make, type) and _takes_nothing(make):
            return make
        made = make(self.program)
        if isinstance(made, AutoRegressiveMessenger):
            raise ValueError(
                "AutoRegressiveMessenger reshapes each site's prior, and this program holds its priors in "
                "one factor; use AutoNormalMessenger."
            )
        if not callable(made):
            raise ValueError(
                "A guide's function takes either nothing, or the program and then returns the "
                "guide; this one "
                f"returned {made!r}."
            )
        return made

    def _checked(self, sites: Mapping[str, Message]) -> dict[str, Tensor]:
        drawn = {
            name: site["value"]
            for name, site in _latent(sites).items()
            if not site["infer"].get("is_auxiliary")
        }
        shapes = ", ".join(f"{name} {tuple(law.event_shape)}" for name, law in self.laws.items())
        if not drawn:
            raise ValueError(f"The guide draws nothing; the program's sites are {shapes}.")
        for name, value in drawn.items():
            if name not in self.laws:
                raise ValueError(
                    f"The guide has a site {name!r}. The discrete sites are summed out, which "
                    f"leaves {shapes}."
                )
            if value.shape != (shape := self.laws[name].event_shape):
                raise ValueError(
                    f"The site {name!r} has shape {tuple(value.shape)} in the guide, but {tuple(shape)} "
                    "in the program."
                )
            chart = self.laws[name].reached.chart
            if not _reaches(chart, value.detach().to(chart.origin)):
                raise ValueError(
                    f"The guide draws the site {name!r} outside its support; give it a "
                    "distribution on the same "
                    "values as its prior."
                )
        return drawn


class _CopiedStarts(Messenger):
    """Pyro would train the very tensor that a parameter starts from. It has to for a module's."""

    def _pyro_param(self, message: Message) -> None:
        message["args"] = tuple(
            each.detach().clone() if type(each) is Tensor else each for each in message["args"]
        )


@contextmanager
def _explained_dtypes(dtype: torch.dtype) -> Iterator[None]:
    try:
        yield
    except RuntimeError as error:
        if not re.search(r"dtype|Double|Float", str(error)):
            raise
        raise ValueError(
            f"The guide mixes dtypes ({error}). It runs in {dtype}, so convert any tensor or network "
            "that was made "
            f"outside it with .to({dtype}), or fit with another dtype."
        ) from error


def _takes_nothing(function: GuideMaker) -> bool:
    """One that takes any arguments may only pass them on, so it is tried."""
    try:
        signature = inspect.signature(function)
        signature.bind()
        if any(each.kind is each.VAR_POSITIONAL for each in signature.parameters.values()):
            with pyro.get_param_store().scope(), _CopiedStarts(), suppress(RuntimeError):
                function()
    except (TypeError, ValueError):
        return False
    return True


def _latent(sites: Mapping[str, Message]) -> dict[str, Message]:
    return {name: site for name, site in sites.items() if not site["is_observed"]}


def _reaches(chart: Chart, value: Tensor) -> bool:
    try:
        return torch.allclose(
            chart(chart.inverse(value)), value, rtol=1e-3, atol=1e-3 * float(value.abs().max())
        )
    except torch.linalg.LinAlgError:
        return False
