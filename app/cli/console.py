"""Where the command speaks. Results go to standard output, and all else to standard error."""

import io
import sys

from rich.console import Console

from chainyard.errors import ChainyardError
from chainyard.tables import printable

__all__ = ["Failure", "errors", "printable", "results"]

UNWRAPPED = 10_000


Failure = ChainyardError  # ends the command with its message and status 1


def _console(*, stderr: bool) -> Console:
    stream = sys.stderr if stderr else sys.stdout
    if isinstance(stream, io.TextIOWrapper):
        stream.reconfigure(errors="backslashreplace")
    width = None if stream.isatty() else UNWRAPPED
    return Console(stderr=stderr, markup=False, emoji=False, highlight=False, width=width)


results, errors = _console(stderr=False), _console(stderr=True)
