"""The limits and datasets that one owner's job may use."""

from dataclasses import dataclass, field

from schemas.errors import InvalidInput
from schemas.settings import Limits
from schemas.validation import quoted
from services.datasets.dataset import Dataset
from services.datasets.encoding import decode, describe, encode
from storage import datasets, jobs
from storage.database import Database


@dataclass
class OwnedResources:
    database: Database
    limits: Limits
    owner: str
    job_id: str | None = None
    used: dict[str, Dataset] = field(default_factory=dict)

    def dataset(self, dataset_id: str) -> Dataset:
        if dataset_id not in self.used:
            content = None
            if dataset_id.isalnum():  # PostgreSQL raises on a NUL
                with self.database.reading() as connection:
                    content = jobs.dataset_content(connection, self.owner, dataset_id, self.job_id)
            if content is None:
                raise InvalidInput(f"there is no dataset {quoted(dataset_id)}", "/dataset")
            self.used[dataset_id] = decode(content)
        return self.used[dataset_id]


def store_dataset(database: Database, owner: str, name: str | None, dataset: Dataset) -> str:
    description, content = describe(dataset).model_dump_json(), encode(dataset)
    with database.writing(len(content)) as connection:
        return datasets.save(connection, owner, name, description, content)
