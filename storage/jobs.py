"""Jobs as their owners see them: added, looked up, listed and removed."""

from collections.abc import Iterable, Sequence
from typing import Any, Literal

from sqlalchemy import (
    ColumnElement,
    Connection,
    Row,
    Select,
    bindparam,
    delete,
    exists,
    func,
    insert,
    select,
    text,
    true,
    update,
)

from storage import queue
from storage.database import new_id, now
from storage.tables import arrays, dataset_contents, datasets, documents, extensions, job_datasets, jobs

JobRow = Row[*tuple[Any, ...]]
Whole = Literal["never", "if done", "always"]

DOCUMENTS = ("spec", "result")

# The statements that every job meets are built once, which saves more time than they take to run.
_OWNED = (jobs.c.id == bindparam("job_id"), jobs.c.owner == bindparam("owner"))
_DOCUMENT = select(documents.c.content).where(
    documents.c.job_id == bindparam("job_id"), documents.c.name == bindparam("name")
)
_PUT_DOCUMENT = text(
    "INSERT INTO documents (job_id, name, content) VALUES (:job_id, :name, :content)"
    " ON CONFLICT (job_id, name) DO UPDATE SET content = excluded.content"
)


def _with_documents(condition: ColumnElement[bool]) -> Select[Any]:
    content = select(documents.c.content).where(condition, documents.c.job_id == jobs.c.id)
    columns = [content.where(documents.c.name == name).scalar_subquery().label(name) for name in DOCUMENTS]
    return select(jobs, *columns).where(*_OWNED)


_FIND = {
    "never": select(jobs).where(*_OWNED),
    "if done": _with_documents(jobs.c.finished_at.is_not(None)),
    "always": _with_documents(true()),
}
_COUNT = select(func.count()).where(jobs.c.status == bindparam("status"))


def add(connection: Connection, spec: bytes, job_id: str | None = None, **columns: Any) -> str:
    job_id, time = job_id or new_id(), now(connection)
    queue.join(connection, columns["owner"])
    connection.execute(
        insert(jobs), {"id": job_id, "status": "queued", "created_at": time, "queued_at": time, **columns}
    )
    add_document(connection, job_id, "spec", spec)
    return job_id


def find(connection: Connection, owner: str, job_id: str, *, whole: Whole = "never") -> JobRow | None:
    """`whole` says when the row also has the `spec` and `result` of the same moment."""
    return connection.execute(_FIND[whole], {"job_id": job_id, "owner": owner}).first()


def find_by_key(connection: Connection, owner: str, key: str) -> JobRow | None:
    return connection.execute(select(jobs).filter_by(owner=owner, idempotency_key=key)).first()


def newest(
    connection: Connection, owner: str, status: str | None, before: int | None, limit: int
) -> Sequence[JobRow]:
    query = select(jobs).where(jobs.c.owner == owner).order_by(jobs.c.seq.desc()).limit(limit)
    if status is not None:
        query = query.where(jobs.c.status == status)
    if before is not None:
        query = query.where(jobs.c.seq < before)
    return connection.execute(query).all()


def count(connection: Connection, status: str) -> int:
    return connection.execute(_COUNT, {"status": status}).scalar_one()


def document(connection: Connection, job_id: str, name: str) -> bytes | None:
    return connection.scalar(_DOCUMENT, {"job_id": job_id, "name": name})


def add_document(connection: Connection, job_id: str, name: str, content: bytes) -> None:
    connection.execute(insert(documents), {"job_id": job_id, "name": name, "content": content})


def replace_spec(connection: Connection, job_id: str, spec: bytes) -> None:
    """The result goes too, since it described the old spec."""
    connection.execute(delete(documents).where(documents.c.job_id == job_id, documents.c.name.in_(DOCUMENTS)))
    add_document(connection, job_id, "spec", spec)


def recipe(connection: Connection, job_id: str, run: int) -> bytes | None:
    return document(connection, job_id, f"recipe {run}")


def put_recipe(connection: Connection, job_id: str, run: int, content: bytes) -> None:
    connection.execute(_PUT_DOCUMENT, {"job_id": job_id, "name": f"recipe {run}", "content": content})


def extension(connection: Connection, job_id: str, key: str) -> int | None:
    """The iterations that were added under this Idempotency-Key."""
    return connection.scalar(select(extensions.c.iterations).filter_by(job_id=job_id, idempotency_key=key))


def add_extension(connection: Connection, job_id: str, key: str, iterations: int) -> None:
    connection.execute(
        insert(extensions), {"job_id": job_id, "idempotency_key": key, "iterations": iterations}
    )


def array(connection: Connection, job_id: str, name: str) -> bytes | None:
    return connection.scalar(select(arrays.c.content).filter_by(job_id=job_id, name=name))


def put_array(connection: Connection, job_id: str, name: str, content: memoryview) -> None:
    connection.execute(delete(arrays).filter_by(job_id=job_id, name=name))
    connection.execute(insert(arrays), {"job_id": job_id, "name": name, "content": content})
    names = connection.scalars(select(arrays.c.name).filter_by(job_id=job_id).order_by("name")).all()
    connection.execute(update(jobs).filter_by(id=job_id).values(array_names=names))


def remove(connection: Connection, job_id: str) -> None:
    connection.execute(delete(jobs).where(jobs.c.id == job_id))
    purge_datasets(connection)


def one_finished_before(connection: Connection, time: float) -> str | None:
    query = select(jobs.c.id).where(jobs.c.finished_at < time).limit(1)
    return connection.scalar(query.with_for_update(skip_locked=True))


def _usable(owner: str, job_id: str | None) -> ColumnElement[bool]:
    held = exists().where(job_datasets.c.dataset_id == datasets.c.id, job_datasets.c.job_id == job_id)
    return (datasets.c.owner == owner) & (~datasets.c.deleted | held)


def dataset_content(connection: Connection, owner: str, dataset_id: str, job_id: str | None) -> bytes | None:
    """A job still sees the datasets that it holds after their owner has deleted them."""
    query = select(dataset_contents.c.content).join(datasets)
    return connection.scalar(query.where(datasets.c.id == dataset_id, _usable(owner, job_id)))


def hold_datasets(connection: Connection, job_id: str, dataset_ids: Iterable[str]) -> bool:
    """False if one of them has gone since it was read."""
    for dataset_id in dataset_ids:
        query = select(datasets.c.id).filter_by(id=dataset_id).with_for_update(read=True)
        if connection.scalar(query) is None:
            return False
        connection.execute(insert(job_datasets), {"job_id": job_id, "dataset_id": dataset_id})
    return True


def purge_datasets(connection: Connection) -> None:
    """Drop the deleted datasets that no job holds."""
    held = exists().where(job_datasets.c.dataset_id == datasets.c.id)
    connection.execute(delete(datasets).where(datasets.c.deleted, ~held))
