"""JSON Lines: one object a line, one column a key."""

import json
from collections import Counter
from typing import TypeAlias

import pandas as pd

from zoo.basics.memory import require_memory
from zoo.basics.notes import Notes
from zoo.data.files.cells import Column, parse_columns
from zoo.data.files.options import Options
from zoo.data.tables.identifiers import index_by_identifiers

Value: TypeAlias = "str | float | bool | list[Value] | dict[str, Value] | None"
Record: TypeAlias = dict[str, Value]


def read_json_lines(text: str, notes: Notes, options: Options) -> pd.DataFrame:
    records = {line: _record(row, line) for line, row in enumerate(text.split("\n"), 1) if row.strip()}
    return index_by_identifiers(table_of(records, "line", notes, options), notes)


def table_of(records: dict[int, Record], unit: str, notes: Notes, options: Options) -> pd.DataFrame:
    """The records are keyed by their numbers, which messages give as those of a `unit`: a line or a row."""
    n_keys = len(set().union(*records.values()))
    job = f"A table of {len(records):,} rows and {n_keys:,} different keys"
    require_memory(16 * len(records) * n_keys, job, "save sparse data as svmlight or Matrix Market")
    frame = pd.DataFrame(list(records.values()), list(records))
    if frame.empty:
        raise ValueError("the file has no values")

    # Strings get the same reading as cells of a CSV file: "NA" is missing and "1.5" is a number.
    strings = {
        name: Column(list(found.values()), list(found), unit)
        for name, column in frame.items()
        if (found := {line: value.strip() for line, value in column.items() if isinstance(value, str)})
    }
    for name, values in parse_columns(strings.items(), options, notes).items():
        parsed = pd.Series(values, strings[name].lines)
        others = frame[name].drop(parsed.index).dropna()
        if len(others):
            parsed = pd.concat([parsed.astype(object), others]).infer_objects()
        frame[name] = parsed
        if pd.api.types.infer_dtype(parsed).startswith("mixed") and len(others):
            notes.doubt(f"column {name!r} mixes text with other values, as on {unit} {others.index[0]}")
    return frame


def _record(row: str, line: int) -> Record:
    try:
        record = json.loads(row, object_pairs_hook=unique_keys, strict=False)
    except json.JSONDecodeError as error:
        raise ValueError(
            f"line {line} is not valid JSON ({error.msg}: character {error.colno}); write one object a line"
        ) from None
    except RecursionError:
        raise ValueError(f"line {line} is nested too deeply to be a row") from None
    except KeyError as key:
        raise ValueError(f"line {line} has the key {key} twice; remove or rename one") from None
    if not isinstance(record, dict):
        raise ValueError(f'line {line} is not a JSON object; write each row as {{"column": value, ...}}')
    return record


def unique_keys(pairs: list[tuple[str, Value]]) -> Record:
    found = {key.strip(): value for key, value in pairs}
    if len(found) < len(pairs):
        raise KeyError(Counter(key.strip() for key, _ in pairs).most_common(1)[0][0])
    return found
