"""Tell a column that joins ticked options, such as "Bus, Train", from levels and texts that hold commas.

The options of a tick-all-that-apply question come from a short list, no answer has one twice, and each turns
up at different places in different answers. The parts of a level, as in "Salem, Oregon", keep their places.
"""

import re
from collections import Counter, defaultdict
from collections.abc import Collection, Sequence
from itertools import combinations, pairwise
from typing import NamedTuple

from zoo.data.files.cells import is_number

Answers = dict[str, list[str]]  # the pieces of each distinct answer

# Qualtrics puts no space after the commas between options, which tells them from those within an option.
_SEPARATORS = {";": r";", "|": r"\|", ",": r",(?! )", ", ": r", "}
_INSTRUCTION = re.compile(
    r"(all|any|those) (that|which) appl|(select|tick|check|choose) all\b", re.IGNORECASE
)
_CODES = re.compile(r"-?\d+|[1-9]\d?(,[1-9]\d?)*")
_MOST_OPTIONS = 60
_LISTED_SHARE = 0.8  # of the ticks; the rest may be in the respondents' own words
_SHORT_OPTION_WORDS = 3
_SNIFFED_ANSWERS = 500


class Ticks(NamedTuple):
    """The options on a question's list, and what each distinct answer ticks or writes in."""

    options: list[str]
    answers: Answers


def may_join_options(name: str, cells: Sequence[str]) -> bool:
    """Rule out most columns at a glance."""
    if name == "text":
        return False
    for cell in cells[:5]:
        if is_number(cell) and not _CODES.fullmatch(cell):
            return False
    joined = "".join(cells)
    return "," in joined or ";" in joined or "|" in joined


def find_ticks(name: str, cells: list[str], known: list[str], is_export: bool) -> Ticks | None:
    """Return the options that these answers tick, or None if they are not answers of that kind.

    Options that are `known`, as from an earlier file, settle that they are. `is_export` says that a survey
    platform wrote the file, so that 1,3 may be two options and not a number.
    """
    counts = Counter(cells)
    ticks = _recognised(name, cells, counts, is_export)
    if not known or (ticks and set(known) <= set(ticks.options)):
        return ticks
    splits = [_split(counts, separator, known) for separator in _SEPARATORS]
    answers = max(splits, key=lambda split: sum(map(_tally(split, counts).__getitem__, known)))
    return Ticks(_in_order({*known, *_recurring(answers, counts)}), answers)


def _recognised(name: str, cells: list[str], counts: Counter[str], is_export: bool) -> Ticks | None:
    if not is_export and all(map(is_number, counts)):
        return None
    for separator, pattern in _SEPARATORS.items():
        if not any(map(re.compile(pattern).search, counts)) or _has_open_vocabulary(cells, pattern):
            continue
        answers = _split(counts, separator, [])
        options = _recurring(answers, counts)
        if _are_ticks(answers, counts, options, separator, is_declared=bool(_INSTRUCTION.search(name))):
            return Ticks(_in_order(options), answers)
    return None


def _has_open_vocabulary(cells: list[str], pattern: str) -> bool:
    """Spare a long column of free text the full test."""
    pieces = {piece for cell in cells[:_SNIFFED_ANSWERS] for piece in re.split(pattern, cell)}
    return len(pieces) > 0.8 * _SNIFFED_ANSWERS


def _split(cells: Collection[str], separator: str, known: list[str]) -> Answers:
    """Cut each answer at the separators that lie between its options."""
    between = _SEPARATORS[separator]
    whole = [*map(re.escape, sorted(known, key=len, reverse=True)), ".*?"]
    piece = re.compile(rf"\s*({'|'.join(whole)})\s*(?:{between}|\Z)")
    answers = {cell: [found for found in piece.findall(" ".join(cell.split())) if found] for cell in cells}
    if separator.startswith(","):
        inner = {pair for pair in _inner_commas(answers.values()) if set(pair).isdisjoint(known)}
        return {cell: _rejoined(pieces, inner, separator) for cell, pieces in answers.items()}
    return answers


