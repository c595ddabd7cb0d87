"""Split text in any script into words."""

import re
import unicodedata
from collections.abc import Iterable
from dataclasses import dataclass

from zoo.data.text.spelling import HAN, UNSPACED, normalised

LONGEST_MEAN_WORD = 4  # letters; in scripts without spaces, longer runs than this are clauses and not words
LONGEST_SPACED_WORD = 6  # the same, in Chinese letters, where it is mostly spaces that part the runs
BREAK = "."  # the piece that stands for punctuation, over which no phrase runs

RUN = re.compile(f"[{UNSPACED}]+")
_HAN = re.compile(f"[{HAN}]")
_GAP = re.compile(f"(?<=[{UNSPACED}]) +(?=[{UNSPACED}])")
_CLITIC = re.compile(r"'(?<=\w')(?:ll|re|ve)\b")
_STRAY_MARKS = re.compile(r"(?<![^ '])[^\w '.]+")  # those of a symbol or an emoji
_PIECE = re.compile(r"[^ ']+(?:(?<=n)'t(?![^ ']))?")
_ASCII_WORD = re.compile(r"(?<![^ '])[a-z]{2,}(?:(?<=n)'t)?(?![^ '])")
_WORD = re.compile(rf"(?<![^ '])(?:[^ '\d]{{2,}}(?:(?<=n)'t)?|[{UNSPACED}\uac00-\ud7a3])(?![^ '])")


class _Alphabet(dict[int, str]):
    """A table for `str.translate`, filled as it is used, that leaves letters, marks, digits, ' and space.

    It stands in for the Unicode classes that `re` lacks: there, a combining mark ends a word.
    """

    def __init__(self, punctuation: str) -> None:
        self.punctuation = punctuation

    def __missing__(self, code: int) -> str:
        character = chr(code)
        category = unicodedata.category(character)
        if character == "'" or category[0] in "LM" or category == "Nd":
            self[code] = character
        else:
            self[code] = " " if character.isspace() or character in "-_\u2010\u2011" else self.punctuation
        return self[code]


_WITHOUT_BREAKS, _WITH_BREAKS = _Alphabet(" "), _Alphabet(f" {BREAK} ")


@dataclass(frozen=True)
class Splitter:
    pairs: bool = False  # do each two neighbouring letters of a script without spaces count as a word?
    dotless_i: bool = False
    pattern: str | None = None  # what a word is, in place of the usual rule

    def words(self, text: str) -> list[str]:
        if self.pattern is not None:
            return list(filter(None, re.findall(self.pattern, self._paired(self.spelt(text)))))
        letters = self._letters(text, _WITHOUT_BREAKS)
        return (_ASCII_WORD if letters.isascii() else _WORD).findall(letters)

    def pieces(self, text: str) -> list[str]:
        """The words, with what a phrase may hold besides: lone letters, numbers and punctuation."""
        return _PIECE.findall(self._letters(text, _WITH_BREAKS)) if self.pattern is None else self.words(text)

    def is_word(self, piece: str) -> bool:
        return self.pattern is not None or bool(_WORD.fullmatch(piece))

    def spelt(self, text: str) -> str:
        return normalised(text, self.dotless_i)

    def _letters(self, text: str, alphabet: _Alphabet) -> str:
        letters = _CLITIC.sub("", self.spelt(text).translate(alphabet))
        return letters if letters.isascii() else self._paired(_STRAY_MARKS.sub("", letters))

    def _paired(self, text: str) -> str:
        return RUN.sub(_as_pairs, text) if self.pairs else text


def lacks_spaces(texts: Iterable[str]) -> bool:
    """Whether there is text in a script without spaces that nobody has split into words."""
    spelt = [normalised(text).translate(_WITH_BREAKS) for text in texts if not text.isascii()]
    runs = [run for text in spelt for run in RUN.findall(text)]
    n_letters = sum(len(_clusters(run)) for run in runs)
    if 2 * sum(len(_GAP.findall(text)) for text in spelt) < len(runs):
        return n_letters > LONGEST_MEAN_WORD * len(runs)
    n_chinese = sum(len(_HAN.findall(run)) for run in runs)  # the other scripts take twice as many letters
    return (n_letters + n_chinese) / 2 > LONGEST_SPACED_WORD * len(runs)


def _clusters(run: str) -> list[str]:
    """Each letter with its marks, which `\\w` does not match."""
    return re.findall(r"\w\W*", run)


def _as_pairs(run: re.Match[str]) -> str:
    clusters = _clusters(run[0])
    return f" {' '.join(map(str.__add__, clusters, clusters[1:])) or run[0]} "
