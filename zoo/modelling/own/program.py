"""A user's program, with what has been read off it, and the ways in which it is run.

It is always run twice. The first run stops at the plate "rows" and gives the parameters. It sees the training
rows or a stand-in for them, so that a prior such as `x.std(0)` does not change from one chunk to the next.
The second run is given those parameters and the rows at hand.
"""

from collections.abc import Callable, Collection, Mapping
from contextlib import ExitStack, nullcontext, suppress
from dataclasses import dataclass, field
from functools import cached_property

import torch
from pyro import poutine
from pyro.poutine.runtime import Message, NonlocalExit
from pyro.poutine.util import site_is_subsample
from torch import Tensor
from torch.distributions import transform_to
from torch.distributions.constraints import Constraint

from guides import handlers
from guides.own.handlers import Gaps, Given, Hidden, WholeParameters, in_rows
from guides.point import Sites
from inference.tensors import normal, seeded
from inference.turns import unchecked
from zoo.modelling.own.trial import unseen

PRIOR_DRAWS = 15
MANY_NUMBERS = 5000
SPARE_ROWS = 8  # a stand-in has this many more rows than columns, so that its covariance has an inverse
WIDE = 64  # unless it has more columns than this


@dataclass(frozen=True)
class Layout:
    """The sites of a program. It holds plain values, so that it can be saved."""

    shapes: dict[str, list[int]] = field(default_factory=dict)  # of the sites outside the plate
    derived: list[str] = field(default_factory=list)  # those of them from `pyro.deterministic`
    masked: list[str] = field(default_factory=list)  # those whose priors the program leaves out
    # The columns that each observed site has; none if it observes something that was worked out from them.
    observed: dict[str, list[int]] = field(default_factory=lambda: {"x": []})
    discrete: list[int] = field(default_factory=list)  # the columns whose scores are probabilities
    given: list[int] = field(default_factory=list)  # the columns that it conditions on
    conditional: bool = False  # does it observe fewer columns than it gets?
    no_gaps: str = "the model was saved without a record of its sites"  # why no cell may be missing, if so
    entangled: bool = False  # does an observation's distribution depend on a column that is observed?
    unbounded: bool = False  # is every number, or for a topic model every count, in the support?
    late: bool = False  # has it a factor or a derived site after the plate?
    reads_rows: bool = False  # do the priors depend on the rows?
    # For a finite mixture:
    # What the weights' prior adds to each component's count; None if it is no Dirichlet that can be put so.
    extra_counts: list[float] | None = field(default_factory=list)
    # For mixed membership:
    latents: list[str] = field(default_factory=list)  # the sites that are drawn for each row
    factored: bool = False  # is "x" made of `Words`, so that no dense rows are needed?
    guided: list[str] = field(default_factory=list)  # the sites that the user's guide draws
    by_row: list[str] = field(default_factory=list)  # the guide's parameters that each row has for itself
    learnt: list[str] = field(default_factory=list)  # the other parameters, and the networks' numbers


@dataclass(frozen=True)
class Columns:
    """What is kept of the training rows."""

    means: Tensor
    scales: Tensor
    lows: Tensor
    highs: Tensor

    @cached_property
    def stand_in(self) -> Tensor:
        """Made-up rows with the same extremes, and about the same centre and spread, for a run of the program
        that scores none."""
        n_columns = len(self.means)
        shape = SPARE_ROWS + n_columns * (n_columns <= WIDE), n_columns
        rows = self.means + self.scales * normal(shape, self.means, torch.Generator())
        rows[-2], rows[-1] = self.lows, self.highs
        return rows.clamp(self.lows, self.highs)

    def filled(self, x: Tensor) -> Tensor:
        return torch.where(x.isnan(), self.means, x)