def _inner_commas(answers: Collection[list[str]]) -> set[tuple[str, str]]:
    """Return the pairs of neighbouring pieces that are parts of one option.

    In "Yes, by bus" and "Yes, by car", every piece that follows "Yes" follows nothing else, and "Yes" never
    ends an answer. The same holds in reverse for options that share their ends.
    """
    after: defaultdict[str, set[str]] = defaultdict(set)
    before: defaultdict[str, set[str]] = defaultdict(set)
    for pieces in answers:
        for left, right in pairwise(["", *pieces, ""]):  # the empty piece marks both ends of an answer
            after[left].add(right)
            before[right].add(left)
    inner = set()
    for piece in after.keys() - {""}:
        if all(right and before[right] == {piece} for right in after[piece]):
            inner |= {(piece, right) for right in after[piece]}
        if all(left and after[left] == {piece} for left in before[piece]):
            inner |= {(left, piece) for left in before[piece]}
    return inner


def _rejoined(pieces: list[str], inner: set[tuple[str, str]], separator: str) -> list[str]:
    options = pieces[:1]
    for left, right in pairwise(pieces):
        is_in_brackets = options[-1].count("(") > options[-1].count(")")
        if is_in_brackets or (left, right) in inner:
            options[-1] += separator + right
        else:
            options.append(right)
    return options


def _tally(answers: Answers, counts: Counter[str]) -> Counter[str]:
    """Return how many respondents gave each piece."""
    tally: Counter[str] = Counter()
    for cell, pieces in answers.items():
        for piece in pieces:
            tally[piece] += counts[cell]
    return tally


def _recurring(answers: Answers, counts: Counter[str]) -> set[str]:
    """Return the pieces that are too common to be in a respondent's own words."""
    fewest = max(2, counts.total() / 500)
    return {piece for piece, n in _tally(answers, counts).items() if n >= fewest}


def _in_order(options: set[str]) -> list[str]:
    return sorted(options, key=lambda option: (len(option) if option.isdecimal() else 0, option))


def _are_ticks(
    answers: Answers, counts: Counter[str], options: set[str], separator: str, *, is_declared: bool
) -> bool:
    """`is_declared` says that the question asks for all that apply."""
    tally = _tally(answers, counts)
    least_share = 0.5 if is_declared else _LISTED_SHARE
    n_listed = sum(tally[option] for option in options)
    if len(options) > _MOST_OPTIONS or n_listed < least_share * tally.total():
        return False
    lists = [[piece for piece in pieces if piece in options] for pieces in answers.values()]
    if any(len(set(ticked)) < len(ticked) for ticked in lists) or all(len(ticked) < 2 for ticked in lists):
        return False
    if is_declared:
        return True
    if len(options) < 3 or len(set(map(frozenset, lists))) < 4:  # a ranking has every option in every answer
        return False
    if _count_moving(lists) < max(1, (len(options) - 2) / 2):
        return False
    if all(map(is_number, options)):
        return all(map(str.isdecimal, options)) and _keep_one_order(lists)
    if not separator.startswith(",") or _keep_one_order(lists):
        return True
    # Some forms list the options in the order of ticking. But clauses in any order make a text, and pairs of
    # words in either order may be names.
    are_short = sum(len(option.split()) for option in options) <= _SHORT_OPTION_WORDS * len(options)
    return are_short and len(set(map(len, lists)) - {0}) > 1


def _count_moving(lists: list[list[str]]) -> int:
    """Count the options whose place varies, both from the start of an answer and from its end."""
    from_start: defaultdict[str, set[int]] = defaultdict(set)
    from_end: defaultdict[str, set[int]] = defaultdict(set)
    for ticked in lists:
        for place, option in enumerate(ticked):
            from_start[option].add(place)
            from_end[option].add(len(ticked) - place)
    return sum(len(from_start[option]) > 1 and len(from_end[option]) > 1 for option in from_start)


def _keep_one_order(lists: list[list[str]]) -> bool:
    pairs = {pair for ticked in lists for pair in combinations(ticked, 2)}
    return not any((second, first) in pairs for first, second in pairs)
