"""Three collections of texts, from their publishers' archives to one record for each text."""

import html
import re
from collections.abc import Callable, Iterator

import pandas as pd

from zoo.data.named.unpacking import member, members, text_of

_CONTROL = re.compile(r"[\x00-\x08\x0b-\x1f\x7f]")


def newsgroups(download: bytes) -> pd.DataFrame:
    """The zip holds a tar archive, which has a folder for each group and a numbered file for each message."""
    messages = [
        (int(path.name), path.parent.name, content.decode("latin-1"))
        for path, content in members(member(download, "20_newsgroups.tar.gz"))
        if path.name.isdecimal()
    ]
    return pd.DataFrame(messages, columns=["id", "group", "text"]).sort_values(["group", "id"])


def reuters(download: bytes) -> pd.DataFrame:
    """The stories of the usual "ModApte" split, from files of SGML that no XML parser accepts."""
    files = (text_of(content) for path, content in members(download) if path.suffix == ".sgm")
    stories = [story for text in files for story in _stories(text)]
    return pd.DataFrame(stories, columns=["id", "split", "topics", "title", "text"]).sort_values("id")


def _stories(sgml: str) -> Iterator[tuple[int, str, list[str], str, str]]:
    for tag, story in re.findall(r"<REUTERS\b([^>]*)>(.*?)</REUTERS>", sgml, re.DOTALL):
        about = dict(re.findall(r'(\w+)="([^"]*)"', tag))
        if about.get("TOPICS") == "YES" and about.get("LEWISSPLIT") in ("TRAIN", "TEST"):
            topics = re.findall(r"<D>(.*?)</D>", _element("TOPICS", story))
            body = _element("TEXT" if '<TEXT TYPE="UNPROC">' in story else "BODY", story)
            title = _element("TITLE", story)
            yield (
                int(about.get("NEWID", "")),
                about["LEWISSPLIT"].lower(),
                topics,
                _plain(title),
                _plain(body),
            )


def _element(name: str, sgml: str) -> str:
    found = re.search(rf"<{name}\b[^>]*>(.*?)</{name}>", sgml, re.DOTALL)
    return found[1] if found else ""


def _plain(sgml: str) -> str:
    return _CONTROL.sub("", html.unescape(sgml)).strip()


def classic3(cisi: bytes, cranfield: bytes, medline: bytes) -> pd.DataFrame:
    """Titles and abstracts, without authors or references. Two of Cranfield's are empty, and are left out."""
    abstracts = [
        *_abstracts("cisi", member(cisi, "CISI.ALL"), _title_and_words),
        *_abstracts("cran", member(cranfield, "cran.all.1400"), _words_onwards),
        *_abstracts("med", member(medline, "MED.ALL"), _words_onwards),
    ]
    return pd.DataFrame(abstracts, columns=["id", "class", "text"])


def _abstracts(collection: str, content: bytes, choose: Callable[[str], str]) -> Iterator[tuple[str, ...]]:
    """In the SMART format a line such as ".I 7" opens a record, and one such as ".T" opens a field."""
    unpadded = "\n".join(line.rstrip() for line in text_of(content).split("\n"))
    _, *parts = re.split(r"^\.I +(\d+)$", unpadded, flags=re.MULTILINE)
    for number, record in zip(parts[::2], parts[1::2], strict=True):
        if text := choose(record).strip():
            yield f"{collection}.{int(number):06}", collection, text


def _title_and_words(record: str) -> str:
    _, *parts = re.split(r"^\.([A-Z])$", record, flags=re.MULTILINE)
    fields = zip(parts[::2], parts[1::2], strict=True)
    return "\n".join(text.strip("\n") for letter, text in fields if letter in "TW")


def _words_onwards(record: str) -> str:
    """These abstracts begin with their titles, and a few have stray field marks in them."""
    return re.sub(r"^\.[ABTW](?: |\n|$)", "", record.partition("\n.W\n")[2], flags=re.MULTILINE)
