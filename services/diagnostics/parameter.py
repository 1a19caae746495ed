"""The summary of one parameter."""

import math
from dataclasses import dataclass
from typing import Any

import numpy as np

from schemas.summary import ParameterSummary
from services.compiled.frames import Floats
from services.diagnostics import intervals
from services.diagnostics.mixing import Chains
from services.diagnostics.motion import Motion, classify
from services.diagnostics.pareto import dominant_tail
from services.draws import Quantity

MIN_ESS = 400
MAX_RHAT = 1.01
# With fewer draws than this at each value, chance decides which values are the most probable.
MIN_DRAWS_PER_VALUE = 100
FEW_VALUES = 50


@dataclass(frozen=True)
class Finding:
    name: str
    motion: Motion
    summary: ParameterSummary
    pareto_k: float | None = None
    """Only of a tail that dominates the mean or sd."""

    @property
    def ess(self) -> float:
        """The smaller of the two, or zero."""
        return min(self.summary.ess_bulk or 0.0, self.summary.ess_tail or 0.0)

    @property
    def rhat(self) -> float:
        return self.summary.rhat or math.inf

    def doubted(self) -> "Finding":
        """As it stands when nothing else in the run moves."""
        if self.motion is not Motion.LEVEL:
            return self
        return Finding(self.name, Motion.STUCK, self.summary.model_copy(update={"mcse": None}))


def examine(quantity: Quantity, values: Floats, interval: float | None, certain: bool = False) -> Finding:
    """Summarise draws given as chain by draw. Without an `interval`, find only R-hat and the ESS."""
    if values.size == 0:
        return Finding(quantity.name, Motion.TOO_SHORT, ParameterSummary())
    if not np.isfinite(values).all():
        motion = Motion.CONSTANT if quantity.constant else Motion.NOT_FINITE
        return Finding(quantity.name, motion, ParameterSummary())
    chains = Chains(values)
    motion = classify(chains, quantity, certain)
    fields: dict[str, Any] = {}
    if motion is Motion.MOVING:
        fields = {"rhat": chains.rhat, "ess_bulk": chains.ess_bulk, "ess_tail": chains.ess_tail}
    if interval is not None:
        fields |= _errors(chains, motion) | _location(chains)
        fields |= _shape(chains, quantity.discrete, interval, fields.get("ess_bulk", math.nan))
    defined = {key: value for key, value in fields.items() if not _is_undefined(value)}
    is_summarized = motion is Motion.MOVING and interval is not None
    pareto_k = dominant_tail(chains, defined.get("ess_tail", 0.0)) if is_summarized else None
    return Finding(quantity.name, motion, ParameterSummary(**defined), pareto_k)


def _is_undefined(value: object) -> bool:
    return isinstance(value, float) and not math.isfinite(value)


def _errors(chains: Chains, motion: Motion) -> dict[str, float]:
    if motion is Motion.MOVING:
        return {"mcse": chains.mcse, "geweke": chains.geweke}
    if motion is Motion.STUCK:
        return {"rhat": chains.rhat}
    return {} if motion is Motion.TOO_SHORT else {"mcse": 0.0}


def _location(chains: Chains) -> dict[str, float]:
    mean, sd = chains.moments
    return {
        "mean": mean,
        "sd": sd,
        "min": chains.low,
        "q25": chains.sorted.quantile(0.25),
        "median": chains.sorted.quantile(0.5),
        "q75": chains.sorted.quantile(0.75),
        "max": chains.high,
        "naive_se": sd / math.sqrt(chains.values.size),
    }


def _shape(chains: Chains, discrete: bool, interval: float, ess: float) -> dict[str, Any]:
    ascending = chains.sorted.values
    # Chains that sit in different modes have a tiny ESS, and their modes are real all the same.
    evidence = min(ess if ess > MIN_ESS else MIN_ESS, ascending.size)
    fields: dict[str, Any] = {}
    region = None
    if discrete:
        values, shares = intervals.frequencies(ascending)
        fields["probabilities"] = intervals.probabilities(values, shares)
        if values.size <= max(FEW_VALUES, ascending.size / MIN_DRAWS_PER_VALUE):
            region = intervals.discrete_region(values, shares, interval)
    region = region or intervals.continuous_region(ascending, interval, evidence)
    return fields | {
        "hpd": intervals.shortest(ascending, interval),
        "equal_tailed": intervals.equal_tailed(chains.sorted, interval),
        "hpd_region": region,
        "symmetric": len(region) == 1 and intervals.is_symmetric(chains.sorted, interval, evidence),
    }
