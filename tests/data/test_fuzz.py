"""Whatever a file holds, `zoo.read` gives data or one line that says what is wrong."""

import os
import random

import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from pandas.testing import assert_frame_equal

import zoo
from tests.data.formats import WRITERS, write

N_MUTANTS = int(os.environ.get("ZOO_MUTANTS", 80))
PIECES = [
    *b'\n \t , ; : " - . 0 # % { [ \r \0 \xff e nan 1e999 99999999999 -1 \xd9\xa3 \xc2\xb2'.split(b" "),
    b" ",
]
TYPED = {
    "people.csv": 'Survey\n\nid;day;size;town\n007;2024-01-31;1,5;"Zü;rich"\n008;2024-02-01;n/a;Leeds\n',
    "lines.txt": 'The cat sat, and ran.\n\nA dog said "no" to it\n',
    "ratings.dat": "1::10::5::978300760\n1::20::0::978300760\n2::10::3::978300760\n",
    "columns.json": '{"a": {"0": 1.5, "1": "2"}, "b": {"0": [1], "1": null}}',
    "split.json": '{"columns": ["id", "b"], "index": [3, 4], "data": [[1, "x"], [2, "y"]]}',
    "table.json": '{"schema": {"fields": [], "primaryKey": ["k"]}, "data": [{"k": 1, "a": 2}]}',
    "dense.arff": "@relation r\n@attribute a real\n@attribute b {x,'y z'}\n@data\n1.5,x\n?,'y z'\n",
    "sparse.arff": "@relation r\n@attribute a real\n@attribute b {x,y}\n@data\n{0 2}\n{0 1,1 y}\n",
    "words.low": "3\ncat cat dog\n\ntax\n",
    "counts.csv": "document,term,count\na,cat,1\na,null,2\nb,cat,3\n",
    "stray.tsv": 'n\ttext\nkg\t\n1\t"Best\n2\tbad\n3\tis 5"\n',
    "spaced.data": "a b c\n1 ? 2\n? ? 3\n",
    "nested.jsonl": '{"id": 1, "a": "1.5", "b": [1]}\n{"id": 2, "a": 3, "b": {"c": null}}\n',
}


def mutate(content, rng):
    for _ in range(rng.randint(1, 4)):
        start = rng.randint(0, len(content))
        end = min(len(content), start + rng.choice([0, 0, 1, 1, 5, 30]))
        piece = rng.choice(
            [b"", rng.choice(PIECES), rng.choice(PIECES), content[start:end] * 2, rng.randbytes(end - start)]
        )
        content = content[:start] + piece + content[end:]
    return content


@pytest.mark.filterwarnings("ignore")
@pytest.mark.parametrize("name", [*WRITERS, "a.csv.gz", *TYPED])
def test_damaged_files(name, tmp_path):
    path, rng, errors = tmp_path / name, random.Random(0), []
    content = TYPED[name].encode() if name in TYPED else write(tmp_path, name).read_bytes()
    for _ in range(N_MUTANTS):
        path.write_bytes(mutate(content, rng))
        try:
            assert zoo.read(path).attrs["format"]
        except ValueError as error:
            errors.append(str(error))
    assert errors
    assert all(error.startswith(str(path)) and "\n" not in error for error in errors)


@given(
    rows=st.lists(
        st.tuples(st.integers(-(10**9), 10**9), st.text('xy,;"\n\té', max_size=5).map("w{}w".format)),
        min_size=3,
        max_size=8,
    ),
    separator=st.sampled_from(",;\t"),
    encoding=st.sampled_from(["utf-8", "utf-8-sig", "utf-16"]),
)
def test_what_pandas_writes_comes_back(rows, separator, encoding, tmp_path_factory):
    path, frame = tmp_path_factory.getbasetemp() / "a.csv", pd.DataFrame(rows, columns=["size", "word"])
    frame.to_csv(path, sep=separator, encoding=encoding, index=False)
    assert_frame_equal(zoo.read(path), frame)
