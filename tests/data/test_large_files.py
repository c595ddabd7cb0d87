"""Files that are read a block at a time, and those that cannot fit in memory."""

import json
import tracemalloc

import numpy as np
import pytest
from pandas.testing import assert_frame_equal

import zoo
from zoo.basics import memory
from zoo.data.files import json_lines, readers

pytestmark = pytest.mark.filterwarnings("ignore:column .* mixes text")

N_ROWS = 20_000
ROWS = [(row % 97, row % 89 + 0.5, row % 7) for row in range(N_ROWS)]
FILES = {
    "a.csv": "a,b,c\n" + "".join(f"{a},{b},{c}\n" for a, b, c in ROWS),
    "one.csv": "a\n" + "".join(f"{b}\n" for _, b, _ in ROWS),
    "words.jsonl": "".join(f'{{"a":"x{a}","b":"{b}"}}\n' for a, b, _ in ROWS),
    "records.json": json.dumps([dict(zip("abc", row, strict=True)) for row in ROWS]),
    "values.json": json.dumps(ROWS),
    "list.json": json.dumps([b for _, b, _ in ROWS]),
    "a.arff": "@relation r\n@attribute a real\n@attribute b real\n@attribute c real\n@data\n"
    + "".join(f"{a} {b} {c}\n" for a, b, c in ROWS),
    "a.svm": "".join(f"1 {a}:1 {100 + c}:2\n" for a, _, c in ROWS),
    "a.mtx": f"%%MatrixMarket matrix array real general\n{N_ROWS} 1\n"
    + "".join(f"{a}\n" for a, _, _ in ROWS),
    "a.low": f"{N_ROWS}\n" + "ab cd\n" * N_ROWS,
}


def peak_memory(path):
    tracemalloc.start()
    try:
        zoo.read(path)
        return tracemalloc.get_traced_memory()[1]
    finally:
        tracemalloc.stop()


@pytest.mark.parametrize("name", FILES)
def test_a_file_that_needs_twice_the_memory_is_refused(name, tmp_path, monkeypatch):
    monkeypatch.setattr(json_lines, "_BLOCK_CHARACTERS", 10_000)
    (path := tmp_path / name).write_text(FILES[name])
    peak = peak_memory(path)
    monkeypatch.setattr(memory, "memory_limit", lambda: peak / 2)
    with pytest.raises(memory.TooLargeError, match=r"needs about .* GB, and there are"):
        zoo.read(path)
    monkeypatch.setattr(memory, "memory_limit", lambda: peak * 3)
    assert zoo.read(path).shape[0] == N_ROWS


def test_json_lines_of_numbers_take_little_more_memory_than_their_text_and_table(tmp_path, monkeypatch):
    monkeypatch.setattr(json_lines, "_BLOCK_CHARACTERS", 20_000)
    (path := tmp_path / "a.jsonl").write_text("".join(f'{{"a":{a},"b":{b},"c":{c}}}\n' for a, b, c in ROWS))
    np.testing.assert_array_equal(zoo.read(path), ROWS)
    assert peak_memory(path) < 120 * N_ROWS  # a record alone takes over 200 bytes as a dict


def test_running_out_of_memory_names_the_way_out(read_as, monkeypatch):
    monkeypatch.setattr(readers, "read_file", lambda *_: bytes(2**62))
    with pytest.raises(memory.TooLargeError, match=r"a\.csv: reading it ran out of memory; split it"):
        read_as("a.csv", "a\n1\n")


@pytest.mark.parametrize(
    "values",
    [
        [1, 2, 2.5, 3],
        [None, None, 1, 2],
        [True, False, None, True],
        [True, False, True, False],
        [True, False, 3, 4],
        [1, 2, "3", "NA"],
        ["a", "b", None, None],
        [None, None, "a", 1],
        [[1], [2, 3], None, {"k": 1}],
    ],
    ids=str,
)
@pytest.mark.parametrize("has_nulls", [True, False])
def test_blocks_do_not_change_the_table(values, has_nulls, read_as, monkeypatch):
    records = [{"n": 0.5} | ({"v": value} if has_nulls or value is not None else {}) for value in values]
    text = "\n".join(map(json.dumps, records))
    whole = read_as("a.jsonl", text)
    monkeypatch.setattr(json_lines, "_BLOCK_CHARACTERS", 1)
    assert_frame_equal(read_as("a.jsonl", text).fillna(np.nan), whole.fillna(np.nan))


@pytest.mark.parametrize(
    ("line", "cause"),
    [
        ('{"a": 1, "a": 2}', "has the key 'a' twice"),
        ('{"a": 1, " a": 2}', "has the key 'a' twice"),
        ('{"a": 1}, {"a": 2}', "is not valid JSON"),
        ('{"a": [{}\n{}]}', "is not valid JSON"),
        ("[1]", "is not a JSON object"),
    ],
)
def test_a_fault_in_a_later_block_has_its_line(line, cause, read_as, monkeypatch):
    monkeypatch.setattr(json_lines, "_BLOCK_CHARACTERS", 30)
    with pytest.raises(ValueError, match=f"line 12 {cause}"):
        read_as("a.jsonl", "\n" + '{"a": 1}\n' * 10 + line + '\n{"a": 1}\n')
