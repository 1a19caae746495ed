"""The log of a hypergeometric series, which is what summing over an unknown count comes to.

The first term is 1, and term n + 1 is term n times

    exp(s) (falling - n) (shape + n) prod(up + n) / prod(down + n),    for n < last.

A row is its form, s, last, falling, shape, the ups and then the downs. The form says whether `falling`
and `shape` are there, and how many ups are. Each up is paired with a down no larger, so the ratio only
falls, `shape` apart. That bounds what is left, and the sum stops once the bound is below rounding.
"""

import math

import numpy as np

from services.bugs.operations.base import Instruction, Operation, adjoint, row_of
from services.compiled.elementary import exp, log
from services.compiled.frames import Floats
from services.compiled.jit import compiled, inlined
from services.compiled.lowering import shifted
from services.compiled.packs import PACK_SIZE, fetch, larger, pack_of, put, smaller
from services.compiled.rng import uniform
from services.compiled.special import psi

FORM, SLOPE, LAST, FALLING, SHAPE, FACTORS = range(6)
HAS_FALLING, HAS_SHAPE, UPS = 1, 2, 4
NEGLIGIBLE = 1e-17
SHORT, LONGEST = 400, 5_000_000  # terms that are summed from the first, side by side; and at all
WIDE = 12.0  # a standard deviation from which every few terms stand for those between
MOST_FACTORS = 400


def workspace(count: int, width: int) -> int:
    return 5 * (count + PACK_SIZE) + PACK_SIZE * (width + 1)


@inlined
def _load(self: Instruction, row: int, numbers: Floats) -> None:
    for column in range(self.width):
        numbers[column] = self.values[row_of(self, row)[column]]
    if int(numbers[FORM]) & HAS_FALLING:
        numbers[LAST] = min(numbers[LAST], numbers[FALLING])


@compiled
def _ratio(row: Floats, width: int, n: float) -> float:
    """Without exp(s)."""
    form = int(row[FORM])
    ups = form // UPS
    above = (row[FALLING] - n if form & HAS_FALLING else 1.0) * (row[SHAPE] + n if form & HAS_SHAPE else 1.0)
    below = 1.0
    for k in range(width - FACTORS - ups):
        above, below = (
            above * (row[FACTORS + k] + n if k < ups else 1.0),
            below * (row[FACTORS + ups + k] + n),
        )
        if k & 7 == 7:
            above, below = above / below, 1.0
    return above / below if n < row[LAST] else 0.0


@compiled
def _log_term(row: Floats, width: int, n: float) -> float:
    form, total = int(row[FORM]), n * row[SLOPE] if n else 0.0
    if form & HAS_FALLING:
        total += math.lgamma(row[FALLING] + 1) - math.lgamma(row[FALLING] - n + 1)
    for column in range(SHAPE if form & HAS_SHAPE else FACTORS, width if n else 0):
        rise = math.lgamma(row[column] + n) - math.lgamma(row[column])
        total += rise if column < FACTORS + form // UPS else -rise
    return total


@compiled
def _peak(row: Floats, width: int) -> float:
    """A term that is no smaller than its neighbours."""
    x, rising, falling = math.exp(row[SLOPE]), -1.0, 0.0
    while x * _ratio(row, width, falling) > 1 and falling < 2.0**52:
        rising, falling = falling, 2 * falling + 1
    while falling - rising > 1:
        middle = np.floor((rising + falling) / 2)
        rising, falling = (middle, falling) if x * _ratio(row, width, middle) > 1 else (rising, middle)
    return falling


