import bz2
import gzip
import io
import lzma
import zipfile

import pytest
from numpy.testing import assert_array_equal
from scipy import sparse

import zoo
from tests.data.formats import COUNTS, WRITERS, write
from zoo.basics import memory


def zipped(members):
    with zipfile.ZipFile(buffer := io.BytesIO(), "w", zipfile.ZIP_DEFLATED) as archive:
        for name, content in members.items():
            archive.writestr(name, content)
    return buffer.getvalue()


PACKERS = {
    "gz": gzip.compress,
    "bz2": bz2.compress,
    "xz": lambda content: lzma.compress(content, preset=0),
    "zip": lambda content: zipped({"data": content}),
}


@pytest.mark.parametrize("ending", PACKERS)
@pytest.mark.parametrize("name", WRITERS)
def test_every_format_may_be_compressed(name, ending, tmp_path, read_as):
    data = read_as(f"{name}.{ending}", PACKERS[ending](write(tmp_path, name).read_bytes()))
    assert_array_equal(data.toarray() if sparse.issparse(data) else data, COUNTS)


def test_the_file_in_a_zip_tells_the_format(read_as):
    members = {"in/": "", "in/a.v2.jsonl": '{"a": 1}', "__MACOSX/in/._a.jsonl": "x", ".DS_Store": "x"}
    assert read_as("download.zip", zipped(members)).to_dict("list") == {"a": [1]}


@pytest.mark.parametrize(
    ("members", "message"), [({}, "no file"), ({"a.csv": "", "b.csv": ""}, r"2 files \('a.csv', 'b.csv'\)")]
)
def test_a_zip_must_hold_one_file(members, message, read_as):
    with pytest.raises(ValueError, match=message):
        read_as("a.zip", zipped(members))


@pytest.mark.parametrize("ending", PACKERS)
def test_a_cut_file_is_refused(ending, read_as):
    with pytest.raises(ValueError, match="cut short"):
        read_as(f"a.csv.{ending}", PACKERS[ending](b"a,b\n1,2\n" * 9)[:-9])


@pytest.mark.parametrize("ending", PACKERS)
def test_a_small_file_cannot_fill_the_memory(ending, read_as, monkeypatch):
    monkeypatch.setattr(memory, "memory_limit", lambda: 2e7)
    with pytest.raises(memory.TooLargeError, match="even its start"):
        read_as(f"a.csv.{ending}", PACKERS[ending](b"1" * 5_000_000))


def test_a_folder_skips_its_zips(tmp_path):
    (tmp_path / "a.txt.xz").write_bytes(lzma.compress(b"hello"))
    (tmp_path / "b.zip").write_bytes(zipped({"a": "x", "b": "y"}))
    with pytest.warns(UserWarning, match="binary files: 'b.zip'"):
        assert zoo.read(tmp_path)["text"].tolist() == ["hello"]
