"""A user's guide: which of the program's sites it draws, and what it says of them."""

from collections.abc import Callable, Collection, Mapping

import torch
from pyro.poutine.runtime import Message
from torch import Tensor

from guides.charts import Chart
from guides.own.composed import ComposedGuide
from guides.own.handlers import WholeParameters, in_rows
from guides.own.store import Store
from guides.point import PointGuide, Sites
from inference.loop import Step
from inference.svi import SviState
from inference.tensors import seeded
from zoo.modelling.own.program import OwnProgram
from zoo.modelling.own.trial import PLATE, Trial, stray_weights, unseen

Function = Callable[[Tensor], object]
MEAN_DRAWS = 500


def store_of(step: Step) -> Store | None:
    """That of the guide which SVI has trained, if it has one."""
    match step.state:
        case SviState(guide=ComposedGuide() as guide):
            return guide.store
    return None


def drawn_by(guide: Function, x: Tensor, store: Store, rows: Tensor | None = None) -> dict[str, Message]:
    with unseen(), store.serving(rows):
        sites = Trial(guide, x, what="guide").sites
    return {name: site for name, site in sites.items() if not site["is_observed"]}


def check_guide(
    drawn: Mapping[str, Message], program: Mapping[str, Message], open_to: Collection[str], store: Store
) -> None:
    """`open_to` are the program's sites that a guide may draw."""
    if not drawn:
        raise ValueError(f"The guide draws nothing; it may have the sites {', '.join(open_to)}.")
    if mistake := stray_weights(drawn, store, "guide"):
        raise ValueError(mistake)
    for name, site in drawn.items():
        if name not in open_to:
            raise ValueError(f"The guide has a site {name!r}, but it may only have {', '.join(open_to)}.")
        if in_rows(site) != in_rows(program[name]):
            mend = f"put it under {PLATE}" if in_rows(program[name]) else 'take it out of the plate "rows"'
            raise ValueError(
                f"The site {name!r} lies in other plates in the guide than in the program; {mend}."
            )
        if (found := tuple(site["value"].shape)) != (shape := tuple(program[name]["value"].shape)):
            raise ValueError(f"The site {name!r} has shape {found} in the guide, but {shape} in the program.")
        if not program[name]["fn"].support.check(site["value"]).all():
            raise ValueError(
                f"The guide draws the site {name!r} outside its support, {program[name]['fn'].support}; "
                "give it a distribution on those values."
            )


def mean_of(site: Message) -> Tensor:
    try:
        return site["fn"].mean
    except NotImplementedError:
        with seeded(torch.Generator()):
            return site["fn"].sample((MEAN_DRAWS,)).mean(0)


def for_parameters(
    guide: Function, x: Tensor, program: OwnProgram, charts: Mapping[str, Chart], known: Sites
) -> ComposedGuide:
    """For a finite mixture, whose guide draws parameters alone. Its values are their means."""
    store = Store(x, known)
    drawn = drawn_by(guide, x, store)
    points = PointGuide({name: chart for name, chart in charts.items() if name not in drawn})

    def draw(_: Sites, rows: Tensor | None) -> None:
        with WholeParameters(program.layout.shapes):
            guide(x)

    def read(whole: ComposedGuide) -> dict[str, Tensor]:
        return whole.points.values() | {
            name: mean_of(site) for name, site in drawn_by(guide, x, store).items()
        }

    return ComposedGuide(points, store, draw, read)
