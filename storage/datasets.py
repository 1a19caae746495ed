"""Uploaded datasets. A deleted one is hidden at once, and dropped when no job holds it."""

from collections.abc import Sequence
from typing import Any

from sqlalchemy import ColumnElement, Connection, Row, insert, select, update

from storage.database import new_id, now
from storage.jobs import purge_datasets
from storage.tables import dataset_contents, datasets


def save(connection: Connection, owner: str, name: str | None, description: str, content: bytes) -> str:
    dataset_id = new_id()
    row = {"id": dataset_id, "owner": owner, "name": name, "description": description}
    connection.execute(insert(datasets).values(**row, created_at=now(connection)))
    connection.execute(insert(dataset_contents), {"dataset_id": dataset_id, "content": content})
    return dataset_id


def find(connection: Connection, owner: str, dataset_id: str) -> Row[Any] | None:
    return connection.execute(select(datasets).where(_visible(owner), datasets.c.id == dataset_id)).first()


def newest(connection: Connection, owner: str, before: int | None, limit: int) -> Sequence[Row[Any]]:
    query = select(datasets).where(_visible(owner)).order_by(datasets.c.seq.desc()).limit(limit)
    return connection.execute(query if before is None else query.where(datasets.c.seq < before)).all()


def remove(connection: Connection, owner: str, dataset_id: str) -> None:
    hide = update(datasets).where(_visible(owner), datasets.c.id == dataset_id).values(deleted=True)
    connection.execute(hide)
    purge_datasets(connection)


def _visible(owner: str) -> ColumnElement[bool]:
    return (datasets.c.owner == owner) & ~datasets.c.deleted
