"""One HTML page, with its figures inside it and no scripts."""

import html
import io
import warnings
from collections.abc import Callable

import matplotlib
import pandas as pd

from zoo.drawing.fonts import MISSING_GLYPH, PageFigure

STYLE = """
body { font: 15px/1.5 system-ui, sans-serif; max-width: 62rem; margin: 2rem auto; padding: 0 1rem }
h2 { font-size: 18px; margin-top: 2rem }
div { overflow-x: auto; margin: 1rem 0 }
table { border-collapse: collapse; font-size: 14px }
td, th { padding: 3px 10px; text-align: left; border-bottom: 1px solid #ddd }
svg { max-width: 100%; height: auto }
"""


def page(title: str, parts: list[str]) -> str:
    policy = "default-src 'none'; style-src 'unsafe-inline'; img-src data:"
    head = f'<meta charset="utf-8"><meta http-equiv="Content-Security-Policy" content="{policy}">'
    head += f"<title>{html.escape(title)}</title><style>{STYLE}</style>"
    return "\n".join(
        ['<!DOCTYPE html><html lang="en">', head, f"<h1>{html.escape(title)}</h1>", *parts, "</html>\n"]
    )


def paragraph(text: str) -> str:
    return f"<p>{html.escape(text)}</p>"


def subheading(text: str) -> str:
    return f"<h2>{html.escape(text)}</h2>"


def table(frame: pd.DataFrame, index: bool = True) -> str:
    flat = frame.rename_axis(columns=None)
    flat = (
        flat.reset_index(names=[name or "" for name in frame.index.names], allow_duplicates=True)
        if index
        else flat
    )
    return f"<div>{flat.to_html(index=False, border=0, na_rep='', float_format=_number)}</div>"


def figure(title: str, draw: Callable[..., object], height: float = 4.0) -> list[str]:
    drawing, text = PageFigure(figsize=(9, height), layout="constrained"), io.StringIO()
    draw(ax=drawing.subplots())
    with matplotlib.rc_context({"svg.fonttype": "none"}), warnings.catch_warnings():
        warnings.filterwarnings("ignore", MISSING_GLYPH)  # words stay text, in the reader's own fonts
        drawing.savefig(text, format="svg", metadata=dict.fromkeys(["Creator", "Date", "Format", "Type"]))
    return [subheading(title), text.getvalue()[text.getvalue().index("<svg") :]]


def _number(value: float) -> str:
    """Large numbers, such as log-likelihoods, are compared by their last digits."""
    return f"{value:.2f}" if 1000 <= abs(value) < 1e12 else f"{value:.5g}"