@compiled
def _walk(row: Floats, width: int, peak: float, goal: float) -> tuple[float, float, float, float]:
    """Adds terms outward from the peak, which counts as 1, until they reach `goal` or run out.

    Gives the sum, the sums with n and with digamma(shape + n) - digamma(shape + peak), and the last n.
    """
    x, shaped = math.exp(row[SLOPE]), int(row[FORM]) & HAS_SHAPE
    total, first, second = 1.0, peak, 0.0
    for way in (-1.0, 1.0):
        n, term, harmonic = peak, 1.0, 0.0
        while total <= goal and n + way >= 0:
            ratio = x * _ratio(row, width, min(n, n + way))
            ratio = ratio if way > 0 else 1 / ratio
            if ratio == 0:
                break
            harmonic += way / (row[SHAPE] + min(n, n + way)) if shaped else 0.0
            n, term = n + way, term * ratio
            total, first, second = total + term, first + n * term, second + harmonic * term
            if total > goal:
                return total, first, second, n
            # A shape below its down lets later ratios rise, and the first terms stand out.
            leeway = max(1.0, (row[width - 1] + n) / (row[SHAPE] + n * (way > 0))) if shaped else 1.0
            bound = ratio * leeway if way > 0 else ratio
            if term * leeway * bound < NEGLIGIBLE * total * (1 - bound):
                break
            if not (abs(n - peak) < LONGEST and total < math.inf):
                return math.nan, math.nan, math.nan, math.nan
    return total, first, second, peak


@compiled
def _stride(row: Floats, width: int, peak: float, height: float) -> tuple[float, float, float]:
    """As `_walk`, by the trapezoid rule, whose error on a smooth bump falls as exp(-2 pi^2 sd^2 / h^2).

    The sum is NaN if the bump is too narrow for that to pay, or reaches an end of the range.
    """
    reach = min(peak, row[LAST] - peak) / 64
    if not reach >= 2:
        return math.nan, 0.0, 0.0
    sd = math.sqrt(2 * reach / math.log(_ratio(row, width, peak - reach) / _ratio(row, width, peak + reach)))
    step, shaped = np.floor(sd / 2), int(row[FORM]) & HAS_SHAPE
    total, first, second = step, step * peak, 0.0
    for way in (-step, step):
        n, term = peak, 1.0
        while term > NEGLIGIBLE:
            n += way
            if not (sd >= WIDE and 0 <= n <= row[LAST] and abs(n - peak) < 400 * step):
                return math.nan, 0.0, 0.0
            term = math.exp(_log_term(row, width, n) - height)
            harmonic = psi(row[SHAPE] + n, 0) - psi(row[SHAPE] + peak, 0) if shaped else 0.0
            total, first, second = (
                total + step * term,
                first + step * n * term,
                second + step * harmonic * term,
            )
    return total, first, second


@compiled
def _sum_long(row: Floats, width: int) -> tuple[float, float, float]:
    """The log of the sum, and its slopes in s and in the shape."""
    peak = _peak(row, width)
    height = _log_term(row, width, peak)
    total, first, second = _stride(row, width, peak, height)
    if not total > 0:
        total, first, second, _ = _walk(row, width, peak, math.inf)
    rise = psi(row[SHAPE] + peak, 0) - psi(row[SHAPE], 0) if peak and int(row[FORM]) & HAS_SHAPE else 0.0
    return height + math.log(total), first / total, rise + second / total


@compiled
def _sum_short(self: Instruction, start: int, row: Floats, results: Floats, padded: int) -> None:
    """A pack of rows. Leaves the sums with 1, n and the harmonic numbers, and what is still wanting."""
    one, zero, form = pack_of(1.0), pack_of(0.0), int(self.values[self.index[FORM]])
    ups, x = form // UPS, fetch(shifted(results, 4 * padded + start), 0, one)
    n, term, total, first, harmonic, second = zero, one, one, zero, zero, zero
    for step in range(SHORT):
        above, below, leeway = x * smaller(larger(fetch(row, LAST, one) - n, zero), one), one, one
        if form & HAS_FALLING:
            above *= larger(fetch(row, FALLING, one) - n, zero)
        if form & HAS_SHAPE:
            above *= fetch(row, SHAPE, one) + n
            leeway = one / larger(fetch(row, SHAPE, one) + n, pack_of(1e-300))
            harmonic += leeway
            leeway = larger(leeway * (fetch(row, self.width - 1, one) + n), one)
        for k in range(self.width - FACTORS - ups):
            above *= fetch(row, FACTORS + k, one) + n if k < ups else one
            below *= fetch(row, FACTORS + ups + k, one) + n
            if k & 7 == 7:
                above, below = above / below, one
        ratio, n = above / below, n + one
        term *= ratio
        total, first, second = total + term, first + n * term, second + harmonic * term
        if step & 3 == 3:
            wanting, bound = shifted(results, 3 * padded + start), ratio * leeway
            put(wanting, 0, term * bound - pack_of(NEGLIGIBLE) * total * (one - bound))
            done = True
            for lane in range(PACK_SIZE):
                done &= not wanting[lane] > 0
            if done:
                break
    put(shifted(results, start), 0, total)
    put(shifted(results, padded + start), 0, first)
    put(shifted(results, 2 * padded + start), 0, second)


