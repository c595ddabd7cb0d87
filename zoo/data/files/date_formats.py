"""Dates that Stata, SPSS and SAS store as numbers, and that only a column's display format marks as dates.

pyreadstat converts a fixed list of formats. The others, such as months and quarters, are converted here.
"""

import re

import numpy as np
import pandas as pd

from zoo.basics.notes import Notes

_SECONDS_A_DAY = 86_400
_LATEST_YEAR = 9999
_STATA_ORIGIN = np.datetime64("1960-01-01", "ms")  # SAS counts from the same day
_SPSS_ORIGIN = np.datetime64("1582-10-14", "ms")
_STATA_PERIODS_A_YEAR = {"w": 52, "m": 12, "q": 4, "h": 2}

_STATA_FORMAT = re.compile(r"%-?(?:t([cCdwmqhyb])|d)")  # %d is the old spelling of %td
_SPSS_FORMAT = re.compile(r"(MOYR|QYR|WKYR)\d*")
_SAS_DAYS = re.compile(
    r"(MONYY|YYMON|(YYQR?|YYMM(DD)?|MMYY|DDMMYY|MMDDYY)[BCDNPS]?|YEAR|QTRR?|MONTH|MONNAME|JULIAN"
    r"|WEEK[UVW]|(WORD|WEEK)DAT[EX]|NLDATE\w*|EURDF(DD|DE|MY))[\d.]*"
)
_SAS_SECONDS = re.compile(r"(DT(DATE|MONYY|YEAR|YYQC|WKDATX)|[BE]8601D[NXZ]|NLDATM\w*)[\d.]*")


def with_dates(
    frame: pd.DataFrame, formats: dict[str, str | None], program: str, notes: Notes
) -> pd.DataFrame:
    """Return the frame with dates in place of the numbers whose display format is that of a date."""
    for name, display in formats.items():
        if not display or name not in frame or not _holds_numbers(frame[name]):
            continue
        stata = _STATA_FORMAT.match(display) if program == "stata" else None
        if stata and stata[1] == "b":
            notes.doubt(f"column {name!r} holds dates of a business calendar, which stay as their numbers")
            continue
        numbers = pd.to_numeric(frame[name]).to_numpy(float, na_value=np.nan)
        try:
            if stata:
                frame[name] = _stata_dates(numbers, stata[1] or "d")
            elif program == "spss" and _SPSS_FORMAT.fullmatch(display):
                frame[name] = _after(_SPSS_ORIGIN, numbers)
            elif program == "sas" and _SAS_DAYS.fullmatch(display.upper()):
                frame[name] = _after(_STATA_ORIGIN, numbers * _SECONDS_A_DAY)
            elif program == "sas" and _SAS_SECONDS.fullmatch(display.upper()):
                frame[name] = _after(_STATA_ORIGIN, numbers)
        except OverflowError:
            notes.doubt(f"column {name!r} has the date format {display}, but its numbers are not dates")
    return frame


def _holds_numbers(column: pd.Series) -> bool:
    return pd.api.types.infer_dtype(column) in ("integer", "floating", "mixed-integer-float")


def _stata_dates(numbers: np.ndarray, unit: str) -> np.ndarray:
    """Return the start of each period. `unit` is the letter after %t."""
    if unit in "cC":
        return _after(_STATA_ORIGIN, numbers / 1000)
    if unit == "d":
        return _after(_STATA_ORIGIN, numbers * _SECONDS_A_DAY)
    if unit == "y":
        return _months_after_1960(12 * (np.floor(numbers) - 1960))
    years, periods = np.divmod(np.floor(numbers), _STATA_PERIODS_A_YEAR[unit])
    if unit == "w":  # Stata's first week starts on 1 January, and its 52nd takes the days left over
        return _after(_months_after_1960(12 * years), periods * 7 * _SECONDS_A_DAY)
    return _months_after_1960(12 * years + periods * 12 / _STATA_PERIODS_A_YEAR[unit])


def _months_after_1960(months: np.ndarray) -> np.ndarray:
    if (np.abs(months) > 12 * _LATEST_YEAR).any():
        raise OverflowError
    return (np.datetime64("1960-01") + months.astype("timedelta64[M]")).astype("datetime64[ms]")


def _after(origin: np.datetime64 | np.ndarray, seconds: np.ndarray) -> np.ndarray:
    if (np.abs(seconds) > 366 * _SECONDS_A_DAY * _LATEST_YEAR).any():
        raise OverflowError
    return origin + np.round(1000 * seconds).astype("timedelta64[ms]")
