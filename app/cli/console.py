"""Where the command speaks. Results go to standard output, and all else to standard error."""

import io
import re
import sys

from rich.console import Console

UNWRAPPED = 10_000


class Failure(Exception):
    """Ends the command with this message and status 1."""


def printable(text: str) -> str:
    """Names come from users' files, and must not steer the terminal."""
    return re.sub(r"[\x00-\x08\x0b-\x1f\x7f-\x9f]", lambda found: repr(found[0])[1:-1], text)


def _console(*, stderr: bool) -> Console:
    stream = sys.stderr if stderr else sys.stdout
    if isinstance(stream, io.TextIOWrapper):
        stream.reconfigure(errors="backslashreplace")
    width = None if stream.isatty() else UNWRAPPED
    return Console(stderr=stderr, markup=False, emoji=False, highlight=False, width=width)


results, errors = _console(stderr=False), _console(stderr=True)
