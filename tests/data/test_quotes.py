import csv

import pandas as pd
import pytest
from pandas.testing import assert_frame_equal

pytestmark = pytest.mark.filterwarnings("error")

STRAY = ['"Best phone ever', "battery died", 'screen is 5"', "lovely"]
LABELS = ["pos", "neg", "neg", "pos"]


def unquoted(columns, separator):
    rows = [columns, *zip(*columns.values(), strict=True)]
    return "".join(separator.join(map(str, row)) + "\n" for row in rows)


@pytest.mark.parametrize("separator", "\t,;|")
@pytest.mark.parametrize(
    "columns",
    [
        {"label": LABELS, "text": STRAY},
        {"text": STRAY, "label": LABELS},
        {"stars": [5, 1, 2, 4], "text": STRAY, "label": LABELS},
        {"text": STRAY[::2], "stars": [5, 1]},
    ],
)
def test_stray_marks_swallow_no_rows(columns, separator, read_as):
    with pytest.warns(UserWarning, match="lines 2 and . are taken as part of the text"):
        assert read_as("a.csv", unquoted(columns, separator)).to_dict("list") == columns


def test_a_file_may_open_with_a_stray_mark(read_as):
    text = unquoted({"text": STRAY[:3], "stars": [5, 1, 2]}, "\t").partition("\n")[2]
    with pytest.warns(UserWarning, match="lines 1 and 3"):
        assert read_as("a.tsv", text)["x0"].tolist() == STRAY[:3]
    assert read_as("a.tsv", '"Best\t5\nbad\t1\nfine\t2\n')["x0"].tolist() == ['"Best', "bad", "fine"]


def test_stray_marks_on_one_line_swallow_no_tab(read_as):
    columns = {"title": ['"Big', "ok"], "text": ['it is 5"', "fine"], "stars": [1, 2]}
    assert read_as("a.tsv", unquoted(columns, "\t")).to_dict("list") == columns


@pytest.mark.parametrize("separator", "\t,;")
@pytest.mark.parametrize("quoting", [csv.QUOTE_MINIMAL, csv.QUOTE_NONNUMERIC])
@pytest.mark.parametrize("names", [["label", "text"], ["text", "label"], ["stars", "text"]])
def test_properly_quoted_lines_stay_one_value(names, quoting, separator, read_as):
    texts = ["Good.\nWell, quite", '"Best" one\n\never', 'is 5"', "a\tb"]
    frame = pd.DataFrame({"label": LABELS, "stars": [5, 1, 2, 4], "text": texts})[names]
    assert_frame_equal(read_as("a.csv", frame.to_csv(sep=separator, quoting=quoting, index=False)), frame)


def test_an_indented_line_is_not_a_row(read_as):
    frame = pd.DataFrame({"stars": [5, 1], "text": ["Dear all,\n\tit works", "bad"]})
    assert_frame_equal(read_as("a.tsv", frame.to_csv(sep="\t", index=False)), frame)


def test_the_multiline_option_settles_a_doubt(read_as):
    text = 'label,text\npos,"one\nneg,two"\nok,"a, b"\n'
    with pytest.warns(UserWarning, match="lines 2 and 3 are taken to enclose one value"):
        assert len(read_as("a.csv", text)) == 2
    assert read_as("a.csv", text, multiline=False)["text"].tolist() == ['"one', 'two"', "a, b"]
    assert len(read_as("a.tsv", unquoted({"label": LABELS, "text": STRAY}, "\t"), multiline=True)) == 2


def test_one_column_loses_no_rows_silently(read_as):
    with pytest.warns(UserWarning, match="turn the multiline option off"):
        read_as("a.tsv", unquoted({"text": STRAY}, "\t"))
    with pytest.warns(UserWarning, match="part of the text"):
        assert len(read_as("a.tsv", unquoted({"text": [*STRAY, 'a 7" tablet']}, "\t"))) == 5
