import gzip

import numpy as np
import pandas as pd
import pytest
from pandas.testing import assert_frame_equal

from zoo.data.files.readers import read

pytestmark = pytest.mark.filterwarnings("error")

CLEAN = "town,height,income\nZürich,1.5,52000.5\nLeeds,,1200\nLeeds,-2.25,987\n"
SEMICOLONS = CLEAN.replace(",", ";").replace(".", ",")
TABLE = pd.DataFrame(
    {"town": ["Zürich", "Leeds", "Leeds"], "height": [1.5, np.nan, -2.25], "income": [52000.5, 1200, 987]}
)
SAVED_AS = {
    **{name: CLEAN.encode(name) for name in ("utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32")},
    **{f"missing as {mark}": CLEAN.replace(",,", f",{mark},") for mark in ("NA", "?", "n/a", "-")},
    "gzip": gzip.compress(CLEAN.encode(), mtime=0),
    "crlf": CLEAN.replace("\n", "\r\n"),
    "cr": CLEAN.replace("\n", "\r"),
    "tabs": CLEAN.replace(",", "\t"),
    "semicolons": SEMICOLONS,
    "declared separator": "sep=;\n" + SEMICOLONS,
    "thousands": CLEAN.replace("52000.5", '"52,000.5"').replace("1200", '"1,200"'),
    "thousands with points": SEMICOLONS.replace("52000", "52.000").replace("1200", "1.200"),
    "thousands with spaces": SEMICOLONS.replace("52000", "52\u00a0000"),
    "title": "Survey of towns\n" + CLEAN,
    "padded title": "Survey of towns;;\n;;\n" + SEMICOLONS,
    "comment": "# towns, by height\n" + CLEAN,
    "blank rows": CLEAN.replace("\n", "\n,,\n\n"),
    "blank columns": "".join(f",{line},\n" for line in CLEAN.splitlines()),
    "trailing separator": CLEAN.replace("987", "987,"),
    "spaces": CLEAN.replace("Zürich", '"Zürich"').replace(",", " , "),
}


@pytest.fixture
def save(tmp_path):
    def save(content, name="table.csv"):
        path = tmp_path / name
        path.parent.mkdir(parents=True, exist_ok=True)
        path.write_bytes(content.encode() if isinstance(content, str) else content)
        return path

    return save


def test_a_clean_file_has_no_notes(save):
    frame = read(save(CLEAN))
    assert_frame_equal(frame, TABLE)
    assert frame.attrs["notes"] == []


@pytest.mark.parametrize("form", SAVED_AS)
def test_files_as_people_save_them(save, form):
    assert_frame_equal(read(save(SAVED_AS[form])), TABLE)


def test_notes_say_what_was_unusual(save):
    assert read(save("Survey of towns\n" + SEMICOLONS)).attrs["notes"] == [
        "read with ';' as the separator",
        "skipped the title above the table (line 1)",
        "read with decimal commas",
    ]


@pytest.mark.parametrize(
    ("content", "options", "columns"),
    [
        ("1.5,a\n2.5,b\n", {}, {"x0": [1.5, 2.5], "x1": ["a", "b"]}),
        ("1,5;2,5\n3,5;4,5\n", {}, {"x0": [1.5, 3.5], "x1": [2.5, 4.5]}),
        ("y,n\ny,y\nn,n\n", {}, {"x0": ["y", "y", "n"], "x1": ["n", "y", "n"]}),
        (" 1  2.5\n 3  4.5\n", {}, {"x0": [1, 3], "x1": [2.5, 4.5]}),
        ("2019,2020\n5,6\n", {"header": True}, {"2019": [5], "2020": [6]}),
        ("a,b\nc,d\n", {"header": False}, {"x0": ["a", "c"], "x1": ["b", "d"]}),
        ("a,a,a.1\n1,2,3\n", {}, {"a": [1], "a.2": [2], "a.1": [3]}),
        ("a;b\n1.234;1\n", {"decimal": ","}, {"a": [1234], "b": [1]}),
        ("a,b\n1.234,1\n", {}, {"a": [1.234], "b": [1]}),
        ("size\n1,5\n2,5\n", {"decimal": ","}, {"size": [1.5, 2.5]}),
        ("text\nyes, please\n", {"separator": "tab"}, {"text": ["yes, please"]}),
        ('n\ttext\n1\t"Hi" she said\n', {}, {"n": [1], "text": ['"Hi" she said']}),
        ('n,text\n1,"two\nlines"\n', {}, {"n": [1], "text": ["two\nlines"]}),
        (
            "a,b,c\nTRUE,None,1_0\nfalse,-,2_0\n",
            {},
            {"a": [True, False], "b": ["None", "-"], "c": ["1_0", "2_0"]},
        ),
        ('a\n1\n""\n2\n', {}, {"a": [1, np.nan, 2]}),
        ("a,b\n1,2\nNA,NA\n", {}, {"a": [1, np.nan], "b": [2, np.nan]}),
        ("n,town\n1,Москва\n".encode("cp1251"), {"encoding": "cp1251"}, {"n": [1], "town": ["Москва"]}),
        ("id,index\n1,0.5\n1,0.7\n", {}, {"id": [1, 1], "index": [0.5, 0.7]}),
    ],
)
def test_tables(save, content, options, columns):
    assert_frame_equal(read(save(content), **options), pd.DataFrame(columns))


