"""A regression's sufficient statistics, default priors and uncoupled form."""

import math
from dataclasses import dataclass

import numpy as np
from scipy.linalg.lapack import dgejsv

from schemas.errors import InvalidInput
from schemas.models import RegressionPriors
from services.compiled.frames import Floats

VAGUENESS = 1e4  # a default prior's variance, in units of what the data could need
ROUNDING = 1e-13
EXACT_FIT_NOISE = 1e-12  # of the variance of y; with none at all the posterior would be improper


@dataclass(frozen=True)
class LeastSquares:
    coefficients: Floats
    rank: int
    residual_squares: float  # zero for a fit that is exact to rounding


class Reduced:
    """The residual sum of squares at coefficients c is `floor` + |`design` c - `response`|^2.

    It comes from a QR factor of centred data, so that large offsets do not cancel the answer.
    """

    def __init__(self, y: Floats, x: Floats, center: bool) -> None:
        self.rows, slopes = x.shape
        table = np.column_stack([x, y])
        means = table[0] + (table - table[0]).mean(axis=0)  # exact for a constant column
        self.x_mean, self.y_mean = means[:-1], float(means[-1])
        self._factor = factor = np.asarray(np.linalg.qr(table - means, mode="r"))
        self._spreads = np.linalg.norm(factor, axis=0) / math.sqrt(self.rows)
        self.offsets = np.zeros(slopes) if center else self.x_mean
        reduced = np.zeros((1 + min(len(factor), slopes), slopes + 2))
        reduced[0] = math.sqrt(self.rows) * np.concatenate([[1.0], self.offsets, [self.y_mean]])
        reduced[1:, 1:] = factor[:slopes]
        self.design, self.response = reduced[:, :-1].copy(), reduced[:, -1].copy()
        self.floor = float(np.square(factor[slopes:, -1]).sum())

    def least_squares(self) -> LeastSquares:
        units = np.where(self._spreads[:-1] > 0, self._spreads[:-1], 1.0)
        x, y = self._factor[:, :-1] / units, self._factor[:, -1]
        slopes, _, rank, _ = np.linalg.lstsq(x, y, rcond=ROUNDING)
        squares = float(np.square(y - x @ slopes).sum())
        exact = squares <= self.rows * (ROUNDING * self._spreads[-1]) ** 2 or rank + 1 >= self.rows
        intercept = self.y_mean - self.offsets @ (slopes / units)
        return LeastSquares(np.append(intercept, slopes / units), int(rank) + 1, 0.0 if exact else squares)

    def default_priors(self, fit: LeastSquares) -> dict[str, dict[str, float | list[float]]]:
        """Coefficients 100 times as uncertain as the data's scale; sigma2 worth two typical residuals."""
        x_sd = np.where(self._spreads[:-1] > 0, self._spreads[:-1], np.maximum(abs(self.x_mean), 1.0))
        y_variance = float(self._spreads[-1] ** 2) or self.y_mean**2 or 1.0
        with np.errstate(over="ignore"):
            slopes = np.clip(VAGUENESS * y_variance / x_sd**2, 1e-300, 1e300)
            intercept = min(VAGUENESS * y_variance + float(slopes @ self.offsets**2), 1e300)
        spare = self.rows - fit.rank
        noise = (fit.residual_squares / spare or EXACT_FIT_NOISE * y_variance) if spare > 0 else y_variance
        return {
            "alpha": {"mean": self.y_mean, "variance": intercept},
            "beta": {"mean": 0.0, "variance": slopes.tolist() if len(slopes) > 1 else slopes.item()},
            "sigma2": {"shape": 1.0, "scale": noise},
        }


def coefficient_prior(priors: RegressionPriors, slopes: int) -> tuple[Floats, Floats]:
    """The means and variances of alpha and each beta; NaN where the options leave them out."""
    moments = np.empty((2, 1 + slopes))
    for row, field in zip(moments, ("mean", "variance"), strict=True):
        given = getattr(priors.beta, field)
        if isinstance(given, list) and len(given) != slopes:
            detail = f"beta's prior {field} has length {len(given)}, but x has {slopes} predictors"
            raise InvalidInput(detail, f"/model/priors/beta/{field}")
        row[0], row[1:] = np.array(getattr(priors.alpha, field), float), np.array(given, float)
    return moments[0], moments[1]


@dataclass(frozen=True)
class Uncoupled:
    """Directions w that are independent given sigma2, so that a joint draw needs no factorisation.

    The coefficients are their prior mean + w `basis`. A priori each w is standard normal, and the
    residual sum of squares is the floor + sum((`gains` w - `aims`)^2).
    """

    basis: Floats
    gains: Floats
    aims: Floats


def uncouple(reduced: Reduced, means: Floats, variances: Floats) -> Uncoupled:
    size, sds = len(means), np.sqrt(variances)
    square, misfit = np.zeros((size, size)), np.zeros(size)
    with np.errstate(over="ignore", invalid="ignore"):
        square[: len(reduced.design)] = reduced.design * sds
        misfit[: len(reduced.design)] = reduced.response - reduced.design @ means
        if not math.isfinite(np.square(square).sum() + misfit @ misfit):
            raise InvalidInput(
                "these priors and data overflow double precision; rescale them", "/model/priors"
            )
    # Jacobi's SVD: the usual one loses small singular values when rows or columns differ in scale.
    gains, left, right, work, _, status = dgejsv(square, joba=2, jobu=1, jobv=0, jobr=0, jobt=0, jobp=0)
    if status:
        raise InvalidInput("the predictors are too badly scaled to factor; rescale them", "/data/x")
    return Uncoupled(np.ascontiguousarray(right.T * sds), gains * (work[0] / work[1]), left.T @ misfit)
