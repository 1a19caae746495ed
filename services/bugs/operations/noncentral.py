"""The noncentral chi-squared and t: what multiplies the central density, the tails, and their inverses.

A tail is asked for by the sign of the degrees of freedom: the lower one if positive. Slopes are central
differences, since these distributions are rare.
"""

import math
from collections.abc import Callable

from services.bugs.operations.base import Operation, elementwise
from services.bugs.operations.rising import STIRLING_FROM, log_gamma_remainder
from services.bugs.operations.special import gammainc, gammaincc
from services.compiled.integrals import log_normal_cdf
from services.compiled.jit import compiled

STEP = 1e-5
NEGLIGIBLE = 45.0  # in log terms, below the largest
MOST_TERMS = 100_000
LARGEST_LOG = 710.0
NORMAL_FROM = 1e14  # degrees of freedom

Formula = Callable[[float, float, float], float]


@compiled
def _log_add(a: float, b: float) -> float:
    return b if a == -math.inf else max(a, b) + math.log1p(math.exp(-abs(a - b)))


@compiled
def _heaviest_count(x: float, df: float, centrality: float) -> float:
    """A noncentral chi-squared is a Poisson mixture of central ones. This one gives most density at x."""
    product, b = max(centrality * x / 4, 0.0), df / 2 - 1
    return math.floor(min(2 * product / (math.sqrt(b * b + 4 * product) + b + 1e-300), 1e15))


@compiled
def _chi_squared_factor(x: float, df: float, centrality: float) -> float:
    """log 0F1(; df / 2; centrality x / 4), summed outwards from its largest term."""
    z, b = centrality * x / 4, df / 2
    if not 1e-8 * b < z < math.inf:
        return z / b
    peak, total = float(_heaviest_count(x, df, centrality)), 1.0
    if peak > 1e4:  # Debye's expansion of the Bessel function
        order, w = b - 1, math.hypot(2 * math.sqrt(z), b - 1)
        correction = (1 - 5 / 3 * (order / w) ** 2) / (8 * w) - math.log(2 * math.pi * w) / 2
        return math.lgamma(b) + w - order * math.log((order + w) / 2) + correction
    for direction in (1, -1):
        k, term = peak, 1.0
        while term > 1e-18 and k + direction >= 0:
            term *= z / ((k + 1) * (b + k)) if direction > 0 else k * (b + k - 1) / z
            k, total = k + direction, total + term
    largest = peak * math.log(z) - math.lgamma(peak + 1) - (math.lgamma(b + peak) - math.lgamma(b))
    return largest + math.log(total)


@compiled
def _chi_squared_log_tail(x: float, signed_df: float, centrality: float) -> float:
    df, rate = abs(signed_df), max(centrality / 2, 1e-300)
    if not 0 < x < math.inf:
        return 0.0 if (x > 0) == (signed_df > 0) else -math.inf
    peak = float(_heaviest_count(x, df, centrality))
    peak = min(peak, rate) if signed_df > 0 else max(peak, rate)
    reach = 10 * math.sqrt(peak) + 30
    if not reach < MOST_TERMS:
        return math.nan if rate > MOST_TERMS else -math.inf
    total = -math.inf
    for k in range(int(max(peak - reach, 0.0)), int(peak + reach)):
        tail = gammainc(df / 2 + k, x / 2, 0) if signed_df > 0 else gammaincc(df / 2 + k, x / 2, 0)
        total = _log_add(total, k * math.log(rate) - rate - math.lgamma(k + 1) + math.log(tail))
    return min(total, 0.0)


@compiled
def _chi_term(w: float, df: float, slope: float, offset: float, through_phi: bool) -> float:
    """The log density, less a constant, of w = log(chi / sqrt(df)); plus a line in exp(w), or its log Phi."""
    line = slope * math.exp(w) + offset
    return df * (w - math.expm1(2 * w) / 2) + (log_normal_cdf(line) if through_phi else line)


@compiled
def _chi_integral(df: float, slope: float, offset: float, through_phi: bool) -> float:
    """The log of the integral of exp(`_chi_term`), which has one peak, by the trapezoid rule."""
    low, high = -LARGEST_LOG, 40.0
    while (high - low) ** 2 * (1 + df + offset * offset) * max(
        math.exp(2 * high), 1.0
    ) > 1 and high - low > 1e-13:
        left, right = (2 * low + high) / 3, (low + 2 * high) / 3
        if _chi_term(left, df, slope, offset, through_phi) < _chi_term(right, df, slope, offset, through_phi):
            low = left
        else:
            high = right
    peak, total = _chi_term(low, df, slope, offset, through_phi), 1.0
    step = 0.25 / math.sqrt(4 + df * (1 + math.exp(2 * low)) + (offset * offset if through_phi else 0.0))
    for direction in (-step, step):
        for k in range(1, MOST_TERMS):
            term = _chi_term(low + k * direction, df, slope, offset, through_phi) - peak
            if not term > -NEGLIGIBLE:
                break
            total += math.exp(term)
    return peak + math.log(total * step)


