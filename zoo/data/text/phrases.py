"""Runs of words that count as one word, or that are left out together."""

import math
from collections import Counter
from collections.abc import Callable, Iterable, Mapping, Sequence
from itertools import pairwise

FEWEST_USES = 5  # of a pair of words that is found to be a phrase
LEAST_ASSOCIATION = 0.5  # their normalised pointwise mutual information

Phrase = tuple[str, ...]


class Phrases:
    """Gives each phrase its name. Of two that start at the same place, the longer wins."""

    def __init__(self, names: Mapping[Phrase, str]) -> None:
        self.names, self.lengths = names, dict[str, list[int]]()
        for first, length in sorted({(phrase[0], len(phrase)) for phrase in names}, reverse=True):
            self.lengths.setdefault(first, []).append(length)

    def joined(self, pieces: Sequence[str], other: Callable[[str], str]) -> list[str]:
        """`other` names the pieces outside phrases. Whatever has an empty name is left out."""
        words, end = [], 0
        for place, piece in enumerate(pieces):
            if place < end:
                continue
            for length in self.lengths.get(piece, ()):
                if (name := self.names.get(tuple(pieces[place : place + length]))) is not None:
                    end = place + length
                    break
            else:
                name = other(piece)
            if name:
                words.append(name)
        return words


def find_phrases(documents: Iterable[Sequence[str]], is_wanted: Callable[[str], bool]) -> list[Phrase]:
    """The pairs of wanted words that are neighbours far more often than chance would have it."""
    singles, pairs = Counter[str](), Counter[tuple[str, str]]()
    for pieces in documents:
        singles.update(pieces)
        pairs.update(pairwise(pieces))
    total = singles.total()

    def is_phrase(first: str, second: str) -> bool:
        both = pairs[first, second]
        if both < FEWEST_USES or first == second or not (is_wanted(first) and is_wanted(second)):
            return False
        information = math.log(both * total / (singles[first] * singles[second]))
        return information > LEAST_ASSOCIATION * math.log(total / both)

    return sorted(pair for pair in pairs if is_phrase(*pair))
