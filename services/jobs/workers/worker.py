"""The template process, and the workers forked from it, which each do one job or errand at a time."""

import gc
import logging
import os
import signal
from contextlib import suppress
from multiprocessing.connection import Connection
from multiprocessing.reduction import recv_handle
from pathlib import Path

from schemas.settings import Settings
from services.binding.reuse import Models, sharing
from services.jobs import logs
from services.jobs.precompiling.precompiler import completion_marker
from services.jobs.precompiling.preloading import import_errands, loading_steps
from services.jobs.processes import die_with
from services.jobs.workers.execution import execute, run_errand
from services.jobs.workers.messages import Errand
from services.jobs.workers.reporting import Reporter
from storage.database import Database
from storage.leases import Lease

logger = logging.getLogger(__name__)

MARKER_CHECK_SECONDS = 1.0
OOM_SCORE = Path("/proc/self/oom_score_adj")


def main(requests: Connection, settings: Settings) -> None:
    """The template. It starts no thread and opens no database, which is what makes forking it safe.

    Between requests it loads machine code, which later workers then have from the start.
    """
    news = Connection(recv_handle(requests))
    signal.signal(signal.SIGCHLD, _reap)

    def serve(seconds: float | None, *, warm: bool = False) -> None:
        while requests.poll(seconds):
            _fork(requests, settings, warm)

    for load in loading_steps(everything=False):
        load()
    serve(0.05)
    import_errands()
    if not settings.precompile:
        serve(None)
    marker = completion_marker()
    while not marker.exists():
        serve(MARKER_CHECK_SECONDS)
    for load in loading_steps(everything=True):
        serve(0)
        load()
    news.send("warm")
    serve(None, warm=True)


def _reap(*_: object) -> None:
    """If the kernel did it for us, a dead worker's CPU time would be counted nowhere."""
    with suppress(ChildProcessError):
        while os.waitpid(-1, os.WNOHANG)[0]:
            pass


def _fork(requests: Connection, settings: Settings, warm: bool) -> None:
    template = os.getpid()
    gc.freeze()
    with Connection(recv_handle(requests)) as connection:
        if os.fork() == 0:
            try:
                requests.close()
                die_with(template)
                signal.signal(signal.SIGCHLD, signal.SIG_DFL)
                with suppress(OSError):
                    OOM_SCORE.write_text("1000")  # if the machine runs out, the kernel spares the API
                with suppress(EOFError, ConnectionError):
                    connection.send((os.getpid(), warm))
                    _Worker(connection, settings).work()
            except Exception:
                logger.exception("a worker met an unexpected error")
            finally:
                os._exit(0)


class _Worker:
    def __init__(self, connection: Connection, settings: Settings) -> None:
        self._connection = connection
        self._settings = settings
        self._database = Database(settings.database_url)
        self._prepared: dict[str | None, Models] = {}

    def work(self) -> None:
        while True:
            self._obey(self._connection.recv())

    def _obey(self, task: object) -> None:
        """Anything but these is an order for a job that has just ended."""
        reporter = Reporter(self._connection)
        if isinstance(task, Errand):
            self._prepared = {task.job_id: Models()}
            with sharing(self._prepared[task.job_id]):
                self._connection.send(run_errand(self._database, self._settings, task, reporter))
        elif isinstance(task, Lease):
            models, self._prepared = self._prepared.get(task.job_id, Models()), {}
            models.checking = False
            reporter.begin()
            with logs.about(task.job_id), sharing(models):
                self._connection.send(execute(self._database, self._settings, task, reporter))
