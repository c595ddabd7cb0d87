"""One spelling for all the ways in which Unicode can write a word."""

import re
import unicodedata
from collections.abc import Iterable

# Thai, Lao, Myanmar, Khmer, kana and Han, which are written without spaces between words.
HAN = "\u3005\u3400-\u9fff\uf900-\ufaff\U00020000-\U000323af"
UNSPACED = f"\u0e00-\u0eff\u1000-\u109f\u1780-\u17ff\u3040-\u30ff{HAN}"
DOTLESS_I = "\N{LATIN SMALL LETTER DOTLESS I}"

# Unicode calls these letters or marks: variation selectors, fillers, and the strokes that stretch a word.
_SILENT = re.compile(
    "[\u034f\u0640\u07fa\u115f\u1160\u17b4\u17b5\u180a-\u180f\u20e3\ufe00-\ufe0f\U000e0100-\U000e01ef]"
)
_WORD_BREAK = re.compile(f"\u200b(?:(?<=[{UNSPACED}].)|(?=[{UNSPACED}]))")  # elsewhere it sits inside words
_APOSTROPHES = "\N{RIGHT SINGLE QUOTATION MARK}\N{MODIFIER LETTER APOSTROPHE}"
_RADICALS = range(0x2E80, 0x2FE0)  # PDF files give them in place of the Chinese letters that they look like
_REJOINED = {"\u0e4d\u0e32": "\u0e33", "\u0ecd\u0eb2": "\u0eb3"}  # Thai and Lao vowels that NFKC takes apart


class _PlainForms(dict[int, str]):
    """A table for `str.translate`, filled as it is used.

    Symbols are spared NFKC, which would join a trade mark sign or a footnote's number to its word.
    """

    def __missing__(self, code: int) -> str:
        character = chr(code)
        category = unicodedata.category(character)
        variant = unicodedata.decomposition(character).startswith(("<wide>", "<narrow>", "<sub>", "<font>"))
        if character in _APOSTROPHES:
            self[code] = "'"
        elif category == "Cf":  # soft hyphens, joiners and marks of direction
            self[code] = ""
        elif character == "\N{INFORMATION SOURCE}":  # the one emoji that is a letter
            self[code] = " "
        elif category[0] in "LM" or variant or code in _RADICALS:
            self[code] = _SILENT.sub("", unicodedata.normalize("NFKC", character))
        else:
            self[code] = character
        return self[code]


_PLAIN_FORMS = _PlainForms()


def normalised(text: str, dotless_i: bool = False) -> str:
    """In lower case and composed, without variant forms or invisible marks. With `dotless_i`, as in Turkish,
    the small form of I has no dot."""
    if text.isascii() and not dotless_i:
        return text.lower()
    text = unicodedata.normalize("NFC", _WORD_BREAK.sub(" ", text).translate(_PLAIN_FORMS))
    text = (text.replace("I", DOTLESS_I) if dotless_i else text).lower().replace("i\u0307", "i")
    for parts, whole in _REJOINED.items():
        text = text.replace(parts, whole)
    return unicodedata.normalize("NFC", text)


def has_dotless_i(texts: Iterable[str]) -> bool:
    """Whether that letter is as common as in Turkish, and not just part of a name here and there."""
    whole = "".join(texts)
    return 5 * whole.count(DOTLESS_I) > whole.count("i")
