"""A job as the API shows it."""

from datetime import datetime
from typing import Any, Literal

from pydantic import Field

from schemas.base import Reply, Spec
from schemas.fields import PositiveCount

Status = Literal["queued", "running", "succeeded", "failed", "cancelled"]
Phase = Literal["compiling", "warming_up", "running", "summarizing", "paused"]
ErrorCode = Literal["invalid_input", "time_limit", "storage_full", "out_of_memory", "worker_lost", "internal"]
LIVE: tuple[Status, ...] = ("queued", "running")


class JobError(Reply):
    code: ErrorCode
    message: str


class JobProgress(Reply):
    """The data of a server-sent event."""

    id: str
    status: Status
    done: bool
    progress: float = Field(ge=0, le=1)
    phase: Phase | None = Field(
        description="While running. `compiling` happens once for each sampler; `warming_up` comes before the "
        "chains' first sweep; `paused` is for another job."
    )
    seconds_left: float | None = Field(description="An estimate, once there is one.")
    error: JobError | None


class Links(Reply):
    self: str
    events: str
    result: str
    report: str
    draws: str | None = Field(description="Null while the job has no draws.")
    correlations: str | None
    plots: dict[str, str]
    arrays: dict[str, str]


class JobOutline(JobProgress):
    """A job without its spec and result."""

    kind: str
    model: str | None
    label: str | None = None
    converged: bool | None = Field(
        None, description="The result's; null without a result, or with one that has no such verdict."
    )
    version: str | None = Field(None, description="The Chainyard that ran it; null before 0.2.0.")
    attempts: int = Field(description="How many times a worker has taken the job.")
    queue_position: int | None = Field(
        None, description="While queued; 1 is next. A shorter job may yet go first."
    )
    created_at: datetime
    started_at: datetime | None
    finished_at: datetime | None
    links: Links


class Job(JobOutline):
    spec: dict[str, Any] = Field(description="With every default and the seed filled in.")
    result: dict[str, Any] | None


class JobPage(Reply):
    jobs: list[JobOutline]
    next_cursor: str | None


class Extension(Spec):
    iterations: PositiveCount = Field(description="Further iterations for each chain.")
