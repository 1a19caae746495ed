"""A sampling job and its result."""

from typing import Annotated, Any, Literal

from pydantic import Field

from schemas.base import JobSpec, Reply, Spec
from schemas.fields import NUMERIC, Count, Names, Positive, PositiveCount, Probability, Seed
from schemas.models import ModelAndData
from schemas.proposals import Auto, Proposal
from schemas.summary import Criteria, Summary

Init = dict[str, Any] | list[dict[str, Any]]
StopReason = Literal["iterations", "converged", "max_iterations", "max_seconds", "cancelled"]


class Until(Spec):
    """After `iterations`, keep sampling until every parameter meets `ess` and `rhat`."""

    ess: Positive = 400.0
    rhat: Annotated[float, Field(gt=1), NUMERIC] = 1.01
    max_iterations: PositiveCount | None = Field(None, description="By default, as many as the limits allow.")
    max_seconds: Positive | None = None


class ChainSettings(ModelAndData, JobSpec):
    """What a sampling job and a comparison have in common."""

    seed: Seed | None = Field(None, description="Drawn and reported if left out.")
    iterations: PositiveCount | None = Field(
        None, description="Per chain, after burn-in, before thinning. 10,000, or fewer where draws are dear."
    )
    burn_in: Count = Field(1000, description="Samplers are tuned during burn-in only.")
    thin: PositiveCount = 1
    chains: PositiveCount = 4
    init: Init | None = Field(
        None, description="Starting values, whole or partial; or a list, one per chain."
    )
    monitor: Names | None = Field(None, description="A name to store, or a list of them.")
    interval: Probability = Field(0.95, description="Probability of the reported intervals.")
    criteria: bool = Field(False, description="Also compute WAIC, PSIS-LOO and DIC.")
    until: Until | None = None


class SampleSpec(ChainSettings):
    kind: Literal["sample"] = "sample"
    proposal: Proposal = Auto()


class SamplerStep(Reply):
    """One update in the sweep."""

    method: str
    parameters: list[str]
    settings: dict[str, Any] = Field(description="Tuned values are averaged over the chains.")


class Timing(Reply):
    sampling_seconds: float = Field(description="Burn-in included, summed over chains.")
    summary_seconds: float


class PosteriorMode(Reply):
    weight: float = Field(description="Its estimated share of the posterior's mass.")
    centre: dict[str, float] = Field(description="Typical values there, of up to 50 quantities.")
    sampled: bool


class SampleResult(Summary):
    acceptance_rate: float | None = Field(description="After burn-in; null where nothing is proposed.")
    divergences: int = Field(0, description="Of NUTS trajectories, after burn-in.")
    sampler: list[SamplerStep]
    modes: list[PosteriorMode] = Field([], description="The heaviest first; empty for a built-in model.")
    criteria: Criteria | None = None
    stop_reason: StopReason
    timing: Timing
