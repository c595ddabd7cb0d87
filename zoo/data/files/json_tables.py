"""A JSON document that holds a whole table, in any of the orientations that pandas writes."""

import json
import re
from collections.abc import Iterable, Sequence

import pandas as pd

from zoo.basics.memory import require_spare_memory
from zoo.basics.notes import Notes, some
from zoo.data.files.header import column_names
from zoo.data.files.json_lines import Record, Value, read_json_lines, table_of, unique_keys
from zoo.data.files.options import Options
from zoo.data.tables.identifiers import index_by_identifiers

_SECOND_RECORD = re.compile(r"\s*\{[^\n]*\}[ \t]*\n\s*\{")
_ADVICE = "save it as JSON Lines or Parquet"
_AS_ONE_ROW = "if it is one row, set the format option to json-lines"


def read_json(text: str, notes: Notes, options: Options, *, by_row: bool | None = None) -> pd.DataFrame:
    """`by_row` says whether an object of objects has the rows on the outside."""
    if _SECOND_RECORD.match(text):
        return read_json_lines(text, notes, options)
    n_containers, n_values = text.count("{") + text.count("["), text.count(",") + text.count(":")
    require_spare_memory(2 * len(text) + 200 * n_containers + 70 * n_values, "Reading it", _ADVICE)
    try:
        document = json.loads(text, object_pairs_hook=unique_keys, strict=False)
    except json.JSONDecodeError as error:
        if error.msg == "Extra data" or not text.strip():
            return read_json_lines(text, notes, options)
        raise ValueError(
            f"line {error.lineno} is not valid JSON ({error.msg}: character {error.colno})"
        ) from None
    except RecursionError:
        raise ValueError("it is nested too deeply to be a table") from None
    except KeyError as key:
        raise ValueError(f"an object has the key {key} twice; remove or rename one") from None
    if isinstance(document, list):
        records, names = _from_list(document, notes, options.header), None
    elif isinstance(document, dict):
        records, names = _from_object(document, notes, by_row)
    else:
        raise ValueError("it holds one value, and not a table")
    block = range(1, len(records) + 1), records
    frame = index_by_identifiers(table_of([block], len(records), "row", notes, options), notes)
    return frame if names is None else _with_row_names(frame, names, notes)


def _from_list(items: list[Value], notes: Notes, header: bool | None) -> list[Record]:
    """The orientations "records" and "values", or a single column."""
    if len(records := [item for item in items if isinstance(item, dict)]) == len(items):
        return records
    if not any(isinstance(item, dict | list) for item in items):
        name = "text" if any(isinstance(item, str) for item in items) else "x0"
        _require_records(len(items), len(items))
        return [{name: item} for item in items]
    rows = _rows(items)
    if header is None:
        columns = zip(*rows[1:], strict=False)
        header = _kinds(rows[0]) == {str} and any(
            _kinds(cells) & {int, float} and str not in _kinds(cells) for cells in columns
        )
        if header:
            notes.add("row 1 is taken as the header; if it is data, turn the header option off")
    return _named(rows[1:], rows[0], notes) if header else _named(rows, [""] * len(rows[0]), notes)


def _from_object(document: Record, notes: Notes, by_row: bool | None) -> tuple[list[Record], pd.Index | None]:
    """The rows, and their names if they have any."""
    data, schema, columns = (document.get(key) for key in ("data", "schema", "columns"))
    if isinstance(data, list) and isinstance(schema, dict) and "fields" in schema:
        return _from_schema(_from_list(data, notes, False), schema.get("primaryKey"))
    if isinstance(data, list) and document.keys() - {"index", "data"} in ({"columns"}, {"name"}):
        index = document.get("index")
        if isinstance(columns, list) and (isinstance(index, list) or index is None):
            return _named(_rows(data), columns, notes), None if index is None else _index(index)
        if isinstance(index, list):  # a Series
            _require_records(len(data), len(data))
            return [{str(document.get("name") or "x0"): value} for value in data], _index(index)
    objects = {key: value for key, value in document.items() if isinstance(value, dict)}
    if objects and len(objects) == len(document) and (by_row is not None or _share_keys(objects)):
        return _from_objects(objects, notes, by_row)
    if by_row is not None:
        raise ValueError("it is not an object of objects, so set the format option to json")
    lists = [value for value in document.values() if isinstance(value, list)]
    if len(lists) == len(document) and len(set(map(len, lists))) == 1:
        notes.doubt(f"the lists under {some(list(document))} are taken to run down the table; {_AS_ONE_ROW}")
        if len(lists) == 1 and _kinds(lists[0]) == {dict}:
            return _from_list(lists[0], notes, False), None
        return _named(list(zip(*lists, strict=True)), list(document), notes), None
    if len(document) > 1 and _count_from_zero(document):
        notes.doubt(f"the keys are taken as the numbers of rows; {_AS_ONE_ROW}")
        return _from_list(list(document.values()), notes, False), None
    if nested := [key for key, value in document.items() if _may_hold_rows(value)]:
        notes.doubt(f"read as one row; if the rows are under {some(nested)}, save that part by itself")
    return [document], None


def _may_hold_rows(value: Value) -> bool:
    if isinstance(value, dict):
        return len(value) > 1 and _are_row_labels(value)
    return isinstance(value, list) and dict in _kinds(value)


