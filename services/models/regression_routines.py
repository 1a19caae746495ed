"""The regression's compiled density and conditionals. A chain's values are alpha, beta and log sigma2."""

import math

from services.compiled.elementary import LOG_2_PI
from services.compiled.frames import Floats, Frame, Routine
from services.compiled.jit import compiled
from services.compiled.lowering import shifted
from services.compiled.rng import Rng, log_gamma, normal
from services.compiled.vectors import add_scaled, dot
from services.models.builtin import Evaluation, weighted


class Statistics(Frame):
    """A `Reduced` regression and its priors."""

    rows: int
    size: int  # how many coefficients
    height: int  # of `design`
    design: Floats
    response: Floats
    floor: float
    means: Floats
    variances: Floats
    shape: float
    scale: float


class Directions(Frame):
    """An `Uncoupled` regression at one temperature."""

    data: Statistics
    temperature: float
    basis: Floats
    gains: Floats
    aims: Floats


@compiled
def _residual(data: Statistics, values: Floats, row: int) -> float:
    return data.response[row] - dot(shifted(data.design, row * data.size), values, data.size)


class Density(Routine):
    data: Statistics
    at: Evaluation

    def run(self) -> float:
        data, at = self.data, self.at
        log_variance = at.values[data.size]
        precision = math.exp(-log_variance)
        result = 0.0
        for j in range(data.size):
            deviation = at.values[j] - data.means[j]
            slope = weighted(-at.prior, deviation / data.variances[j])
            result += slope * deviation / 2
            if at.with_gradient:
                at.gradient[j] = slope
        squares = data.floor
        for row in range(data.height):
            residual = _residual(data, at.values, row)
            squares += residual * residual
            if at.with_gradient:
                weight = weighted(at.likelihood, precision * residual)
                add_scaled(shifted(data.design, row * data.size), weight, at.gradient, data.size)
        power = at.jacobian - at.prior * (data.shape + 1) - at.likelihood * data.rows / 2
        penalty = precision * (at.prior * data.scale + weighted(at.likelihood, squares / 2))
        if at.with_gradient:
            at.gradient[data.size] = power + penalty
        return result + power * log_variance - penalty


class Pointwise(Routine):
    rows: int
    slopes: int
    x: Floats
    y: Floats
    values: Floats
    result: Floats

    def run(self) -> float:
        log_variance, beta = self.values[1 + self.slopes], shifted(self.values, 1)
        precision = math.exp(-log_variance)
        for i in range(self.rows):
            residual = self.y[i] - self.values[0] - dot(shifted(self.x, i * self.slopes), beta, self.slopes)
            self.result[i] = -(LOG_2_PI + log_variance + precision * residual * residual) / 2
        return 0.0


class Coefficients(Routine):
    """alpha and beta as one block, given sigma2."""

    rng: Rng
    form: Directions
    values: Floats

    def run(self) -> float:
        form, values, size = self.form, self.values, self.form.data.size
        precision = weighted(form.temperature, math.exp(-values[size]))
        for j in range(size):
            gain = precision * form.gains[j]
            sd = 1 / math.sqrt(1 + gain * form.gains[j])
            w = sd * (sd * gain * form.aims[j] + normal(self.rng))
            for i in range(size):
                values[i] = (values[i] if j else form.data.means[i]) + form.basis[j * size + i] * w
        return 0.0


class Variance(Routine):
    """sigma2 ~ InvGamma(a + t n / 2, b + t RSS / 2)."""

    rng: Rng
    data: Statistics
    temperature: float
    values: Floats

    def run(self) -> float:
        data, squares = self.data, self.data.floor
        for row in range(data.height):
            squares += _residual(data, self.values, row) ** 2
        scale = data.scale + weighted(self.temperature, squares / 2)
        shape = data.shape + self.temperature * data.rows / 2
        self.values[data.size] = math.log(scale) - log_gamma(self.rng, shape)
        return 0.0


class Marginal(Routine):
    """Of log sigma2, with the coefficients integrated out."""

    form: Directions
    point: Floats

    def run(self) -> float:
        form, data, t = self.form, self.form.data, self.form.temperature
        precision = math.exp(-self.point[0])
        result = (
            -(data.shape + t * data.rows / 2) * self.point[0] - (data.scale + t * data.floor / 2) * precision
        )
        for j in range(data.size):
            gain = t * precision * form.gains[j] ** 2
            result -= (math.log1p(gain) + t * precision * form.aims[j] ** 2 / (1 + gain)) / 2
        return result
