"""Where each data set is published, and what a good copy of it holds."""

from collections.abc import Callable
from dataclasses import dataclass

import pandas as pd

from zoo.data.named import corpora, uci

_UCI = "https://archive.ics.uci.edu"
_GLASGOW = "https://ir.dcs.gla.ac.uk/resources/test_collections"
_VOWELS = f"{_UCI}/ml/machine-learning-databases/undocumented/connectionist-bench/vowel/vowel-context.data"


@dataclass(frozen=True)
class Publication:
    """`convert` takes the content of each of `urls`, and must give this many rows and classes.

    A download must match `sha256`. `reported_sha256` is a checksum that others give and that has not been
    confirmed against the publisher's file, so a mismatch is only a warning.
    """

    urls: tuple[str, ...]
    convert: Callable[..., pd.DataFrame]
    rows: int
    classes: int
    label: str = "class"
    sha256: str | None = None
    reported_sha256: str | None = None

    def table(self, *downloads: bytes) -> pd.DataFrame:
        table = self.convert(*downloads)
        rows, classes = len(table), table[self.label].nunique()
        if (rows, classes) != (self.rows, self.classes):
            raise ValueError(
                f"it has {rows:,} rows in {classes} classes, "
                f"where {self.rows:,} in {self.classes} were expected"
            )
        return table


def _at_uci(archive: str) -> tuple[str]:
    return (f"{_UCI}/static/public/{archive}.zip",)


PUBLICATIONS = {
    "ecoli": Publication(_at_uci("39/ecoli"), uci.ECOLI, 336, 8),
    "glass": Publication(_at_uci("42/glass+identification"), uci.GLASS, 214, 6),
    "heart-cleveland": Publication(_at_uci("45/heart+disease"), uci.HEART, 303, 5),
    "house-votes-84": Publication(_at_uci("105/congressional+voting+records"), uci.HOUSE_VOTES, 435, 2),
    "ionosphere": Publication(_at_uci("52/ionosphere"), uci.IONOSPHERE, 351, 2),
    "segment": Publication(_at_uci("147/statlog+image+segmentation"), uci.SEGMENT, 2310, 7),
    "sonar": Publication(_at_uci("151/connectionist+bench+sonar+mines+vs+rocks"), uci.SONAR, 208, 2),
    "vowel": Publication((_VOWELS,), uci.VOWEL, 990, 11),
    "vowel-context": Publication((_VOWELS,), uci.VOWEL_CONTEXT, 990, 11),
    "newsgroups": Publication(
        _at_uci("113/twenty+newsgroups"),
        corpora.newsgroups,
        19_997,
        20,
        "group",
        reported_sha256="cfbb360d6c1e55c06d33a4c5da0789a93b78db74833a70be8ff2e133cc4e6a6e",
    ),
    "reuters": Publication(
        ("https://kdd.ics.uci.edu/databases/reuters21578/reuters21578.tar.gz",),
        corpora.reuters,
        12_902,
        2,
        "split",
        sha256="3bae43c9b14e387f76a61b6d82bf98a4fb5d3ef99ef7e7075ff2ccbcf59f9d30",
    ),
    "classic3": Publication(
        (f"{_GLASGOW}/cisi/cisi.tar.gz", f"{_GLASGOW}/cran/cran.tar.gz", f"{_GLASGOW}/medl/med.tar.gz"),
        corpora.classic3,
        3891,
        3,
    ),
}
