"""Made-up files in the publishers' layouts, fetched from a server on this machine."""

import codecs
import dataclasses
import hashlib
import io
import tarfile
import threading
import zipfile
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer

import pandas as pd
import pytest

from zoo import datasets
from zoo.data.named import fetching, uci
from zoo.data.named.publishers import PUBLICATIONS


def zipped(files):
    with zipfile.ZipFile(buffer := io.BytesIO(), "w", zipfile.ZIP_DEFLATED) as archive:
        for name, content in {"Index": "", **files}.items():
            archive.writestr(name, content)
    return buffer.getvalue()


def tarred(files):
    with tarfile.open(fileobj=(buffer := io.BytesIO()), mode="w:gz") as archive:
        for name, text in files.items():
            member = tarfile.TarInfo(name)
            member.size = len(text)
            archive.addfile(member, io.BytesIO(text.encode("latin-1")))
    return buffer.getvalue()


def story(number, split, topics, text, has_topics="YES"):
    return f"""<REUTERS TOPICS="{has_topics}" LEWISSPLIT="{split}" CGISPLIT="TRAINING-SET" NEWID="{number}">
<TOPICS>{"".join(f"<D>{topic}</D>" for topic in topics)}</TOPICS>
<PLACES><D>peru</D></PLACES>
<UNKNOWN>&#5;&#5;C T</UNKNOWN>
{text}</TEXT>
</REUTERS>
"""


WHOLE = (
    "<TEXT>&#2;\n<TITLE>TEA &lt;T> UP</TITLE>\n<DATELINE>LIMA - </DATELINE><BODY>It rose \xfc.\n&#3;</BODY>"
)
BRIEF = '<TEXT TYPE="BRIEF">&#2;\n******<TITLE>TIN FALLS\n</TITLE>Blah blah blah.\n&#3;\n'
GROUPS = [file.split("/")[1].removesuffix(".jsonl.gz") for file in datasets.CATALOGUE["newsgroups"].files]
GLASS = "1,1.5,13.1,4.4,1.1,71.7,0.06,8.7,0.00,0.00,1\n2,1.6,13.2,3.6,1.3,72.7,0.48,7.8,0.00,0.25,7\n"
FILES = {
    "ecoli.zip": zipped(
        {"ecoli.data": "AB_ECOLI   0.1  0.2  0.3  0.4  0.5  0.6  0.7   cp\nC_ECOLI  1 2 3 4 5 6 7  imU\n"}
    ),
    "glass+identification.zip": zipped({"glass.data": GLASS}),
    "heart+disease.zip": zipped(
        {
            "cleveland.data": "not this one",
            "processed.cleveland.data": f"50.0,{'1.0,' * 10}?,6.0,0\n60.0,{'0.0,' * 10}2.0,3.0,4\n",
        }
    ),
    "congressional+voting+records.zip": zipped(
        {"house-votes-84.data": f"republican,?{',n' * 15}\ndemocrat{',y' * 16}\n"}
    ),
    "ionosphere.zip": zipped({"ionosphere.data": f"{'1,' * 33}-0.5,g\n{'0,' * 34}b\n"}),
    "statlog+image+segmentation.zip": zipped({"segment.dat": f"{'2.0 ' * 18}-2.25 6\n{'1.0 ' * 19}1\n"}),
    "connectionist+bench+sonar+mines+vs+rocks.zip": zipped(
        {"sonar.all-data": f"{'0.0200,' * 60}R\n{'0.5,' * 60}M\n"}
    ),
    "vowel-context.data": f"0  0 0 {'-1.500  ' * 10}0\n1 14 1 {' 0.250 ' * 10}10\n".encode(),
    "twenty+newsgroups.zip": zipped(
        {
            "mini_newsgroups.tar.gz": tarred({"mini_newsgroups/sci.med/1": "not this one"}),
            "20_newsgroups.tar.gz": tarred(
                {
                    f"20_newsgroups/{group}/{n}": f"Newsgroups: {group}\nSubject: Caf\xe9\n\nNo. {n}"
                    for group in reversed(GROUPS)
                    for n in (10, 9)
                }
            ),
        }
    ),
    "reuters21578.tar.gz": tarred(
        {
            "README.txt": story(9, "TRAIN", [], WHOLE),
            "reut2-001.sgm": story(4, "TEST", [], '<TEXT TYPE="UNPROC">&#2;\nRAW TABLE\n 1 2\n&#3;\n')
            + story(5, "NOT-USED", ["tea"], WHOLE),
            "reut2-000.sgm": '<!DOCTYPE lewis SYSTEM "lewis.dtd">\n'
            + story(1, "TRAIN", ["tea", "rice", "tea"], WHOLE)
            + story(2, "TRAIN", [], WHOLE, has_topics="NO")
            + story(3, "TRAIN", ["tin"], BRIEF),
        }
    ),
    "cisi.tar.gz": tarred(
        {"CISI.ALL": ".I 1\r\n.T \r\nShelves\r\n.A\r\nRoe, J.\r\n.W\r\n  On shelves.\r\n.X\r\n1\t5\t1\r\n"}
    ),
    "cran.tar.gz": tarred(
        {
            "cran.all.1400": ".I 1\n.T\nwings .\n.A\nroe\n.B\nj. ae.\n.W\nwings .\n.A lift\n.W\nand drag .\n"
            ".I 2\n.T\n.A\n.B\n.W\n"
        }
    ),
    "med.tar.gz": tarred(
        {"MED.QRY": ".I 1\n.W\nwhy?\n", "MED.ALL": ".I 7\n.W\nlens cells .    \n  grow .  \n"}
    ),
}
SIZES = {"newsgroups": (40, 20), "reuters": (3, 2), "classic3": (3, 3)}  # the others have two of each


