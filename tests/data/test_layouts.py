"""Which lines of a table are data, and how they part into columns."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_array_equal

import zoo

pytestmark = pytest.mark.filterwarnings("error")

BODY = "oak,1.5,20\nash,2.5,30\noak,3.5,40\n"


@pytest.mark.parametrize(
    "units",
    [
        ",m,kg",
        "name,(m),[kg]",
        "-,cm,cm",
        ",%,",
        ",Celsius,",
        ",,pcs",
        "text,Höhe,Gewicht",
        "Kind,How tall,How heavy\n,m,kg",
    ],
)
def test_units_are_not_data(units, read_as):
    with pytest.warns(UserWarning, match="line 2.*looks like units or labels, and is left out"):
        frame = read_as("a.csv", f"tree,height,mass\n{units}\n{BODY}")
    assert frame.to_dict("list") == {
        "tree": ["oak", "ash", "oak"],
        "height": [1.5, 2.5, 3.5],
        "mass": [20, 30, 40],
    }


@pytest.mark.parametrize(
    "row", ["elm,tall,10", "oak,tall,heavy", "elm,unknown,heavy", "elm,x,x", "elm,<0.1,<5"]
)
def test_an_odd_first_row_is_still_data(row, read_as):
    with pytest.warns(UserWarning, match="looks numeric but is read as text"):
        assert len(read_as("a.csv", f"tree,height,mass\n{row}\n{BODY}")) == 4


@pytest.mark.parametrize("text", ["a b c\nkg cm s\n1 2 3\n4 5 6\n", "a,b,c\ndegC,m/s,1\n1,2,3\n4,5,6\n"])
def test_units_as_instruments_write_them(text, read_as):
    with pytest.warns(UserWarning, match="looks like units"):
        assert_array_equal(read_as("a.txt", text), [[1, 2, 3], [4, 5, 6]])


def test_a_name_of_two_words_stays_above_sentences_and_levels(read_as):
    for body in ("It came late and was cold\nI would order it again\n", "very good\nvery bad\n" * 2):
        assert list(read_as("a.csv", f"Your opinion\n{body}")) == ["Your opinion"]


def test_declared_words_are_not_units(read_as):
    assert len(read_as("a.csv", f"tree,height,mass\nelm,DK,RF\n{BODY}", missing=["DK", "RF"])) == 4


def test_qualtrics_labels_are_not_data(tmp_path):
    names = ["ResponseId", "UserLanguage", "Q1"]
    labels, ids = ["Response ID", "User Language", "Tea, or not"], [f'{{"ImportId":"{n}"}}' for n in names]
    table = pd.DataFrame([labels, ids, ["R_1", "EN", "Yes"], ["R_2", "EN", "No"]], columns=names)
    table.to_csv(tmp_path / "a.csv", index=False)
    frame = zoo.read(tmp_path / "a.csv")
    assert frame["Q1"].to_dict() == {"R_1": "Yes", "R_2": "No"}
    assert "skipped Qualtrics' labels under the header (line 2, 3)" in frame.attrs["notes"]
    table.drop(1).to_excel(tmp_path / "a.xlsx", index=False)  # its workbooks lack the second row
    with pytest.warns(UserWarning, match="units or labels"):
        assert zoo.read(tmp_path / "a.xlsx").equals(frame)


@pytest.mark.parametrize("header", ["", "a b c d\n"])
def test_a_spaced_table_with_many_gaps(header, read_as):
    frame = read_as("a.data", header + "? ? ? 4 \n2  2.5 ? ?\n? ? ? ?\n 7 ? 3 4\n")
    gap = np.nan
    assert_array_equal(frame, [[gap, gap, gap, 4], [2, 2.5, gap, gap], [gap] * 4, [7, gap, 3, 4]])


@pytest.mark.parametrize("rows", ["red y ? n\nred ? n n\nblue y n y\n", "A11 6 A34 b\nA12 48 A32 b\n"])
def test_a_spaced_table_of_levels(rows, read_as):
    assert read_as("a.data", rows * 3).shape == (3 * rows.count("\n"), 4)


@pytest.mark.parametrize(
    "text",
    [
        "cheap flights\nweather today\nfootball scores\ncheap hotels london\n",
        "cheap flights\nhotels, london\niphone 7\n",
        "hello, world\ngood morning\nyes, please\nno thanks\n",
        "cheap flights\n",
        "weather\ncheap flights\nfootball\ncheap flights\n",
        "Good morning\nThe cat sat on the mat\nThe dog ran off with it\n",
        '"big sale\nweather today\nscreen 5"\n',
        "猫 宠物\n茶 饮料\n",
    ],
)
def test_short_texts_keep_their_first_line(text, read_as):
    assert read_as("a.txt", text)["text"].tolist() == text.splitlines()


def test_short_texts_in_a_csv_file(read_as):
    with pytest.warns(UserWarning, match="line 1 is taken as a text"):
        assert read_as("a.csv", "cheap flights\nbad news\n")["text"].tolist() == ["cheap flights", "bad news"]
    assert list(read_as("a.csv", "cheap flights\nbad news\n", header=True)) == ["cheap flights"]


@pytest.mark.parametrize("name", ["a.txt", "a.csv"])
@pytest.mark.parametrize(
    "text",
    [
        "query\ncheap flights\nbad news\n",
        "Search term\nbad news\n",
        "soil\nclay\nsand\nclay\n",
        "size\n1\n2\n",
    ],
)
def test_a_single_column_keeps_its_name(name, text, read_as):
    assert list(read_as(name, text)) == text.splitlines()[:1]
