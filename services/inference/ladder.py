"""Power posteriors from temperature 1 down to 0, and the log evidence that each stretch adds."""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from schemas.evidence import Rung
from schemas.proposals import Auto
from services.compiled.frames import Floats
from services.diagnostics.mixing import mcse_mean
from services.inference.chains import advance_in_chunks
from services.models.base import ModelState
from services.samplers.chain import Chain

SPACING = 0.1  # between adaptive rungs: the change in temperature times the sd of the log likelihood
GOOD_OVERLAP = 0.25
POOR_OVERLAP = 0.02
WIDE_GAP = 5.0
LOWEST = 1e-300


@dataclass(frozen=True)
class _Sample:
    temperature: float
    log_likelihoods: Floats
    mean: float
    variance: float
    values: list[NDArray[Any]]  # where the chain ended, for the rung below to start from

    def summary(self) -> Rung:
        error = mcse_mean(self.log_likelihoods[None])
        ess = self.variance / error / error if error > 0 else None
        return Rung(temperature=self.temperature, mean=self.mean, variance=self.variance, mcse=error, ess=ess)


@dataclass(frozen=True)
class Stretch:
    """Estimates of log(Z at the upper rung / Z at the lower), which lies between `left` and `right`."""

    left: float
    right: float
    correction: float
    stepping_stone: float
    mcse: float
    overlap: float  # the share of the lower rung's draws that count in `stepping_stone`

    @property
    def trapezoid(self) -> float:
        return (self.left + self.right) / 2

    @property
    def heavy_tailed(self) -> bool:
        """The rungs are close, yet rare, terrible fits under a vague prior put their means far apart."""
        return self.overlap >= GOOD_OVERLAP and not (
            self.right - self.left < WIDE_GAP and math.isfinite(self.correction)
        )


def _stretch(lower: _Sample, upper: _Sample) -> Stretch:
    step, best = upper.temperature - lower.temperature, float(lower.log_likelihoods.max())
    possible = np.isfinite(lower.log_likelihoods).sum()
    stone, error, overlap = math.nan, math.nan, 0.0
    if math.isfinite(best):
        weights = np.exp(step * (lower.log_likelihoods - best))
        mean = float(weights.mean())
        stone, overlap = (
            step * best + math.log(mean),
            float(weights.sum() ** 2 / (weights @ weights) / possible),
        )
        error = mcse_mean(weights[None]) / mean if weights.min() < 1 else 0.0
    correction = -step * step / 12 * (upper.variance - lower.variance)
    return Stretch(step * lower.mean, step * upper.mean, correction, stone, error, overlap)


def ladder_error(stretches: Sequence[Stretch]) -> float:
    """The stepping stone has no error from spacing, so the trapezoids' distance from it measures theirs.

    Where rungs are too far apart for the stepping stone too, only the Riemann sums can be trusted.
    """
    plain = corrected = unresolved = 0.0
    for each in stretches:
        if each.overlap < POOR_OVERLAP:
            unresolved += abs(each.right - each.stepping_stone) + abs(each.stepping_stone - each.left)
        elif not each.heavy_tailed:
            plain += each.trapezoid - each.stepping_stone
            corrected += (
                min(max(each.trapezoid + each.correction, each.left), each.right) - each.stepping_stone
            )
    return max(abs(plain), abs(corrected)) + unresolved


class Ladder:
    """One chain, taken down the ladder. Downward, because a draw from the prior may have no likelihood."""

    def __init__(self, state: ModelState, iterations: int, report: Callable[[float], None]) -> None:
        self._state, self._iterations, self._report = state, iterations, report
        self._values = list(state.frame.saved_arrays({id(state.rng), id(state.clock)}))
        self._progress = 0.0
        self.rungs: list[Rung] = []
        self.stretches: list[Stretch] = []

    def _sample(self, temperature: float, above: _Sample | None = None) -> _Sample:
        state, clock = self._state, self._state.clock
        for array, saved in zip(self._values, above.values if above else self._values, strict=True):
            array[:] = saved
        state.set_temperature(temperature)
        clock.iteration = 0
        chain = Chain(clock, state.own_steps(Auto()), state.log_likelihood(), 1)
        blocks = []
        for stop in (clock.burn_in, clock.burn_in + self._iterations):
            for block in advance_in_chunks(chain, stop, self._iterations):
                blocks += [block[0]] * (stop > clock.burn_in)
                self._report(self._progress)
        draws = np.concatenate(blocks)
        draws[np.isnan(draws)] = -np.inf
        return _Sample(
            temperature,
            draws,
            float(draws.mean()),
            float(draws.var()),
            [each.copy() for each in self._values],
        )

    def _keep(self, sample: _Sample, stretch: Stretch | None, progress: float) -> None:
        self.rungs.insert(0, sample.summary())
        self.stretches[:0] = [stretch] if stretch else []
        self._progress = progress

    def follow(self, temperatures: Sequence[float]) -> None:
        """`temperatures` rise from 0 to 1."""
        upper = None
        for temperature in reversed(temperatures):
            lower = self._sample(temperature, upper)
            self._keep(
                lower, _stretch(lower, upper) if upper else None, (len(self.rungs) + 1) / len(temperatures)
            )
            upper = lower

    def adapt(self, most: int) -> None:
        """Step by the spread of the log likelihood, going back to fill a stretch that proves too long."""
        upper, below = self._sample(1.0), list[_Sample]()
        self._keep(upper, None, 0.0)
        while upper.temperature > 0:
            spread = upper.temperature * math.sqrt(upper.variance)  # about sqrt(parameters / 2)
            spacing = min(SPACING * math.sqrt(max(spread, 1.0)), 0.7)
            if not below:
                last = len(self.rungs) + 1 >= most or spread <= spacing or upper.temperature < LOWEST
                share = max(spacing / spread, 10 / most) if spacing < spread < math.inf else 0.5
                below.append(self._sample(0.0 if last else upper.temperature * max(1 - share, 0.1), upper))
            lower = below[-1]
            stretch = _stretch(lower, upper)
            fine = stretch.overlap >= GOOD_OVERLAP and stretch.right - stretch.left < 10 * spacing**2
            room = len(self.rungs) + len(below) + (below[0].temperature > 0) < most
            middle = (
                (lower.temperature + upper.temperature) / 2 if lower.temperature else upper.temperature / 5
            )
            if (
                room
                and not (fine or stretch.heavy_tailed)
                and max(lower.temperature, LOWEST) < middle < upper.temperature
            ):
                below.append(self._sample(middle, upper))
            else:
                upper = below.pop()
                self._keep(upper, stretch, 1 - upper.temperature**0.2)
