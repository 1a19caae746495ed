"""A comparison of fitted models by how well they predict left-out observations."""

from typing import Literal

from pydantic import Field

from schemas.base import JobSpec, JobWarning, Reply


class LooCompareSpec(JobSpec):
    kind: Literal["loo_compare"]
    jobs: list[str] = Field(
        min_length=2,
        max_length=100,
        description="Sampling jobs, run with `criteria` on the same observations.",
    )


class ComparedModel(Reply):
    job: str
    label: str | None
    elpd: float = Field(description="By PSIS-LOO. Higher is better.")
    se: float
    p: float | None = Field(description="The effective number of parameters.")
    elpd_diff: float = Field(description="Its elpd less the best one's, so zero or negative.")
    se_diff: float = Field(description="The standard error of that difference.")
    weight: float = Field(description="Its share in the mixture that predicts best (stacking).")


class LooCompareResult(Reply):
    models: list[ComparedModel] = Field(description="Best first.")
    observations: int
    warnings: list[JobWarning]
