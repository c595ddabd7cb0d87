"""Shuffle rows across parts that do not fit in memory together.

Stepwise EM takes each minibatch for a random sample of all the rows. Those of a shard are not, if the shards
are sorted or some are tiny.
"""

import math
from collections.abc import Sequence
from operator import is_not
from typing import TypeAlias

import numpy as np

from inference.executors import Executor, Future
from zoo.data.tables.encoding import Data, count_rows, take_rows
from zoo.fitting.pieces import join

FAN_OUT = 4  # into how many a part is divided at one stage; it is read once for each

# X, and then what goes with its rows, such as y, or None in place of that. A part with no rows is None.
Aligned: TypeAlias = Sequence[Data] | None


def shuffle_parts(parts: list[Future], executor: Executor, generator: np.random.Generator) -> list[Future]:
    """Return the rows in at least as many new parts, each a random sample and all of about one size.

    At each stage the rows are dealt at random into a few buckets, and each bucket is then shuffled in the
    same way. No task holds more rows than the largest part has.
    """

    def shuffle(bucket: list[Future]) -> list[Future]:
        if len(bucket) == 1:
            return bucket
        n_buckets = min(FAN_OUT, len(bucket))
        seeds = generator.integers(2**62, size=len(bucket)).tolist()
        shuffled = []
        for number in range(n_buckets):
            slices = [
                executor.submit(_deal, part, seed, number, n_buckets)
                for part, seed in zip(bucket, seeds, strict=True)
            ]
            n_joined = math.ceil(len(slices) / n_buckets)
            shuffled += shuffle([executor.submit(_join, *slices[at::n_joined]) for at in range(n_joined)])
        return shuffled

    shuffled = shuffle(parts)
    has_rows = [executor.submit(is_not, part, None) for part in shuffled]
    return [part for part, kept in zip(shuffled, has_rows, strict=True) if kept.result()]


def _deal(part: Aligned, seed: int, number: int, n_buckets: int) -> Aligned:
    """Return the rows of a part that go to the bucket with this number."""
    if part is None:
        return None
    generator = np.random.default_rng(seed)
    buckets = (generator.permutation(count_rows(part[0])) + generator.integers(n_buckets)) % n_buckets
    rows = np.flatnonzero(buckets == number)
    if not len(rows):
        return None
    return [None if each is None else take_rows(each, rows) for each in part]


def _join(*parts: Aligned) -> Aligned:
    present = [part for part in parts if part is not None]
    return [join(each) for each in zip(*present, strict=True)] or None
