"""Tells a cluster's workers about queued jobs. A message carries an id, and losing one costs only time."""

import logging
import threading
from collections.abc import Sequence
from queue import SimpleQueue
from typing import Any

from celery import Celery

from schemas.problems import CannotServe
from schemas.settings import Settings
from storage import leases
from storage.database import Database, now
from storage.leases import Lease

logger = logging.getLogger(__name__)

QUEUE = "chainyard"
TASK = "chainyard.execute"
OVERDUE_SECONDS = 1.0
REPEATED_AT_ONCE = 16
TIMEOUT_SECONDS = 3


def celery_app(settings: Settings) -> Celery:
    if not str(settings.broker_url).startswith(("redis://", "rediss://", "redis+socket://")):
        raise CannotServe("CHAINYARD_BROKER_URL must be a Redis address, such as redis://localhost:6379/0")
    app = Celery("chainyard", broker=settings.broker_url, set_as_current=False)
    app.conf.update(
        task_default_queue=QUEUE,
        task_ignore_result=True,
        task_publish_retry=False,
        broker_connection_max_retries=None,
        broker_connection_retry_on_startup=True,
        broker_transport_options={
            "socket_connect_timeout": TIMEOUT_SECONDS,
            "socket_timeout": TIMEOUT_SECONDS,
        },
        worker_disable_prefetch=True,  # a busy worker leaves messages to the idle ones
        worker_enable_remote_control=False,
        worker_redirect_stdouts=False,
    )
    return app


class Broker:
    """All talk with the broker is on one thread, so that no request waits for it."""

    def __init__(self, database: Database, settings: Settings) -> None:
        self._database = database
        self._app = celery_app(settings)
        self._batches: SimpleQueue[tuple[Sequence[str], bool]] = SimpleQueue()
        self._reachable = False
        self._warned = False

    def start(self) -> None:
        threading.Thread(target=self._send_for_ever, name="broker", daemon=True).start()
        self.tend()

    def offer(self, job_id: str) -> None:
        if self._reachable:
            self._batches.put(([job_id], False))

    def held(self) -> Sequence[Lease | None]:
        return ()

    def tend(self) -> None:
        """Repeat the oldest offers. A few suffice, because a worker that is woken empties the queue."""
        if self._batches.empty():
            with self._database.reading() as connection:
                overdue = leases.queued(connection, REPEATED_AT_ONCE, now(connection) - OVERDUE_SECONDS)
            self._batches.put((overdue, True))

    def obstacle(self) -> str | None:
        return None if self._reachable else "the broker cannot be reached"

    def close(self) -> None:
        """Nothing is left to do: the thread ends with the process, and unsent offers are repeated."""

    def _send_for_ever(self) -> None:
        while True:
            try:
                with self._app.connection_for_write() as connection:
                    connection.ensure_connection(max_retries=0)
                    while True:
                        self._send(connection, *self._batches.get())
            except Exception as error:
                if not self._warned:
                    logger.warning("the broker cannot be reached (%s); jobs wait until it is back", error)
                self._reachable, self._warned = False, True
                self._batches.get()  # the next `tend` is the cue to try again

    def _send(self, connection: Any, job_ids: Sequence[str], repeated: bool) -> None:
        if repeated and connection.default_channel.queue_declare(QUEUE).message_count:
            job_ids = ()  # the broker has lost nothing that matters
        for job_id in job_ids:
            self._app.send_task(TASK, [job_id], connection=connection)
        self._reachable, self._warned = True, False
