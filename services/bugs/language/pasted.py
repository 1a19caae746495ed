"""Undoes what R, word processors and old editors do to a program's text, keeping its lines and columns."""

import re

from schemas.errors import InvalidInput
from services.datasets.text import decode_text

LOOK_ALIKES = str.maketrans(
    dict.fromkeys("\u2010\u2011\u2012\u2013\u2014\u2015\u2212\ufe63\uff0d", "-")
    | dict.fromkeys("\u02dc\u223c\uff5e", "~")
    | dict.fromkeys("\u00d7\u2217", "*")
    | dict.fromkeys("\x00\x1a\u00ad\u200b\u200c\u200d\u200e\u200f\u2060\ufeff", " ")
    | {"\u02c6": "^", "\u2190": "=", "\ufb00": "ff", "\ufb01": "fi", "\ufb02": "fl"}
)
FILLERS = re.compile(
    r"""^```\w*          # a Markdown fence
    | %_%                # what R2jags puts before T(,) to get it past R's parser
    | ;(?=\s*[TIC]\s*\() # and what its users put there""",
    re.MULTILINE | re.VERBOSE,
)
R_FUNCTION = re.compile(r"\A\s*(?:[\w.]+\s*(?:<-|=)\s*)?function\s*\(\s*\)")


def decode_program(content: bytes) -> str:
    """A byte that is no character matters only outside a comment, and there the parser points to it."""
    try:
        return decode_text(content, None, [])
    except InvalidInput:
        return content.decode("utf-8", "replace")


def blanked(match: re.Match[str]) -> str:
    return re.sub(r"[^\n]", " ", match[0])


def as_typed(text: str) -> str:
    """For text whose comments are gone. `name <- function()` goes, since the word `model` is optional."""
    return R_FUNCTION.sub(blanked, FILLERS.sub(blanked, text.translate(LOOK_ALIKES)))
