"""Reading a wide CSV file, beside pandas."""

import tempfile
from functools import partial
from pathlib import Path

import numpy as np
import pandas as pd

import zoo
from benchmarks.common import Results, in_turns, ratio, timed

SHAPE = (300, 10_000)


def run() -> Results:
    rng = np.random.default_rng(0)
    reals = pd.DataFrame(rng.normal(size=SHAPE))
    rounded = reals.round(4)
    files = {
        "numbers of 17 digits": (reals, {}),
        "numbers with 4 decimals": (rounded, {}),
        "the same, with 5% missing": (rounded.mask(rng.random(SHAPE) < 0.05), {}),
        "the same, beside a column of quoted text": (rounded.assign(kind="treated, early"), {}),
        "semicolons and decimal commas": (rounded, {"sep": ";", "decimal": ","}),
        "counts": (pd.DataFrame(rng.poisson(2, SHAPE)), {}),
        "words": (pd.DataFrame(rng.choice(["AA", "AB", "BB"], SHAPE)), {}),
    }
    rows = []
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder, "wide.csv")
        for cells, (table, style) in files.items():
            table.add_prefix("v").to_csv(path, index=False, **style)
            readers = {"ours": partial(zoo.read, path), "pandas": partial(pd.read_csv, path, **style)}
            best = in_turns({name: partial(timed, reader) for name, reader in readers.items()})
            ours, theirs = best["ours"][0], best["pandas"][0]
            rows.append((cells, ours, theirs, ratio(theirs / ours)))
    yield "Seconds to read 300 rows of 10,000 columns. pandas is told the separator and the decimal mark."
    yield pd.DataFrame(rows, columns=["cells", "ours", "pandas", "we are faster by"])
