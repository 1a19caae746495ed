"""The weight of a mixture of two known normals. A chain's one value is logit delta."""

import math
from collections.abc import Mapping
from functools import lru_cache
from typing import Any, ClassVar

import numpy as np
from scipy.special import expit

from schemas.errors import InvalidInput, under
from schemas.models import MixtureOptions
from services.compiled.elementary import LOG_2_PI
from services.compiled.frames import Floats, Frame, Routine, unshared
from services.compiled.jit import compiled, reordered
from services.compiled.lowering import shifted
from services.compiled.rng import Rng, logit_beta
from services.models import data as checks
from services.models.base import Simulation
from services.models.builtin import GENERAL_PROPOSALS, BuiltinModel, BuiltinState, Evaluation
from services.models.layout import Layout, Variable
from services.samplers.envelope import Envelope, step_envelope
from services.samplers.step import Step

PRODUCTS_UP_TO = 100.0  # |logit delta| below which several terms can be multiplied without underflow


class Components(Frame):
    """Each observation's density under the two components, divided by the larger."""

    length: int
    first: Floats
    second: Floats
    log_ratios: Floats


@reordered
def _product(first: Floats, second: Floats, count: int, delta: float, rest: float) -> float:
    result = 1.0
    for i in range(count):
        result *= delta * first[i] + rest * second[i]
    return result


@reordered
def _expected_first(first: Floats, second: Floats, count: int, delta: float, rest: float) -> float:
    result = 0.0
    for i in range(count):
        result += delta * first[i] / (delta * first[i] + rest * second[i])
    return result


@compiled
def _log_weights(logit: float) -> tuple[float, float]:
    """log delta and log(1 - delta)."""
    shared = math.log1p(math.exp(-abs(logit)))
    return min(logit, 0.0) - shared, min(-logit, 0.0) - shared


@compiled
def _log_term(log_ratio: float, log_delta: float, log_rest: float) -> float:
    return np.logaddexp(log_delta + min(log_ratio, 0.0), log_rest + min(-log_ratio, 0.0))


class Density(Routine):
    data: Components
    a: float
    b: float
    at: Evaluation

    def run(self) -> float:
        data, at, logit = self.data, self.at, self.at.values[0]
        log_delta, log_rest = _log_weights(logit)
        delta, rest = math.exp(log_delta), math.exp(log_rest)
        likelihood = expected = 0.0
        if abs(logit) < PRODUCTS_UP_TO:
            block = int(700 / (abs(logit) + 1))  # no term is less than min(delta, 1 - delta)
            for i in range(0, data.length, block):
                count = min(block, data.length - i)
                likelihood += math.log(
                    _product(shifted(data.first, i), shifted(data.second, i), count, delta, rest)
                )
            if at.with_gradient:
                expected = _expected_first(data.first, data.second, data.length, delta, rest)
        else:
            for i in range(data.length):
                term = _log_term(data.log_ratios[i], log_delta, log_rest)
                likelihood += term
                expected += math.exp(log_delta + min(data.log_ratios[i], 0.0) - term)
        a, b = at.prior * (self.a - 1) + at.jacobian, at.prior * (self.b - 1) + at.jacobian
        if at.with_gradient:
            at.gradient[0] = a * rest - b * delta + at.likelihood * (expected - data.length * delta)
        return a * log_delta + b * log_rest + at.likelihood * likelihood


class Pointwise(Routine):
    data: Components
    larger: Floats
    values: Floats
    result: Floats

    def run(self) -> float:
        log_delta, log_rest = _log_weights(self.values[0])
        for i in range(self.data.length):
            self.result[i] = self.larger[i] + _log_term(self.data.log_ratios[i], log_delta, log_rest)
        return 0.0


class Prior(Routine):
    rng: Rng
    a: float
    b: float
    values: Floats

    def run(self) -> float:
        self.values[0] = logit_beta(self.rng, self.a, self.b)
        return 0.0


