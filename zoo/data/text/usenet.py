"""Reduce a Usenet message to what its writer said."""

import re

_SUBJECT = re.compile(r"^Subject:(?:\s*re(?:\^?\d)?:)*(.*(?:\n[ \t].*)*)", re.IGNORECASE | re.MULTILINE)
_PGP_BLOCK = re.compile(r"-----BEGIN PGP (?!SIGNED).*?-----END PGP[A-Z ]*-----", re.DOTALL)
_QUOTE_MARKS = " \t>|:#}]"
_ATTRIBUTION_ENDS = ("writes:", "wrote:", "writes...", "writes", "says:", "writes :")
_NOT_PROSE = re.compile(
    r"""
      [Ii]n\ (?:article|message)\ *[<\d] | In\ <          # an attribution
    | (?:Newsgroups|Xref|Followup-To|Path|From|Message-I[Dd]|References|Organization|Lines|Date|Sender
        |Distribution|Reply-To|N[Nn][Tt][Pp]-Posting-Host|[\w-]*[Aa]rchive-name|Last-modified):  # a header
    | M[ -`]{59,61}$ | [!-`]{20,}$ | \S{45,}$             # uuencode, BinHex, base64
    """,
    re.VERBOSE,
)
_MAY_HOLD_ADDRESS = re.compile(r"[@!.]\w")
_ADDRESS = re.compile(
    r"""
      @ | \w!\w | ://                                                       # e-mail, UUCP path, URL
    | \w\.(?:edu|com|gov|org|net|mil|uucp|bitnet|au|ca|ch|de|fi|fr|jp|nl|no|nz|se|uk|us)\b  # host
    | \b(?:alt|comp|misc|news|rec|sci|soc|talk)\.[a-z]                      # newsgroup: the label
    """,
    re.VERBOSE | re.IGNORECASE,
)


def message_text(message: str) -> str:
    """The subject and body, without headers, attributions, addresses, group names and encoded binaries."""
    headers, _, body = message.partition("\n\n")
    subject = _SUBJECT.search(headers)
    lines = (line.lstrip(_QUOTE_MARKS).rstrip() for line in _PGP_BLOCK.sub("", body).split("\n"))
    prose = [line for line in lines if not (line.endswith(_ATTRIBUTION_ENDS) or _NOT_PROSE.match(line))]
    return "\n".join(map(_without_addresses, [subject[1] if subject else "", *prose])).strip()


def _without_addresses(line: str) -> str:
    if not _MAY_HOLD_ADDRESS.search(line):
        return line
    return " ".join(token for token in line.split() if token.isalpha() or not _ADDRESS.search(token))
