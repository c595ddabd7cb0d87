"""The stop words of each language."""

import stop_words
from sklearn.feature_extraction.text import ENGLISH_STOP_WORDS

# scikit-learn's list lacks some auxiliaries, and holds some nouns that topics are about.
_AUXILIARIES = """did does doing having shall ain't aren't can't couldn't didn't doesn't don't hadn't hasn't
    haven't isn't mightn't mustn't needn't shan't shouldn't wasn't weren't won't wouldn't"""
ENGLISH = ENGLISH_STOP_WORDS.union(_AUXILIARIES.split()) - {"bill", "fire", "interest", "mill", "system"}
LANGUAGES = sorted(stop_words.LANGUAGE_MAPPING.values())

_TURKISH_LETTERS = str.maketrans("ýþð", "\u0131şğ")  # the library's list was decoded with the wrong code page


def language_of(name: str) -> str | None:
    """From a name such as "German", or a code such as "de"."""
    language = stop_words.LANGUAGE_MAPPING.get(name.lower(), name.lower())
    return language if language in LANGUAGES else None


def stop_list(name: str) -> list[str]:
    if (language := language_of(name)) is None:
        raise ValueError(
            f"stop_words must be a collection of words, None or one of {', '.join(LANGUAGES)}, not {name!r}."
        )
    words = ENGLISH if language == "english" else stop_words.get_stop_words(language)
    return sorted({word.translate(_TURKISH_LETTERS) if language == "turkish" else word for word in words})
