"""Wakes a cluster's workers when a job is queued. They also look each second, so a message may be lost."""

import logging
import os
import threading
from collections.abc import Sequence

from celery import Celery
from kombu import Exchange
from kombu.common import Broadcast

from schemas.problems import CannotServe
from schemas.settings import Settings
from storage.leases import Lease

logger = logging.getLogger(__name__)

# Every worker hears every message, so that a busy one cannot swallow what an idle one needs.
EXCHANGE = Exchange("chainyard.wake", type="fanout")
TASK = "chainyard.wake"
TIMEOUT_SECONDS = 3
CHECK_SECONDS = 1.0


def celery_app(settings: Settings) -> Celery:
    if not str(settings.broker_url).startswith(("redis://", "rediss://", "redis+socket://")):
        raise CannotServe("CHAINYARD_BROKER_URL must be a Redis address, such as redis://localhost:6379/0")
    for name in [name for name in os.environ if name.startswith("CELERY_")]:
        del os.environ[name]  # meant for another program, but Celery puts them above its arguments
    app = Celery("chainyard", broker=settings.broker_url, set_as_current=False)
    app.conf.update(
        task_ignore_result=True,
        task_publish_retry=False,
        broker_connection_max_retries=None,
        broker_connection_retry_on_startup=True,
        broker_transport_options={
            "socket_connect_timeout": TIMEOUT_SECONDS,
            "socket_timeout": TIMEOUT_SECONDS,
        },
        worker_prefetch_multiplier=0,  # no limit
        worker_enable_remote_control=False,
        worker_redirect_stdouts=False,
    )
    return app


def listen(app: Celery) -> None:
    app.conf.task_queues = [Broadcast(EXCHANGE.name, routing_key=TASK)]


class Broker:
    """All talk with the broker is on one thread, so that no request waits for it."""

    def __init__(self, settings: Settings) -> None:
        self._app = celery_app(settings)
        self._offered = threading.Event()
        self._reachable = False
        self._warned = False

    def start(self) -> None:
        threading.Thread(target=self._send_for_ever, name="broker", daemon=True).start()

    def offer(self, job_id: str) -> None:
        if self._reachable:
            self._offered.set()

    def held(self) -> Sequence[Lease | None]:
        return ()

    def obstacle(self) -> str | None:
        return None if self._reachable else "the broker cannot be reached"

    def close(self) -> None:
        """Nothing is left to do: the thread ends with the process."""

    def _send_for_ever(self) -> None:
        """A message goes out each second regardless, which is how a broken connection is noticed."""
        while True:
            try:
                with self._app.connection_for_write() as connection:
                    connection.ensure_connection(max_retries=0)
                    route = {"exchange": EXCHANGE.name, "routing_key": TASK, "declare": [EXCHANGE]}
                    message = self._app.amqp.create_task_message("wake", TASK)
                    while True:
                        self._offered.clear()
                        connection.Producer().publish(message.body, headers=message.headers, **route)
                        self._reachable, self._warned = True, False
                        self._offered.wait(CHECK_SECONDS)
            except Exception as error:
                if not self._warned:
                    logger.warning(
                        "the broker cannot be reached (%s); jobs start later until it is back", error
                    )
                self._reachable, self._warned = False, True
                self._offered.clear()
                self._offered.wait(CHECK_SECONDS)
