"""Chains made elsewhere."""

from typing import Annotated, Literal

from pydantic import FailFast, Field

from schemas.base import JobSpec
from schemas.fields import Count, Number, Probability

Chain = Annotated[list[Number | None], FailFast()]


class DiagnoseSpec(JobSpec):
    """Give either `draws` or `dataset`."""

    kind: Literal["diagnose"]
    draws: dict[str, Annotated[list[Chain], FailFast()]] | None = Field(
        None, description="For each parameter, a list of chains of one length. null is an undefined draw."
    )
    dataset: str | Annotated[list[str], Field(min_length=1)] | None = Field(
        None, description="A sampler's output. A list joins their chains, or is a CODA index and its chains."
    )
    columns: Literal["parameters", "chains"] | None = Field(
        None, description="What the dataset's columns are, where that is in doubt."
    )
    burn_in: Count = Field(0, description="Draws to leave out at the start of each chain.")
    monitor: list[str] | None = Field(None, min_length=1, description="Names to keep; by default, all.")
    interval: Probability = Field(0.95, description="Probability of the reported intervals.")
