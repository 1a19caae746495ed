"""The limits, datasets and finished jobs that one owner's job may use."""

import io
import json
from dataclasses import dataclass, field
from functools import partial
from typing import Any

import numpy as np
from numpy.typing import NDArray

from schemas.errors import InvalidInput
from schemas.jobs import LIVE
from schemas.sampling import SampleSpec
from schemas.settings import Limits
from schemas.validation import quoted
from services.datasets.dataset import Dataset
from services.datasets.encoding import decode, describe, encode
from services.inference.kind import Fit
from services.jobs.draws import Layout, StoredDraws
from storage import datasets, draws, jobs
from storage.database import Database


@dataclass
class OwnedResources:
    database: Database
    limits: Limits
    owner: str
    job_id: str | None = None
    used: dict[str, Dataset] = field(default_factory=dict)

    def dataset(self, dataset_id: str) -> Dataset:
        if (dataset := self.used.get(dataset_id)) is None:
            content = None
            if dataset_id.isalnum():  # PostgreSQL raises on a NUL
                with self.database.reading() as connection:
                    content = jobs.dataset_content(connection, self.owner, dataset_id, self.job_id)
            if content is None:
                raise InvalidInput(f"there is no dataset {quoted(dataset_id)}", "/dataset")
            dataset = self.used[dataset_id] = decode(content)
        return dataset

    def fit(self, job_id: str) -> Fit:
        with self.database.reading() as connection:
            row = jobs.find(connection, self.owner, job_id, whole="if done") if job_id.isalnum() else None
            sets = draws.sets_of(connection, job_id, 0) if row else []
        if row is None:
            raise InvalidInput(f"there is no job {quoted(job_id)}")
        if row.kind != "sample":
            raise InvalidInput(f"job {job_id} is a {row.kind} job, and this needs a sampling job")
        if row.status in LIVE:
            raise InvalidInput(f"job {job_id} is {row.status}; wait until it is done")
        stored = StoredDraws(self.database, sets[0].id, Layout.of(sets[0]), sets[0].stored) if sets else None
        if row.result is None or stored is None or not stored.length:
            raise InvalidInput(f"job {job_id} has no posterior: its status is {row.status}")
        own = OwnedResources(self.database, self.limits, self.owner, job_id)
        spec, result = SampleSpec.model_validate_json(row.spec), json.loads(row.result)
        return Fit(
            job_id, spec, result, stored, own, partial(self._array, job_id), partial(self._recipe, job_id)
        )

    def _recipe(self, job_id: str) -> bytes | None:
        with self.database.reading() as connection:
            return jobs.recipe(connection, job_id, 0)

    def _array(self, job_id: str, name: str) -> NDArray[Any] | None:
        with self.database.reading() as connection:
            content = jobs.array(connection, job_id, name)
        return None if content is None else np.load(io.BytesIO(content), allow_pickle=False)


def store_dataset(database: Database, owner: str, name: str | None, dataset: Dataset) -> str:
    description, content = describe(dataset).model_dump_json(), encode(dataset)
    with database.writing(len(content)) as connection:
        return datasets.save(connection, owner, name, description, content)
