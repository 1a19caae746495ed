"""The contract between a kind of job and the machinery that queues, runs and stores it."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any, Generic, Protocol, TypeVar

import numpy as np
from numpy.typing import NDArray
from pydantic import BaseModel

from schemas.sampling import SampleSpec
from services.binding.source import DataSource
from services.datasets.dataset import Dataset
from services.draws import Draws, Quantity

SpecT = TypeVar("SpecT", bound=BaseModel)


class Cancelled(Exception):
    """Raised by `Workspace.report` when the job should stop."""


class Interrupted(Cancelled):
    """The job should stop, and nobody wants a result from what it has done so far."""


@dataclass(frozen=True)
class Checkpoint:
    """Every chain's state at one iteration, and the time spent sampling until then."""

    iteration: int
    states: Sequence[bytes]
    seconds: float


class DrawLog(Protocol):
    """Where one run's draws and checkpoint are kept."""

    def resume(self) -> Checkpoint | None:
        """The last commit's checkpoint. Further commits continue from it."""

    def restart(self) -> None:
        """Commits start from the first draw again. Older draws are served until the new catch up."""

    def commit(self, values: NDArray[np.float64], checkpoint: Checkpoint) -> None:
        """Append draws, quantity by chain by draw, together with the state that follows them."""

    def settle(self) -> None:
        """The run is complete, so nothing from before a restart is needed."""

    def draws(self) -> Draws:
        """What this log has committed."""

    def recipe(self) -> bytes | None:
        """The last that was kept for this run, by any attempt. A restart leaves it."""

    def keep_recipe(self, data: bytes) -> None:
        """Keep what the warm-up found. It is stored no later than the draws that follow it."""


@dataclass(frozen=True)
class Fit:
    """A finished sampling job, as a later job or an export reads it."""

    id: str
    spec: SampleSpec
    result: dict[str, Any]
    draws: Draws
    resources: "Resources"
    """Its own, which include any dataset that was deleted since."""
    array: Callable[[str], NDArray[Any] | None]
    recipe: Callable[[], bytes | None] = lambda: None
    """What its warm-up found, if it kept that."""

    @property
    def iterations(self) -> int:
        """Run by each chain after burn-in, up to its last stored draw."""
        return self.draws.length * self.draws.thin


class Resources(DataSource, Protocol):
    """What a kind may use at submission."""

    def fit(self, job_id: str) -> Fit:
        """Raises `InvalidInput` unless that is a sampling job of the same owner, with a result."""


class Workspace(Resources, Protocol):
    """What a kind may use while it runs. Any thread may call these."""

    @property
    def threads(self) -> int:
        """How many chains may run at once."""

    def report(self, progress: float) -> None:
        """Cheap; call it at least twice a second. Raises `Cancelled`."""

    def warming_up(self, progress: float) -> None:
        """Like `report`, before the chains can run. Its pace is not taken for theirs."""

    def summarizing(self, progress: float) -> None:
        """Like `report`, once the sampling is over."""

    def draw_log(
        self, run: int, quantities: Sequence[Quantity], chains: int, burn_in_length: int, thin: int
    ) -> DrawLog: ...

    def save_array(self, name: str, array: NDArray[Any]) -> None:
        """Keep a large result as binary, to be served at `/v1/jobs/{id}/arrays/{name}.npy`."""

    def save_dataset(self, dataset: Dataset) -> str: ...

    def save_draws(self, quantities: Sequence[Quantity], values: NDArray[np.float64]) -> Draws:
        """Keep chains made elsewhere, given as quantity by chain by draw."""


@dataclass(frozen=True)
class Kind(Generic[SpecT]):
    spec: type[SpecT]
    result: type[BaseModel]
    prepare: Callable[[SpecT, Resources], SpecT]
    """At submission: refuse what can be known to be wrong, and fill in every default and the seed."""
    run: Callable[[SpecT, Workspace], BaseModel]
