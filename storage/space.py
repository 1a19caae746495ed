"""Room on a SQLite file's disk. Even failing or deleting a job is a write, so some is held back."""

import shutil
from pathlib import Path

RESERVE_BYTES = 2 * 2**20


class DiskSpace:
    def __init__(self, database_file: Path) -> None:
        self._log = Path(f"{database_file}-wal")
        self._reserve = Path(f"{database_file}-reserve")

    def log_bytes(self) -> int:
        try:
            return self._log.stat().st_size
        except FileNotFoundError:
            return 0

    def room(self) -> int:
        """Free bytes, less what SQLite's log may need when it is copied into the file."""
        return shutil.disk_usage(self._log.parent).free - self.log_bytes()

    def has_room_for(self, size: int) -> bool:
        """It is written twice: to the log, and then to the file."""
        return self.room() >= 2 * size + 2 * RESERVE_BYTES

    def keep_reserve(self) -> None:
        """Occupy some space while there is plenty, and give it up when another program takes the rest."""
        self.release_reserve_if_cramped()
        if self.room() > 4 * RESERVE_BYTES and not self._reserve.exists():
            self._reserve.write_bytes(bytes(RESERVE_BYTES))

    def release_reserve_if_cramped(self) -> None:
        if self.room() < RESERVE_BYTES:
            self._reserve.unlink(missing_ok=True)
