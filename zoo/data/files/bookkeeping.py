"""The columns that a survey platform adds to its exports, such as times, addresses and progress.

They say how the answers were collected, so a model that saw them would group the respondents by the wrong
things. A platform is known by the columns' names alone, so that every file of one survey is read alike.
"""

import re
from collections.abc import Collection, Sequence
from dataclasses import dataclass

import pandas as pd

from zoo.basics.notes import Notes

_NOT_IN_A_NAME = re.compile(r"[^\w?]")
_QUESTION_WORDS = 6


@dataclass(frozen=True)
class Platform:
    """A survey platform. Its patterns match a column's name without its spaces and punctuation.

    Attributes
    ----------
    signs : str
        Patterns for the names that few other files have, parted by spaces.
    n_signs : int
        How many of the signs identify an export.
    bookkeeping : str
        Patterns for its own columns, in any case. The respondent's ID is not one, since it becomes the index.
    n_signs_in_any_case : int, optional
        How many are needed if their case differs, where other files have such names in lower case.
    """

    name: str
    signs: str
    n_signs: int
    bookkeeping: str
    n_signs_in_any_case: int | None = None

    def wrote(self, names: Sequence[str]) -> bool:
        """Return whether a table with these plain column names is this platform's export."""
        found = list(filter(_any_of(self.signs).fullmatch, names))
        signs = self.signs.split()
        n_exact = sum(any(re.fullmatch(sign, name) for name in found) for sign in signs)
        n_alike = sum(any(re.fullmatch(sign, name, re.IGNORECASE) for name in found) for sign in signs)
        return n_exact >= self.n_signs or n_alike >= (self.n_signs_in_any_case or self.n_signs)


QUALTRICS = Platform(
    "Qualtrics",
    signs="Duration_*in_?seconds_? Response_?I[dD] Recorded_?Date Recipient_?Email Location_?Latitude "
    "External(Data)?Reference Distribution_?Channel User_?Language Q_RecaptchaScore ResponseSet",
    n_signs=2,
    bookkeeping="(Start|End|Recorded)_?Date Status Response_?(Type|Set) IP_?Address Progress Finished "
    "Duration_*in_?seconds_? Recipient_?(Last_?Name|First_?Name|Email) External_?(Data_?)?Reference "
    "Location_?(Latitude|Longitude|Accuracy) Distribution_?Channel User_?Language "
    r"Q_(Recaptcha|RelevantID|BallotBox|Straightlining|Unanswered|Duplicate|DataPolicy)\w* "
    r"Q_(TotalDuration|URL|CHL|Language) \w+_(First_?Click|Last_?Click|Page_?Submit|Click_?Count) "
    r"\w+_(?-i:DO)(_\w+)? \w+_(?-i:Browser|Version|Operating_?System|Resolution)",
    n_signs_in_any_case=4,
)
SURVEY_MONKEY = Platform(
    "SurveyMonkey",
    signs="Respondent_?ID Collector_?ID",
    n_signs=2,
    bookkeeping="Collector_?ID (Start|End)_?Date date_(created|modified) IP_?Address Email_?Address "
    r"(First|Last)_?Name Custom_?(Data)?_?\d*",
)
MICROSOFT_FORMS = Platform(
    "Microsoft Forms",
    signs="Starttime|Startzeit|Heurededébut|Horadeinicio Email|EMail|Adressedemessagerie|Correoelectrónico "
    "Completiontime|Fertigstellungszeit|Heuredefin|Horadefinalización",
    n_signs=3,
    bookkeeping="Starttime Completiontime Email Name Lastmodifiedtime Language Totalpoints Quizfeedback "
    "Gradepostedtime Startzeit Fertigstellungszeit ZeitpunktderletztenÄnderung Heurededébut Heuredefin "
    "Adressedemessagerie Nom Heuredeladernièremodification Horadeinicio Horadefinalización "
    "Correoelectrónico Nombre Horadelaúltimamodificación",
)
REDCAP = Platform(
    "REDCap",
    signs=r"record_id|RecordID redcap_\w+|EventName|SurveyIdentifier \w+_complete|Complete\?",
    n_signs=2,
    bookkeeping=r"redcap_\w+ \w+_(timestamp|complete) EventName Repeat(Instrument|Instance) DataAccessGroup "
    r"Survey(Identifier|Timestamp)\d* Complete\?\d*",
)
LIME_SURVEY = Platform(
    "LimeSurvey",
    signs="submitdate|Datesubmitted lastpage|Lastpage startlanguage|Startlanguage",
    n_signs=2,
    bookkeeping="submitdate lastpage startlanguage seed token startdate datestamp ipaddr refurl "
    r"interviewtime groupTime\d+ (?-i:\w+Time) Date(submitted|started|lastaction) IPaddress ReferrerURL "
    "Totaltime (Group|Question)time.+",
)
GOOGLE_FORMS = Platform(
    "Google Forms",
    signs="Timestamp|Zeitstempel|Horodateur|Marcatemporal|Carimbodedatahora|Tijdstempel",
    n_signs=1,
    bookkeeping="Timestamp Zeitstempel Horodateur Marcatemporal Carimbodedatahora Tijdstempel EmailAddress "
    "Username EMailAdresse Adresseemail Direccióndecorreoelectrónico Endereçodeemail Emailadres",
)


def platform_of(header: Sequence[str]) -> Platform | None:
    """Return the platform that exported a table with these column names, if one did."""
    names = list(map(_plain, header))
    for platform in (QUALTRICS, SURVEY_MONKEY, MICROSOFT_FORMS, REDCAP, LIME_SURVEY):
        if platform.wrote(names):
            return platform
    # Any log may start with a timestamp, so a form must also have a question or an address.
    if GOOGLE_FORMS.wrote(names[:1]):
        has_address = any("mail" in name.lower() for name in names[1:2])
        if has_address or any(map(_is_question, header)):
            return GOOGLE_FORMS
    return None


def set_aside(
    names: Sequence[str], platform: Platform | None, wanted: Collection[str], notes: Notes
) -> list[str]:
    """Return the platform's own columns among `names`, but for those that are `wanted`, and note them."""
    if platform is None:
        return []
    is_its_own = _any_of(platform.bookkeeping).fullmatch
    found = [name for name in names if is_its_own(_plain(name)) and name not in wanted]
    if len(found) in (0, len(names)):
        return []
    notes.add(
        f"set aside the bookkeeping columns of {platform.name}, which the keep option reads: "
        + ", ".join(map(repr, found))
    )
    return found


def with_set_aside(frame: pd.DataFrame, names: list[str]) -> pd.DataFrame:
    """Record in the frame's `attrs` which of the file's columns it lacks."""
    if names:
        frame.attrs["set_aside"] = names
    return frame


def without_bookkeeping(frame: pd.DataFrame, wanted: Collection[str], notes: Notes) -> pd.DataFrame:
    """Set aside the bookkeeping columns of a table from a format that stores its columns' types."""
    names = frame.columns.tolist()
    aside = set_aside(names, platform_of(names), wanted, notes)
    return with_set_aside(frame.drop(columns=aside), aside) if aside else frame


def _plain(name: str) -> str:
    return _NOT_IN_A_NAME.sub("", name)


def _any_of(patterns: str) -> re.Pattern[str]:
    return re.compile("|".join(patterns.split()), re.IGNORECASE)


def _is_question(name: str) -> bool:
    words = name.partition("(")[0].split()  # a unit in brackets does not make a sentence
    return "?" in name or len(words) >= _QUESTION_WORDS