class Handler(BaseHTTPRequestHandler):
    def do_GET(self):
        self.server.requests.append(self.path)
        content, fault = self.server.files[self.path[1:]], self.server.fault
        self.send_response(404 if fault == "absent" else 200)
        self.send_header("Content-Length", len(content))
        self.end_headers()
        self.wfile.write(content[:20] if fault in ("cut", "stalled") else content)
        if fault == "stalled":
            self.server.closing.wait(20)

    def log_message(self, *_):
        pass


@pytest.fixture
def server(monkeypatch, tmp_path):
    """Every address is made a local one, and only then are downloads allowed."""
    server = ThreadingHTTPServer(("127.0.0.1", 0), Handler)
    server.files, server.requests, server.fault, server.closing = dict(FILES), [], None, threading.Event()
    for name, real in PUBLICATIONS.items():
        files = [url.rpartition("/")[2] for url in real.urls]
        rows, classes = SIZES.get(name, (2, 2))
        urls = tuple(f"http://127.0.0.1:{server.server_port}/{file}" for file in files)
        digest = hashlib.sha256(FILES[files[0]]).hexdigest()
        checksums = {"sha256": real.sha256 and digest, "reported_sha256": real.reported_sha256 and digest}
        local = dataclasses.replace(real, urls=urls, rows=rows, classes=classes, **checksums)
        monkeypatch.setitem(PUBLICATIONS, name, local)
    monkeypatch.setenv("XDG_CACHE_HOME", str(tmp_path))
    monkeypatch.setenv("no_proxy", "127.0.0.1")
    monkeypatch.delenv("ZOO_DATA", raising=False)
    monkeypatch.delenv("ZOO_OFFLINE")

    threading.Thread(target=server.serve_forever, args=[0.01], daemon=True).start()
    yield server
    server.closing.set()
    server.shutdown()
    server.server_close()


def kept(folder):
    return [path.name for path in folder.rglob("*") if path.is_file()]


@pytest.mark.usefixtures("server")
@pytest.mark.parametrize(
    ("name", "width", "column", "values", "labels"),
    [
        ("ecoli", 7, "mcg", [0.1, 1], ["cp", "imU"]),
        ("glass", 9, "Fe", [0, 0.25], [1, 7]),
        ("heart-cleveland", 13, "ca", [None, 2], [0, 4]),
        ("house-votes-84", 16, "handicapped-infants", [None, "y"], ["republican", "democrat"]),
        ("ionosphere", 34, "a34", [-0.5, 0], ["g", "b"]),
        ("segment", 19, "hue-mean", [-2.25, 1], ["path", "brickface"]),
        ("sonar", 60, "attribute_60", [0.02, 0.5], ["Rock", "Mine"]),
        ("vowel", 10, "f0", [-1.5, 0.25], ["hid", "hed"]),
        ("vowel-context", 13, "speaker", ["Andrew", "Wendy"], ["hid", "hed"]),
    ],
)
def test_a_table_is_converted(name, width, column, values, labels):
    found = datasets.load(name)
    assert found.X.shape == (2, width)
    assert [None if pd.isna(value) else value for value in found.X[column]] == values
    assert found.y.tolist() == labels


@pytest.mark.usefixtures("server")
@pytest.mark.filterwarnings("error::UserWarning")
def test_newsgroups_are_sorted_and_cleaned():
    news = datasets.load("newsgroups")
    assert news.y.tolist() == [group for group in GROUPS for _ in range(2)]
    assert news.X.tolist() == ["Café\nNo. 9", "Café\nNo. 10"] * 20
    assert news.extra["raw"][0].startswith("Newsgroups: alt.atheism\n")


def test_newsgroups_with_another_checksum_are_judged_by_their_contents(server, tmp_path):
    name = "twenty+newsgroups.zip"
    server.files[name] = zipped({"20_newsgroups.tar.gz": tarred({"20_newsgroups/sci.med/1": "\nOne"})})
    with (
        pytest.warns(UserWarning, match="SHA-256"),
        pytest.raises(datasets.DatasetNotFoundError, match="1 rows in 1 classes"),
    ):
        datasets.load("newsgroups")
    assert not kept(tmp_path)

    posts = zipfile.ZipFile(io.BytesIO(FILES[name])).read("20_newsgroups.tar.gz")
    server.files[name] = zipped({"20_newsgroups.tar.gz": posts})
    with pytest.warns(UserWarning, match=hashlib.sha256(server.files[name]).hexdigest()):
        assert len(datasets.load("newsgroups").X) == 40


