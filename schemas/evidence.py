"""Evidence by power posteriors, and its result."""

from typing import Annotated, Literal

from pydantic import Field

from schemas.base import JobSpec, JobWarning, Reply
from schemas.fields import NUMERIC, Count, PositiveCount, Seed, Temperature
from schemas.models import ModelAndData


class Candidate(ModelAndData):
    label: str | None = Field(None, min_length=1, max_length=200, description="By default, the model's name.")


class EvidenceSpec(JobSpec):
    kind: Literal["evidence"]
    candidates: list[Candidate] = Field(min_length=1)
    temperatures: Annotated[int, Field(ge=2), NUMERIC] | list[Temperature] | None = Field(
        None,
        description="How many rungs, or a list rising from 0 to 1. By default they are placed adaptively.",
    )
    power: Annotated[float, Field(gt=0, le=50), NUMERIC] = Field(
        5.0, description="Rung i of 0..N is at (i / N) ^ power."
    )
    seed: Seed | None = None
    iterations: Annotated[int, Field(ge=20), NUMERIC] | None = Field(
        None, description="At each rung, shared among the chains."
    )
    burn_in: Count | None = Field(None, description="At each rung, in each chain.")
    chains: PositiveCount = Field(8, description="For a BUGS candidate. A built-in model needs only one.")


class Rung(Reply):
    """The log likelihood under one power posterior."""

    temperature: float
    mean: float | None
    variance: float | None
    mcse: float | None
    ess: float | None


class EvidenceEstimates(Reply):
    trapezoid: float | None
    corrected_trapezoid: float | None
    stepping_stone: float | None


class CandidateEvidence(Reply):
    label: str
    log_evidence: float | None = Field(description="The stepping-stone estimate.")
    mcse: float | None = Field(description="Monte Carlo standard error of `log_evidence`.")
    ladder_error: float | None = Field(description="How far the spacing of the rungs may move the estimates.")
    bounds: tuple[float | None, float | None] = Field(description="The left and right Riemann sums.")
    estimates: EvidenceEstimates
    ladder: list[Rung]
    probability: float | None = Field(description="Posterior probability, given equal prior ones.")


class EvidenceResult(Reply):
    candidates: list[CandidateEvidence]
    log_bayes_factors: list[list[float | None]] = Field(description="`[i][j]` is candidate i against j.")
    warnings: list[JobWarning]