def _from_schema(records: list[Record], primary_key: Value) -> tuple[list[Record], pd.Index | None]:
    """The orientation "table", whose primary key is the index."""
    keys = [str(key) for key in (primary_key if isinstance(primary_key, list) else [primary_key]) if key]
    if not keys or not all(key in record for record in records for key in keys):
        return records, None
    levels = [[record.pop(key) for record in records] for key in keys]
    if len(keys) == 1:
        return records, _index(levels[0]).rename(None if keys == ["index"] else keys[0])
    return records, pd.MultiIndex.from_arrays(list(map(_index, levels)), names=keys)


def _share_keys(objects: dict[str, Record]) -> bool:
    """The parts of one nested record have keys of their own, but a table's rows or columns have the same."""
    keys = set[str]().union(*objects.values())
    if _are_row_labels(objects) or _are_row_labels(keys):
        return True
    if len(objects) == 1:
        return len(_kinds(next(iter(objects.values())).values())) == 1
    return 2 * len(keys.intersection(*objects.values())) >= len(keys)


def _from_objects(
    objects: dict[str, Record], notes: Notes, by_row: bool | None
) -> tuple[list[Record], pd.Index]:
    """The orientations "columns" and "index", each of which is the other transposed."""
    _require_records(max(map(len, objects.values())), sum(map(len, objects.values())))
    transposed: dict[str, Record] = {
        key: {} for key in max(objects.values(), key=len)
    }  # the fullest sets the order
    for outer, cells in objects.items():
        for inner, value in cells.items():
            transposed.setdefault(inner, {})[outer] = value
    if by_row is None:
        by_row = _has_rows_outside(objects, transposed, notes)
    rows = objects if by_row else transposed
    numbered = all(re.fullmatch(r"0|-?[1-9][0-9]{0,17}", key) for key in rows)
    return list(rows.values()), pd.Index(list(map(int, rows)) if numbered else list(rows))


def _has_rows_outside(objects: dict[str, Record], transposed: dict[str, Record], notes: Notes) -> bool:
    """A column holds one kind of value, and rows are more often numbered than columns are."""
    sides = objects, transposed
    # Each is a pair: whether it is so of the outer keys, and whether of the inner ones.
    mixed = [any(len(_kinds(cells.values())) > 1 for cells in side.values()) for side in sides]
    labelled = [_are_row_labels(side) for side in sides]
    if labelled == [False, True] and (len(objects) == 1 or mixed != [True, False]):
        return False
    if mixed[0] != mixed[1] and (labelled[0] == mixed[0] or labelled[0] == labelled[1]):
        return mixed[0]
    if labelled == [True, False] and mixed[0] == mixed[1] and _count_from_zero(objects):
        return True
    many_rows = (
        len(objects) >= len(transposed) if labelled == [True, False] else len(objects) > 2 * len(transposed)
    )
    by_row = many_rows if mixed[0] == mixed[1] else mixed[0]
    taken, other = ("rows", "json-columns") if by_row else ("columns", "json-index")
    notes.doubt(
        f"the outer keys ({some(list(objects))}) are taken as the {taken}; "
        f"if that is wrong, set the format option to {other}, or to json-lines for one row"
    )
    return by_row


def _kinds(values: Iterable[Value]) -> set[type]:
    return {type(value) for value in values if value is not None}


def _count_from_zero(keys: Iterable[str]) -> bool:
    return all(key == str(number) for number, key in enumerate(keys))


def _are_row_labels(keys: Iterable[str]) -> bool:
    """Whole numbers, which include pandas' dates, or dates that are written out."""
    return all(re.fullmatch(r"-?\d+|\d{4}-\d\d-\d\d.*", key) for key in keys)


def _rows(items: list[Value]) -> list[list[Value]]:
    rows = [item for item in items if isinstance(item, list)]
    if len(rows) < len(items):
        raise ValueError("its rows should be all objects or all lists")
    return rows


def _named(rows: Sequence[Sequence[Value]], header: Sequence[Value], notes: Notes) -> list[Record]:
    names = column_names(list(map(str, header)), notes)
    for number, row in enumerate(rows, 1):
        if len(row) != len(names):
            raise ValueError(f"there are {len(names)} columns, but row {number} has {len(row)} values")
    _require_records(len(rows), len(rows) * len(names))
    return [dict(zip(names, row, strict=True)) for row in rows]


def _require_records(n_records: int, n_values: int) -> None:
    require_spare_memory(400 * n_records + 70 * n_values, f"A table of {n_values:,} values", _ADVICE)


def _index(names: list[Value]) -> pd.Index:
    return pd.Index([str(name) if isinstance(name, dict | list) else name for name in names])


def _with_row_names(frame: pd.DataFrame, names: pd.Index, notes: Notes) -> pd.DataFrame:
    if len(names) != len(frame):
        raise ValueError(f"there are {len(frame):,} rows, but the index has {len(names):,} names")
    if any(names.names):
        notes.add(f"used as the index, not as data: {some(list(names.names))}")
    elif names.tolist() == list(range(len(frame))):
        return frame
    if not any(frame.index.names):
        return frame.set_axis(names)
    levels = [names.get_level_values(level) for level in range(names.nlevels)]
    return frame.set_index(levels, append=True) if any(names.names) or names.dtype.kind != "i" else frame
