"""Faults that are the user's to mend."""

import difflib
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from typing import Any


class InvalidInput(Exception):
    """The spec or data is at fault. `pointer` is a JSON pointer into the spec."""

    def __init__(self, detail: str, pointer: str = "") -> None:
        super().__init__(detail)
        self.detail = detail
        self.pointer = pointer

    def __reduce__(self) -> tuple[Any, ...]:
        """Faults cross between processes, whatever arguments a subclass takes."""
        return type(self).__new__, (type(self), self.detail), vars(self)


class LimitExceeded(InvalidInput):
    """Past a limit. `limit` is its field in `Limits`, from which the message names the setting."""

    def __init__(self, what: str, limit: str, value: float, pointer: str = "", advice: str = "") -> None:
        detail = f"{what}, over the limit of {value:,} (setting CHAINYARD_{limit.upper()})"
        super().__init__(f"{detail}. {advice}" if advice else detail, pointer)
        self.limit = limit


@contextmanager
def under(pointer: str) -> Iterator[None]:
    """Place any fault raised inside beneath `pointer`."""
    try:
        yield
    except InvalidInput as fault:
        fault.pointer = pointer + fault.pointer
        raise


def suggestion(name: str, known: Iterable[str]) -> str:
    """A clause naming the nearest known name, or nothing if none is near."""
    by_lower_case = {each.lower(): each for each in known}
    nearest = difflib.get_close_matches(name[:100].lower(), by_lower_case, n=1)
    return f"; did you mean '{by_lower_case[nearest[0]]}'?" if nearest else ""
