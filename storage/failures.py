"""What a database's error means: no room, an outage that will pass, or neither."""

import sqlite3
from collections.abc import Iterator
from contextlib import contextmanager

from sqlalchemy.exc import InterfaceError, OperationalError, StatementError

POSTGRES_DISK_FULL = "53100"
POSTGRES_PAST_A_LIMIT = "54000"
# Connections, a standby, rolled-back transactions, resources, locks, and an operator's doing.
POSTGRES_OUTAGES = ("08", "25006", "25P03", "40", "53", "55", "57")
SQLITE_OUTAGES = (sqlite3.SQLITE_BUSY, sqlite3.SQLITE_LOCKED, sqlite3.SQLITE_PROTOCOL)


class StorageFull(Exception):
    """A write failed for want of space, and was rolled back whole."""

    def __str__(self) -> str:
        return "the database's disk is full or cannot be written; free some space or delete old jobs"


class TooLargeToStore(StorageFull):
    def __str__(self) -> str:
        return "this is too large for the database, which holds about 1 GB in one value; ask for less"


def _sqlite_code(cause: BaseException | None) -> int:
    return getattr(cause, "sqlite_errorcode", 0) & 0xFF


def is_outage(error: BaseException) -> bool:
    """Whether the same statement may succeed later."""
    cause = getattr(error, "orig", None)
    if isinstance(cause, sqlite3.Error):
        return _sqlite_code(cause) in SQLITE_OUTAGES
    if state := getattr(cause, "sqlstate", None):
        return state.startswith(POSTGRES_OUTAGES)
    return isinstance(error, OperationalError | InterfaceError)


@contextmanager
def noticing_lack_of_room() -> Iterator[None]:
    try:
        yield
    except (StatementError, sqlite3.Error, OverflowError) as error:
        cause = getattr(error, "orig", error)
        code, state = _sqlite_code(cause), getattr(cause, "sqlstate", None)
        # A quota or a limit on file size shows as an I/O error.
        if code in (sqlite3.SQLITE_FULL, sqlite3.SQLITE_IOERR) or state == POSTGRES_DISK_FULL:
            raise StorageFull from error
        past_the_driver = isinstance(cause, OverflowError) and "bytes" in str(cause)  # over 2 GiB
        if code == sqlite3.SQLITE_TOOBIG or state == POSTGRES_PAST_A_LIMIT or past_the_driver:
            raise TooLargeToStore from error
        raise
