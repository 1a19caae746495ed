"""Where a spec's data come from."""

from typing import Protocol

from schemas.settings import Limits
from services.datasets.dataset import Dataset


class DataSource(Protocol):
    @property
    def limits(self) -> Limits: ...

    def dataset(self, dataset_id: str) -> Dataset:
        """Raises `InvalidInput` if there is none. The job keeps each dataset that it asks for."""
