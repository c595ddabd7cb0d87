"""The exports of survey platforms: their headers, and their bookkeeping columns."""

import json

import numpy as np
import openpyxl
import pandas as pd
import pyreadstat
import pytest
from numpy.testing import assert_array_equal
from pandas.testing import assert_frame_equal

import zoo

pytestmark = pytest.mark.filterwarnings("error::UserWarning")

ANSWERS = pd.DataFrame({"Do you cycle?": ["Yes", "No", "Yes", "No"], "Age": [31, 45, 27, 60]})
WHEN = [f"2024-03-0{day} 10:15:00" for day in range(1, 5)]
QUALTRICS = {
    "StartDate": WHEN,
    "EndDate": WHEN,
    "Status": "IP Address",
    "IPAddress": "192.168.100.200",
    "Progress": [100, 100, 57, 100],
    "Duration (in seconds)": [301, 45, 9000, 222],
    "Finished": [True, True, False, True],
    "RecordedDate": WHEN,
    "RecipientEmail": None,
    "LocationLatitude": [40.5, 41.25, -3.5, 40.125],
    "LocationLongitude": [-90.5, -88.25, 12.5, -90.75],
    "DistributionChannel": "anonymous",
    "UserLanguage": "EN",
    "Q_RecaptchaScore": [0.9, 1, 0.3, 0.8],
    "Q7_Page Submit": [3.5, 2.25, 8.5, 4.5],
}
BOOKKEEPING = {
    "Qualtrics": QUALTRICS,
    "SurveyMonkey": {
        "Collector ID": 4001,
        "Start Date": WHEN,
        "IP Address": "10.0.0.1",
        "First Name": None,
        "Custom Data 1": None,
    },
    "Google Forms": {"Timestamp": "2024/03/01 10:15:00 AM GMT+1", "Username": list("abcd")},
    "Microsoft Forms": {"Start time": WHEN, "Completion time": WHEN, "Email": "anonymous", "Name": None},
    "REDCap": {"redcap_survey_identifier": None, "travel_timestamp": WHEN, "travel_complete": [2, 2, 0, 2]},
    "LimeSurvey": {"submitdate": WHEN, "lastpage": 3, "startlanguage": "en", "seed": [91, 5, 77, 12]},
}
IDS = {
    "Qualtrics": "ResponseId",
    "SurveyMonkey": "Respondent ID",
    "Microsoft Forms": "ID",
    "REDCap": "record_id",
    "LimeSurvey": "id",
}
SURVEY_MONKEY = [
    ["Respondent ID", "Collector ID", "Do you cycle?", "", "Rate these", "", "Which?", "", "", "", "Age"],
    ["", "", "Response", "Other (please specify)", "Roads", "Buses", "Bus", "Car, shared", "Ferry"],
    [118001, 4001, "Yes", "", "Good", "Bad", "Bus", "Car, shared", "", "", 31],
    [118002, 4001, "No", "", "Bad", "", "", "Car, shared", "", "", 45],
    [118003, 4001, "Other (please specify)", "unicycle", "Good", "Good", "", "", "", "skates", 27],
    [118004, 4001, "Yes", "", "Bad", "Good", "Bus", "", "", "", 60],
]
SURVEY_MONKEY[1] += ["Other (please specify)", "Open-Ended Response"]


def saved(rows, path):
    if path.suffix == ".csv":
        pd.DataFrame(rows).to_csv(path, index=False, header=False)
        return path
    book = openpyxl.Workbook()
    for row in rows:
        book.active.append([None if cell == "" else cell for cell in row])
    book.save(path)
    return path


def export(platform):
    ids = {IDS[platform]: [11, 12, 13, 14]} if platform in IDS else {}
    return pd.DataFrame(ids | BOOKKEEPING[platform] | ANSWERS.to_dict("list"))


@pytest.mark.parametrize("platform", BOOKKEEPING)
def test_bookkeeping_is_set_aside_and_can_be_had_back(platform, read_as):
    text = export(platform).to_csv(index=False)
    frame = read_as("a.csv", text)
    assert_frame_equal(frame.reset_index(drop=True), ANSWERS)
    assert frame.index.name == IDS.get(platform)
    assert frame.attrs["set_aside"] == list(BOOKKEEPING[platform])
    assert f"set aside the bookkeeping columns of {platform}" in frame.attrs["notes"][0]
    last = frame.attrs["set_aside"][-1]
    assert list(read_as("a.csv", text, keep=last)) == [last, *ANSWERS]


@pytest.mark.parametrize("platform", BOOKKEEPING)
def test_an_export_is_known_in_lower_case(platform, read_as):
    frame = read_as("a.csv", export(platform).rename(columns=str.lower).to_csv(index=False))
    assert list(frame) == ["do you cycle?", "age"]


def test_a_forms_timestamps_are_dates(read_as):
    frame = read_as("a.csv", export("Google Forms").to_csv(index=False), keep="Timestamp")
    assert "dates or times: 'Timestamp'" in frame.attrs["notes"]


def test_bookkeeping_in_formats_with_types(tmp_path):
    table = export("Qualtrics").drop(columns="RecipientEmail").rename(columns={"Do you cycle?": "Q1"})
    table.to_parquet(tmp_path / "a.parquet")
    table.columns = table.columns.str.replace(r"\W", "_", regex=True)
    pyreadstat.write_sav(table, str(tmp_path / "a.sav"))
    for name in ("a.parquet", "a.sav"):
        frame = zoo.read(tmp_path / name, keep="Progress")
        assert list(frame) == ["Progress", "Q1", "Age"]
        assert "LocationLatitude" in frame.attrs["set_aside"]


