"""The named data sets: whom to credit, which files hold them, and how to read them."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from pathlib import Path
from typing import Any, NamedTuple

import pandas as pd
from sklearn import datasets as sklearn_datasets

from zoo.data.text.usenet import message_text


class Parts(NamedTuple):
    X: pd.DataFrame | pd.Series
    y: pd.Series | None = None
    extra: pd.DataFrame | None = None


@dataclass(frozen=True)
class Entry:
    """`read` takes the paths of `files`, which are relative to a data folder."""

    source: str
    read: Callable[..., Parts]
    files: tuple[str, ...] = ()


_NEWSGROUPS = """alt.atheism comp.graphics comp.os.ms-windows.misc comp.sys.ibm.pc.hardware
    comp.sys.mac.hardware comp.windows.x misc.forsale rec.autos rec.motorcycles rec.sport.baseball
    rec.sport.hockey sci.crypt sci.electronics sci.med sci.space soc.religion.christian talk.politics.guns
    talk.politics.mideast talk.politics.misc talk.religion.misc"""


def _bundled(loader: Callable[..., Any]) -> Parts:
    bunch = loader(as_frame=True)
    X = bunch.data.rename(columns=lambda name: name.removesuffix(" (cm)").replace(" ", "_"))
    return Parts(X, pd.Series(bunch.target_names[bunch.target], name="class"))


def _table(path: Path) -> Parts:
    X = pd.read_csv(path)
    y = X.pop("class") if "class" in X else None
    return Parts(X, y)


def _records(path: Path) -> pd.DataFrame:
    return pd.read_json(path, lines=True, dtype=False)


def _newsgroups(*paths: Path) -> Parts:
    messages = pd.concat(map(_records, paths), ignore_index=True)
    raw = messages["text"]
    return Parts(raw.map(message_text), messages["group"], raw.to_frame("raw"))


def _reuters(path: Path) -> Parts:
    stories = _records(path).set_index("id")
    text = stories["title"].fillna("") + "\n" + stories["text"].fillna("")
    topics = stories["topics"].map(lambda listed: list(dict.fromkeys(listed)))  # two stories repeat one
    return Parts(text.str.strip().rename("text"), extra=stories[["split"]].assign(topics=topics))


def _classic3(path: Path) -> Parts:
    abstracts = _records(path).set_index("id")
    return Parts(abstracts["text"], abstracts["class"])


def _senate(votes: Path, senators: Path) -> Parts:
    X = pd.read_csv(votes)
    X.index = pd.RangeIndex(1, len(X) + 1, name="roll_call")
    return Parts(X, extra=pd.read_csv(senators, index_col="name"))


def _uci(name: str, source: str) -> dict[str, Entry]:
    return {name: Entry(source, _table, (f"uci/{name}.csv",))}


CATALOGUE = {
    "iris": Entry("E. Anderson and R. A. Fisher", partial(_bundled, sklearn_datasets.load_iris)),
    "wine": Entry("M. Forina et al. (UCI)", partial(_bundled, sklearn_datasets.load_wine)),
    "wdbc": Entry(
        "W. Wolberg, W. N. Street and O. Mangasarian (UCI)",
        partial(_bundled, sklearn_datasets.load_breast_cancer),
    ),
    "digits": Entry("E. Alpaydin and C. Kaynak (UCI)", partial(_bundled, sklearn_datasets.load_digits)),
    **_uci("diabetes", "G. Reaven and R. Miller, as in the R package mclust"),
    **_uci("ecoli", "K. Nakai and P. Horton (UCI)"),
    **_uci("faithful", "W. Härdle; A. Azzalini and A. Bowman"),
    **_uci("glass", "B. German (UCI)"),
    **_uci("heart-cleveland", "R. Detrano, with A. Janosi, W. Steinbrunn and M. Pfisterer (UCI)"),
    **_uci("house-votes-84", "Congressional Quarterly; J. Schlimmer (UCI)"),
    **_uci("ionosphere", "V. Sigillito et al. (UCI)"),
    **_uci("penguins", "K. Gorman and Palmer Station LTER; A. Horst and A. Hill; CC0"),
    **_uci("segment", "Vision Group, University of Massachusetts (UCI)"),
    **_uci("sonar", "R. P. Gorman and T. Sejnowski (UCI)"),
    **_uci("vowel", "D. Deterding (UCI)"),
    **_uci("vowel-context", "D. Deterding; context by P. Turney (UCI)"),
    "newsgroups": Entry(
        "20 Newsgroups, collected by Ken Lang",
        _newsgroups,
        tuple(f"newsgroups/{group}.jsonl.gz" for group in _NEWSGROUPS.split()),
    ),
    "reuters": Entry(
        "Reuters-21578, Distribution 1.0 (Reuters Ltd., Carnegie Group, D. D. Lewis); for research only",
        _reuters,
        ("reuters/reuters.jsonl.gz",),
    ),
    "classic3": Entry(
        "The SMART collections CISI, Cranfield (C. Cleverdon) and Medline, Cornell University",
        _classic3,
        ("classic3/classic3.jsonl.gz",),
    ),
    "senate2003": Entry(
        "Roll calls of the United States Senate, 2003",
        _senate,
        ("senate2003/votes.csv", "senate2003/senators.csv"),
    ),
    "jester": Entry(
        "K. Goldberg, T. Roeder, D. Gupta and C. Perkins (2001)", _table, ("jester/ratings.csv.gz",)
    ),
}
