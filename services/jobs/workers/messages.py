"""What passes between a worker process and its supervisor. A job is handed over as its `Lease`."""

from dataclasses import dataclass
from enum import Enum, auto

from schemas.jobs import JobError, Phase, Status


class Stop(Enum):
    CANCEL = auto()
    TIME_LIMIT = auto()
    SHUTDOWN = auto()
    LEASE_LOST = auto()


@dataclass(frozen=True)
class Progress:
    progress: float
    phase: Phase
    seconds_left: float | None = None


@dataclass(frozen=True)
class Outcome:
    """How an attempt ended. `queued` means that it stopped short, with nothing to show."""

    status: Status
    result: bytes | None = None
    error: JobError | None = None