def test_a_long_text_fits_in_a_cell(save):
    assert len(read(save("n,text\n1," + "a" * 200_000))["text"][0]) == 200_000


@pytest.mark.parametrize(
    ("content", "index"),
    [
        (",a,b\n0,5,6\n2,7,8\n", [0, 2]),
        (",0,1\n0,5,6\n1,7,8\n", [0, 1]),
        ('"a","b"\n"1",5,6\n"2",7,8\n', [1, 2]),
        ("a,Patient ID,b\n5,007,6\n7,012,8\n", ["007", "012"]),
        ("id,a,b\n11.0,5,6\n12.0,7,8\n", [11, 12]),
        ("id,userId,a,b\n1,p,5,6\n2,q,7,8\n", [(1, "p"), (2, "q")]),
    ],
)
def test_identifiers_become_the_index(save, content, index):
    frame = read(save(content))
    assert frame.index.tolist() == index
    assert frame.to_numpy().tolist() == [[5, 6], [7, 8]]


def test_a_counter_without_a_header_becomes_the_index(save):
    frame = read(save("".join(f"{row},0.5\n" for row in range(1, 7))))
    assert (frame.index.tolist(), frame.shape) == ([1, 2, 3, 4, 5, 6], (6, 1))


@pytest.mark.parametrize(
    ("content", "message", "first_column"),
    [
        (CLEAN.encode("cp1252"), "cp1252; if 'Zürich' on line 2", ["Zürich", "Leeds", "Leeds"]),
        ("a,b\nhid,1\nhId,2\n", "differ only in case.*'hid', 'hId'", ["hid", "hId"]),
        ("a,b\n1,1\n2,2\nten,3\n", "'ten' on line 4 is not a number", ["1", "2", "ten"]),
        ("a,b\n5%,1\n6%,2\n", "'5%' on line 2 is not a number", ["5%", "6%"]),
        ("a;b\n1.5;1\n2,5;2\n", "decimal marks", ["1.5", "2,5"]),
        ("a,b\nx,1\nTotal,1\n", "line 3.*looks like a total", ["x", "Total"]),
    ],
)
def test_a_doubtful_reading_warns(save, content, message, first_column):
    with pytest.warns(UserWarning, match=message) as caught:
        frame = read(save(content))
    assert frame.iloc[:, 0].tolist() == first_column
    assert str(caught[0].message) in frame.attrs["notes"]


