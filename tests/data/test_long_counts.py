import pandas as pd
import pytest
from numpy.testing import assert_array_equal

import zoo

pytestmark = pytest.mark.filterwarnings("error")

LONG = pd.DataFrame(
    {"document": ["b", "b", "a", "a"], "term": ["tax", "cat", "cat", "null"], "count": [2, 1, 3, 4]}
)


def check(table):
    assert (table.columns, table.attrs["documents"].tolist()) == (["cat", "null", "tax"], ["b", "a"])
    assert_array_equal(table.toarray(), [[1, 0, 2], [3, 4, 0]])


@pytest.mark.parametrize("separator", ",;\t ")
@pytest.mark.parametrize("order", [[0, 1, 2], [2, 1, 0], [1, 0, 2]])
@pytest.mark.parametrize("names", ["document term count", "doc_id Word n", "book token Freq"])
def test_any_names_order_and_separator(names, order, separator, read_as):
    check(
        read_as(
            "a.txt", LONG.set_axis(names.split(), axis=1).iloc[:, order].to_csv(sep=separator, index=False)
        )
    )


def test_other_formats_and_row_numbers(read_as):
    check(read_as("a.csv", LONG.to_csv()))
    check(read_as("a.json", LONG.to_json()))
    check(read_as("a.parquet", LONG.to_parquet()))


def test_other_columns(read_as):
    table = read_as("a.csv", LONG.assign(tf=0.5, idf=1.5, label=list("xxyy")).to_csv(index=False))
    check(table)
    assert (table.labels.tolist(), table.attrs["notes"][-1]) == (["x", "y"], "left out 'tf', 'idf'")


def test_an_unusual_name_for_documents_is_a_guess(read_as):
    with pytest.warns(UserWarning, match="documents are in 'speaker'"):
        check(read_as("a.csv", LONG.rename(columns={"document": "speaker"}).to_csv(index=False)))


def test_the_format_option_decides(read_as):
    assert read_as("a.csv", LONG.to_csv(index=False), format="csv").shape == (4, 3)
    check(read_as("a.csv", LONG.to_csv(index=False, header=False), format="counts"))


@pytest.mark.parametrize(
    "text",
    [
        "word,length,frequency\ncat,3,9\ndog,3,7\n",
        "id,term,count\n1,36,2\n2,60,1\n",
    ],
)
def test_other_tables_stay_tables(text, read_as):
    assert isinstance(read_as("a.csv", text), pd.DataFrame)


def test_an_unknown_column_is_not_dropped_unasked(read_as):
    text = LONG.assign(remark="checked").to_csv(index=False)
    with pytest.warns(UserWarning, match="set the format option to counts"):
        assert read_as("a.csv", text).shape == (4, 4)
    check(read_as("a.csv", text, format="counts"))


def test_repeats_are_added_aloud(read_as):
    with pytest.warns(UserWarning, match="1 values repeat a cell"):
        assert read_as("a.csv", "doc,term,n\n1,cat,2\n1,cat,3\n").toarray().tolist() == [[5]]


def test_shards_are_matched_by_term(tmp_path):
    for number in range(2):
        LONG[2 * number : 2 * number + 2].to_csv(tmp_path / f"{number}.csv", index=False)
    whole = zoo.Shards(tmp_path / "*.csv").whole()[0]
    assert_array_equal(whole.over(["cat", "null", "tax"]).toarray(), [[1, 0, 2], [3, 4, 0]])
