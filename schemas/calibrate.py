"""Simulation-based calibration, and its result."""

from typing import Annotated, Literal

from pydantic import Field

from schemas.base import JobWarning, Reply
from schemas.fields import NUMERIC, Probability
from schemas.proposals import Auto, Proposal
from schemas.sampling import ChainSettings

Fault = Literal["too_high", "too_low", "too_narrow", "too_wide"]


class CalibrateSpec(ChainSettings):
    """`data` gives the design and the outcomes' shape. `iterations` is 1,000 by default."""

    kind: Literal["calibrate"]
    proposal: Proposal = Auto()
    replications: Annotated[int, Field(ge=1, le=20_000), NUMERIC] = Field(
        200, description="How many data sets to simulate from the prior and fit."
    )
    level: Probability = Field(0.01, description="The chance, at most, that a sound sampler fails.")


class QuantityCalibration(Reply):
    ranks: list[int] = Field(description="In each replication, how many draws lay below the true value.")
    p_value: float = Field(description="Of the ranks' being uniform, over their whole ECDF at once.")
    calibrated: bool = Field(description="Whether `p_value` is above the result's `threshold`.")
    fault: Fault | None = Field(description="What most ails the posteriors, if they are not calibrated.")


class Band(Reply):
    """Entry r bounds the share of ranks that are at most r. A quantity that leaves the band fails."""

    lower: list[float]
    upper: list[float]


class CalibrateResult(Reply):
    calibrated: bool
    quantities: dict[str, QuantityCalibration] = Field(description="Those monitored, and `log_likelihood`.")
    replications: int = Field(description="How many were ranked.")
    draws: int = Field(description="Kept from each replication, so that ranks run from 0 to this.")
    threshold: float = Field(description="`level`, shared among the quantities.")
    band: Band
    methods: dict[str, int] = Field(description="How many replications used each sampling method.")
    warnings: list[JobWarning]
