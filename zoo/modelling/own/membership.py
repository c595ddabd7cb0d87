"""Mixed membership, of which nothing is known but the program, and perhaps a guide or a kernel."""

import math
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import partial
from typing import Self

import pyro
import torch
from pyro.poutine.runtime import Message
from torch import Tensor

from guides import handlers
from guides.charts import Chart
from guides.own.composed import ComposedGuide
from guides.own.handlers import Hidden, WholeParameters, in_rows
from guides.own.rows import Latent, kernel_guide, normal_guide
from guides.own.store import Store
from guides.point import PointGuide, Sites
from guides.topics import row_weights
from inference.batch import BatchState
from inference.data import DenseRows, Rows, SparseRows
from inference.kernel import BreakdownError
from inference.loop import Step
from inference.relabelling import Relabeller
from inference.starts import directions
from inference.svi import Program
from inference.target import Density
from inference.tensors import seeded
from inference.topics.own import MembershipKernel
from inference.turns import unchecked
from zoo.fitting.model import Results
from zoo.modelling.folding import shares_of
from zoo.modelling.membership import MOST_REMEMBERED
from zoo.modelling.own import guiding
from zoo.modelling.own.blend import Blend, blank, log_terms
from zoo.modelling.own.folding import N_DRAWS, Folded
from zoo.modelling.own.mean_field import mean_field_bounds
from zoo.modelling.own.membership_kernel import OwnVariational, Values
from zoo.modelling.own.search import charts_at, maximised, require_volumes
from zoo.modelling.own.trial import unseen

FOLDING_STEPS, STARTING_STEPS = 80, 25  # for the rows' own parameters: in a prediction, and before SVI
CHUNK_NUMBERS = 2**22
SAMPLE_ROWS = 1000  # for the start, the steps' scales and, under SVI, the weights
START_ROUNDS, START_STEPS = 2, 25
START_SPREAD = 0.1  # the share of a row's starting scores that all components get evenly


