"""What a running job may do, with every write made under its lease."""

import io
from collections.abc import Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray

from schemas.settings import Settings
from services.datasets.dataset import Dataset
from services.datasets.encoding import describe, encode
from services.draws import ArrayDraws, Draws, Quantity
from services.jobs.draws import Layout, LeasedDrawLog
from services.jobs.resources import OwnedResources
from services.jobs.workers.reporting import Reporter
from storage import datasets, jobs, leases
from storage.database import Database
from storage.leases import Lease


class JobWorkspace(OwnedResources):
    def __init__(self, database: Database, settings: Settings, lease: Lease, reporter: Reporter) -> None:
        super().__init__(database, settings, lease.owner, lease.job_id)
        self.threads = settings.threads
        self._lease = lease
        self._reporter = reporter
        self._under_way = False

    def report(self, progress: float) -> None:
        self._release_datasets()
        self._reporter.report(progress, "running")

    def _release_datasets(self) -> None:
        """The model has taken what it needs from them, and they may be large."""
        if not self._under_way:
            self._under_way = True
            self.used.clear()

    def warming_up(self, progress: float) -> None:
        self._reporter.report(progress, "warming_up")

    def summarizing(self, progress: float) -> None:
        self._reporter.report(progress, "summarizing")

    def draw_log(
        self, run: int, quantities: Sequence[Quantity], chains: int, burn_in_length: int, thin: int
    ) -> LeasedDrawLog:
        self._release_datasets()
        layout = Layout(list(quantities), chains, burn_in_length, thin)
        return LeasedDrawLog(self.database, self._lease, run, layout, self._reporter.checkpointed)

    def save_draws(self, quantities: Sequence[Quantity], values: NDArray[np.float64]) -> Draws:
        self.draw_log(0, quantities, values.shape[1], 0, 1).commit(values)
        return ArrayDraws(quantities, values)

    def save_array(self, name: str, array: NDArray[Any]) -> None:
        file = io.BytesIO()
        np.save(file, array, allow_pickle=False)
        with self.database.writing(array.nbytes) as connection:
            leases.hold(connection, self._lease)
            jobs.put_array(connection, self._lease.job_id, name, file.getbuffer())

    def save_dataset(self, dataset: Dataset) -> str:
        description, content = describe(dataset).model_dump_json(), encode(dataset)
        name = f"{self._lease.kind} job {self._lease.job_id}"
        with self.database.writing(len(content)) as connection:
            leases.hold(connection, self._lease)
            return datasets.save(connection, self.owner, name, description, content)
