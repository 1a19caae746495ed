"""Normal linear regression with independent priors, at any temperature."""

import math
from collections.abc import Mapping
from functools import cached_property, lru_cache
from typing import Any, ClassVar

import numpy as np

from schemas.errors import InvalidInput, LimitExceeded, under
from schemas.models import RegressionOptions, RegressionPriors
from schemas.settings import Limits
from services.compiled.elementary import LOG_2_PI
from services.compiled.frames import Floats, Routine, in_turn, unshared
from services.datasets.dataset import Coding
from services.models import data as checks
from services.models.base import Simulation
from services.models.builtin import GENERAL_PROPOSALS, BuiltinModel, BuiltinState, Evaluation
from services.models.labels import AxisLabels
from services.models.layout import Layout, Variable
from services.models.regression_algebra import Reduced, Uncoupled, coefficient_prior, uncouple
from services.models.regression_routines import (
    Coefficients,
    Density,
    Directions,
    Marginal,
    Pointwise,
    Statistics,
    Variance,
)
from services.samplers.envelope import Envelope, step_envelope
from services.samplers.step import Step


def _predictors(data: Mapping[str, Any]) -> tuple[Floats, Layout]:
    x = checks.moderate(checks.vector_or_matrix(data, "x"), "x")
    if x.size == 0:
        raise InvalidInput("the rows of x are empty; give at least one predictor", "/data/x")
    beta = Variable("beta", x.shape[1] if x.ndim == 2 else None)
    return x.reshape(len(x), -1), Layout(Variable("alpha"), beta, Variable("sigma2", lower=0))


