"""Log lines, each carrying the id of the job that it concerns."""

import logging
from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar

FORMAT = "%(asctime)s %(levelname)s %(job)s%(message)s"
OUR_PACKAGES = ("app", "services", "storage", "__main__")

_job_id: ContextVar[str | None] = ContextVar("job_id", default=None)


@contextmanager
def about(job_id: str) -> Iterator[None]:
    token = _job_id.set(job_id)
    try:
        yield
    finally:
        _job_id.reset(token)


def _add_job(record: logging.LogRecord) -> bool:
    record.job = f"job={job_id} " if (job_id := _job_id.get()) else ""
    return True


def configure(level: str) -> None:
    """Our own lines from `level` up, and libraries' warnings, on standard error."""
    handler = logging.StreamHandler()
    handler.addFilter(_add_job)
    logging.basicConfig(format=FORMAT, handlers=[handler], level=logging.WARNING, force=True)
    logging.captureWarnings(True)
    for package in OUR_PACKAGES:
        logging.getLogger(package).setLevel(level.upper())
