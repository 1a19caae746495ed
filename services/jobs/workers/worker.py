"""The template process, and the workers forked from it, which each execute one job at a time."""

import gc
import itertools
import logging
import os
import signal
from contextlib import suppress
from multiprocessing.connection import Connection
from multiprocessing.reduction import recv_handle

from schemas.settings import Settings
from services.jobs import logs
from services.jobs.precompiling.preloading import loading_steps
from services.jobs.processes import die_with
from services.jobs.workers.execution import execute
from services.jobs.workers.reporting import Reporter
from storage.database import Database
from storage.leases import Lease

logger = logging.getLogger(__name__)


def main(requests: Connection, settings: Settings) -> None:
    """The template. It starts no thread and opens no database, which is what makes forking it safe."""
    for load in loading_steps(everything=False):
        load()
    gc.freeze()
    signal.signal(signal.SIGCHLD, signal.SIG_IGN)  # the kernel then reaps our dead
    template = os.getpid()
    for number in itertools.count():
        with Connection(recv_handle(requests)) as connection:
            if os.fork() == 0:
                try:
                    requests.close()
                    die_with(template)
                    # A replacement loads on demand, so that a cancel really does free the CPU.
                    with suppress(EOFError, ConnectionError):
                        _work(connection, settings, preload=settings.precompile and number < settings.workers)
                except Exception:
                    logger.exception("a worker met an unexpected error")
                finally:
                    os._exit(0)


def _work(connection: Connection, settings: Settings, *, preload: bool) -> None:
    signal.signal(signal.SIGCHLD, signal.SIG_DFL)
    database = Database(settings.database_url)
    connection.send(os.getpid())
    for load in loading_steps(everything=True) if preload else ():
        while connection.poll():
            _obey(connection, database, settings)
        load()
    gc.freeze()
    while True:
        _obey(connection, database, settings)


def _obey(connection: Connection, database: Database, settings: Settings) -> None:
    lease = connection.recv()
    if isinstance(lease, Lease):  # anything else is an order to stop a job that has just ended
        with logs.about(lease.job_id):
            connection.send(execute(database, settings, lease, Reporter(connection)))