@dataclass(frozen=True)
class OwnProgram:
    function: Callable[[Tensor], object]
    layout: Layout
    columns: Columns
    flat: Collection[str] = ()  # the sites whose priors are left out
    proper: bool = False  # or else none is, even if the program masks it
    reference: Tensor | None = None  # the rows that the priors read, if they read any

    def __call__(self, x: Tensor) -> None:
        self.observe(x, self.draw_parameters())

    def draw_parameters(self) -> dict[str, Tensor]:
        """The first run."""
        return handlers.values_of(self._until_rows)

    def observe(self, x: Tensor, values: Sites, *, complete: bool = False) -> None:
        """The second run. Sites in the plate that have one of the `values` are hidden too."""
        missing = None if complete or not (nan := x.isnan()).any() else nan
        gaps = nullcontext() if missing is None else Gaps(missing, self.layout.observed)
        with unchecked(), gaps, Given(values):  # the priors, which go unused, may be NaN
            self.function(x if missing is None else self.columns.filled(x))

    def padded(self, x: Tensor) -> Tensor:
        """With enough rows after them for the priors to be worked out."""
        too_few = self.layout.reads_rows and len(x) < len(self.columns.stand_in)
        return torch.cat([x, self.columns.stand_in]) if too_few else x

    def parameter_sites(
        self, generator: torch.Generator | None = None, given: Sites | None = None
    ) -> dict[str, Message]:
        """Pyro's record of the sites outside the plate, at these values or at a draw from the prior."""
        with seeded(generator or torch.Generator()), unseen():
            return handlers.sites_of(poutine.condition(self._until_rows, self._drawn(given or {})))

    @cached_property
    def supports(self) -> dict[str, Constraint]:
        sites = self.parameter_sites().items()
        return {name: site["fn"].support for name, site in sites if not site["is_observed"]}

    def log_prior(self, values: Sites) -> Tensor:
        with unchecked(), unseen():
            sites = handlers.sites_of(poutine.condition(self._until_rows, self._drawn(values)))
            return sum(
                (handlers.log_prob(site).sum() for site in sites.values()), self.columns.means.new_zeros(())
            )

    def with_derived(self, values: Sites) -> dict[str, Tensor]:
        if all(name in values for name in self.layout.derived):
            return dict(values)
        with unchecked():
            sites = self.parameter_sites(given=values)
        return {**values, **{name: sites[name]["value"] for name in self.layout.derived}}

    def middle(self, generator: torch.Generator) -> dict[str, Tensor]:
        """A start for a search: the median of some draws from the prior, or for a large program nearly its
        mean."""
        draws, middle = [self.parameter_sites(generator)], {}
        if sum(site["value"].numel() for site in draws[0].values()) < MANY_NUMBERS:
            draws += [self.parameter_sites(generator) for _ in range(PRIOR_DRAWS - 1)]
        for name, site in draws[0].items():
            if site["is_observed"]:
                continue
            transform = transform_to(site["fn"].support)
            free = torch.stack([transform.inv(draw[name]["value"]) for draw in draws]).median(0)[0]
            with suppress(NotImplementedError):
                if len(draws) == 1 and (mean := transform.inv(site["fn"].mean)).isfinite().all():
                    free = mean.lerp(free, 0.1)
            middle[name] = transform(free).to(self.columns.means)
        return middle

    def require_shapes(self, values: Mapping[str, Tensor], names: Collection[str], source: str) -> None:
        for name in names:
            if name not in values:
                raise ValueError(f"{source} has no value for the site {name!r}; it has {', '.join(values)}.")
            if (found := list(values[name].shape)) != self.layout.shapes.get(name, found):
                shape = tuple(self.layout.shapes[name])
                raise ValueError(
                    f"{source} has shape {tuple(found)} for the site {name!r}, which is {shape}."
                )

    def _drawn(self, values: Sites) -> dict[str, Tensor]:
        return {name: value for name, value in values.items() if name not in self.layout.derived}

    def _until_rows(self) -> None:
        x = self.columns.stand_in if self.reference is None else self.reference
        with ExitStack() as stack:
            if self.layout.late:
                stack.enter_context(Hidden(in_rows))
                stack.enter_context(poutine.condition(data={"z": x.new_zeros(len(x), dtype=torch.int64)}))
            else:
                stack.enter_context(suppress(NonlocalExit))
                stack.enter_context(poutine.escape(escape_fn=lambda site: "rows" in handlers.plates_of(site)))
                stack.enter_context(Hidden(site_is_subsample))
            with WholeParameters(self.layout.shapes, self.flat, self.proper):
                self.function(x)
