"""From one document to the words of it that are counted."""

from collections.abc import Callable, Collection, Sequence
from dataclasses import replace
from functools import cache
from itertools import filterfalse

import snowballstemmer

from zoo.data.text import first_rules
from zoo.data.text.phrases import Phrase, Phrases
from zoo.data.text.scripts import BREAK, Splitter
from zoo.data.text.stop_lists import ENGLISH


def for_texts(
    splitter: Splitter, stop_words: Collection[str], phrases: Collection[str], stemmer: str | None
) -> Callable[[str], list[str]]:
    stops = {_stop_phrase(splitter, entry) for entry in stop_words}
    lone = {stop[0] for stop in stops if len(stop) == 1}
    names = dict(_named(splitter, phrase) for phrase in phrases)
    names |= {stop: "" for stop in stops if len(stop) > 1 or stop in names}
    if not names:
        return _plain(splitter.words, lone, stemmer)
    joiner, stem = Phrases(names), _stem(stemmer)
    other = cache(lambda piece: stem(piece) if piece not in lone and splitter.is_word(piece) else "")
    return lambda text: joiner.joined(splitter.pieces(text), other)


def for_tokens(
    stop_words: Collection[str], phrases: Collection[str], stemmer: str | None
) -> Callable[[Sequence[str]], list[str]]:
    """Tokens are matched exactly as they are given."""
    stops, stem = frozenset(stop_words), _stem(stemmer)
    names = {tuple(phrase.split()): "_".join(phrase.split()) for phrase in phrases if phrase.strip()}
    names |= {tuple(stop.split()): "" for stop in stops if len(stop.split()) > 1}
    if not names:
        return lambda tokens: [stem(token) for token in tokens if token not in stops]
    joiner = Phrases(names)
    return lambda tokens: joiner.joined(tokens, lambda token: "" if token in stops else stem(token))


def by_first_rules(
    pairs: bool, stop_words: str | Collection[str] | None, stemmer: str | None
) -> Callable[[str], list[str]]:
    listed = () if stop_words is None else first_rules.words_of(" ".join(stop_words), pairs)
    stops = ENGLISH if isinstance(stop_words, str) else frozenset(listed)
    return _plain(lambda text: first_rules.words_of(text, pairs), stops, stemmer)


def _plain(
    words_of: Callable[[str], list[str]], stops: Collection[str], stemmer: str | None
) -> Callable[[str], list[str]]:
    stem = _stem(stemmer)

    def analyse(text: str) -> list[str]:
        kept = filterfalse(stops.__contains__, words_of(text))
        return list(kept if stemmer is None else map(stem, kept))

    return analyse


def _stem(stemmer: str | None) -> Callable[[str], str]:
    return str if stemmer is None else cache(snowballstemmer.stemmer(stemmer).stemWord)


def _pieces(splitter: Splitter, entry: str) -> Phrase:
    """Without the punctuation at its ends."""
    pieces = splitter.pieces(entry)
    inner = [place for place, piece in enumerate(pieces) if piece != BREAK or splitter.pattern is not None]
    return tuple(pieces[inner[0] : inner[-1] + 1]) if inner else ()


def _stop_phrase(splitter: Splitter, entry: str) -> Phrase:
    """An entry such as "it's" stands for its word, but one such as "e-mail" never stands for a part."""
    pieces = _pieces(splitter, entry)
    if "'" in splitter.spelt(entry) and not set(entry) & set(" -_"):
        words = splitter.words(entry)
        return tuple(words) if len(words) == 1 else pieces
    return () if _is_only_part(splitter, entry, pieces) else pieces


def _is_only_part(splitter: Splitter, entry: str, pieces: Phrase) -> bool:
    """Whether a token pattern finds just one of the entry's words."""
    if splitter.pattern is None or len(pieces) != 1:
        return False
    usual = replace(splitter, pattern=None)
    return len(_pieces(usual, pieces[0])) < len(_pieces(usual, entry))


def _named(splitter: Splitter, phrase: str) -> tuple[Phrase, str]:
    pieces = _pieces(splitter, phrase)
    if not pieces or _is_only_part(splitter, phrase, pieces):
        raise ValueError(f"The phrase {phrase!r} can never be found; change it, or token_pattern.")
    whole = _pieces(replace(splitter, pairs=False), phrase)
    return pieces, "_".join(piece for piece in whole if piece != BREAK)
