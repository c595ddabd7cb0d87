"""Read a user's program by running it on a few rows: which sites it has, and what it does with each column.

A mistake gets a message that names the site and the mend.
"""

import warnings
from collections.abc import Callable, Collection, Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import pyro.distributions as dist
import torch
from pyro.distributions import constraints
from torch import Tensor
from torch.distributions.constraints import Constraint

from guides.distributions import Multinomial
from guides.handlers import plates_of
from guides.own.handlers import cells_of, in_rows, is_derived, is_factor, is_left_out
from guides.point import Sites
from zoo.modelling.own.program import Columns, Layout, OwnProgram
from zoo.modelling.own.search import of_cells
from zoo.modelling.own.trial import PLATE, TO_EVENT, Trial

FEWEST_CHECKED, MOST_CHECKED = 256, 2**22  # rows at a time; and numbers, if each row has a matrix
SUPPORTS = {
    constraints.nonnegative_integer: "the whole numbers from 0",
    constraints.boolean: "0 and 1",
    constraints.positive: "the positive numbers",
    constraints.nonnegative: "the numbers from 0",
}
MOST_TRIED = 20  # of the columns that are not observed, to see whether they are used


@dataclass(frozen=True)
class Reading:
    function: Callable[[Tensor], object]
    x: Tensor  # rows without gaps, whose number is that of no other axis
    columns: Columns
    names: Sequence[str]  # of the columns
    ignored: int | None = None  # a column that the program need not use

    @cached_property
    def first(self) -> Trial:
        return Trial(self.function, self.x)

    @cached_property
    def values(self) -> dict[str, Tensor]:
        """Tame values for every site that is drawn."""
        middle = OwnProgram(self.function, Layout(), self.columns, reference=self.x).middle(torch.Generator())
        rows = Trial(self.function, self.x, middle).in_rows(observed=False)
        return middle | {name: site["value"] for name, site in rows.items()}

    @cached_property
    def usual(self) -> Trial:
        return Trial(self.function, self.x, self.values)

    def check_plates(self, in_plate: Collection[str]) -> None:
        """`in_plate` are the sites that this kind of program must have there."""
        sites = self.first.sites
        for name, site in self.first.outside().items():
            data = (
                site["is_observed"] and not is_derived(site) and site["value"].shape[:1] == self.x.shape[:1]
            )
            if name in in_plate or data:
                other = "".join(f" It is in a plate named {each!r}." for each in plates_of(site)[:1])
                raise ValueError(
                    f'The site {name!r} is outside the plate "rows"; put it under {PLATE}.{other}'
                )
            if not site["is_observed"] and site["fn"].support.is_discrete:
                raise ValueError(
                    f"The site {name!r} is discrete, and only continuous parameters can be "
                    "fitted; sum it out, "
                    "or make it an argument of the estimator."
                )
        for name in (
            name for name in self.first.late if "z" not in in_plate or not sites[name]["is_observed"]
        ):
            raise ValueError(f'The site {name!r} comes after the plate "rows"; move it before the plate.')
        if not self.first.in_rows(observed=True):
            mend = (
                'give the site "x" the argument obs=x'
                if "x" in sites
                else f'observe a site "x" under {PLATE}'
            )
            raise ValueError(f"The program observes nothing; {mend}.")

    def layout(self, flat: Collection[str]) -> Layout:
        outside = self.usual.outside()
        drawn = [name for name, site in outside.items() if not site["is_observed"]]
        for name in set(flat) - set(drawn):
            raise ValueError(
                f"flat_priors names {name!r}, but the program's parameters are {', '.join(drawn)}."
            )
        for name in self.usual.in_rows(observed=True) | self.usual.in_rows(observed=False):
            self.require_shape(name, self.usual.log_prob(name), (len(self.x),))
        derived = [name for name, site in outside.items() if is_derived(site)]
        observed = self._observed_columns()
        modelled = {column for columns in observed.values() for column in columns}
        layout = Layout(
            {name: list(outside[name]["value"].shape) for name in drawn + derived},
            derived,
            [name for name in drawn if is_left_out(outside[name])],
            observed,
            [c for name, columns in observed.items() for c in columns if self.support(name).is_discrete],
            [c for c in range(self.x.shape[1]) if c not in modelled] if all(observed.values()) else [],
            sum(self.usual.sites[name]["value"].numel() for name in observed) < self.x.numel(),
            unbounded=all(of_cells(self.support(name)) is constraints.real for name in observed),
            late=bool(self.first.late),
            reads_rows=self._priors_read_rows(),
        )
        self._require_rows_apart(layout)
        self._warn_of_unused(drawn, layout.given)
        layout = replace(layout, entangled=self._entangled(layout))
        return replace(layout, no_gaps=self._why_no_gaps(layout))

    def support(self, name: str) -> Constraint:
        return self.usual.sites[name]["fn"].support

    def require_shape(self, name: str, log_prob: Tensor, shape: tuple[int, ...]) -> None:
        if tuple(log_prob.shape) != shape:
            raise ValueError(
                f"On {len(self.x)} rows the site {name!r} has log-probabilities of shape "
                f"{tuple(log_prob.shape)}, "
                f"not {shape}. Give its parameters the shape of what it observes, and if that has columns, "
                f"{TO_EVENT}."
            )

    def terms(self, x: Tensor, values: Sites | None = None) -> Tensor:
        """The log-probability of each row's observations."""
        trial = Trial(self.function, x, self.values | dict(values or {}))
        return torch.stack([trial.log_prob(name) for name in trial.in_rows(observed=True)]).sum(0)

    def _observed_columns(self) -> dict[str, list[int]]:
        observed, free = dict[str, list[int]](), torch.ones_like(self.x[0], dtype=torch.bool)
        sites = {
            name: site for name, site in self.usual.in_rows(observed=True).items() if not is_factor(site)
        }
        for name, site in sites.items():
            value, observed[name] = site["value"].reshape(len(self.x), -1), []
            if value.shape == self.x.shape and (len(sites) == 1 or value.equal(self.x.to(value))):
                observed[name] = list(range(self.x.shape[1])) if value.equal(self.x.to(value)) else []
                continue
            for cells in value.T:
                alike = ((self.x.to(cells) == cells[:, None]).all(0) & free).nonzero()[:, 0].tolist()
                if len(alike) > 1:  # the columns are equal on these rows, so see which one the site follows
                    alike = [column for column in alike if self._follows(name, len(observed[name]), column)]
                if not alike:
                    observed[name] = []
                    break
                observed[name].append(alike[0])
                free[alike[0]] = False
        return observed or {name: [] for name in self.usual.in_rows(observed=True)}

    def _follows(self, name: str, place: int, column: int) -> bool:
        try:
            value = Trial(self.function, self._moved([column]), self.values).sites[name]["value"]
        except ValueError:  # the program indexes by it
            return False
        before = self.usual.sites[name]["value"]
        return not value.reshape(len(self.x), -1)[:, place].equal(before.reshape(len(self.x), -1)[:, place])

    def _moved(self, columns: Sequence[int]) -> Tensor:
        """The rows, with other values in these columns."""
        x, rolled = self.x.clone(), self.x[:, columns].roll(1, 0)
        x[:, columns] = rolled + (rolled == x[:, columns]).all(0) * (1 + rolled.abs())
        return x

    def _with_other_rows(self, n_rows: int, values: Sites) -> Trial:
        """A run on the first half of the rows, and then on others, some of them beyond the data's
        extremes."""
        half, lows, highs = len(self.x) // 2, self.columns.lows, self.columns.highs
        x = torch.cat([self.x[:half], self.x[:1].expand(n_rows - half, -1)])
        x[-2], x[-1] = lows - 1 - lows.abs(), highs + 1 + highs.abs()
        try:
            trial = Trial(self.function, x, values)
            for name in trial.sites:
                trial.log_prob(name)
            return trial
        except ValueError:  # the program cannot take those, as when it indexes by a column
            x[-2], x[-1] = lows, highs
            return Trial(self.function, x, values)

    def _priors_read_rows(self) -> bool:
        try:
            other = self._with_other_rows(len(self.x) + 1, self._parameters())
        except ValueError:
            return True
        return not all(
            _close(other.log_prob(name), self.usual.log_prob(name)) for name in self.usual.outside()
        )

    def _parameters(self) -> dict[str, Tensor]:
        return {name: value for name, value in self.values.items() if not in_rows(self.usual.sites[name])}

    def _require_rows_apart(self, layout: Layout) -> None:
        other, half = self._with_other_rows(len(self.x), self.values), len(self.x) // 2
        for name in self.usual.in_rows(observed=True) | self.usual.in_rows(observed=False):
            if not _close(other.log_prob(name)[:half], self.usual.log_prob(name)[:half]):
                raise ValueError(
                    f"At the site {name!r} a row's probability depends on the other rows, so it "
                    "would change from "
                    "one chunk of the data to the next. Only priors may use statistics of x; elsewhere use "
                    "self.column_means_ and self.column_scales_, which are fixed when the model is fitted."
                )

    def _entangled(self, layout: Layout) -> bool:
        modelled = [column for columns in layout.observed.values() for column in columns]
        seen = {name: self.usual.sites[name]["value"] for name in layout.observed}
        if any(isinstance(self.usual.sites[name]["fn"], Multinomial) for name in seen):
            return True  # through its total
        return bool(modelled) and not _close(self.terms(self._moved(modelled), seen), self.terms(self.x))

    def _why_no_gaps(self, layout: Layout) -> str:
        for name, columns in layout.observed.items():
            law = cells_of(self.usual.sites[name]["fn"])
            if not columns:
                return f"the site {name!r} does not observe columns of x as they are"
            if law.event_dim and not isinstance(law, dist.MultivariateNormal):
                return f"the cells of the site {name!r}, a {type(law).__name__}, are not independent"
        return "the program uses the columns that it observes to predict one another" * layout.entangled

    def _warn_of_unused(self, drawn: Sequence[str], given: Sequence[int]) -> None:
        """A parameter is in use if any site but its own depends on it."""
        with torch.enable_grad():
            free = {name: self.values[name].clone().requires_grad_() for name in drawn}
            trial = Trial(self.function, self.x, self.values | free)
            terms = {
                name: trial.log_prob(name).sum() for name, site in trial.sites.items() if not is_derived(site)
            }
            for name, value in free.items():
                rest = [term for other, term in terms.items() if other != name and term.requires_grad]
                if (
                    not rest
                    or torch.autograd.grad(rest, value, retain_graph=True, allow_unused=True)[0] is None
                ):
                    warnings.warn(
                        f"Nothing in the program depends on the site {name!r}, so it is not learnt.",
                        stacklevel=2,
                    )
        for column in given[:MOST_TRIED]:
            varies = bool((self.x[:, column] != self.x[0, column]).any())
            if (
                varies
                and column != self.ignored
                and self.terms(self._moved([column])).equal(self.terms(self.x))
            ):
                warnings.warn(
                    f"The program neither observes nor uses the column {self.names[column]!r}.", stacklevel=2
                )