class MixtureModel(BuiltinModel):
    """Each y comes from the first of two known normal distributions with probability delta."""

    options_schema = MixtureOptions
    data_fields: ClassVar = {"y": "The observations."}
    prior_notes: ClassVar = {"delta": "Beta(a, b)"}
    parameter_notes: ClassVar = {"delta": "The weight of the first component."}
    example = "mixture"
    proposals = ("auto", *GENERAL_PROPOSALS)
    layout = Layout(Variable("delta", lower=0, upper=1))

    def __init__(self, options: MixtureOptions, data: Mapping[str, Any]) -> None:
        super().__init__(options, data)
        self.y = y = checks.vector(data, "y")
        (mean1, mean2), (sd1, sd2) = options.means, options.sds
        with np.errstate(all="ignore"):
            z1, z2 = (y - mean1) / sd1, (y - mean2) / sd2
            # z2 - z1, in a form that keeps the means apart however distant y is
            gap = z1 * ((sd1 - sd2) / sd2) + (mean1 - mean2) / sd2
            log_ratios = gap * (z1 + z2) / 2 + math.log(sd2) - math.log(sd1)
            self._larger = (
                np.maximum(-(z1**2) / 2 - math.log(sd1), -(z2**2) / 2 - math.log(sd2)) - LOG_2_PI / 2
            )
        usable = np.isfinite(self._larger) & ~np.isnan(log_ratios)
        checks.require(usable, y, "y", "it is too many sds from both means for double precision")
        first, second = np.exp(np.minimum([log_ratios, -log_ratios], 0))
        self._components = Components(length=len(y), first=first, second=second, log_ratios=log_ratios)
        self._rough_logit = math.log(
            (options.priors.a + 1 + first.sum()) / (options.priors.b + 1 + second.sum())
        )
        self._envelope = lru_cache(1)(self._tabulate)

    @property
    def outcomes(self) -> Floats:
        return self.y

    def dispersed(self, generator: np.random.Generator) -> Floats:
        return self._rough_logit + generator.uniform(-2, 2, 1)

    def density(self, at: Evaluation) -> Routine:
        return Density(data=self._components, a=self.options.priors.a, b=self.options.priors.b, at=at)

    def likelihood_constant(self) -> float:
        return float(self._larger.sum())

    def pointwise(self, values: Floats, result: Floats) -> Routine:
        return Pointwise(data=self._components, larger=self._larger, values=values, result=result)

    def prior_draw(self, state: BuiltinState) -> Routine:
        return Prior(rng=state.rng, a=self.options.priors.a, b=self.options.priors.b, values=state.values)

    def _posterior(self, point: Floats, temperature: float) -> Routine:
        at = Evaluation(
            values=point,
            prior=1,
            likelihood=temperature,
            jacobian=1,
            with_gradient=False,
            gradient=np.empty(0),
        )
        return self.density(at)

    def _tabulate(self, temperature: float) -> Envelope:
        # With its Jacobian the log density is concave in delta, so it has one mode.
        point, priors = unshared(1), self.options.priors
        sharpness = (priors.a + priors.b + temperature * len(self.y)) / 4
        return step_envelope(self._posterior(point, temperature), point, self._rough_logit, sharpness)

    def steps(self, state: BuiltinState, proposal: Any) -> list[Step]:
        density = self._posterior(state.values, state.temperature)
        return [
            Step(
                self._envelope(state.temperature).sampler(state.rng, density, state.values),
                "exact",
                ["delta"],
            )
        ]

    def summit(self, posterior: bool) -> dict[str, Any]:
        if posterior and min(self.options.priors.a, self.options.priors.b) < 1:
            detail = (
                "the posterior has no mode: with a or b below 1, its density grows without bound at 0 or 1"
            )
            raise InvalidInput(detail, "/model/priors")
        return {"delta": float(expit(self._rough_logit))}

    @classmethod
    def simulate(
        cls,
        options: MixtureOptions,
        data: Mapping[str, Any],
        parameters: Mapping[str, Any],
        size: int,
        generator: np.random.Generator,
    ) -> Simulation:
        with under("/parameters"):
            values = cls.layout.read(parameters, closed=True)
        values[np.isnan(values)] = generator.beta(options.priors.a, options.priors.b)
        component = (generator.random(size) >= values[0]).astype(int)
        y = generator.normal(np.take(options.means, component), np.take(options.sds, component))
        return Simulation({"y": y.tolist()}, cls.layout.named(values))
