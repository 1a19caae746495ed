"""Maximum likelihood or the posterior mode, and its result."""

from typing import Any, Literal

from pydantic import Field

from schemas.base import JobSpec, JobWarning, Reply
from schemas.models import ModelAndData

Matrix = list[list[float | None]]


class OptimizeSpec(ModelAndData, JobSpec):
    kind: Literal["optimize"]
    objective: Literal["likelihood", "posterior"] = Field(
        "likelihood", description="A Stan program has only `posterior`."
    )
    init: dict[str, Any] | None = Field(None, description="Where a program's search starts.")


class Information(Reply):
    """Expected information of the gamma model."""

    natural: Matrix = Field(description="In (alpha, beta).")
    orthogonal: Matrix = Field(description="In (alpha, mu), where mu = alpha / beta.")


class OptimizeResult(Reply):
    estimate: dict[str, float]
    standard_errors: dict[str, float | None] = Field(description="Null if discrete or on a boundary.")
    hessian: Matrix = Field(description="Of the objective, in the order of `estimate`.")
    covariance: Matrix
    log_likelihood: float | None
    information: Information | None = None
    warnings: list[JobWarning]
