"""Dates that statistics programs store as numbers."""

import numpy as np
import pandas as pd
import pyreadstat
import pytest

import zoo

pytestmark = pytest.mark.filterwarnings("error::UserWarning")


def written(folder, suffix, numbers, display):
    write = {"dta": pyreadstat.write_dta, "sav": pyreadstat.write_sav, "xpt": pyreadstat.write_xport}[suffix]
    table = pd.DataFrame({"wave": np.array(numbers, dtype=float), "size": 1.5})
    write(table, str(folder / f"a.{suffix}"), variable_format={"wave": display})
    return folder / f"a.{suffix}"


@pytest.mark.parametrize("unit", ["tc", "td", "tw", "tm", "tq", "th", "ty"])
def test_stata_dates_are_those_that_pandas_reads(unit, tmp_path):
    dates = pd.to_datetime(["2020-01-01", "2021-08-19", None, "1950-12-31", "1959-02-03"])
    table = pd.DataFrame({"wave": dates, "size": 1.5})
    table.to_stata(tmp_path / "a.dta", convert_dates={"wave": unit}, write_index=False)
    frame = zoo.read(tmp_path / "a.dta")
    assert pd.to_datetime(frame["wave"]).tolist() == pd.read_stata(tmp_path / "a.dta")["wave"].tolist()
    assert frame.attrs["notes"] == ["dates or times: 'wave'"]


@pytest.mark.parametrize(
    ("suffix", "display", "number", "date"),
    [
        ("dta", "%tmMon_CCYY", 738, "2021-07-01"),
        ("dta", "%-tq", 246, "2021-07-01"),
        ("dta", "%tdDD/NN/CCYY", 366, "1961-01-01"),
        ("dta", "%dD_m_Y", -1, "1959-12-31"),
        ("dta", "%tcDDmonCCYY", 86_400_500, "1960-01-02 00:00:00.5"),
        ("sav", "MOYR8", 13_797_216_000, "2020-01-01"),
        ("sav", "QYR8", 13_797_216_000, "2020-01-01"),
        ("xpt", "MONYY7.", 366, "1961-01-01"),
        ("xpt", "YYQ6.", 366, "1961-01-01"),
        ("xpt", "DTMONYY7.", 86_400, "1960-01-02"),
    ],
)
def test_other_display_formats(suffix, display, number, date, tmp_path):
    frame = zoo.read(written(tmp_path, suffix, [number, np.nan], display))
    assert pd.to_datetime(frame["wave"]).tolist() == [pd.Timestamp(date), pd.NaT]


@pytest.mark.parametrize(("suffix", "display"), [("dta", "%tg"), ("dta", "%9.0g"), ("xpt", "DOLLAR8.")])
def test_other_numbers_stay(suffix, display, tmp_path):
    assert zoo.read(written(tmp_path, suffix, [3, 4], display))["wave"].tolist() == [3, 4]


@pytest.mark.parametrize(("display", "cause"), [("%tbnyse", "business calendar"), ("%tm", "are not dates")])
def test_numbers_that_cannot_be_dated_stay_with_a_warning(display, cause, tmp_path):
    with pytest.warns(UserWarning, match=cause):
        frame = zoo.read(written(tmp_path, "dta", [3, 10**12], display))
    assert frame["wave"].tolist() == [3, 10**12]