class RegressionModel(BuiltinModel):
    """y is normal with mean alpha + beta'(x - mean x) and variance sigma2, for any number of predictors."""

    options_schema = RegressionOptions
    data_fields: ClassVar = {
        "y": "The outcomes.",
        "x": "A vector, the rows of a matrix, or a dataset's column names.",
    }
    prior_notes: ClassVar = {
        "alpha": "N(mean, variance); by default weak and scaled to the data, like the others.",
        "beta": "N(mean, variance)",
        "sigma2": "InvGamma(shape, scale)",
    }
    parameter_notes: ClassVar = {
        "alpha": "The mean of y at the mean of x, or at zero if center is false.",
        "beta": "The slope; beta[k] if x is a matrix.",
        "sigma2": "The variance of the errors.",
    }
    example = "regression"
    conditioned_on = ("x",)
    proposals = ("auto", "gibbs", *GENERAL_PROPOSALS)
    may_have_several_modes = True  # when the prior is at odds with the data

    def __init__(self, options: RegressionOptions, data: Mapping[str, Any]) -> None:
        super().__init__(options, data)
        self.y = checks.moderate(checks.vector(data, "y"), "y")
        self.x, self.layout = _predictors(data)
        checks.require_length("x", len(self.x), "y", len(self.y))
        self.temperature = options.temperature
        self._reduced = reduced = Reduced(self.y, self.x, options.center)
        self.x_centre = reduced.x_mean - reduced.offsets
        self._fit = reduced.least_squares()
        defaults, given = reduced.default_priors(self._fit), options.priors.model_dump(exclude_none=True)
        priors = {name: default | given[name] for name, default in defaults.items()}
        # By value, so that a spec with its defaults written out is still known for what it is.
        scaled = [("alpha", "variance"), ("beta", "variance"), ("sigma2", "scale")]
        self.data_scaled_prior = any(priors[name][field] == defaults[name][field] for name, field in scaled)
        self.options = options.model_copy(update={"priors": RegressionPriors.model_validate(priors)})
        means, variances = coefficient_prior(self.options.priors, self.x.shape[1])
        self._data = Statistics(
            rows=len(self.y),
            size=len(means),
            height=len(reduced.design),
            design=reduced.design,
            response=reduced.response,
            floor=reduced.floor,
            means=means,
            variances=variances,
            **dict(self.options.priors.sigma2),
        )
        self._envelope = lru_cache(1)(self._tabulate)

    @property
    def outcomes(self) -> Floats:
        return self.y

    def axis_labels(self, columns: Mapping[str, Any], codings: Mapping[str, Coding]) -> AxisLabels:
        names = columns.get("x", [])
        if isinstance(names, str):  # one column, or a matrix whose columns have no names
            names = [names] if self.x.shape[1] == 1 and names != "x" else []
        return {"beta": {0: dict(enumerate(names, 1))}} if names else {}

    def check_limits(self, limits: Limits) -> None:
        super().check_limits(limits)
        if (cells := self._data.size**2) > limits.max_matrix_cells:
            what = f"{self.x.shape[1]:,} predictors need a matrix of {cells:,} cells"
            raise LimitExceeded(what, "max_matrix_cells", limits.max_matrix_cells, "/data/x")

    @cached_property
    def _uncoupled(self) -> Uncoupled:
        return uncouple(self._reduced, self._data.means, self._data.variances)

    def _directions(self, temperature: float) -> Directions:
        form = self._uncoupled
        return Directions(
            data=self._data, temperature=temperature, basis=form.basis, gains=form.gains, aims=form.aims
        )

    def _coefficients_at(self, log_variance: float, noise: Floats | float) -> Floats:
        """Their conditional mean, moved by `noise` conditional sds in each direction."""
        form, precision = self._uncoupled, self.temperature * math.exp(-log_variance)
        variances = 1 / (1 + precision * form.gains**2)
        w = variances * precision * form.gains * form.aims + np.sqrt(variances) * noise
        return self._data.means + w @ form.basis

    def _turning_range(self, temperature: float, power: float) -> tuple[float, float]:
        """Where a density in log sigma2 that falls as `power` times it can be level."""
        form, least = self._uncoupled, self._data.scale + temperature * self._data.floor / 2
        most = least + temperature * (form.aims @ form.aims + form.gains @ form.gains) / 2
        return math.log(least) - math.log(power), math.log(most) - math.log(power)

    def dispersed(self, generator: np.random.Generator) -> Floats:
        data, t = self._data, self.temperature
        shape = data.shape + 1 + t * max(data.rows - self._fit.rank, 0) / 2
        log_variance = math.log(data.scale + t * self._fit.residual_squares / 2) - math.log(shape)
        log_variance += generator.uniform(-1, 1) * min(2, 4 / math.sqrt(shape))
        return np.append(
            self._coefficients_at(log_variance, generator.uniform(-3, 3, data.size)), log_variance
        )

    def density(self, at: Evaluation) -> Routine:
        return Density(data=self._data, at=at)

    def likelihood_constant(self) -> float:
        return -len(self.y) * LOG_2_PI / 2

    def pointwise(self, values: Floats, result: Floats) -> Routine:
        rows, slopes = self.x.shape
        return Pointwise(
            rows=rows, slopes=slopes, x=self.x - self.x_centre, y=self.y, values=values, result=result
        )

    def prior_draw(self, state: BuiltinState) -> Routine:
        return in_turn(
            Coefficients(rng=state.rng, form=self._directions(0.0), values=state.values),
            Variance(rng=state.rng, data=self._data, temperature=0.0, values=state.values),
        )

    def _tabulate(self, temperature: float) -> Envelope:
        # A prior at odds with the data can give several modes. Every term but the linear one rises,
        # and bends no faster than it rises, so none of them is sharper than that term's power.
        point, power = unshared(1), self._data.shape + temperature * len(self.y) / 2
        turning = self._turning_range(temperature, power)
        return step_envelope(
            Marginal(form=self._directions(temperature), point=point), point, turning[0], power, turning
        )

    def steps(self, state: BuiltinState, proposal: Any) -> list[Step]:
        rng, values, t = state.rng, state.values, state.temperature
        form = self._directions(t)
        block = Step(Coefficients(rng=rng, form=form, values=values), "conjugate_normal", ["alpha", "beta"])
        if proposal.type == "gibbs":
            variance = Variance(rng=rng, data=self._data, temperature=t, values=values)
            return [Step(variance, "conjugate_inverse_gamma", ["sigma2"]), block]
        marginal = self._envelope(t).sampler(rng, Marginal(form=form, point=values[-1:]), values[-1:])
        return [Step(marginal, "exact_marginal", ["sigma2"]), block]

    @np.errstate(over="ignore", invalid="ignore")
    def summit(self, posterior: bool) -> dict[str, Any]:
        data, fit, t = self._data, self._fit, self.temperature
        if posterior:
            form, power = self._uncoupled, data.shape + 1 + t * data.rows / 2
            grid = np.linspace(*self._turning_range(t, power), 4000)
            precision = np.exp(-grid)[:, None]
            misfit = (t * precision * form.aims**2 / (1 + t * precision * form.gains**2)).sum(axis=1)
            best = grid[
                np.argmin(power * grid + (data.scale + t * data.floor / 2) * precision[:, 0] + misfit / 2)
            ]
            return self.layout.named(np.append(self._coefficients_at(best, 0.0), math.exp(best)))
        if fit.rank < data.size:
            detail = (
                "the likelihood has no unique maximum: the predictors are collinear, "
                "constant or too many for the rows"
            )
            raise InvalidInput(detail, "/data/x")
        if not fit.residual_squares:
            raise InvalidInput(
                "the fit is exact, so there is no maximum likelihood: sigma2 shrinks to zero", "/data/y"
            )
        return self.layout.named(np.append(fit.coefficients, fit.residual_squares / data.rows))

    @classmethod
    def simulate(
        cls,
        options: RegressionOptions,
        data: Mapping[str, Any],
        parameters: Mapping[str, Any],
        size: int,
        generator: np.random.Generator,
    ) -> Simulation:
        x, layout = _predictors(data)
        with under("/parameters"):
            values = layout.read(parameters, closed=True)
        means, variances = coefficient_prior(options.priors, x.shape[1])
        shape, scale = (value or math.nan for value in dict(options.priors.sigma2).values())
        drawn = np.append(
            means + np.sqrt(variances) * generator.standard_normal(len(means)),
            np.divide(scale, generator.gamma(shape)),
        )
        values = np.where(np.isnan(values), drawn, values)
        if np.isnan(values).any():
            name = layout.names[np.isnan(values).argmax()]
            detail = (
                f"give a value for {name}, or its whole prior: the default prior is scaled to observed data"
            )
            raise InvalidInput(detail, "/parameters")
        centred = x - x.mean(axis=0) if options.center else x
        y = generator.normal(values[0] + centred @ values[1:-1], math.sqrt(values[-1]))
        return Simulation({"y": y.tolist(), "x": data["x"]}, layout.named(values))
