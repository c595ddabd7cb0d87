"""Find the column of documents in a table, such as `zoo.read` gives for a folder or JSON Lines."""

import warnings

import numpy as np
import pandas as pd

from zoo.basics.notes import some
from zoo.data.tables.strays import LONGEST_SCALE
from zoo.data.text.documents import ROWS, holds_documents
from zoo.data.text.scripts import lacks_spaces

TEXT_NAMES = ("text", "body", "content", "document", "abstract", "review", "message")
PHRASE_WORDS = 2  # more than these are enough if the column's name or place says that it is text
TEXT_WORDS = 5  # in the average cell of free text; a category's name is usually shorter
LONGEST_ANSWER = 12  # words; a survey's answer may be this long, but it recurs
MOST_NUMERIC = 20  # columns beside the texts; a table with more holds counts, and the texts are its titles
SAMPLED_ROWS = 1000


def texts_or_table(frame: pd.DataFrame) -> pd.Series | pd.DataFrame:
    """Return a table's column of documents if it has one, and otherwise the table.

    A column named "text" comes first, and then the longest. A warning names the columns that are left out,
    unless they are only the labels.
    """
    others = frame.select_dtypes(exclude=["number", "bool", "category", "datetime", "datetimetz"])
    if others.empty or frame.columns.has_duplicates:
        return frame
    is_alone = frame.shape[1] == 1
    lengths = {name: length for name in others if (length := _document_length(others[name], is_alone))}
    if not lengths or ("text" not in lengths and frame.shape[1] - others.shape[1] > MOST_NUMERIC):
        return frame
    chosen = "text" if "text" in lengths else max(lengths, key=lengths.__getitem__)
    if left_out := [str(name) for name in frame if name not in (chosen, "label")]:
        warnings.warn(
            f"The words of column {chosen!r} are modelled, and the other columns are left out: "
            f"{some(left_out)}. To choose a column yourself, pass it alone.",
            stacklevel=2,
        )
    return frame[chosen]


def _document_length(column: pd.Series, is_alone: bool) -> float:
    """Return the mean number of characters or tokens in a column of documents, or 0 for any other column."""
    cells = column.dropna()
    cells = cells.iloc[:: 1 + len(cells) // SAMPLED_ROWS]
    are_tokens = all(isinstance(cell, ROWS) for cell in cells) and holds_documents(cells.tolist(), True)
    are_texts = len(cells) and all(isinstance(cell, str) for cell in cells) and _is_free_text(cells, is_alone)
    return float(np.mean([len(cell) for cell in cells])) if are_tokens or are_texts else 0.0


def _is_free_text(cells: pd.Series, is_alone: bool) -> bool:
    """Return whether strings are documents, and not the names of categories, which are short or recur."""
    n_words = cells.astype("string").str.split().str.len().mean()
    is_varied = cells.nunique() > min(LONGEST_SCALE, len(cells) / 2)
    if cells.name == "text" and (is_alone or is_varied):
        return True
    if is_alone or str(cells.name).lower() in TEXT_NAMES:
        return n_words > (PHRASE_WORDS if is_varied or cells.name == "text" else TEXT_WORDS) or lacks_spaces(
            cells
        )
    return n_words > LONGEST_ANSWER or (is_varied and (n_words > TEXT_WORDS or lacks_spaces(cells)))
