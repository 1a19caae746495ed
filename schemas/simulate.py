"""Simulated data, and the job that makes it."""

from typing import Any, Literal

from pydantic import Field

from schemas.base import JobSpec, JobWarning, Reply
from schemas.fields import PositiveCount, Seed
from schemas.models import ModelAndData


class SimulateSpec(ModelAndData, JobSpec):
    """`data` holds whatever the model conditions on, such as predictors or groups."""

    kind: Literal["simulate"]
    parameters: dict[str, Any] = Field({}, description="Those left out are drawn from their prior.")
    size: PositiveCount | None = Field(None, description="How many observations, unless `data` decides it.")
    seed: Seed | None = None


class SimulateResult(Reply):
    data: dict[str, Any] = Field(description="Ready to post as a job's `data`.")
    parameters: dict[str, Any] = Field(description="The values that produced it.")
    dataset: str = Field(description="The id of a dataset that holds the same data.")
    warnings: list[JobWarning] = Field([])
