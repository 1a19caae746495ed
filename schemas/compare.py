"""A comparison of proposals and starting values, and its result."""

from typing import Literal

from pydantic import Field

from schemas.base import Reply
from schemas.proposals import Proposal
from schemas.sampling import ChainSettings, Init, SampleResult, SampleSpec


class CompareSpec(ChainSettings):
    """Every proposal is run from every start, all at one seed and length."""

    kind: Literal["compare"]
    proposals: list[Proposal] = Field(min_length=1)
    inits: list[Init] | None = Field(None, min_length=1)


class ComparisonRun(SampleResult):
    proposal: Proposal
    init: Init | None
    ess_per_second: float | None = Field(description="The smallest bulk ESS over the sampling time.")
    spec: SampleSpec = Field(description="Posting it gives this run's draws again.")


class CompareResult(Reply):
    runs: list[ComparisonRun] = Field(description="Proposal-major: all the starts of the first come first.")
