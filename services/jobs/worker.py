"""The worker process: it executes the jobs that its supervisor sends, one at a time."""

import gc
from multiprocessing.connection import Connection

from schemas.settings import Settings
from services.jobs import logs, preloading
from services.jobs.execution import execute
from services.jobs.reporting import Reporter
from storage.database import Database
from storage.leases import Lease


def main(connection: Connection, settings: Settings) -> None:
    database = Database(settings.database_url)
    database.reading().close()
    connection.send("ready")
    for load in preloading.loading_steps(everything=settings.precompile):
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
