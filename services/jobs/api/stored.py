"""A job as it stood when it was looked up, with access to all that it has stored."""

import io
import json
from collections.abc import Callable
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import NDArray

from schemas.jobs import LIVE, Status
from schemas.problems import Conflict, NotFound
from schemas.settings import Limits
from schemas.validation import quoted, unknown
from services.draws import Draws
from services.inference.kinds import KINDS
from services.jobs.draws import Layout, StoredDraws
from services.jobs.resources import OwnedResources
from storage import draws, jobs
from storage.database import Database


def no_such_job(job_id: str) -> NotFound:
    return NotFound(f"there is no job {quoted(job_id)}")


class StoredJob:
    def __init__(self, database: Database, limits: Limits, row: jobs.JobRow) -> None:
        self.row = row
        self.id: str = row.id
        self.kind: str = row.kind
        self.status: Status = row.status
        self.done = row.status not in LIVE
        self.resources = OwnedResources(database, limits, row.owner, row.id)
        self._database = database

    def document(self, name: str) -> bytes | None:
        with self._database.reading() as connection:
            return jobs.document(connection, self.id, name)

    @cached_property
    def spec(self) -> Any:
        if (text := self.document("spec")) is None:
            raise no_such_job(self.id)
        return KINDS[self.kind].spec.model_validate_json(text)

    @cached_property
    def result(self) -> dict[str, Any] | None:
        return json.loads(self.document("result") or "null")

    def draws(self, run: int = 0) -> Draws:
        if not 0 <= run < self._runs():
            raise NotFound(f"this {self.kind} job has no draws" + (f" for run {run}" if run else ""))
        with self._database.reading() as connection:
            sets = draws.sets_of(connection, self.id, run)
        if not sets:
            raise Conflict(f"the job is {self.status}, and has no draws" + ("" if self.done else " yet"))
        return StoredDraws(self._database, sets[0].id, Layout.of(sets[0]), sets[0].stored)

    def _runs(self) -> int:
        if self.kind == "compare":
            return len(self.spec.proposals) * len(self.spec.inits or [None])
        return int(self.kind in ("sample", "diagnose", "predict"))

    def array_bytes(self, name: str) -> bytes:
        """The array as a .npy file."""
        if not self.done:
            raise Conflict(f"the job is {self.status}, and has no arrays yet")
        if name not in self.row.array_names:
            raise NotFound(unknown("array", name, self.row.array_names))
        with self._database.reading() as connection:
            if (content := jobs.array(connection, self.id, name)) is None:
                raise no_such_job(self.id)
        return content

    def array(self, name: str) -> NDArray[Any]:
        return np.load(io.BytesIO(self.array_bytes(name)), allow_pickle=False)


def with_stored_job(
    database: Database, limits: Limits, row: jobs.JobRow, function: Callable[..., Any], *arguments: Any
) -> Any:
    """As an errand."""
    return function(StoredJob(database, limits, row), *arguments)
