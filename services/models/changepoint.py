"""The Poisson change-point model."""

import math
from collections.abc import Mapping
from functools import lru_cache, partial
from typing import Any, ClassVar

import numpy as np
from scipy.special import gammaln, xlogy

from schemas.errors import InvalidInput, under
from schemas.models import ChangepointOptions
from services.compiled.frames import Floats, Routine, in_turn, unshared
from services.models import data as checks
from services.models.base import Simulation
from services.models.builtin import GENERAL_PROPOSALS, BuiltinModel, BuiltinState, Evaluation
from services.models.changepoint_marginal import Marginal, marginal_envelope
from services.models.changepoint_routines import (
    ALPHA,
    THETA,
    Alpha,
    ChangeTime,
    Counts,
    Density,
    Pointwise,
    Rates,
    Theta,
)
from services.models.layout import Layout, Variable
from services.models.times import read_times
from services.samplers.envelope import LABEL
from services.samplers.step import Step

MAX_TOTAL = 1e14  # beyond it, rounding in the log likelihood would show in the posterior
DOUBT = 1e-3  # a run may well never leave a change point whose rivals have less probability than this


def _layout(length: int, options: ChangepointOptions, timed: bool) -> Layout:
    return Layout(
        *(Variable(name, lower=0) for name in ("lambda1", "lambda2", "alpha")),
        Variable("theta", lower=1, upper=length - (not options.allow_no_change), discrete=True),
        *[Variable("change_time", discrete=True, derived=True)] * timed,
    )