@dataclass(frozen=True)
class OwnMembership:
    blend: Blend
    fitted_by: str
    counts: bool  # or else a table
    own_guide: guiding.Function | None = None
    own_kernel: MembershipKernel | None = None
    network_rate: float = 0.0  # Adam's first learning rate for networks

    has_row_sites = True
    exchangeable = False  # its program may give each component a prior of its own

    @property
    def n_components(self) -> int:
        return self.blend.n_components

    @property
    def sites(self) -> tuple[str, ...]:
        layout = self.blend.program.layout
        return tuple(name for name in layout.shapes if name not in layout.derived)

    @property
    def by_kernel(self) -> bool:
        return self.has_kernel and self.fitted_by != "svi"

    @property
    def has_kernel(self) -> bool:
        return self.own_kernel is not None

    def at(self, parameters: Values) -> Self:
        return self.sharing(Store(self.blend.program.columns.means, parameters).eval())

    def sharing(self, store: Store) -> Self:
        return replace(self, blend=self.blend.served_by(store))

    # The program, bound to data.

    def plain_program(self, rows: Rows) -> Program:
        return partial(self._run, self._for(rows), False, rows)

    def compact_program(self, rows: Rows) -> Program:
        return partial(self._run, self._for(rows), True, rows)

    def density(self, rows: Rows, parameters: Values, plain: bool = False) -> Density:
        """Any networks and other parameters that are not sites are held as they are."""
        blend = self._for(rows).served_by(Store(rows.weights, parameters).eval())
        blend = replace(blend, program=replace(blend.program, proper=True))
        supports = blend.program.supports | {
            name: each.support for name, each in blend.latents(parameters).items()
        }
        require_volumes(supports)
        by_row = _joined([each.centres() for each in self.folded(parameters, rows, STARTING_STEPS)])
        held = {name: parameters[name] for name in blend.program.layout.learnt}

        def completed(sites: Sites) -> Sites:
            values = {name: sites[name] for name in self.sites}
            scores = blend.scores(rows, values, {name: sites[name] for name in by_row})
            weights = shares_of(rows.weights @ shares_of(scores))
            return self.results(values | held | {"weights": weights}) | {"scores": scores}

        log_joint = handlers.log_joint_of(partial(self._run, blend, True, rows))
        return Density(log_joint, charts_at(parameters | by_row, supports), completed)

    def numbers_per_row(self, rows: Rows) -> float:
        layout = self.blend.program.layout
        if layout.factored:
            return self.n_components * (1 + rows.n_values / len(rows)) + rows.n_columns * bool(layout.guided)
        return rows.n_columns * (1 if self.counts else self.n_components)

    def _for(self, rows: Rows) -> Blend:
        program = self.blend.program
        if not program.layout.reads_rows or program.reference is not None:
            return self.blend
        reference = program.padded(program.columns.filled(rows.dense()))
        return replace(self.blend, program=replace(program, reference=reference))

    @staticmethod
    def _run(blend: Blend, compact: bool, data: Rows, rows: Tensor | None = None) -> None:
        batch = data.take(rows)
        with handlers.Weigh({"rows": row_weights(batch, len(data))}), handlers.Aligned():
            blend.observe(batch, blend.program.draw_parameters(), compact=compact)

    # The guide.

    def row_guide(self, latents: dict[str, Latent], rows: Rows) -> None:
        """The user's guide, and normals for those of the `latents` that it does not draw."""
        program = self.blend.program
        with WholeParameters(program.layout.shapes):
            if self.own_guide is not None:
                with _OnePlate(hidden=any(name not in program.layout.guided for name in latents)):
                    self.own_guide(program.columns.filled(rows.dense()))
            if rest := {name: each for name, each in latents.items() if name not in program.layout.guided}:
                normal_guide(rest, blank(rows))

    def plain_guide(self, rows: Rows, parameters: Values, memory: Sites) -> ComposedGuide:
        return self.guide(rows, parameters, self._recall(rows, parameters, memory, FOLDING_STEPS), slack=True)

    def compact_guide(self, rows: Rows, parameters: Values, memory: Sites) -> ComposedGuide:
        return self.guide(rows, parameters, self._recall(rows, parameters, memory, STARTING_STEPS))

    def guide(self, data: Rows, parameters: Values, by_row: Sites, slack: bool = False) -> ComposedGuide:
        """With `slack`, a kernel's guide gives up as much of the ELBO as the mean-field bound does, if that
        is the kernel's."""
        model, guided = self.at(parameters), () if self.by_kernel else self.blend.program.layout.guided
        store, of_rows = (
            Store(data.weights, {**parameters, **by_row}, by_row),
            model.guide_of_rows(parameters, by_row),
        )
        charts = model.posterior_charts(data, parameters)

        def draw(values: Sites, rows: Tensor | None) -> None:
            batch = data.take(rows)
            with handlers.Weigh({"rows": row_weights(batch, len(data))}):
                sites = handlers.sites_of(partial(of_rows, batch))
            if slack and self.by_kernel:
                tensors = {key: store.parameter(key, rows) for key in by_row}
                if (gaps := model.slack(batch, values, sites, tensors)) is not None:
                    gap = gaps @ row_weights(batch, len(data))
                    pyro.factor("slack", gap[..., None] if gap.dim() else gap, has_rsample=True)

        def read(guide: ComposedGuide) -> Values:
            some = data.evenly_spaced(SAMPLE_ROWS)
            batch = data.take(some)
            sites = guiding.drawn_by(lambda _: of_rows(batch), blank(batch), store, some)
            values = guide.points.values() | {
                n: guiding.mean_of(s) for n, s in sites.items() if not in_rows(s)
            }
            latents = {name: site["value"] for name, site in sites.items() if in_rows(site)}
            scores = self.blend.served_by(store).scores(batch, values, latents)
            return values | store.shared_values() | {"weights": shares_of(batch.weights @ shares_of(scores))}

        whole = ComposedGuide(
            PointGuide({n: c for n, c in charts.items() if n not in guided}), store, draw, read
        )
        with whole.at_rest():  # which makes all of its parameters
            self.blend.served_by(store).components(whole.values())
        return whole

    def slack(self, rows: Rows, values: Sites, guide: dict[str, Message], tensors: Sites) -> Tensor | None:
        """For each row, one estimate of how far the mean-field bound lies below the ELBO, if there is one.

        Both come from the program. The kernel's own `bounds` here would make Pyro agree with any kernel.
        """
        bounds = mean_field_bounds(self.blend, self.kernel().inner, values, rows, tensors)
        if bounds is None:
            return None
        latents = {name: site["value"] for name, site in guide.items()}
        log_guide = sum(site["fn"].log_prob(site["value"]) for site in guide.values())
        log_joint = log_terms(self.blend.sites(rows, values, latents, compact=False))
        return log_joint - log_guide - bounds

    def posterior_charts(self, rows: Rows, parameters: Values) -> dict[str, Chart]:
        some = rows.take(rows.evenly_spaced(SAMPLE_ROWS // 4))
        with seeded(torch.Generator()):
            return self.scaled_charts(
                parameters, lambda values: log_terms(self.blend.sites(some, values, {}))
            )

    def remember(self, rows: Rows, step: Step[Values]) -> dict[str, Tensor]:
        """The rows' own parameters, since a new search for them might end somewhere else."""
        if len(rows) * self.n_components > MOST_REMEMBERED:
            return {}
        match step.state:
            case BatchState(locals=[dict(), *_] as kept):
                memory = _joined(kept)
            case _:
                memory = {} if (store := guiding.store_of(step)) is None else store.row_values()
        return memory and memory | {"checksum": torch.tensor(rows.checksum(), device="cpu")}

    def _recall(self, rows: Rows, parameters: Values, memory: Sites, n_steps: int) -> Sites:
        if "checksum" in memory and int(memory["checksum"]) == rows.checksum():
            return {name: value for name, value in memory.items() if name != "checksum"}
        if not self.by_kernel and not self.blend.program.layout.by_row:
            return {}
        return _joined(
            [each.store.row_values() for each in self.folded(parameters, rows, n_steps, n_copies=2)]
        )

    def guide_of_rows(self, parameters: Values, by_row: Sites) -> Callable[[Rows], object]:
        if self.by_kernel:
            return lambda rows: kernel_guide(by_row, blank(rows))
        return partial(self.row_guide, self.blend.latents(parameters))

    def scaled_charts(self, values: Sites, by_row: Callable[[Sites], Tensor]) -> dict[str, Chart]:
        with unchecked(), unseen():
            return charts_at({name: values[name] for name in self.sites}, self.blend.program.supports, by_row)

    # New rows.

    def unguided(self) -> Self:
        """With the automatic guide in place of the user's. A network that was trained on whole rows would
        misjudge halves, and a held-out score is of the model and not of its guide."""
        program = self.blend.program
        by_row = [f"{name} {part}" for name in program.layout.latents for part in ("loc", "scale")]
        program = replace(program, layout=replace(program.layout, guided=[], by_row=by_row))
        return replace(self, own_guide=None, blend=replace(self.blend, program=program))

    def folded(
        self, parameters: Values, rows: Rows, n_steps: int = FOLDING_STEPS, n_copies: int = N_DRAWS
    ) -> Iterator[Folded]:
        """The posterior of each chunk. Its size leaves room for this many copies of it."""
        model, kernel = self.at(parameters), self.kernel()
        size = max(1, int(CHUNK_NUMBERS / n_copies / self.numbers_per_row(rows)))
        for block in rows.split(kernel.chunk_size(rows, self.n_components) if self.by_kernel else size):
            found = kernel.settled(parameters, block) if self.by_kernel else {}
            for number, chunk in enumerate(block.split(size)):
                by_row = {key: value[number * size :][:size] for key, value in found.items()}
                names = by_row or self.blend.program.layout.by_row
                store = Store(rows.weights, {**parameters, **by_row}, names).eval()
                each = Folded(model.blend, parameters, chunk, model.guide_of_rows(parameters, by_row), store)
                with torch.no_grad(), seeded(torch.Generator()), store.serving(), Hidden():
                    each.guide(chunk)  # which makes its parameters
                each.improve(0 if self.by_kernel else n_steps)
                yield each

    @torch.no_grad()
    def mean_scores(self, parameters: Values, rows: Rows) -> Tensor:
        return torch.cat([each.scores() for each in self.folded(parameters, rows)])

    @torch.no_grad()
    def lower_bounds(self, parameters: Values, rows: Rows) -> Tensor:
        if not self.by_kernel:
            return torch.cat([each.bounds() for each in self.folded(parameters, rows)])
        kernel = self.kernel()
        chunks = rows.split(kernel.chunk_size(rows, self.n_components))
        return torch.cat(
            [kernel.bounds(parameters, each, kernel.settled(parameters, each)) for each in chunks]
        )

    # The start, and the kernel.

    def kernel(self) -> OwnVariational:
        return OwnVariational(self.blend, self.sites, self.own_kernel)

    def start_space(self, rows: Rows) -> Rows:
        if isinstance(rows, SparseRows):
            return directions(rows)
        columns = self.blend.program.columns
        return DenseRows(rows.weights, (columns.filled(rows.dense()) - columns.means) / columns.scales)

    def own_components(self, labels: Tensor) -> Tensor:
        return labels

    def initialise(self, rows: Rows, responsibilities: Tensor, generator: torch.Generator) -> Values:
        """Without a kernel: the parameters that are best if the responsibilities are taken for the scores."""
        if self.own_kernel is not None:
            return self.kernel().initialise(rows, responsibilities)
        store, chosen = Store(rows.weights, {}).eval(), rows.evenly_spaced(SAMPLE_ROWS)
        model, some = self.sharing(store), rows.take(chosen)
        blend, scale = model.blend, rows.weights.sum() / some.weights.sum()
        scores = (1 - START_SPREAD) * shares_of(responsibilities[chosen]) + START_SPREAD / self.n_components
        values = blend.program.middle(generator)
        given = blend.centres(values, len(some)) | {"scores": scores}

        def by_row(sites: Sites) -> Tensor:
            return log_terms(blend.sites(some, {**sites, **given}, {}))

        def terms(now: Callable[[], Sites]) -> Iterator[Tensor]:
            yield blend.program.log_prior(now())
            yield scale * some.weights @ by_row(now())

        for _ in range(START_ROUNDS):
            charts, size = model.scaled_charts(values, by_row), self.kernel().size(rows)
            with unchecked():
                values, gain = maximised(charts, terms, size, START_STEPS, list(store.parameters()))
            if math.isnan(gain):
                raise BreakdownError(
                    "the start is not finite; give the program's sites priors on the data's scale"
                )
        return values | store.shared_values() | {"weights": shares_of(rows.weights @ responsibilities)}

    # The parameters.

    def renumbered(self, parameters: Values, order: Tensor) -> Values:
        """Any axis that has an item for each component is taken to be theirs."""
        return {
            name: _renumbered(value, order, 1 if name == "components" else None)
            for name, value in parameters.items()
        }

    def score_rows(self, parameters: Values, rows: Rows) -> Tensor:
        return self.lower_bounds(parameters, rows)

    def relabeller(self, rows: Rows) -> Relabeller[Values]:
        """Return the relabeller of a sampler's draws, which compares them by the rows' shares."""
        return Relabeller(lambda draw: shares_of(draw["scores"]).T * rows.weights, self.renumbered)

    def posterior_draws(
        self, parameters: Values, statistics: Tensor, generator: torch.Generator
    ) -> Iterator[Sites]:
        return iter(())  # a user's kernel holds the parameters as a point

    def from_sites(self, sites: Sites) -> Values:
        return dict(sites)

    @torch.no_grad()
    def results(self, parameters: Values) -> dict[str, Tensor]:
        """A draw brings its own derived sites and components, so that their mean and variance are right."""
        if self.fitted_by == "nuts" and {"components", *self.blend.program.layout.derived} <= set(parameters):
            return {name: value for name, value in parameters.items() if name != "scores"}
        blend, names = self.at(parameters).blend, ("weights", *self.sites, *self.blend.program.layout.learnt)
        results = {name: parameters[name] for name in names}
        results |= blend.program.with_derived({name: parameters[name] for name in self.sites})
        if "components" in results:
            return results
        components = blend.components(parameters)
        return results | {"components": shares_of(components) if self.counts else components}

    def from_results(self, result: Results) -> Values:
        values = {name: result(name) for name in ("weights", *self.sites, *self.blend.program.layout.learnt)}
        self.blend.program.require_shapes(values, self.sites, "The fitted model")
        return values

    def untrained(self, values: Mapping[str, object]) -> Values:
        """What the program and the guide would start from, for whatever they learn besides these values."""
        columns = self.blend.program.columns
        known = {name: columns.means.new_tensor(value) for name, value in values.items()}
        store, rows = Store(columns.means, known).eval(), DenseRows(columns.stand_in[:, 0], columns.stand_in)
        blend = self.blend.served_by(store)
        guiding.drawn_by(lambda _: self.row_guide(blend.latents(known), rows), rows.values, store)
        return {name: store.shared_values()[name] for name in blend.program.layout.learnt}

    def profile(self, parameters: Values) -> Tensor:
        components, columns = self.results(parameters)["components"], self.blend.program.columns
        return components.sqrt() if self.counts else (components - columns.means) / columns.scales

    @torch.no_grad()
    def simulate(self, parameters: Values, x: Tensor) -> tuple[Tensor, Tensor]:
        """Rows like `x`, of which a topic model reads only the totals, and their scores."""
        blend, padded = self.at(parameters).blend, self.blend.program.padded(x)
        like = DenseRows(padded.new_ones(len(padded)), padded)
        with unseen():
            sites = handlers.values_of(pyro.poutine.uncondition(partial(blend.observe, like, parameters)))
        rows = torch.empty_like(padded)
        for name, columns in blend.program.layout.observed.items():
            rows[:, columns] = sites[name].reshape(len(rows), -1).to(rows)
        return rows[: len(x)], sites["scores"][: len(x)]


class _OnePlate(Hidden):
    """A trace may have the plate "rows" only once, so the first of two guides keeps its own hidden."""

    def __init__(self, hidden: bool) -> None:
        super().__init__(lambda site: hidden and site["name"] == "rows")


def _joined(parts: Sequence[Sites]) -> dict[str, Tensor]:
    return {name: torch.cat([part[name] for part in parts]) for name in parts[0]}


def _renumbered(value: Tensor, order: Tensor, n_axes: int | None) -> Tensor:
    for axis in (axis for axis, size in enumerate(value.shape[:n_axes]) if size == len(order)):
        value = value.index_select(axis, order.to(value.device))
    return value
