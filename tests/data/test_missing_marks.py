"""The marks that spreadsheets and statistics programs write for a missing value."""

import json

import numpy as np
import openpyxl
import pytest
import xlwt
from numpy.testing import assert_array_equal

import zoo

pytestmark = pytest.mark.filterwarnings("error::UserWarning")

ERRORS = ["#DIV/0!", "#N/A", "#NULL!", "#VALUE!", "#REF!", "#NUM!", "#NAME?"]
OTHER_ERRORS = ["Err:502", "#ERROR!", "#NV", "#WERT!", "#¡DIV/0!", "#VALEUR!", "#N/B", "#ДЕЛ/0!"]
DOTS = [".", ".a", ".Z", "._"]


@pytest.mark.parametrize("mark", [*ERRORS, *OTHER_ERRORS, *DOTS])
def test_a_mark_is_missing_among_numbers_and_among_levels(mark, read_as):
    frame = read_as("a.csv", f"size,n,soil\n{mark},{mark},{mark}\n1.5,2,clay\n2.5,{mark},sand\n3.5,4,clay\n")
    assert_array_equal(frame[["size", "n"]], [[np.nan, np.nan], [1.5, 2], [2.5, np.nan], [3.5, 4]])
    assert frame["soil"].fillna("gap").tolist() == ["gap", "clay", "sand", "clay"]


@pytest.mark.parametrize("mark", ["#ÉRTÉK!", "1.#QNAN", "-1.#IND00", "..", "Err:532"])
def test_rarer_marks_among_decimal_commas(mark, read_as):
    assert_array_equal(read_as("a.csv", f"a;b\n1,5;{mark}\n{mark};2,5\n"), [[1.5, np.nan], [np.nan, 2.5]])


@pytest.mark.parametrize(
    "levels", [["#WOW!", "#cats", "#1"], [".c", ".h", ".py"], [".", ",", "cat"], ["Err:404", "fine", "slow"]]
)
def test_words_that_look_like_marks_stay(levels, read_as):
    text = "n\tlevel\n" + "".join(f"2.5\t{level}\n" for level in levels)
    assert read_as("a.tsv", text)["level"].tolist() == levels


def test_the_notes_say_where_errors_were(read_as):
    frame = read_as("a.jsonl", "".join(json.dumps({"ratio": cell}) + "\n" for cell in (1.5, "#DIV/0!")))
    assert_array_equal(frame["ratio"], [1.5, np.nan])
    assert frame.attrs["notes"] == ["a spreadsheet's errors, such as #DIV/0!, are read as missing in 'ratio'"]


def test_the_error_cells_of_workbooks(tmp_path):
    new, old = openpyxl.Workbook(), xlwt.Workbook()
    sheet = old.add_sheet("first")
    for line, row in enumerate([["n", "ratio"], [5, 0.5], *([7, error] for error in ERRORS)]):
        new.active.append(row)
        sheet.write(line, 0, row[0])
        if row[1] in ERRORS:
            sheet.row(line).set_cell_error(1, row[1].replace("#N/A", "#N/A!"))
        else:
            sheet.write(line, 1, row[1])
    assert new.active["B3"].data_type == "e"
    for book, name in ((new, "a.xlsx"), (old, "a.xls")):
        book.save(tmp_path / name)
        assert_array_equal(zoo.read(tmp_path / name)["ratio"], [0.5] + [np.nan] * len(ERRORS))