def _series(self: Instruction) -> float:
    padded, results = self.count + PACK_SIZE, self.first
    firsts, seconds, wanting = (
        shifted(results, padded),
        shifted(results, 2 * padded),
        shifted(results, 3 * padded),
    )
    xs, numbers = shifted(results, 4 * padded), shifted(results, 5 * padded)
    for row in range(padded):
        xs[row] = self.values[row_of(self, min(row, self.count - 1))[SLOPE]]
    for row in range(padded):
        xs[row] = exp(xs[row])
    for start in range(0, self.count, PACK_SIZE):
        for lane in range(PACK_SIZE):
            for column in range(LAST, self.width):
                numbers[column * PACK_SIZE + lane] = self.values[
                    row_of(self, min(start + lane, self.count - 1))[column]
                ]
        _sum_short(self, start, numbers, results, padded)
    for row in range(self.count):
        self.out[row] = log(results[row])
    for row in range(self.count):
        firsts[row], seconds[row] = firsts[row] / results[row], seconds[row] / results[row]
        if not (wanting[row] <= 0 and results[row] < 1e300) and xs[row] == xs[row]:
            _load(self, row, numbers)
            self.out[row], firsts[row], seconds[row] = _sum_long(numbers, self.width)
    return 0.0


def _series_reverse(self: Instruction) -> float:
    padded, slopes = self.count + PACK_SIZE, adjoint(self, self.values)
    shaped = int(self.values[self.index[FORM]]) & HAS_SHAPE
    for row in range(self.count):
        change = adjoint(self, self.out)[row]
        if change != 0:
            slopes[row_of(self, row)[SLOPE]] += change * self.first[padded + row]
            if shaped:
                slopes[row_of(self, row)[SHAPE]] += change * self.first[2 * padded + row]
    return 0.0


def _draw_from_series(self: Instruction) -> float:
    """The number of a term, in proportion to it. A row ends with the log of its sum."""
    width, numbers = self.width - 1, self.first
    for row in range(self.count):
        _load(self, row, numbers)
        share, x = uniform(self.rng), math.exp(numbers[SLOPE])
        n, term, left = 0.0, 1.0, share * math.exp(numbers[width]) - 1
        if numbers[width] < 20:
            while left > 0 and term > 0 and n < LONGEST:
                term *= x * _ratio(numbers, width, n)
                n, left = n + (term > 0), left - term
        else:
            peak = _peak(numbers, width)
            n = _walk(
                numbers, width, peak, share * math.exp(numbers[width] - _log_term(numbers, width, peak))
            )[3]
        self.out[row] = n if numbers[width] >= 0 else math.nan
    return 0.0


def _running_sum(self: Instruction) -> float:
    for row in range(self.count):
        total = 0.0
        for column in range(self.width):
            total += self.values[row_of(self, row)[column]]
            self.out[row * self.width + column] = total
    return 0.0


def _running_sum_reverse(self: Instruction) -> float:
    for row in range(self.count):
        change = 0.0
        for column in range(self.width - 1, -1, -1):
            change += adjoint(self, self.out)[row * self.width + column]
            adjoint(self, self.values)[row_of(self, row)[column]] += change
    return 0.0


SERIES = Operation("series", _series, [_series_reverse])
DRAW_FROM_SERIES = Operation("draw_from_series", _draw_from_series, random=True)
RUNNING_SUM = Operation("running_sum", _running_sum, [_running_sum_reverse], square_result=True)
