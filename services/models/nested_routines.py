"""The nested normal model's compiled density and conditionals.

A chain's values are mu, alpha for each group and beta for each row; then gamma and eta, if asked for.
"""

import math

from services.compiled.elementary import LOG_2_PI
from services.compiled.frames import Floats, Frame, Ints, Routine
from services.compiled.lowering import shifted
from services.compiled.rng import Rng, normal
from services.compiled.vectors import dot, fill, total
from services.models.builtin import Evaluation
from services.models.noise import fill_noise


class Groups(Frame):
    rows: int
    count: int
    y: Floats
    group: Ints
    sizes: Floats
    means: Floats
    va: float
    vb: float
    ve: float


class Density(Routine):
    data: Groups
    at: Evaluation

    def run(self) -> float:
        data, at = self.data, self.at
        alpha, beta = shifted(at.values, 1), shifted(at.values, 1 + data.count)
        alpha_weight, beta_weight, error_weight = (
            at.prior / data.va,
            at.prior / data.vb,
            at.likelihood / data.ve,
        )
        if at.with_gradient:
            for i in range(data.count):
                at.gradient[1 + i] = -alpha_weight * alpha[i]
        squares = residuals = 0.0
        for k in range(data.rows):
            residual = data.y[k] - at.values[0] - alpha[data.group[k]] - beta[k]
            squares += residual * residual
            residuals += residual
            if at.with_gradient:
                at.gradient[1 + data.group[k]] += error_weight * residual
                at.gradient[1 + data.count + k] = error_weight * residual - beta_weight * beta[k]
        if at.with_gradient:
            at.gradient[0] = error_weight * residuals
        prior = alpha_weight * dot(alpha, alpha, data.count) + beta_weight * dot(beta, beta, data.rows)
        return -(prior + error_weight * squares) / 2


class Pointwise(Routine):
    data: Groups
    values: Floats
    result: Floats

    def run(self) -> float:
        data, values = self.data, self.values
        constant = LOG_2_PI + math.log(data.ve)
        for k in range(data.rows):
            residual = data.y[k] - values[0] - values[1 + data.group[k]] - values[1 + data.count + k]
            self.result[k] = -(constant + residual * residual / data.ve) / 2
        return 0.0


class Noise(Routine):
    """All the standard normals of one sweep."""

    rng: Rng
    count: int
    noise: Floats

    def run(self) -> float:
        fill_noise(self.rng, self.noise, self.count)
        return 0.0


class Blocked(Routine):
    """mu with every effect integrated out, then alpha with beta integrated out."""

    data: Groups
    mu_mean: float
    mu_sd: float
    shrinkage: Floats
    sds: Floats
    values: Floats
    noise: Floats

    def run(self) -> float:
        noise = self.noise
        mu = self.values[0] = self.mu_mean + self.mu_sd * noise[self.data.count]
        alpha, means, shrinkage, sds = shifted(self.values, 1), self.data.means, self.shrinkage, self.sds
        for i in range(self.data.count):
            alpha[i] = shrinkage[i] * (means[i] - mu) + sds[i] * noise[i]
        return 0.0


class Conditional(Routine):
    """mu and then the groups: alpha given beta, or, if `centered`, gamma = mu + alpha given eta."""

    rng: Rng
    data: Groups
    centered: int
    error_variance: float
    shrinkage: Floats
    sds: Floats
    values: Floats
    sums: Floats

    def run(self) -> float:
        data, rng, values, sums = self.data, self.rng, self.values, self.sums
        alpha, beta = shifted(values, 1), shifted(values, 1 + data.count)
        fill(sums, 0.0, data.count)
        for k in range(data.rows):
            sums[data.group[k]] += beta[k]
        # Each becomes the mean, less mu, of what the group is seen through: eta, or y - beta.
        for i in range(data.count):
            mean_beta = sums[i] / data.sizes[i]
            sums[i] = alpha[i] + mean_beta if self.centered else data.means[i] - values[0] - mean_beta
        if self.centered:
            move = total(alpha, data.count) / data.count + math.sqrt(data.va / data.count) * normal(rng)
        else:
            move = (dot(sums, data.sizes, data.count) - dot(alpha, data.sizes, data.count)) / data.rows
            move += math.sqrt(self.error_variance / data.rows) * normal(rng)
        values[0] += move
        for i in range(data.count):
            alpha[i] = self.shrinkage[i] * (sums[i] - move) + self.sds[i] * normal(rng)
        return 0.0


class Subgroups(Routine):
    """beta given mu and alpha, which is also eta given gamma."""

    data: Groups
    shrinkage: float
    sd: float
    values: Floats
    noise: Floats

    def run(self) -> float:
        data, mu = self.data, self.values[0]
        alpha, beta = shifted(self.values, 1), shifted(self.values, 1 + data.count)
        y, group, shrinkage, sd = data.y, data.group, self.shrinkage, self.sd
        for k in range(data.rows):
            beta[k] = shrinkage * (y[k] - mu - alpha[group[k]]) + sd * self.noise[k]
        return 0.0


class Levels(Routine):
    """gamma = mu + alpha, and eta = gamma + beta."""

    data: Groups
    values: Floats

    def run(self) -> float:
        data, values = self.data, self.values
        gamma = shifted(values, 1 + data.count + data.rows)
        for i in range(data.count):
            gamma[i] = values[0] + values[1 + i]
        for k in range(data.rows):
            gamma[data.count + k] = gamma[data.group[k]] + values[1 + data.count + k]
        return 0.0
