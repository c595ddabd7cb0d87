"""Building the whole tree under VVV, beside mclust's `hc`."""

import numpy as np
import pandas as pd
from sklearn.metrics import adjusted_rand_score

from benchmarks.common import Results, ratio, timed
from benchmarks.rlang import in_r
from inference.hierarchy.items import Items
from inference.hierarchy.merging import agglomerate


def run() -> Results:
    rows = []
    for n_rows in (1000, 4000):
        rng = np.random.default_rng(0)
        groups = rng.integers(20, size=n_rows)
        X = rng.normal(size=(20, 50))[groups] + rng.normal(size=(n_rows, 50))
        items = Items(np.ones(n_rows), X)
        ours, tree = min(
            (timed(lambda items=items: agglomerate(items, "VVV")) for _ in range(3)), key=lambda each: each[0]
        )
        call, score = (
            'hc(X[, -1], modelName = "VVV", use = "VARS")',
            "adjustedRandIndex(hclass(result, 20), X[, 1])",
        )
        theirs, index = in_r(np.column_stack([groups, X]), call, score, repeats=3 if n_rows == 1000 else 1)
        rows.append(
            (n_rows, ours, theirs, ratio(theirs / ours), adjusted_rand_score(groups, tree.cut(20)), index)
        )
    yield "Seconds for the tree of 20 groups in 50 columns, and the adjusted Rand index of its cut at 20."
    yield pd.DataFrame(rows, columns=["rows", "ours", "mclust", "we are faster by", "our index", "mclust's"])
