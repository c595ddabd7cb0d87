"""The plate diagram of a Pyro program."""

import io
from collections.abc import Callable

import graphviz
import pyro
from matplotlib.axes import Axes
from matplotlib.image import imread
from pyro.infer.inspect import get_model_relations

from inference.turns import turn
from zoo.drawing.canvas import axes, plain

_DOTS_AN_INCH = 200


def plates(program: Callable[..., object], *arguments: object, ax: Axes | None = None) -> Axes:
    """The sites and plates of a Pyro program, when it is called with these arguments.

    An arrow leads to a site from each that it depends on, and observed sites are shaded. The layout is by
    Graphviz's program `dot`. Where that is not installed, the figure says the same in words.
    """
    with turn():
        graph = pyro.render_model(program, model_args=arguments)
    graph.attr(rankdir="LR", dpi=str(_DOTS_AN_INCH))
    try:
        picture = imread(io.BytesIO(graph.pipe(format="png")))
    except graphviz.ExecutableNotFound:
        lines = [*_in_words(program, arguments), "", "Install Graphviz to see this as a diagram."]
        ax = axes(ax, height=0.25 * len(lines))
        ax.text(0, 1, plain("\n".join(lines)), verticalalignment="top", wrap=True)
    else:
        ax = axes(ax, height=min(picture.shape[0] / _DOTS_AN_INCH, 6))
        ax.imshow(picture)
    ax.set_axis_off()
    return ax


def _in_words(program: Callable[..., object], arguments: tuple[object, ...]) -> list[str]:
    with turn():
        relations = get_model_relations(program, model_args=arguments)
    lines = []
    for site, parents in relations["sample_sample"].items():
        inside = [plate for plate, sites in relations["plate_sample"].items() if site in sites]
        verb = "observed" if site in relations["observed"] else "drawn"
        place = f"in the plate {' and '.join(inside)}" if inside else "once"
        lines.append(f"{site} is {verb} {place}" + f", given {', '.join(parents)}" * bool(parents) + ".")
    return lines
