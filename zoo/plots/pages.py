"""Reports: one HTML page each, with the figures inside it and no scripts."""

import html
import io
from collections.abc import Callable
from functools import partial
from os import PathLike
from typing import TYPE_CHECKING, Any

import matplotlib
import pandas as pd
from matplotlib.figure import Figure

import zoo
from zoo import plots
from zoo.data.files.writing import write_text

if TYPE_CHECKING:
    from zoo.evaluation.comparison import Comparison

STYLE = """
body { font: 15px/1.5 system-ui, sans-serif; max-width: 62rem; margin: 2rem auto; padding: 0 1rem }
h2 { font-size: 18px; margin-top: 2rem }
div { overflow-x: auto; margin: 1rem 0 }
table { border-collapse: collapse; font-size: 14px }
td, th { padding: 3px 10px; text-align: left; border-bottom: 1px solid #ddd }
svg { max-width: 100%; height: auto }
"""


def report(model: Any, X: Any, y: Any = None, path: str | PathLike[str] | None = None) -> str:
    """What a fitted model found in X, as a page that needs no other file. It is written to `path`, if
    given."""
    parts = [_paragraph(model.summary().partition("\n")[0]), _table(model._describe())]
    if hasattr(model, "top_words"):
        parts += _figure("Topics", partial(plots.topics, model), 0.8 + 0.25 * len(model.weights_))
    elif model.encoding_.counter is None:
        parts += _figure("What sets the components apart", partial(plots.profiles, model, X))
    if hasattr(model, "covariances_") and len(model.encoding_.features) > 1:
        parts += _figure("Clusters", partial(plots.clusters, model, X))
    if hasattr(model, "linkage_") and len(model.linkage_):
        parts += _figure("The tree", partial(plots.dendrogram, model))
    parts += _figure("Memberships", partial(plots.memberships, model, X))
    if y is not None:
        parts += _figure("Classes and components", partial(plots.profiles, model, X, y))
        parts += [_paragraph("On these rows, which may be those that the model was fitted to:")]
        parts += [
            _table(zoo.evaluate(model, X, y).to_frame("score").T),
            _table(zoo.confusion(y, model.predict(X))),
        ]
    if len(model.history_) > 1:
        parts += _figure("Convergence", partial(plots.convergence, model))
    if hasattr(model, "draws_"):
        parts += [*_figure("Draws", partial(plots.traces, model)), _table(zoo.diagnostics(model))]
    page = _page(type(model).__name__, parts)
    if path is not None:
        write_text(path, page)
    return page


def comparison_page(result: "Comparison") -> str:
    parts = [
        _paragraph(f"held_out is the mean logarithm of the {result.settings['score']}; larger is better.")
    ]
    parts += [
        _table(result.brief(), index=False),
        *(_paragraph(f"Left out {m}: {why}.") for m, why in result.left_out.items()),
    ]
    parts += _figure("Score against time", partial(plots.score_against_time, result))
    return _page(
        "Comparison",
        [*parts, _paragraph("; ".join(f"{name}: {value}" for name, value in result.settings.items()))],
    )


def _page(title: str, parts: list[str]) -> str:
    policy = "default-src 'none'; style-src 'unsafe-inline'; img-src data:"
    head = f'<meta charset="utf-8"><meta http-equiv="Content-Security-Policy" content="{policy}">'
    head += f"<title>{html.escape(title)}</title><style>{STYLE}</style>"
    return "\n".join(
        ['<!DOCTYPE html><html lang="en">', head, f"<h1>{html.escape(title)}</h1>", *parts, "</html>\n"]
    )


def _paragraph(text: str) -> str:
    return f"<p>{html.escape(text)}</p>"


def _table(table: pd.DataFrame, index: bool = True) -> str:
    flat = table.rename_axis(columns=None)
    flat = flat.reset_index(names=table.index.name or "", allow_duplicates=True) if index else flat
    return f"<div>{flat.to_html(index=False, border=0, na_rep='', float_format='{:.5g}'.format)}</div>"


def _figure(title: str, draw: Callable[..., Any], height: float = 4.0) -> list[str]:
    figure, text = Figure(figsize=(9, height), layout="constrained"), io.StringIO()
    draw(ax=figure.subplots())
    with matplotlib.rc_context({"svg.fonttype": "none"}):  # words stay text, in the reader's own fonts
        figure.savefig(text, format="svg", metadata=dict.fromkeys(["Creator", "Date", "Format", "Type"]))
    return [f"<h2>{title}</h2>", text.getvalue()[text.getvalue().index("<svg") :]]
