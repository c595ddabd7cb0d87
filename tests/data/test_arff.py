import numpy as np
import pytest
from numpy.testing import assert_array_equal

pytestmark = pytest.mark.filterwarnings("error")

DENSE = r"""% Trees, as Weka would save them
@RELATION 'some trees'

@attribute 'leaf size' REAL
@ATTRIBUTE grade{3, 1, 'not known'}
@attribute remark string % in the field
@attribute day date "yyyy-MM-dd"
@data
1.5, 1, 'it\'s 5%, or {so}', 2024-01-31
% a comment
?,'not known','?',?
-2,3,"a\nb",2024-02-01
"""
HEAD = "@relation r\n@attribute kind {pets,law}\n@attribute cat numeric\n@attribute tax {0,1}\n"


@pytest.mark.parametrize("name", ["a.arff", "a.txt"])
def test_dense(name, read_as):
    frame = read_as(name, DENSE)
    assert frame.astype(object).fillna("gap").to_dict("list") == {
        "leaf size": [1.5, "gap", -2],
        "grade": ["1", "not known", "3"],
        "remark": ["it's 5%, or {so}", "?", "a\nb"],
        "day": ["2024-01-31", "gap", "2024-02-01"],
    }
    assert frame["grade"].cat.categories.tolist() == ["3", "1", "not known"]


def test_declared_codes(read_as):
    frame = read_as("a.arff", DENSE, missing=[-2, "not known", {"grade": 3}])
    assert frame.iloc[:, :2].isna().sum().tolist() == [2, 2]


def test_sparse(read_as):
    table = read_as("a.arff", HEAD + "@data\n{1 3}\n{0 law, 2 1}\n{}\nlaw,?,0\n")
    assert (table.columns, table.labels.tolist()) == (["cat", "tax"], ["pets", "law", "pets", "law"])
    assert_array_equal(table.toarray(), [[3, 0], [0, 1], [0, 0], [np.nan, 0]])


def test_sparse_rows_with_several_columns_of_levels(read_as):
    frame = read_as("a.arff", HEAD + "@attribute size {s,l}\n@data\n{1 3, 3 l}\n{0 law}\n")
    assert frame.to_numpy().tolist() == [["pets", 3, "0", "l"], ["law", 0, "0", "s"]]


def test_weights_are_not_dropped_silently(read_as):
    with pytest.warns(UserWarning, match="weights"):
        assert read_as("a.arff", HEAD + "@data\nlaw,2,1,{5}\n").shape == (1, 3)


@pytest.mark.parametrize(
    ("rest", "message"),
    [
        ("", "no @data line"),
        ("@data\n", "no rows"),
        ("@attribute bag relational\n", "line 5: 'bag' is not numeric"),
        ("@data\nlaw,1\n", "line 6 has 2 values"),
        ("@data\nlaw,x,1\n", "line 6, column 'cat': 'x' is not a number"),
        ("@data\nart,1,1\n", "line 6: 'art' is not among the levels"),
        ("@data\n'law,1,1\n", "line 6 has a quotation mark"),
        ("@data\n{3 1}\n", "line 6 should pair"),
        ("@data\n{1 1, 1 2}\n", "line 6 should pair"),
    ],
)
def test_errors(rest, message, read_as):
    with pytest.raises(ValueError, match=message):
        read_as("a.arff", HEAD + rest)


@pytest.mark.parametrize("rows", ["1,p,'5%'%one\n?,q,b% two, three\n", "{0 1,1 p}%one\n{0 ?,1 q,2 b}%two\n"])
def test_a_comment_may_follow_a_value_with_no_space(rows, read_as):
    header = "@relation r%name\n@attribute x numeric%size\n@attribute s string%\n@attribute y {'5%',b}%kind\n"
    frame = read_as("a.arff", f"{header}@data%rows\n{rows}")
    assert frame["x"].fillna(-1).tolist() == [1, -1]
    assert frame["y"].tolist() == ["5%", "b"]
