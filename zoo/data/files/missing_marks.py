"""The marks that spreadsheets and statistics programs write where a value is missing."""

import re
from collections.abc import Collection

_EXCEL_ERRORS = {
    "English": "#N/A #DIV/0! #VALUE! #REF! #NAME? #NUM! #NULL! #SPILL! #CALC! #FIELD! #BLOCKED!",
    "Czech": "#NENÍ_K_DISPOZICI #DĚLENÍ_NULOU! #HODNOTA! #ODKAZ! #NÁZEV? #ČÍSLO!",
    "Danish and Norwegian": "#I/T #DIVISION/0! #VÆRDI! #VERDI! #REFERENCE! #NAVN?",
    "Dutch": "#N/B #DEEL/0! #DELING.DOOR.0! #WAARDE! #VERW! #NAAM? #GETAL! #LEEG!",
    "Finnish": "#PUUTTUU! #JAKO/0! #ARVO! #VIITTAUS! #NIMI? #LUKU! #TYHJÄ!",
    "French": "#VALEUR! #NOM? #NOMBRE! #NUL!",
    "German": "#NV #WERT! #BEZUG! #ZAHL!",
    "Italian and Portuguese": "#N/D #VALORE! #VALOR! #RIF! #NOME? #NÚM! #NULLO! #NULO!",
    "Polish": "#N/D! #DZIEL/0! #ARG! #ADR! #NAZWA? #LICZBA! #ZERO!",
    "Russian": "#Н/Д #ДЕЛ/0! #ЗНАЧ! #ССЫЛКА! #ИМЯ? #ЧИСЛО! #ПУСТО!",  # noqa: RUF001
    "Spanish": "#¡DIV/0! #¡VALOR! #¡REF! #¿NOMBRE? #¡NUM! #¡NULO!",
    "Swedish": "#SAKNAS! #VÄRDEFEL! #REFERENS! #NAMN? #OGILTIGT! #SKÄRNING!",
}
SPREADSHEET_ERRORS = frozenset(
    {
        *(error for errors in _EXCEL_ERRORS.values() for error in errors.split()),
        "#ERROR!",  # Google Sheets
        *(f"{word}:{code}" for word in ("Err", "Fehler") for code in range(501, 541)),  # LibreOffice
    }
)
# Missing in any column.
MISSING = SPREADSHEET_ERRORS | {"", "?", "NA", "N/A", "n/a", "<NA>", "NaN", "nan", "NULL", "null", "\\N"}

# Stata's and SAS's missing values: a dot, alone or before a letter that gives the reason.
_DOT = re.compile(r"\.[a-z_]?", re.IGNORECASE)
# Missing among numbers, but among words they can be real levels.
_MISSING_NUMBER = re.compile(
    rf"{_DOT.pattern}|--?|\N{{EN DASH}}|\N{{EM DASH}}|na|n/a|n\.a\.|-?nan|none|null|#na|#n/a n/a"
    r"|\.\.\.?|-?1\.#(ind|qnan)0*|#[^\s#]+[!?]",  # the last is a spreadsheet's error in any other language
    re.IGNORECASE,
)


def is_gap(cell: str) -> bool:
    """Return whether the cell would count as missing in a column of numbers."""
    return cell in MISSING or bool(_MISSING_NUMBER.fullmatch(cell))


def missing_dots(levels: Collection[str]) -> set[str]:
    """Return those of a column's levels that are Stata's or SAS's missing values.

    There are none if any other level starts with a dot or is punctuation, as among file suffixes or tokens.
    """
    dots = {level for level in levels if level.startswith(".")}
    if not dots or not all(map(_DOT.fullmatch, dots)):
        return set()
    others = [level for level in levels if level not in dots]
    if others and all(any(map(str.isalnum, level)) for level in others):
        return dots
    return set()
