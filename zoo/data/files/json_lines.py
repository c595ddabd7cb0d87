"""JSON Lines: one object a line, one column a key.

As Python objects, records take ten times the memory of their table, so they are converted a block at a time.
"""

import json
from collections import Counter
from collections.abc import Iterable, Iterator, Sequence
from typing import TypeAlias

import numpy as np
import pandas as pd

from zoo.basics.memory import require_spare_memory
from zoo.basics.notes import Notes
from zoo.data.files.cells import Column, parse_columns
from zoo.data.files.options import Options
from zoo.data.tables.identifiers import index_by_identifiers

Value: TypeAlias = "str | float | bool | list[Value] | dict[str, Value] | None"
Record: TypeAlias = dict[str, Value]
Block: TypeAlias = tuple[Sequence[int], list[Record]]  # the numbers of some records, and those records

_BLOCK_CHARACTERS = 1_000_000
_BYTES_A_CELL = 9
_BYTES_AN_OBJECT = 120  # more for a string or a list, beside its content
_WEIGHED_RECORDS = 100


def read_json_lines(text: str, notes: Notes, options: Options) -> pd.DataFrame:
    n_records = min(text.count("\n") + 1, text.count("{"))
    return index_by_identifiers(table_of(_blocks(text), n_records, "line", notes, options), notes)


def table_of(
    blocks: Iterable[Block], n_records: int, unit: str, notes: Notes, options: Options
) -> pd.DataFrame:
    """Return the table of at most `n_records` records. Messages number them as a `unit`: a line or a row."""
    frame = _joined(blocks, n_records)

    # Strings get the same reading as cells of a CSV file: "NA" is missing and "1.5" is a number.
    may_be_text = [name for name, dtype in frame.dtypes.items() if dtype.kind == "O"]
    is_string = {name: _are_strings(frame[name]) for name in may_be_text}
    strings = (
        (name, Column(list(map(str.strip, frame[name][found].tolist())), frame.index[found], unit))
        for name, found in is_string.items()
        if found.any()
    )
    for name, values in parse_columns(strings, options, notes).items():
        parsed = pd.Series(values, frame.index[is_string[name]])
        others = frame[name][~is_string[name]].dropna()
        if len(others):
            parsed = pd.concat([parsed.astype(object), others]).infer_objects()
        frame[name] = parsed
        if pd.api.types.infer_dtype(parsed).startswith("mixed") and len(others):
            notes.doubt(f"column {name!r} mixes text with other values, as on {unit} {others.index[0]}")
    return frame


def _are_strings(column: pd.Series) -> np.ndarray:
    return np.fromiter((isinstance(value, str) for value in column.to_numpy(object)), bool, len(column))


def _joined(blocks: Iterable[Block], n_records: int) -> pd.DataFrame:
    """Return the blocks as one frame. The first already shows whether the rest can fit in memory."""
    parts: list[pd.DataFrame] = []
    keys: set[str] = set()
    n_left = n_records
    for numbers, records in blocks:
        if not records:
            continue
        keys.update(*records)
        # Each cell still to come is held in its block, and every cell once more in the whole table.
        n_bytes = _BYTES_A_CELL * (n_left + n_records) * (len(keys) + 1)
        if not parts:
            n_bytes += n_records * _bytes_in_objects(records)
        job = f"A table of {n_records:,} rows and {len(keys):,} different keys"
        require_spare_memory(n_bytes, job, "split it into shards, or save sparse data as svmlight")
        parts.append(pd.DataFrame(records, pd.Index(numbers)))
        n_left -= len(records)
    if not keys:
        raise ValueError("the file has no values")
    return _concatenated(parts) if len(parts) > 1 else parts[0]


def _bytes_in_objects(records: list[Record]) -> int:
    """Return the memory that an average record's strings and nested values take while they are read."""
    sample = records[:: max(1, len(records) // _WEIGHED_RECORDS)]
    n_bytes = 0
    for record in sample:
        for value in record.values():
            if isinstance(value, str):
                n_bytes += _BYTES_AN_OBJECT + 3 * len(value)
            elif isinstance(value, list | dict):
                n_bytes += _BYTES_AN_OBJECT + 40 * len(value)
    return n_bytes // len(sample)


def _concatenated(parts: list[pd.DataFrame]) -> pd.DataFrame:
    """Join the blocks, with the types that their columns would have had in a single one."""
    truths = {name for part in parts for name, dtype in part.dtypes.items() if dtype.kind == "b"}
    if truths:  # pandas may turn them into numbers, if another block has numbers or nothing in their column
        parts = [part.astype(dict.fromkeys(truths.intersection(part), object)) for part in parts]
    frame = pd.concat(parts)
    parts.clear()
    for name in [name for name, dtype in frame.dtypes.items() if pd.api.types.is_object_dtype(dtype)]:
        frame[name] = pd.Series(frame[name].tolist(), frame.index)
    return frame


def _blocks(text: str) -> Iterator[Block]:
    start, first_line = 0, 1
    while start < len(text):
        end = text.find("\n", start + _BLOCK_CHARACTERS) + 1 or len(text)
        rows = text[start:end].removesuffix("\n").split("\n")
        lines = range(first_line, first_line + len(rows))
        if (records := _flat_records(rows)) is not None:
            yield lines, records
        else:
            filled = {line: row for line, row in zip(lines, rows, strict=True) if row.strip()}
            yield list(filled), [_record(row, line) for line, row in filled.items()]
        start, first_line = end, lines.stop


def _flat_records(rows: list[str]) -> list[Record] | None:
    """Parse the lines in one call, which is several times quicker. Return None if that might hide a fault."""
    array = "[" + ",\n".join(rows) + "]"
    if not array.count("{") == array.count("},\n{") + 1 == len(rows):
        return None
    try:
        records = json.loads(array)
    except (ValueError, RecursionError):
        return None
    if len(records) != len(rows) or set(map(type, records)) != {dict}:
        return None
    # A repeated key would leave fewer keys than colons.
    if sum(map(len, records)) != array.count(":") or any(key != key.strip() for key in set().union(*records)):
        return None
    return records


def _record(row: str, line: int) -> Record:
    try:
        record = _DECODER.decode(row)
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


_DECODER = json.JSONDecoder(object_pairs_hook=unique_keys, strict=False)
