"""The shape and rate of a gamma distribution."""

import math
from collections.abc import Mapping
from functools import lru_cache
from typing import Any, ClassVar

import numpy as np
from scipy.special import polygamma

from schemas.errors import InvalidInput, under
from schemas.models import GammaOptions
from services.compiled.frames import Floats, Routine, in_turn, unshared
from services.models import data as checks
from services.models.base import Simulation
from services.models.builtin import GENERAL_PROPOSALS, BuiltinModel, BuiltinState, Evaluation
from services.models.gamma_routines import Density, Marginal, Pointwise, Prior, Rate, Tempered
from services.models.layout import Layout, Variable
from services.samplers.envelope import Envelope, step_envelope
from services.samplers.random_walk import random_walk_step
from services.samplers.step import Step
from services.samplers.target import Target


def _log_mean_and_spread(y: Floats, log_y: Floats) -> tuple[float, float]:
    """log(mean y), and its excess over mean(log y), which stays accurate when the values are close."""
    scaled = y / y.max()
    log_mean, excess = math.log(scaled.mean()) + math.log(y.max()), scaled / scaled.mean() - 1
    log_ratios = np.where(excess > -0.5, np.log1p(np.maximum(excess, -0.5)), log_y - log_mean)
    return log_mean, float(np.mean(excess - log_ratios))