class ChangepointModel(BuiltinModel):
    """Counts that are Poisson with rate lambda1 up to an unknown position theta, and lambda2 after it."""

    options_schema = ChangepointOptions
    data_fields: ClassVar = {
        "counts": "Whole numbers, one for each period.",
        "times": "Optional. Numbers, ISO dates or labels, one for each count.",
    }
    prior_notes: ClassVar = {
        "theta": "Uniform on 1..n-1, or on 1..n with allow_no_change.",
        "lambda1": "Gamma(rate_shape, alpha)",
        "lambda2": "Gamma(rate_shape, alpha)",
        "alpha": "Gamma(alpha_shape, alpha_rate)",
    }
    parameter_notes: ClassVar = {
        "theta": "How many counts have the first rate.",
        "lambda1": "The rate up to the change.",
        "lambda2": "The rate after it.",
        "alpha": "The rate of the two rates' prior.",
        "change_time": "The last of the times at the first rate: a date as a decimal year, a label by place.",
    }
    example = "coal"
    conditioned_on = ("times",)
    proposals = ("auto", "gibbs", *GENERAL_PROPOSALS)
    discrete_parameters = ("theta",)
    may_have_several_modes = True

    def __init__(self, options: ChangepointOptions, data: Mapping[str, Any]) -> None:
        super().__init__(options, data)
        self.counts = counts = checks.vector(data, "counts")
        checks.require(counts >= 0, counts, "counts", "a count cannot be negative")
        checks.require(
            counts == np.floor(counts), counts, "counts", "a count must be a whole number (an integer)"
        )
        checks.require(counts <= MAX_TOTAL, counts, "counts", f"counts may total at most {MAX_TOTAL:g}")
        sums = np.append(0.0, counts.cumsum())
        checks.require(sums[1:] <= MAX_TOTAL, counts, "counts", f"counts may total at most {MAX_TOTAL:g}")
        if len(counts) < 2:
            raise InvalidInput(
                "a change point needs at least 2 counts, but there is only one", "/data/counts"
            )
        self.times = None if data.get("times") is None else read_times(data)
        if self.times:
            checks.require_length("times", len(self.times.values), "counts", len(counts))
            self.data_warnings = self.times.warnings()
        self.layout = _layout(len(counts), options, self.times is not None)
        last_theta = int(self.layout.variables["theta"].upper)
        self._series = Counts(length=len(counts), last_theta=last_theta, sums=sums, **dict(options.priors))
        self._envelope = lru_cache(1)(partial(marginal_envelope, self._series))

    @property
    def outcomes(self) -> Floats:
        return self.counts

    def default_monitor(self) -> list[str]:
        return ["theta", "lambda1", "lambda2", "alpha", *["change_time"] * (self.times is not None)]

    def dispersed(self, generator: np.random.Generator) -> Floats:
        series = self._series
        theta = generator.integers(1, series.last_theta, endpoint=True)
        shapes = series.rate_shape + 1 + np.array([series.sums[theta], series.sums[-1] - series.sums[theta]])
        rates = shapes / (np.array([theta, series.length - theta]) + 1)
        alpha = (2 * series.rate_shape + series.alpha_shape) / (series.alpha_rate + rates.sum())
        spread = generator.uniform(-1, 1, 3) * np.append(np.minimum(4 / np.sqrt(shapes), 1), 1)
        return np.append(np.log([*rates, alpha]) + spread, theta)

    def density(self, at: Evaluation) -> Routine:
        return Density(counts=self._series, at=at)

    def likelihood_constant(self) -> float:
        return -float(gammaln(self.counts + 1).sum())

    def pointwise(self, values: Floats, result: Floats) -> Routine:
        return Pointwise(length=len(self.counts), counts=self.counts, values=values, result=result)

    def derive(self, values: Floats) -> Routine:
        return Routine() if self.times is None else ChangeTime(times=self.times.values, values=values)

    def prior_draw(self, state: BuiltinState) -> Routine:
        return in_turn(
            Alpha(rng=state.rng, counts=self._series, given_rates=False, values=state.values),
            Rates(rng=state.rng, counts=self._series, temperature=0.0, values=state.values),
        )

    def discrete_steps(self, state: BuiltinState) -> list[Step]:
        weights = unshared(self._series.last_theta)
        theta = Theta(
            rng=state.rng,
            counts=self._series,
            temperature=state.temperature,
            values=state.values,
            weights=weights,
        )
        return [Step(theta, "enumeration", ["theta"])]

    def steps(self, state: BuiltinState, proposal: Any) -> list[Step]:
        rng, series, values, temperature = state.rng, self._series, state.values, state.temperature
        rates = Step(
            Rates(rng=rng, counts=series, temperature=temperature, values=values),
            "conjugate_gamma",
            ["lambda1", "lambda2"],
        )
        if proposal.type == "gibbs":
            alpha = Alpha(rng=rng, counts=series, given_rates=True, values=values)
            return [rates, Step(alpha, "conjugate_gamma", ["alpha"]), *self.discrete_steps(state)]
        point = values[ALPHA : THETA + 1]
        density = Marginal(counts=series, temperature=temperature, point=point)
        return [
            Step(
                self._envelope(temperature).sampler(rng, density, point), "exact_marginal", ["theta", "alpha"]
            ),
            rates,
        ]

    def certain(self, state: BuiltinState) -> set[str]:
        """By theta's marginal: a Gibbs chain caught in a minor mode is sure of its conditional too."""
        envelope = self._envelope(state.temperature)
        elsewhere = envelope.shares[envelope.pieces[:, LABEL] != state.values[THETA]].sum()
        return {"theta", "change_time"} if elsewhere < DOUBT else set()

    def summit(self, posterior: bool) -> dict[str, Any]:
        series = self._series
        theta = np.arange(1, series.last_theta + 1)
        powers = np.array([series.sums[theta], series.sums[-1] - series.sums[theta]])
        lengths = np.array([theta, series.length - theta], float)
        alpha = np.ones(len(theta))
        if posterior:
            powers += series.rate_shape - 1
            if powers.min() < 0 or series.alpha_shape + 2 * series.rate_shape <= 1:
                raise InvalidInput(
                    "the posterior has no mode: with shapes this small its density grows without bound "
                    "near zero",
                    "/model/priors",
                )
            alpha = self._best_alpha(powers, lengths)
            rates = powers / (lengths + alpha)
            heights = (xlogy(powers, rates) - powers).sum(axis=0)
            heights += (2 * series.rate_shape + series.alpha_shape - 1) * np.log(
                alpha
            ) - series.alpha_rate * alpha
        else:
            rates = powers / np.maximum(lengths, 1)
            heights = xlogy(powers, rates).sum(axis=0)
        best = int(heights.argmax())
        first, second = np.maximum(rates[:, best], 1e-300).tolist()
        return {"theta": best + 1, "lambda1": first, "lambda2": second, "alpha": float(alpha[best])}

    def _best_alpha(self, powers: Floats, lengths: Floats) -> Floats:
        """For each theta, with the rates at their best: bisection on the slope in log alpha."""
        series = self._series
        power = 2 * series.rate_shape + series.alpha_shape - 1
        log_alpha = np.full(powers.shape[1], math.log(power / series.alpha_rate) - 128)
        for step in 64 / 2.0 ** np.arange(40):
            alpha = np.exp(log_alpha)
            log_alpha += step * np.sign(
                power - alpha * (series.alpha_rate + (powers / (lengths + alpha)).sum(axis=0))
            )
        return np.exp(log_alpha)

    @classmethod
    def simulate(
        cls,
        options: ChangepointOptions,
        data: Mapping[str, Any],
        parameters: Mapping[str, Any],
        size: int,
        generator: np.random.Generator,
    ) -> Simulation:
        if size < 2:
            raise InvalidInput("a change point needs at least 2 counts", "/size")
        if data:
            read_times(data)
        layout, priors = _layout(size, options, False), options.priors
        with under("/parameters"):
            values = layout.read(parameters, closed=True)
        if np.isnan(values[ALPHA]):
            values[ALPHA] = generator.gamma(priors.alpha_shape) / priors.alpha_rate
        with np.errstate(all="ignore"):
            rates = generator.gamma(priors.rate_shape, size=2) / values[ALPHA]
        theta = generator.integers(1, int(layout.variables["theta"].upper), endpoint=True)
        values = np.where(np.isnan(values), np.append(rates, [0, theta]), values)
        if not values[:2].max() <= MAX_TOTAL / size / 2:
            raise InvalidInput(
                f"rates this large would give counts that total over {MAX_TOTAL:g}", "/parameters"
            )
        counts = generator.poisson(np.where(np.arange(size) < values[THETA], values[0], values[1]))
        return Simulation({"counts": counts.tolist(), **data}, layout.named(values))
