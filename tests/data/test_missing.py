import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_array_equal

import zoo

pytestmark = pytest.mark.filterwarnings("error")

ANSWERS = pd.DataFrame(
    {"id": [98, 99, 100], "q1": [1, 99, -9], "q2": ["2", "refused", "99"], "q3": ["yes", "-9", "refused"]}
)
WRITERS = {
    "a.csv": lambda path: ANSWERS.to_csv(path, index=False),
    "a.jsonl": lambda path: ANSWERS.to_json(path, orient="records", lines=True),
    "a.xlsx": lambda path: ANSWERS.to_excel(path, index=False),
    "a.parquet": ANSWERS.to_parquet,
    "a.npy": lambda path: np.save(path, ANSWERS.to_records(False, dict.fromkeys(["q2", "q3"], "U9"))),
}


def shown(frame):
    return {name: ["gap" if pd.isna(cell) else cell for cell in frame[name]] for name in frame}


@pytest.mark.parametrize("name", WRITERS)
def test_codes_are_missing_in_every_kind_of_table(name, tmp_path):
    WRITERS[name](tmp_path / name)
    frame = zoo.read(tmp_path / name, missing=[99, "refused", {"q3": -9}])
    assert shown(frame) == {"q1": [1, "gap", -9], "q2": [2, "gap", "gap"], "q3": ["yes", "gap", "gap"]}
    assert frame.index.tolist() == [98, 99, 100]
    assert "'99' is read as missing in 'q1', 'q2' (2 in all)" in frame.attrs["notes"]


@pytest.mark.parametrize("missing", [-9, "-9", -9.0, np.int64(-9), {-9}, range(-9, 0), {"a": [-9, -8]}])
def test_ways_to_declare_a_code(missing, read_as):
    assert shown(read_as("a.csv", "a;b\n-9,0;1\n1,5;2\n", missing=missing))["a"] == ["gap", 1.5]


def test_a_code_in_single_precision(tmp_path):
    np.save(tmp_path / "a.npy", np.array([[-99.9, 1]], dtype="float32"))
    assert shown(zoo.read(tmp_path / "a.npy", missing=-99.9)) == {"x0": ["gap"], "x1": [1]}


def test_a_word_for_missing_is_not_a_header(read_as):
    assert shown(read_as("a.csv", "DK,5\n7,6\n3,8\n", missing="DK"))["x0"] == ["gap", 7, 3]


def test_an_unused_code_is_named(read_as):
    assert read_as("a.csv", "a\n1\n", missing=9).attrs["notes"] == ["declared as missing, but not found: '9'"]


@pytest.mark.parametrize(
    ("missing", "message"), [({"b": 9}, "names 'b', but the columns are 'a'"), ([None], "not None")]
)
def test_bad_codes(missing, message, read_as):
    with pytest.raises(ValueError, match=message):
        read_as("a.csv", "a\n1\n", missing=missing)


@pytest.mark.parametrize("header", ["user,item,rating\n", ""])
def test_a_user_may_have_the_number_of_a_code(header, read_as):
    ratings = read_as("a.csv", header + "99,99,4\n99,1,99\n2,1,3\n", format="ratings", missing=99)
    assert (ratings.users.tolist(), ratings.stored.data.tolist()) == ([2, 99], [3, 4])


def test_codes_in_a_sparse_table(read_as):
    table = read_as("a.svm", "1 1:99 2:7\n2 1:7\n", missing=[99, {"x2": 7}])
    assert_array_equal(table.toarray(), [[np.nan, np.nan], [7, 0]])
    with pytest.raises(ValueError, match="0 cannot stand"):
        read_as("a.svm", "1 1:99\n", missing=0)
