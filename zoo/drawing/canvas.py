"""What the figures share."""

from typing import Any

from matplotlib import colormaps
from matplotlib.axes import Axes

from zoo.drawing.fonts import with_fonts

MARKERS = "osD^v<>Pp*X"


def axes(ax: Axes | None, height: float = 4.0) -> Axes:
    if ax is not None:
        return ax
    from matplotlib import pyplot  # a caller that brings its own axes needs no backend

    return pyplot.subplots(figsize=(7, height), layout="constrained")[1]


def plain(text: Any) -> str:
    """A user's word as a label: dollar signs do not start a formula, and a leading _ does not hide it."""
    text = str(text).replace("$", r"\$")
    return f"\N{ZERO WIDTH SPACE}{text}" if text.startswith("_") else text


def legend(ax: Axes, title: str | None = None) -> None:
    ax.legend(
        title=title,
        ncols=1 + len(ax.get_legend_handles_labels()[1]) // 15,
        fontsize="small",
        frameon=False,
        loc="upper left",
        bbox_to_anchor=(1, 1),
    )
    with_fonts(ax)


def colour(number: int) -> Any:
    """Ten strong colours, and then their pale twins."""
    return colormaps["tab20"]((2 * number + number // 10) % 20)