@compiled
def _chi_constant(df: float) -> float:
    """`_chi_integral` with no line, which is a gamma function."""
    half = df / 2
    if half >= STIRLING_FROM:
        return math.log(math.pi / df) / 2 + log_gamma_remainder(half)
    return math.lgamma(half) + half * (1 - math.log(half)) - math.log(2)


@compiled
def _t_factor(x: float, df: float, centrality: float) -> float:
    """log E exp(c V), where V is chi on df + 1 degrees of freedom and c = centrality x / sqrt(x^2 + df)."""
    df = min(df, NORMAL_FROM)
    slope = centrality * x * math.sqrt((df + 1) / (x * x + df))
    return _chi_integral(df + 1, slope, 0.0, False) - _chi_constant(df + 1)


@compiled
def _t_log_tail(x: float, signed_df: float, centrality: float) -> float:
    """P(T <= x) = E Phi(x V / sqrt(df) - centrality), where V is chi on df degrees of freedom."""
    df, sign = min(abs(signed_df), NORMAL_FROM), math.copysign(1.0, signed_df)
    if abs(x) == math.inf:
        return 0.0 if sign * x > 0 else -math.inf
    tail = _chi_integral(df, sign * x, -sign * centrality, True) - _chi_constant(df)
    return 0.0 if tail > 0 else tail


def _by_differences(name: str, formula: Formula) -> Operation:
    def slope_in_x(y: float, x: float, df: float, centrality: float) -> float:
        step = STEP * abs(x) if x != 0 else STEP
        return (formula(x + step, df, centrality) - formula(x - step, df, centrality)) / (2 * step)

    def slope_in_df(y: float, x: float, df: float, centrality: float) -> float:
        step = STEP * df
        return (formula(x, df + step, centrality) - formula(x, df - step, centrality)) / (2 * step)

    def slope_in_centrality(y: float, x: float, df: float, centrality: float) -> float:
        step = STEP * (abs(centrality) + 1e-3)
        return (formula(x, df, centrality + step) - formula(x, df, centrality - step)) / (2 * step)

    return elementwise(
        name,
        lambda x, df, centrality: formula(x, df, centrality),
        slope_in_x,
        slope_in_df,
        slope_in_centrality,
    )


def _inverse(name: str, log_tail: Formula, positive: bool) -> Operation:
    """Searches in log x, or else in asinh x: by doubling steps, and then by the Illinois rule."""

    def quantile(level: float, signed_df: float, centrality: float) -> float:
        if level == -math.inf:
            return math.inf if signed_df < 0 else 0.0 if positive else -math.inf
        u = math.log(abs(signed_df) + centrality) if positive else math.asinh(centrality)
        low, high, short, excess, step, side = -math.inf, math.inf, 0.0, 0.0, 0.25, 0
        for _ in range(200):
            x = math.exp(u) if positive else math.sinh(u)
            miss = (log_tail(x, signed_df, centrality) - level) * math.copysign(1.0, signed_df)
            if not abs(miss) > 1e-13 or high - low < 1e-14 or abs(u) > LARGEST_LOG:
                return math.nan if math.isnan(miss) else x
            if miss < 0:
                low, short, excess, side = u, miss, excess / (2 if side < 0 else 1), -1
            else:
                high, excess, short, side = u, miss, short / (2 if side > 0 else 1), 1
            if high - low == math.inf:
                u, step = u - side * step, 2 * step
            else:
                u = low + (high - low) * (short / (short - excess) if excess - short < 100 else 0.5)
        return x

    quantile.__qualname__ = f"{name}_search"
    return _by_differences(name, compiled(quantile))


CHI_SQUARED_FACTOR = _by_differences("noncentral_chi_squared_factor", _chi_squared_factor)
CHI_SQUARED_LOG_TAIL = _by_differences("noncentral_chi_squared_log_tail", _chi_squared_log_tail)
CHI_SQUARED_QUANTILE = _inverse("noncentral_chi_squared_quantile", _chi_squared_log_tail, positive=True)
T_FACTOR = _by_differences("noncentral_t_factor", _t_factor)
T_LOG_TAIL = _by_differences("noncentral_t_log_tail", _t_log_tail)
T_QUANTILE = _inverse("noncentral_t_quantile", _t_log_tail, positive=False)
