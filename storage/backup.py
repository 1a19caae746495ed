"""A copy of a SQLite database as it stood at one moment, made while the service runs."""

import os
import sqlite3
import tempfile
from contextlib import closing
from pathlib import Path

from sqlalchemy import make_url

from storage.database import BUSY_SECONDS


def back_up(url: str, target: Path) -> None:
    """`target` appears only once it is whole and synced.

    SQLite's backup API starts again at every write, so it never ends while a job runs. `VACUUM INTO`
    reads one snapshot, and holds up no writer.
    """
    address = make_url(url)
    if address.get_backend_name() != "sqlite":
        raise ValueError("this backs up SQLite; for PostgreSQL use pg_dump, which is safe under load too")
    source = Path(address.database or "").resolve()
    if not source.is_file():
        raise ValueError(f"there is no database at {source}; set CHAINYARD_DATABASE_URL as for the service")
    if target.resolve() in (source, *(Path(f"{source}-{part}") for part in ("wal", "shm"))):
        raise ValueError("that is the database itself")
    with tempfile.TemporaryDirectory(prefix=f".{target.name}-", dir=target.parent) as folder:
        partial = Path(folder, "copy")
        with closing(sqlite3.connect(source, timeout=BUSY_SECONDS)) as connection:
            connection.execute("VACUUM INTO ?", [str(partial)])
        partial.chmod(source.stat().st_mode)
        _sync(partial)
        partial.replace(target)
    _sync(target.parent)


def _sync(path: Path) -> None:
    descriptor = os.open(path, os.O_RDONLY)
    try:
        os.fsync(descriptor)
    finally:
        os.close(descriptor)