@pytest.mark.usefixtures("server")
def test_reuters_keeps_the_modapte_stories():
    reuters = datasets.load("reuters")
    assert list(reuters.X.items()) == [
        (1, "TEA <T> UP\nIt rose ü."),
        (3, "TIN FALLS"),
        (4, "RAW TABLE\n 1 2"),
    ]
    assert reuters.extra["topics"].tolist() == [["tea", "rice"], ["tin"], []]
    assert reuters.extra["split"].tolist() == ["train", "train", "test"]


@pytest.mark.usefixtures("server")
def test_classic3_keeps_titles_and_abstracts():
    classic3 = datasets.load("classic3")
    assert classic3.X.to_dict() == {
        "cisi.000001": "Shelves\n  On shelves.",
        "cran.000001": "wings .\nlift\nand drag .",
        "med.000007": "lens cells .\n  grow .",
    }
    assert classic3.y.tolist() == ["cisi", "cran", "med"]


def test_a_set_is_fetched_once_with_progress(server, tmp_path, capsys):
    assert datasets.load("glass").X.equals(datasets.load("glass").X)
    assert (len(server.requests), kept(tmp_path)) == (1, ["glass.csv"])
    shown = capsys.readouterr()
    assert (shown.out, "100%" in shown.err) == ("", True)


@pytest.mark.parametrize("value", ["1", "true"])
def test_offline_gives_the_addresses_and_takes_files_saved_by_hand(value, server, tmp_path, monkeypatch):
    monkeypatch.setenv("ZOO_OFFLINE", value)
    with pytest.raises(datasets.DatasetNotFoundError, match="ZOO_OFFLINE") as error:
        datasets.load("classic3")
    folder = tmp_path / "mixture-zoo" / "downloads"
    assert all(str(each) in str(error.value) for each in (*PUBLICATIONS["classic3"].urls, folder))
    folder.mkdir(parents=True)
    for name in ("cisi.tar.gz", "cran.tar.gz", "med.tar.gz"):
        (folder / name).write_bytes(FILES[name])
    assert len(datasets.load("classic3").X) == 3
    assert not server.requests


@pytest.mark.parametrize(
    ("fault", "cause"), [("absent", "answered 404"), ("cut", "cut short"), ("stalled", "silent")]
)
def test_a_failed_download_is_named_and_leaves_no_file(fault, cause, server, tmp_path, monkeypatch):
    server.fault = fault
    if fault == "stalled":
        monkeypatch.setattr(fetching, "TIMEOUT_SECONDS", 0.5)
    with pytest.raises(datasets.DatasetNotFoundError, match=f"{cause}.*http://127"):
        datasets.load("glass")
    assert not kept(tmp_path)


@pytest.mark.parametrize(
    ("name", "content", "cause"),
    [
        ("reuters", tarred({}), "wrong checksum"),
        ("glass", b"<html>Please log in</html>", "not a whole zip or tar"),
        ("glass", FILES["glass+identification.zip"][:-30], "not as expected"),
        ("classic3", FILES["cisi.tar.gz"][:-30], "not as expected"),
        ("glass", zipped({}), "holds no glass.data"),
        ("glass", zipped({"glass.data": GLASS * 2}), "4 rows in 2 classes, where 2 in 2"),
        ("glass", zipped({"glass.data": GLASS + "3,1.5\n"}), "line 3 has 2 values"),
        (
            "glass",
            zipped({"glass.data": GLASS.replace("13.2", "high")}),
            "line 2 has 'high' in the column Na",
        ),
        ("vowel", FILES["vowel-context.data"].replace(b"10\n", b"11\n"), "'11' in the column class"),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_a_wrong_file_is_named_and_not_kept(name, content, cause, server, tmp_path):
    server.files[PUBLICATIONS[name].urls[0].rpartition("/")[2]] = content
    with pytest.raises(datasets.DatasetNotFoundError, match=cause):
        datasets.load(name)
    assert not kept(tmp_path)


@pytest.mark.usefixtures("server")
def test_a_cache_that_cannot_be_written_is_named(tmp_path):
    (tmp_path / "mixture-zoo").write_text("a file in the way")
    with pytest.raises(datasets.DatasetNotFoundError, match=r"cache cannot be used.*XDG_CACHE_HOME"):
        datasets.load("glass")


@pytest.mark.parametrize(
    "content",
    [codecs.BOM_UTF8 + GLASS.encode(), GLASS.encode("utf-16"), GLASS.replace("\n", "\r\n\r\n") + "\x1a"],
    ids=["mark", "utf-16", "dos"],
)
def test_a_file_that_was_saved_again_reads_the_same(content):
    assert uci.GLASS(zipped({"glass/glass.data": content})).equals(uci.GLASS(zipped({"glass.data": GLASS})))
