"""Prediction under a finished job's posterior."""

from typing import Any, Literal

from pydantic import Field

from schemas.base import JobSpec
from schemas.fields import Names, PositiveCount, Probability, Seed
from schemas.models import DatasetIds
from schemas.sampling import SampleResult


class PredictSpec(JobSpec):
    kind: Literal["predict"]
    job: str = Field(description="A finished sampling job. Nothing is refitted.")
    data: dict[str, Any] = Field(
        {},
        description=(
            "These replace the job's data of the same names. Outcomes that are null or left out are "
            "predicted."
        ),
    )
    dataset: DatasetIds | None = None
    monitor: Names | None = Field(None, description="What to report in place of the predicted outcomes.")
    keep: Names | None = Field(None, description="Unknowns that keep their fitted values, by position.")
    redraw: Names | None = Field(None, description="Unknowns to draw afresh from their distribution.")
    thin: PositiveCount = Field(1, description="Use one of the job's draws in this many.")
    interval: Probability = Field(0.95, description="Probability of the reported intervals.")
    seed: Seed | None = Field(None, description="Drawn and reported if left out.")


class PredictResult(SampleResult):
    kept: list[str] = Field(description="The unknowns that took their values from the job's posterior.")
    drawn: list[str] = Field(description="Those that were drawn afresh, such as a new group's effect.")
    held: list[str] = Field(
        description="Summaries of the data, such as mean(x), left at their fitted values."
    )
