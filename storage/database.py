"""Connections and transactions, on SQLite or PostgreSQL."""

import secrets
import sqlite3
import threading
import time
from collections.abc import Iterator
from contextlib import AbstractContextManager, contextmanager, nullcontext
from pathlib import Path
from typing import Any

from sqlalchemy import Connection, create_engine, event, make_url, text

from storage.failures import StorageFull, noticing_lack_of_room
from storage.space import DiskSpace

BUSY_SECONDS = 120
SQLITE_PRAGMAS = (
    "synchronous = NORMAL",  # a commit survives any kill; `flush` makes it survive a power cut
    "foreign_keys = ON",
    "secure_delete = OFF",  # or deleting gigabytes of draws would write as many zeros
    "wal_autocheckpoint = 4096",  # pages; `flush` usually comes first, off any job's path
    "journal_size_limit = 134217728",
)
PAGE_BYTES = 16_384
NEW_FILE_PRAGMAS = (f"page_size = {PAGE_BYTES}", "auto_vacuum = INCREMENTAL", "journal_mode = WAL")
PAGES_FREED_AT_ONCE = 2048
SPARE_PAGES = 4096
ROOMY_BYTES = 256 * 2**20
LARGE_LOG_BYTES = 16 * 2**20
POSTGRES_LOCK_ID = 0x636861696E


def new_id() -> str:
    return secrets.token_hex(12)


def now(connection: Connection) -> float:
    """The database's clock, on which the machines of a cluster agree."""
    if connection.dialect.name == "sqlite":
        return time.time()
    return float(connection.scalar(text("SELECT extract(epoch FROM clock_timestamp())")))


def exclude_others(connection: Connection) -> None:
    """Hold off every other transaction that calls this. SQLite's writers always take turns."""
    if connection.dialect.name != "sqlite":
        connection.execute(text("SELECT pg_advisory_xact_lock(:id)"), {"id": POSTGRES_LOCK_ID})


class Database:
    def __init__(self, url: str) -> None:
        address = make_url(url)
        backend = address.get_backend_name()
        self.is_sqlite = backend == "sqlite"
        self._turn: AbstractContextManager[Any] = nullcontext()
        options: dict[str, Any] = {"max_overflow": -1, "hide_parameters": True}
        if self.is_sqlite:
            if address.database in (None, "", ":memory:"):
                raise ValueError("workers are separate processes, so SQLite needs a file")
            file = Path(str(address.database)).absolute()
            file.parent.mkdir(parents=True, exist_ok=True)
            self._space = DiskSpace(file)
            self._space.release_reserve_if_cramped()  # even opening the file takes room
            self._last_log_pages = 0
            # Threads queue on a lock, because SQLite's own wait is a series of growing sleeps.
            self._turn = threading.Lock()
            arguments = {"timeout": BUSY_SECONDS, "isolation_level": None}
            self.engine = create_engine(address, pool_size=16, connect_args=arguments, **options)
            event.listen(self.engine, "connect", _configure_sqlite)
        elif backend in ("postgresql", "postgres"):
            address = address.set(drivername="postgresql+psycopg")
            self.engine = create_engine(
                address, pool_pre_ping=True, connect_args={"connect_timeout": 5}, **options
            )
        else:
            raise ValueError(f"the database must be sqlite or postgresql, not {backend}")

    def reading(self) -> Connection:
        """Use in a `with` block. Each statement sees what was committed when it began."""
        return self.engine.connect()

    @contextmanager
    def writing(self, size: int = 0) -> Iterator[Connection]:
        """One transaction, committed unless the block raises. Keep it short.

        One that adds `size` bytes is refused if it would leave no room to fail or delete a job.
        """
        if size and self.is_sqlite and not self._space.has_room_for(size):
            self.flush()
            if not self._space.has_room_for(size):
                raise StorageFull
        with noticing_lack_of_room(), self._turn, self.engine.begin() as connection:
            if self.is_sqlite:
                connection.exec_driver_sql("BEGIN IMMEDIATE")
            yield connection

    def flush(self) -> None:
        """Sync SQLite's log into its file, and give the space of deleted jobs back to the disk."""
        if not self.is_sqlite:
            return
        self._space.keep_reserve()
        room = self._space.room()
        cramped = room < ROOMY_BYTES
        with noticing_lack_of_room(), self.reading() as connection:
            free_pages = connection.exec_driver_sql("PRAGMA freelist_count").scalar_one()
            if free_pages > (0 if cramped else SPARE_PAGES):
                pages = min(PAGES_FREED_AT_ONCE, max(1, room // (4 * PAGE_BYTES)))  # moving them takes room
                driver: Any = connection.connection.driver_connection
                with self._turn:  # `execute` would take one step, and so free one page
                    driver.executescript(f"PRAGMA incremental_vacuum({pages})")
            _, pages, copied = connection.exec_driver_sql("PRAGMA wal_checkpoint(PASSIVE)").one()
            # A log that is in full use would only have to grow again.
            log_bytes, last, self._last_log_pages = self._space.log_bytes(), self._last_log_pages, pages
            too_large = log_bytes > LARGE_LOG_BYTES and (pages == last or 4 * pages * PAGE_BYTES < log_bytes)
            if cramped or (too_large and copied == pages):
                with self._turn:
                    _truncate_log(connection)

    def close(self) -> None:
        self.engine.dispose()


def _truncate_log(connection: Connection) -> None:
    """It holds up writers while it waits for readers, of which a backup is a long one. So it waits little."""
    connection.exec_driver_sql("PRAGMA busy_timeout = 200")
    try:
        connection.exec_driver_sql("PRAGMA wal_checkpoint(TRUNCATE)")
    finally:
        connection.exec_driver_sql(f"PRAGMA busy_timeout = {BUSY_SECONDS * 1000}")


def _configure_sqlite(connection: sqlite3.Connection, _: Any) -> None:
    is_new = connection.execute("PRAGMA journal_mode").fetchone() != ("wal",)
    for pragma in (*(NEW_FILE_PRAGMAS if is_new else ()), *SQLITE_PRAGMAS):
        connection.execute(f"PRAGMA {pragma}")
