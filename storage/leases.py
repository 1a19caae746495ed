"""A job's passage from queued to done. Whoever runs it holds a lease, which every write checks."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

from sqlalchemy import Connection, bindparam, func, select, text, update

from schemas.jobs import LIVE, JobError, Status
from schemas.version import VERSION
from storage import jobs as job_rows
from storage import queue
from storage.database import new_id, now
from storage.jobs import JobRow
from storage.tables import jobs, tallies

FIRST_BUCKET, LAST_BUCKET = -6, 13


class LeaseLost(Exception):
    """The job has been deleted, or has passed to another worker."""


@dataclass(frozen=True)
class Lease:
    job_id: str
    token: str
    owner: str
    kind: str
    seconds_used: float
    """How long earlier attempts ran."""
    size_class: int = 0


_NOT_RUNNING = {"lease": None, "lease_expires_at": None, "phase": None, "seconds_left": None}
_LEASE = (jobs.c.id, jobs.c.lease, jobs.c.owner, jobs.c.kind, jobs.c.running_seconds, jobs.c.size_class)
_CLAIM = (
    update(jobs)
    .where(jobs.c.id == bindparam("job_id"), jobs.c.status == "queued")
    .values(
        status="running",
        phase="running",
        checkpointed=False,
        version=VERSION,
        attempts=jobs.c.attempts + 1,
        started_at=func.coalesce(jobs.c.started_at, bindparam("time")),
    )
    .returning(*_LEASE)
)
_HELD = (jobs.c.id == bindparam("job_id"), jobs.c.lease == bindparam("token"))
_UPDATE_HELD = update(jobs).where(*_HELD).returning(jobs)
_TALLY = text(
    "INSERT INTO tallies (kind, outcome, bucket, jobs, seconds)"
    " VALUES (:kind, :outcome, :bucket, 1, :seconds) ON CONFLICT (kind, outcome, bucket)"
    " DO UPDATE SET jobs = tallies.jobs + 1, seconds = tallies.seconds + excluded.seconds"
)
_END_STALLED_WRITERS = text(
    "SELECT pg_terminate_backend(pid) FROM pg_stat_activity JOIN jobs ON backend_xid = jobs.xmax"
    " WHERE status = 'running' AND lease_expires_at < :time"
    " AND xact_start < clock_timestamp() - make_interval(secs => :seconds)"
)


def claim(connection: Connection, seconds: float, job_id: str | None = None) -> Lease | None:
    """Take this job, or else the one that is next, if it is still queued."""
    if job_id is None:
        job_id = next((each.job_id for each in queue.survey(connection)[1]), None)
    time = now(connection)
    values = {"job_id": job_id, "lease": new_id(), "lease_expires_at": time + seconds, "time": time}
    row = connection.execute(_CLAIM, values).first()
    return None if row is None else Lease(*row)


def hold(connection: Connection, lease: Lease, /, **columns: Any) -> JobRow:
    """Check the lease and set these columns. The job stays locked until the transaction ends."""
    values = {"job_id": lease.job_id, "token": lease.token, "status": "running", **columns}
    row = connection.execute(_UPDATE_HELD, values).first()
    if row is None:
        raise LeaseLost
    return row


def finish(
    connection: Connection,
    lease: Lease,
    status: Status,
    *,
    result: bytes | None = None,
    error: JobError | None = None,
    **columns: Any,
) -> None:
    if status == "succeeded":
        columns["progress"] = 1.0
    row = hold(
        connection,
        lease,
        status=status,
        finished_at=now(connection),
        has_result=result is not None,
        error=error and error.model_dump(),
        **_NOT_RUNNING,
        **columns,
    )
    if result is not None:
        job_rows.add_document(connection, lease.job_id, "result", result)
    _tally(connection, row.kind, error.code if error else status, row.running_seconds)


def release(connection: Connection, lease: Lease, crashes: int) -> None:
    """Back to the queue, in its old place."""
    hold(connection, lease, status="queued", crashes=crashes, **_NOT_RUNNING)


def running(connection: Connection, *, lapsed_only: bool) -> list[Lease]:
    query = select(*_LEASE).where(jobs.c.status == "running")
    if lapsed_only:
        query = query.where(jobs.c.lease_expires_at < now(connection))
    return [Lease(*row) for row in connection.execute(query.with_for_update(skip_locked=True))]


def end_stalled_writers(connection: Connection, seconds: float) -> None:
    """A worker that froze inside a transaction would keep its job's row locked for ever."""
    if connection.dialect.name == "postgresql":
        connection.execute(_END_STALLED_WRITERS, {"time": now(connection), "seconds": seconds})


def request_cancel(connection: Connection, job_id: str) -> None:
    """A queued job is cancelled here; a running one, by whoever holds it."""
    live = update(jobs).where(jobs.c.id == job_id, jobs.c.status.in_(LIVE))
    row = connection.execute(live.values(cancel_requested=True).returning(jobs)).first()
    if row is not None and row.status == "queued":
        connection.execute(live.values(status="cancelled", finished_at=now(connection)))
        _tally(connection, row.kind, "cancelled", row.running_seconds)


def reopen(connection: Connection, job: JobRow, size_class: int) -> bool:
    """Queue a finished job again. False if it has changed since `job` was read."""
    fresh = {"crashes": 0, "running_seconds": 0, "cancel_requested": False, "has_result": False}
    changed = connection.execute(
        update(jobs)
        .where(jobs.c.id == job.id, jobs.c.finished_at == job.finished_at)
        .values(status="queued", queued_at=now(connection), finished_at=None, error=None)
        .values(progress=0, converged=None, warning_count=0, size_class=size_class, **fresh)
    )
    return changed.rowcount == 1


def _tally(connection: Connection, kind: str, outcome: str, seconds: float) -> None:
    bucket = min(math.ceil(math.log2(max(seconds, 2.0**FIRST_BUCKET))), LAST_BUCKET)
    connection.execute(_TALLY, {"kind": kind, "outcome": outcome, "bucket": bucket, "seconds": seconds})


def all_tallies(connection: Connection) -> Sequence[JobRow]:
    return connection.execute(select(tallies)).all()
