import json

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_array_equal
from pandas.testing import assert_frame_equal

pytestmark = pytest.mark.filterwarnings("error::UserWarning")

TABLE = pd.DataFrame({"text": ["cat dog", "tax law", None], "n": [1, 2, 3], "size": [0.5, np.nan, 2]})
NUMBERS = pd.DataFrame(np.arange(24.0).reshape(12, 2), columns=["a", "b"])


@pytest.mark.parametrize("indent", [None, 2])
@pytest.mark.parametrize("orient", [None, "columns", "index", "split", "records", "table"])
@pytest.mark.parametrize("table", [TABLE, TABLE[:1], TABLE[["text"]], NUMBERS, NUMBERS[:2]])
def test_what_pandas_writes_comes_back(table, orient, indent, read_as):
    assert_frame_equal(read_as("a.json", table.to_json(orient=orient, indent=indent)), table)


@pytest.mark.parametrize("orient", ["columns", "index", "split", "table"])
@pytest.mark.parametrize("names", [["p", "q", "r"], [7, 3, 10]])
def test_row_names_are_kept(names, orient, read_as):
    table = TABLE.set_axis(names)
    assert_frame_equal(read_as("a.json", table.to_json(orient=orient)), table)


def test_a_schema_names_the_index(read_as):
    table = TABLE.assign(id=[4, 5, 6], town=list("xxy")).set_index(["town", "n"])
    frame = read_as("a.json", table.to_json(orient="table"))
    assert (frame.index.names, frame.index[2], list(frame)) == (
        ["id", "town", "n"],
        (6, "y", 3),
        ["text", "size"],
    )


def test_lists_of_values(read_as):
    assert_frame_equal(
        read_as("a.json", TABLE.to_json(orient="values")), TABLE.set_axis(["x0", "x1", "x2"], axis=1)
    )
    assert read_as("a.json", '[["a", "b"], ["x", 1]]').to_dict("list") == {"a": ["x"], "b": [1]}
    assert read_as("a.json", '["cat dog", "tax"]').to_dict("list") == {"text": ["cat dog", "tax"]}


def test_json_lines_may_end_in_json(read_as):
    assert_frame_equal(read_as("a.json", TABLE.to_json(orient="records", lines=True)), TABLE)


@pytest.mark.parametrize(
    "record",
    [
        {"text": "cat dog", "n": 1},
        {"text": "cat dog", "tags": ["a", "b"], "about": {"by": "me"}},
        {"user": {"name": "Ann", "age": 3}, "place": {"town": "Leeds"}},
        {"user": {"name": "Ann", "age": 3}},
        {"name": "Ann", "data": [1, 2]},
    ],
)
def test_one_record_is_one_row(record, read_as):
    assert read_as("a.json", json.dumps(record)).to_dict("records") == [record]


@pytest.mark.parametrize("orient", ["columns", "index"])
def test_an_unclear_orientation_is_said_aloud_and_can_be_set(orient, read_as):
    table = NUMBERS.set_axis(list("mnopqrstuvwx"))
    with pytest.warns(UserWarning, match="outer keys .* are taken as the"):
        assert_frame_equal(read_as("a.json", table.to_json(orient=orient)), table)
    assert_array_equal(read_as("a.json", table.T.to_json(orient=orient), format=f"json-{orient}"), table.T)


def test_an_object_of_lists(read_as):
    text = '{"a": [1, 2], "b": ["x", "y"]}'
    with pytest.warns(UserWarning, match="if it is one row"):
        assert read_as("a.json", text).to_dict("list") == json.loads(text)
    assert len(read_as("a.json", text, format="json-lines")) == 1


def test_a_cell_that_is_left_out_moves_no_row(read_as):
    assert read_as("a.json", '{"a": {"1": 5}, "b": {"0": 6, "1": 7}}')["b"].tolist() == [6, 7]


@pytest.mark.parametrize("rows", ['{"0": 5, "1": 6}', '[{"b": 5}, {"b": 6}]'])
def test_a_table_inside_a_record_is_pointed_out(rows, read_as):
    with pytest.warns(UserWarning, match="read as one row; if the rows are under 'a'"):
        read_as("a.json", f'{{"a": {rows}, "remark": "checked"}}')


def test_declared_codes(read_as):
    frame = read_as("a.json", '{"a": {"0": 99, "1": "DK", "2": 5}}', missing=[99, "DK"])
    assert_array_equal(frame["a"], [np.nan, np.nan, 5])


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("[]", "no values"),
        ("{}", "no values"),
        ("7", "one value"),
        ('[\n{"a": 1},\n{"a": ', "line 3 is not valid JSON"),
        ("[[1, 2], [3]]", "row 2 has 1 values"),
        ('[{"a": 1}, [3]]', "all objects or all lists"),
        ('{"columns": ["a"], "index": [0, 1], "data": [[1]]}', "the index has 2 names"),
        ('[{"a": "1,234"}]', "row 1, column 'a'"),
    ],
)
def test_errors(text, message, read_as):
    with pytest.raises(ValueError, match=message):
        read_as("a.json", text)