@pytest.mark.parametrize(
    ("name", "content", "message"),
    [
        ("a.csv", "", "no values"),
        ("a.csv", " \n,,\n", "no values"),
        ("a.csv", "a,b\n", "header but no rows"),
        ("a.csv", b"PK\x03\x04\x14\x00\x00\x00", "binary"),
        ("a.csv.gz", gzip.compress(CLEAN.encode(), mtime=0)[:-9], "cut short"),
        ("a.csv", "n,town\n1,Москва\n".encode("cp1251"), "line 2 is not valid utf-8.*encoding option"),
        ("a.csv", "a,b\n1,2\n3\n4,5\n", "line 1 has 2 values but line 3 has 1"),
        ("a.csv", "a,b\n1,2\n3,4,5\n", "line 3 has 3"),
        ("a.csv", "a,b\n1,5,2\n2,5,3\n7,5,4\n", "line 2 has 3"),
        ("a.csv", 'a,b\n1,"open\n2,x\n', "line 2 has a quotation mark"),
        ("a.csv", "a,b\n1,2\na,b\n3,4\n5,6\n", "line 3 repeats the header"),
        ("a.csv", "a;b\n1.234;1\n", "line 2, column 'a': '1.234' could be 1.234 or 1234"),
        ("a.csv", 'a,b\n"1,234",1\n', "'1,234' could be 1234 or 1.234; set the decimal option"),
        ("a.csv", "a;b\n1.5;2,5\n", "'a' has decimal points but column 'b' has decimal commas"),
        ("a.csv", "size\n1,5\n2,5\n", "line 1 .*decimal or separator option"),
        ("a.csv", "town,2019,2020\nLeeds,5,6\n", "line 1 could be column names or data"),
        ("a.csv", "The cat sat on the mat.\nThe dog ran.\n", "line 1 could be column names or data"),
        ("a.pdf", "", r"\.pdf files are not supported"),
        ("a.jsonl", "\n", "no values"),
        ("a.jsonl", '{"a": 1}\n{"a": \n', "line 2 is not valid JSON"),
        ("a.jsonl", "[1, 2]\n", "line 1 is not a JSON object"),
        ("a.jsonl", '{"a": 1, "a": 2}\n', "line 1 has the key 'a' twice"),
    ],
)
def test_errors_name_the_cause_in_one_line(save, name, content, message):
    with pytest.raises(ValueError, match=f"{name}: .*{message}") as error:
        read(save(content, name))
    assert "\n" not in str(error.value)


@pytest.mark.parametrize(
    "option", [{"encoding": "nope"}, {"separator": "::"}, {"decimal": ";"}, {"header": 0}]
)
def test_bad_options(save, option):
    with pytest.raises(ValueError, match=next(iter(option))):
        read(save(CLEAN), **option)


def test_missing_path(tmp_path):
    with pytest.raises(FileNotFoundError, match=r"no file or folder at .*absent\.csv"):
        read(tmp_path / "absent.csv")


def test_json_lines(save):
    lines = """{"town": "Zürich", "height": "1.5", "income": 52000.5}

        {"town": " Leeds ", "height": "n/a", "income": 1200}
        {"income": 987, "town": "Leeds", "height": -2.25}"""
    assert_frame_equal(read(save(gzip.compress(lines.encode("utf-16")), "a.JSONL.gz")), TABLE)


def test_json_lines_keep_lists_and_index_by_id(save):
    frame = read(save('{"id": 7, "tags": ["a"], "n": "NA"}\n{"id": 9, "tags": [], "n": 2}', "a.jsonl"))
    assert frame["tags"].to_dict() == {7: ["a"], 9: []}
    assert frame["n"].fillna(-1).tolist() == [-1, 2]


def test_folder_with_labels(save, tmp_path):
    save("two\r\nlines\r\n".encode("utf-16"), "pets/b.txt")
    save("", "pets/deep/a.txt")
    save("café".encode("cp1252"), "food/a")
    save("loose", "z.txt")
    save("hidden", ".git/config")
    save("hidden", "pets/.notes")
    save(b"\x89PNG\r\n\x1a\n\0\0\0\r", "pets/cat.png")
    with pytest.warns(UserWarning, match="binary files: 'pets/cat.png'|cp1252: 'food/a'") as caught:
        frame = read(tmp_path)
    assert len(caught) == 2
    assert frame.index.tolist() == ["food/a", "pets/b.txt", "pets/deep/a.txt", "z.txt"]
    assert frame["text"].tolist() == ["café", "two\nlines", "", "loose"]
    assert frame["label"].fillna("none").tolist() == ["food", "pets", "pets", "none"]


def test_flat_folder_has_no_label(save, tmp_path):
    with pytest.raises(ValueError, match="no text files"):
        read(tmp_path)
    save("hello", "a.txt")
    assert read(tmp_path).to_dict() == {"text": {"a.txt": "hello"}}