@pytest.mark.parametrize(
    "names",
    [
        ["Status", "Progress", "Finished", "Name"],
        ["status", "duration_in_seconds", "user_language", "location_latitude"],
        ["LocationLatitude", "LocationLongitude", "Status", "Depth"],
        ["Timestamp", "Wind speed (m per s)", "Air temperature", "Status"],
        ["Start time", "Completion time", "Name", "Cost"],
        ["Timestamp", "Username", "Action", "Relative humidity at station"],
        ["dose", "course_complete", "seed", "token"],
    ],
)
def test_an_ordinary_table_keeps_such_names(names, read_as):
    assert list(read_as("a.csv", ",".join(names) + "\n1,5,3,4\n1,6,7,8\n")) == names


@pytest.mark.parametrize(("name", "n_rows"), [("a.csv", 3), ("a.csv", 2), ("a.xlsx", 2)])
def test_qualtrics_headers(name, n_rows, tmp_path):
    table = export("Qualtrics").rename(columns={"Do you cycle?": "Q1", "Age": "Q2"})
    table = table.assign(
        Q3_1=["Bus", "", "Bus", ""], Q3_2=["Car", "Car", "", "Car"], Q4=["1,3", "2", "1,2", "2,3"]
    )
    labels = [*table.columns[:-5], "Do you cycle?", "2", "Which? - Bus", "Which? - Car", "And which?"]
    ids = [json.dumps({"ImportId": column}) for column in table]
    frame = zoo.read(
        saved([*[list(table), labels, ids][:n_rows], *table.to_numpy().tolist()], tmp_path / name)
    )
    assert frame.to_dict("list") == {
        "Q1": ["Yes", "No", "Yes", "No"],
        "Q2": [31, 45, 27, 60],
        "Q3_1": [1, 0, 1, 0],
        "Q3_2": [1, 1, 0, 1],
        "Q4: 1": [1, 0, 1, 0],
        "Q4: 2": [0, 1, 1, 1],
        "Q4: 3": [1, 0, 0, 1],
    }


def test_the_legacy_format_of_qualtrics(read_as):
    text = "V1,V2,V3,V4,Q1\nResponseID,ResponseSet,IPAddress,Finished,Tea?\nR_1,Default,10.0.0.1,1,4\n"
    assert read_as("a.csv", text + "R_2,Default,10.0.0.2,0,5\n").to_dict() == {"Q1": {"R_1": 4, "R_2": 5}}


@pytest.mark.parametrize("name", ["a.csv", "a.xlsx"])
@pytest.mark.parametrize("first_column", [0, 2], ids=["whole", "anonymised"])
def test_survey_monkey_names_columns_by_both_rows(name, first_column, tmp_path):
    frame = zoo.read(saved([row[first_column:] for row in SURVEY_MONKEY], tmp_path / name))
    assert frame.astype(object).fillna("").to_dict("list") == {
        "Do you cycle?": ["Yes", "No", "Other (please specify)", "Yes"],
        "Do you cycle?: Other (please specify)": ["", "", "unicycle", ""],
        "Rate these: Roads": ["Good", "Bad", "Good", "Bad"],
        "Rate these: Buses": ["Bad", "", "Good", "Good"],
        "Which?: Bus": [1, 0, 0, 1],
        "Which?: Car, shared": [1, 1, 0, 0],
        "Which?: Ferry": [0, 0, 0, 0],
        "Which?: Other (please specify)": ["", "", "skates", ""],
        "Age": [31, 45, 27, 60],
    }


def test_coded_tick_boxes_are_told_from_ratings(read_as):
    text = "Respondent ID,Collector ID,Which?,,Rate,\n,,Bus,Car,1,2\n7,4,1,,1,2\n8,4,1,2,,1\n9,4,,2,3,\n"
    frame = read_as("a.csv", text)
    assert list(frame) == ["Which?: Bus", "Which?: Car", "Rate: 1", "Rate: 2"]
    assert_array_equal(frame, [[1, 0, 1, 2], [1, 1, np.nan, 1], [0, 1, 3, np.nan]])


@pytest.mark.parametrize("top", ["id,height,,mass", "id,height,height,mass", "id,height,Unnamed: 2,mass"])
def test_any_header_with_merged_cells(top, read_as):
    with pytest.warns(UserWarning, match="line 2 is a second row of the header"):
        frame = read_as("a.csv", f"{top}\n,before,after,\n7,1.5,1.75,60\n8,1.25,1.5,70\n")
    assert frame.loc[8].to_dict() == {"height: before": 1.25, "height: after": 1.5, "mass": 70}


@pytest.mark.parametrize(
    "text",
    [
        "name,,town\nAnn,Lee,Bath\nBob,Roe,York\nCy,Doe,Hull\n",
        "kind,,n\ncat,tabby,1\ncat,black,2\ndog,black,2\ncat,black,3\ndog,black,3\n",
        "kind,size\nResponse,1.5\nRequest,2\nRequest,3\n",
        "kind,side\nResponse,left\nRequest,left\nRequest,right\n",
    ],
)
def test_a_first_row_of_data_is_not_a_header(text, read_as):
    assert len(read_as("a.csv", text)) == text.count("\n") - 1
