"""One owner's datasets."""

import json
from dataclasses import dataclass
from typing import Any

from schemas.datasets import DatasetInfo, DatasetList, ReadOptions
from schemas.errors import InvalidInput
from schemas.problems import NotFound
from schemas.settings import Limits
from schemas.validation import quoted
from services.datasets.dataset import Dataset
from services.datasets.reading import read_dataset
from services.jobs.resources import OwnedResources, store_dataset
from storage import datasets
from storage.database import Database


@dataclass(frozen=True)
class DatasetShelf:
    database: Database
    limits: Limits
    owner: str

    def add(self, content: bytes, name: str | None, options: ReadOptions) -> DatasetInfo:
        dataset = read_dataset(content, self.limits, options)
        return self.info(store_dataset(self.database, self.owner, name, dataset))

    def info(self, dataset_id: str) -> DatasetInfo:
        with self.database.reading() as connection:
            row = datasets.find(connection, self.owner, dataset_id) if dataset_id.isalnum() else None
        if row is None:
            raise _no_such_dataset(dataset_id)
        return _info(row)

    def page(self, cursor: str | None, limit: int) -> DatasetList:
        with self.database.reading() as connection:
            rows = datasets.newest(connection, self.owner, None if cursor is None else int(cursor), limit + 1)
        next_cursor = str(rows[limit - 1].seq) if len(rows) > limit else None
        return DatasetList(datasets=[_info(row) for row in rows[:limit]], next_cursor=next_cursor)

    def contents(self, dataset_id: str) -> Dataset:
        try:
            return OwnedResources(self.database, self.limits, self.owner).dataset(dataset_id)
        except InvalidInput:
            raise _no_such_dataset(dataset_id) from None

    def remove(self, dataset_id: str) -> None:
        self.info(dataset_id)
        with self.database.writing() as connection:
            datasets.remove(connection, self.owner, dataset_id)


def add_dataset(
    database: Database, limits: Limits, owner: str, content: bytes, name: str | None, options: ReadOptions
) -> DatasetInfo:
    """As an errand."""
    return DatasetShelf(database, limits, owner).add(content, name, options)


def _info(row: Any) -> DatasetInfo:
    return DatasetInfo(id=row.id, name=row.name, created_at=row.created_at, **json.loads(row.description))


def _no_such_dataset(dataset_id: str) -> NotFound:
    return NotFound(f"there is no dataset {quoted(dataset_id)}")
