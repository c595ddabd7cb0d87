"""How release 0.2 split texts. Models that it saved go on in this way, so nothing here may change."""

import re
import unicodedata

# Thai, Lao, Myanmar, Khmer, kana and Han, which are written without spaces between words.
_UNSPACED = (
    "\u0e00-\u0eff\u1000-\u109f\u1780-\u17ff"
    "\u3005\u3040-\u30ff\u3400-\u9fff\uf900-\ufaff\U00020000-\U000323af"
)

_RUN = re.compile(f"[{_UNSPACED}]+")
_CLITIC = re.compile(r"'(?<=\w')(?:ll|re|ve)\b")
_WORD = re.compile(r"(?<![^ '])[^ '0]{2,}(?:(?<=n)'t)?(?![^ '])")


class _Alphabet(dict[int, str]):
    """A table for `str.translate`, filled as it is used, that leaves only letters, marks, 0, ' and space.

    It stands in for the Unicode classes that `re` lacks: there, a combining mark ends a word.
    """

    def __missing__(self, code: int) -> str:
        character = chr(code)
        category = unicodedata.category(character)
        if character in "'\N{RIGHT SINGLE QUOTATION MARK}\N{MODIFIER LETTER APOSTROPHE}":
            self[code] = "'"
        elif category[0] in "LM":
            self[code] = unicodedata.normalize("NFKC", character).lower()  # undoes ligatures
        elif category == "Cf" and character != "\N{ZERO WIDTH SPACE}":
            self[code] = ""  # soft hyphens and joiners sit inside words
        else:
            self[code] = "0" if category == "Nd" else " "
        return self[code]


_ALPHABET = _Alphabet()


def words_of(text: str, pairs: bool = False) -> list[str]:
    """With `pairs`, each two neighbouring letters of a script without spaces count as a word."""
    letters = _CLITIC.sub("", _letters(text))
    return _WORD.findall(_RUN.sub(_as_pairs, letters) if pairs else letters)


def _letters(text: str) -> str:
    return unicodedata.normalize("NFC", text.lower()).translate(_ALPHABET)


def _clusters(run: str) -> list[str]:
    """Each letter with its marks, which `\\w` does not match."""
    return re.findall(r"\w\W*", run)


def _as_pairs(run: re.Match[str]) -> str:
    clusters = _clusters(run[0])
    return f" {' '.join(map(str.__add__, clusters, clusters[1:]))} "