def require_support(program: OwnProgram, x: Tensor, names: Sequence[str], first_row: int = 0) -> None:
    """Every observation must be one that its site can have."""
    if not program.layout.unbounded:
        size = max(FEWEST_CHECKED, MOST_CHECKED // x.shape[1] ** 2)
        for number, block in enumerate(x.split(size)):
            _require_support(program, block, names, first_row + number * size)


def _require_support(program: OwnProgram, x: Tensor, names: Sequence[str], first_row: int) -> None:
    filled = program.padded(program.columns.filled(x))
    for name, site in Trial(program.function, filled).in_rows(observed=True).items():
        if is_factor(site):
            continue
        support, value = of_cells(site["fn"].support), site["value"][: len(x)]
        columns = program.layout.observed.get(name, [])
        wrong = ~support.check(value).reshape(len(x), -1)
        by_cell = wrong.shape[1] == len(columns)
        if by_cell:  # a cell that the program rounds to index with must be whole already
            rounded = not value.is_floating_point() and value.reshape(len(x), -1) != x[:, columns]
            wrong = (wrong | rounded) & ~x[:, columns].isnan()
        for row, place in wrong.nonzero()[:1].tolist():
            what = (
                f"{names[columns[place]]!r} = {x[row, columns[place]]:g}"
                if by_cell
                else value[row].cpu().numpy()
            )
            raise ValueError(
                f"Row {first_row + row}, {what}, is outside the model's support, which at the site {name!r} "
                f"is {SUPPORTS.get(support, support)}. "
                "Mend the data, or give the site a distribution that allows it."
            )


def _close(first: Tensor, second: Tensor) -> bool:
    tolerance = torch.finfo(first.dtype).eps ** 0.6
    return first.shape == second.shape and torch.allclose(first, second, tolerance, tolerance, equal_nan=True)