class GammaModel(BuiltinModel):
    """Positive observations from a gamma distribution with unknown shape alpha and rate beta."""

    options_schema = GammaOptions
    data_fields: ClassVar = {"y": "Positive observations."}
    prior_notes: ClassVar = {"alpha": "Exponential(rate)", "beta": "Exponential(rate)"}
    parameter_notes: ClassVar = {"alpha": "The shape.", "beta": "The rate."}
    example = "gamma"
    proposals = ("auto", "hybrid", *GENERAL_PROPOSALS)
    layout = Layout(Variable("alpha", lower=0), Variable("beta", lower=0))

    def __init__(self, options: GammaOptions, data: Mapping[str, Any]) -> None:
        super().__init__(options, data)
        self.y = y = checks.vector(data, "y")
        checks.require(y > 0, y, "y", "the gamma model needs strictly positive values")
        self._log_y = np.log(y)
        self._log_mean, self._spread = _log_mean_and_spread(y, self._log_y)
        self._envelope = lru_cache(1)(self._tabulate)
        self._untempered = self._tempered(1.0)

    @property
    def outcomes(self) -> Floats:
        return self.y

    def _tempered(self, temperature: float) -> Tempered:
        weight, rate = temperature * len(self.y), self.options.priors.rate
        if weight == 0:
            return Tempered(weight=0, log_rate=math.log(rate), decay=rate)
        log_total = math.log(weight) + self._log_mean
        prior_share = float(np.logaddexp(0, math.log(rate) - log_total))
        decay = rate + weight * (self._spread + prior_share)
        return Tempered(weight=weight, log_rate=log_total + prior_share, decay=decay)

    @staticmethod
    def _rough_log_alpha(data: Tempered) -> float:
        """The mode by Stirling's approximation."""
        return math.log((data.weight + 3) / 2) - math.log(data.decay)

    def dispersed(self, generator: np.random.Generator) -> Floats:
        data, (first, second) = self._untempered, generator.uniform(-1, 1, 2)
        log_alpha = self._rough_log_alpha(data) + first * min(1, 6 / math.sqrt(data.weight))
        log_shape = float(np.logaddexp(0, math.log(data.weight) + log_alpha))
        return np.array(
            [log_alpha, log_shape - data.log_rate + second * min(1, 4 * math.exp(-log_shape / 2))]
        )

    def density(self, at: Evaluation) -> Routine:
        return Density(
            length=len(self.y),
            log_mean=self._log_mean,
            spread=self._spread,
            prior_rate=self.options.priors.rate,
            at=at,
        )

    def likelihood_constant(self) -> float:
        return -float(self._log_y.sum())

    def pointwise(self, values: Floats, result: Floats) -> Routine:
        return Pointwise(length=len(self.y), log_y=self._log_y, values=values, result=result)

    def prior_draw(self, state: BuiltinState) -> Routine:
        return Prior(rng=state.rng, rate=self.options.priors.rate, values=state.values)

    def _tabulate(self, temperature: float) -> Envelope:
        # The log marginal is concave in alpha, with curvature at most (m + 2) / alpha^2.
        data, point = self._tempered(temperature), unshared(1)
        return step_envelope(
            Marginal(data=data, values=point), point, self._rough_log_alpha(data), data.weight + 2
        )

    def steps(self, state: BuiltinState, proposal: Any) -> list[Step]:
        data, log_alpha = self._tempered(state.temperature), state.values[:1]
        marginal = Marginal(data=data, values=log_alpha)
        rate = Rate(rng=state.rng, data=data, values=state.values, drawn_at=log_alpha[0])
        if proposal.type == "auto":
            shape = self._envelope(state.temperature).sampler(state.rng, marginal, log_alpha)
            return [Step(shape, "exact_marginal", ["alpha"]), Step(rate, "conjugate_gamma", ["beta"])]
        # In the pair's Hastings ratio the two conditional densities of beta cancel, leaving the marginal.
        nothing, layout = Routine(), self.layout
        target = Target(
            ("alpha",),
            layout.lower[:1],
            layout.upper[:1],
            log_alpha,
            np.empty(0),
            marginal,
            nothing,
            nothing,
            nothing,
            exclusive=True,
        )
        walk = random_walk_step(
            target,
            state.rng,
            state.clock,
            np.ones(1),
            scale=proposal.scale,
            target_acceptance=proposal.target_acceptance,
        )
        return [
            Step(
                in_turn(walk.routine, rate),
                "hybrid",
                ["alpha", "beta"],
                lambda: {"scale": walk.settings()["scale"]},
            )
        ]

    def summit(self, posterior: bool) -> dict[str, Any]:
        if posterior:
            log_alpha, log_rate = self._rough_log_alpha(self._untempered), self._untempered.log_rate
        elif self.y.min() == self.y.max():
            detail = (
                "the values of y are all equal, so there is no maximum likelihood: alpha grows without bound"
            )
            raise InvalidInput(detail, "/data/y")
        else:
            log_alpha, log_rate = -math.log(2 * self._spread), math.log(len(self.y)) + self._log_mean
        return {
            "alpha": math.exp(log_alpha),
            "beta": math.exp(min(math.log(len(self.y)) + log_alpha - log_rate, 709)),
        }

    def information(self, alpha: float, beta: float) -> tuple[Floats, Floats]:
        """Expected, in (alpha, beta) and in (alpha, mu = alpha / beta)."""
        trigamma, rate = float(polygamma(1, alpha)), np.float64(beta)
        excess = trigamma - 1 / alpha if alpha < 1e4 else (1 + 1 / (3 * alpha)) / (2 * alpha * alpha)
        natural = np.array([[trigamma, -1 / rate], [-1 / rate, alpha / rate**2]])
        return len(self.y) * natural, len(self.y) * np.diag([excess, rate**2 / alpha])

    @classmethod
    def simulate(
        cls,
        options: GammaOptions,
        data: Mapping[str, Any],
        parameters: Mapping[str, Any],
        size: int,
        generator: np.random.Generator,
    ) -> Simulation:
        with under("/parameters"):
            values = cls.layout.read(parameters)
        values = np.where(np.isnan(values), generator.exponential(size=2) / options.priors.rate, values)
        y = generator.gamma(values[0], size=size) / values[1]
        # A tiny shape gives draws that underflow to zero, which could not be posted back.
        return Simulation({"y": np.maximum(y, math.ulp(0.0)).tolist()}, cls.layout.named(values))
