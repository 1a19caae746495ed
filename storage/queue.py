"""The order of queued jobs: owners take turns, and each owner's shortest go first."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

from sqlalchemy import Connection, Row, bindparam, func, select, text, tuple_, update

from storage.database import now
from storage.tables import jobs, turns

LONGEST_DEBT_SECONDS = 5.0

_LINE = (jobs.c.size_class, jobs.c.queued_at)
_OWN = jobs.c.owner == turns.c.owner
_QUEUED = jobs.c.status == "queued"
_RUNNING = select(func.count()).where(_OWN, jobs.c.status == "running", jobs.c.phase != "paused")
_FIRST = [
    select(column).where(_OWN, _QUEUED).order_by(*_LINE).limit(1).with_for_update(skip_locked=True)
    for column in (jobs.c.id, *_LINE)
]
_SECOND = select(jobs.c.seq).where(_OWN, _QUEUED).offset(1).limit(1)
_STANDINGS = select(turns, *(query.scalar_subquery() for query in (_RUNNING, _SECOND, *_FIRST)))
_WAITING = select(
    turns, _RUNNING.scalar_subquery(), select(func.count()).where(_OWN, _QUEUED).scalar_subquery()
)
_AHEAD = select(func.count()).where(
    _QUEUED,
    jobs.c.owner == bindparam("owner"),
    tuple_(*_LINE) < tuple_(bindparam("size_class"), bindparam("queued_at")),
)
_JOIN = text("INSERT INTO turns (owner, due_at) VALUES (:owner, 0) ON CONFLICT (owner) DO NOTHING")
_END_TURN = update(turns).where(turns.c.owner == bindparam("whose"))


@dataclass(frozen=True)
class Waiting:
    """The first job in an owner's line."""

    owner: str
    job_id: str
    size_class: int
    queued_at: float
    is_last: bool = True


@dataclass(frozen=True, order=True)
class Standing:
    """An owner's claim to the next free worker. The least goes first."""

    running: int
    due_at: float


def join(connection: Connection, owner: str) -> None:
    connection.execute(_JOIN, {"owner": owner})


def survey(connection: Connection) -> tuple[dict[str, Standing], list[Waiting]]:
    """Every owner's standing, and the first jobs in their lines, in the order in which they are due."""
    rows = connection.execute(_STANDINGS).all()
    standings = {owner: Standing(running, due_at) for owner, due_at, running, *_ in rows}
    waiting = [
        Waiting(owner, job_id, size_class, queued_at, second is None)
        for owner, _, _, second, job_id, size_class, queued_at in rows
        if None not in (job_id, size_class, queued_at)
    ]
    return standings, sorted(waiting, key=lambda each: (standings[each.owner], each.queued_at))


def end_turn(connection: Connection, owner: str, seconds: float) -> None:
    """The others go first for as long as this turn took, so a run of short jobs equals one long one."""
    connection.execute(
        _END_TURN, {"whose": owner, "due_at": now(connection) + min(seconds, LONGEST_DEBT_SECONDS)}
    )


def positions(connection: Connection, queued: Sequence[Row[*tuple[Any, ...]]]) -> dict[str, int]:
    """Each job's place, counted from 1, if no other job arrived and owners took one job in turn."""
    lines = {
        owner: ((Standing(running, due_at), owner), length)
        for owner, due_at, running, length in connection.execute(_WAITING).all()
    }
    places = {}
    for job in queued:
        values = {"owner": job.owner, "size_class": job.size_class, "queued_at": job.queued_at}
        ahead, (own, _) = connection.execute(_AHEAD, values).scalar_one(), lines[job.owner]
        others = sum(min(length, ahead + (rank < own)) for rank, length in lines.values() if rank != own)
        places[job.id] = 1 + ahead + others
    return places
