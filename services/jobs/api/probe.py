"""Asks whether the database answers, with a deadline that a frozen server cannot outlast."""

import threading
from concurrent.futures import Future

from storage import jobs
from storage.database import Database

DEADLINE_SECONDS = 2.0


class DatabaseProbe:
    def __init__(self, database: Database) -> None:
        self._database = database
        self._lock = threading.Lock()
        self._answer: Future[str | None] | None = None

    def obstacle(self) -> str | None:
        """Callers share one question, so only one thread is ever stuck."""
        with self._lock:
            if self._answer is None or self._answer.done():
                self._answer = Future()
                threading.Thread(target=self._ask, args=[self._answer], name="probe", daemon=True).start()
            answer = self._answer
        try:
            return answer.result(DEADLINE_SECONDS)
        except TimeoutError:
            return f"the database did not answer within {DEADLINE_SECONDS:g} s"

    def _ask(self, answer: Future[str | None]) -> None:
        try:
            with self._database.reading() as connection:
                jobs.count(connection, "running")
        except Exception:
            answer.set_result("the database cannot be reached")
        else:
            answer.set_result(None)
