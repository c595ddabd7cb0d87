"""The UCI repository's tables, which have no header, and often have numbers in place of names."""

import math
import re
from collections.abc import Mapping
from dataclasses import dataclass, field

import pandas as pd

from zoo.data.named.unpacking import member, text_of

MISSING = "?"


@dataclass(frozen=True)
class Layout:
    """How to read one table.

    `columns` has the names in the file's order, with spaces between. `levels` says what each code stands for
    in the columns that are not numbers. `file` is the table's name in its archive, if it comes in one.
    """

    file: str | None
    columns: str
    levels: Mapping[str, Mapping[str, str]] = field(default_factory=dict)
    dropped: tuple[str, ...] = ()

    def __call__(self, download: bytes) -> pd.DataFrame:
        lines = text_of(member(download, self.file) if self.file else download).split("\n")
        rows = [self._row(line, number) for number, line in enumerate(lines, 1) if line.strip()]
        features = [name for name in self.columns.split() if name not in (*self.dropped, "class")]
        return pd.DataFrame(rows, columns=[*features, "class"])

    def _row(self, line: str, number: int) -> dict[str, str | float | None]:
        names, cells = self.columns.split(), re.split(r"\s*,\s*|\s+", line.strip())
        if len(cells) != len(names):
            raise ValueError(f"line {number} has {len(cells)} values, where {len(names)} were expected")
        row = {}
        for name, cell in zip(names, cells, strict=True):
            try:
                row[name] = None if name in self.dropped else self._value(name, cell)
            except (KeyError, ValueError):
                raise ValueError(f"line {number} has {cell[:20]!r} in the column {name}") from None
        return row

    def _value(self, name: str, cell: str) -> str | float | None:
        if cell == MISSING and name != "class":
            return None
        if name in self.levels:
            return self.levels[name][cell]
        if not math.isfinite(number := float(cell)):
            raise ValueError(cell)
        return number


def _numbered(names: str, first: int = 0) -> dict[str, str]:
    return {str(number): name for number, name in enumerate(names.split(), first)}


def _spelt(names: str) -> dict[str, str]:
    return {name: name for name in names.split()}


ECOLI = Layout(
    "ecoli.data",
    "sequence mcg gvh lip chg aac alm1 alm2 class",
    {"class": _spelt("cp im imL imS imU om omL pp")},
    dropped=("sequence",),
)
GLASS = Layout("glass.data", "id RI Na Mg Al Si K Ca Ba Fe class", dropped=("id",))
HEART = Layout(
    "processed.cleveland.data",
    "age sex cp trestbps chol fbs restecg thalach exang oldpeak slope ca thal class",
)

_BILLS = """handicapped-infants water-project-cost-sharing adoption-of-the-budget-resolution
    physician-fee-freeze el-salvador-aid religious-groups-in-schools anti-satellite-test-ban
    aid-to-nicaraguan-contras mx-missile immigration synfuels-corporation-cutback education-spending
    superfund-right-to-sue crime duty-free-exports export-administration-act-south-africa"""
HOUSE_VOTES = Layout(
    "house-votes-84.data",
    f"class {_BILLS}",
    {"class": _spelt("democrat republican")} | {bill: _spelt("y n") for bill in _BILLS.split()},
)
IONOSPHERE = Layout(
    "ionosphere.data",
    " ".join(f"a{number:02}" for number in range(1, 35)) + " class",
    {"class": _spelt("b g")},
)
SEGMENT = Layout(
    "segment.dat",
    """region-centroid-col region-centroid-row region-pixel-count short-line-density-5 short-line-density-2
    vedge-mean vedge-sd hedge-mean hedge-sd intensity-mean rawred-mean rawblue-mean rawgreen-mean exred-mean
    exblue-mean exgreen-mean value-mean saturation-mean hue-mean class""",
    {"class": _numbered("brickface sky foliage cement window path grass", first=1)},
)
SONAR = Layout(
    "sonar.all-data",
    " ".join(f"attribute_{number}" for number in range(1, 61)) + " class",
    {"class": {"R": "Rock", "M": "Mine"}},
)
VOWEL_CONTEXT = Layout(
    None,
    "split speaker sex f0 f1 f2 f3 f4 f5 f6 f7 f8 f9 class",
    {
        "split": _numbered("Train Test"),
        "speaker": _numbered("Andrew Bill David Mark Jo Kate Penny Rose Mike Nick Rich Tim Sarah Sue Wendy"),
        "sex": _numbered("Male Female"),
        "class": _numbered("hid hId hEd hAd hYd had hOd hod hUd hud hed"),
    },
)
VOWEL = Layout(None, VOWEL_CONTEXT.columns, VOWEL_CONTEXT.levels, dropped=("split", "speaker", "sex"))
