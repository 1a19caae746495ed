"""What passes between a worker process and whoever is using it. A job is handed over as its `Lease`."""

from collections.abc import Callable
from dataclasses import dataclass
from enum import Enum, auto
from typing import Any

from schemas.jobs import JobError, Phase, Status


@dataclass(frozen=True)
class Errand:
    """Work for a request that is waiting: `function(database, settings, *arguments)`."""

    function: Callable[..., Any]
    arguments: tuple[Any, ...]
    job_id: str | None = None
    """The job that it prepares, whose models the worker then keeps."""


class Stop(Enum):
    CANCEL = auto()
    TIME_LIMIT = auto()
    SHUTDOWN = auto()
    LEASE_LOST = auto()
    YIELD = auto()


class Turn(Enum):
    PAUSE = auto()
    RESUME = auto()


@dataclass(frozen=True)
class Progress:
    progress: float
    phase: Phase
    seconds_left: float | None = None
    resuming_seconds: float | None = None
    """About what it would cost to stop now and resume later. None without a recent checkpoint."""


@dataclass(frozen=True)
class Outcome:
    """How an attempt ended. `queued` means that it stopped short, with nothing to show."""

    status: Status
    result: bytes | None = None
    error: JobError | None = None
    converged: bool | None = None
    warning_count: int = 0
