"""Fonts for the letters that matplotlib's own lacks, such as Chinese ones."""

import warnings
from functools import cache

from matplotlib import font_manager
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.font_manager import FontProperties
from matplotlib.text import Text

MISSING_GLYPH = r"Glyph \d+ .*missing from|Matplotlib currently does not support \w+ natively"
BOXES = "Last Resort"  # how the name starts of matplotlib's font that draws a box for any letter


class PageFigure(Figure):
    """Its words stay text, which the reader's browser draws in fonts of its own."""


def with_fonts(ax: Axes) -> Axes:
    """Give each label the installed fonts that it needs, and warn once of the letters that none has."""
    labels = {} if isinstance(ax.figure, PageFigure) else {text: _lacking(text) for text in ax.findobj(Text)}
    if not (letters := set[str]().union(*labels.values())):
        return ax
    families, left = _covering(letters)
    if left:
        warnings.warn(
            f"No installed font has {len(left)} of this figure's letters, such as {min(left)!r}, so they are "
            "drawn as boxes. Install one, such as Noto Sans CJK for Chinese, and pass its file to "
            "matplotlib.font_manager.fontManager.addfont; or use zoo.report, whose words stay text.",
            stacklevel=3,
        )
        families += (boxes := [name for name in _installed() if name.startswith(BOXES)])
        if not boxes:  # before matplotlib 3.11, which would warn of each letter whenever it draws
            warnings.filterwarnings("ignore", rf"Glyph ({'|'.join(str(ord(each)) for each in left)}) ")
    for text, lacking in labels.items():
        if lacking:
            text.set_fontfamily([*text.get_fontfamily(), *families])
    return ax


def _lacking(text: Text) -> set[str]:
    letters = {letter for letter in text.get_text() if not letter.isascii() and letter.isprintable()}
    for family in text.get_fontfamily() if letters else ():
        font = text.get_fontproperties().copy()
        font.set_family(family)
        letters -= _drawn_by(font_manager.findfont(font), frozenset(letters))
    return letters


def _covering(letters: set[str]) -> tuple[list[str], set[str]]:
    """A few families that draw these letters, and the letters that are left."""
    drawn = {
        name: _drawn_by(path, frozenset(letters))
        for name, path in _installed().items()
        if not name.startswith(BOXES)
    }
    families, left = [], set(letters)
    while drawn[best := max(drawn, key=lambda name: len(drawn[name] & left))] & left:
        families.append(best)
        left -= drawn[best]
    return families, left


def _installed() -> dict[str, str]:
    """The file of each family's upright face of ordinary weight."""
    manager, usual = font_manager.fontManager, FontProperties()
    fonts = sorted(
        manager.ttflist,
        key=lambda font: (font.style != "normal", manager.score_weight(usual.get_weight(), font.weight)),
    )
    return dict(sorted({font.name: font.fname for font in reversed(fonts)}.items()))


@cache
def _drawn_by(path: str, letters: frozenset[str]) -> frozenset[str]:
    try:
        font = font_manager.get_font(path)
    except (OSError, RuntimeError):  # it was removed, or holds only pictures
        return frozenset()
    return frozenset(letter for letter in letters if font.get_char_index(ord(letter)))
