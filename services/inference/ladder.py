"""Power posteriors from temperature 1 down to 0, and the log evidence that each stretch adds."""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy.special import chdtri, logsumexp

from schemas.evidence import Rung
from schemas.proposals import Auto
from services.compiled.frames import Floats, saved_arrays
from services.diagnostics.mixing import mcse_mean
from services.models.base import ModelState
from services.samplers.chain import Chain
from services.samplers.chunks import advance_in_chunks, burn_in
from services.warmup.modes.tempering import TemperedModes

SPACING = 0.1  # between adaptive rungs: the change in temperature times the sd of the log likelihood
GOOD_OVERLAP = 0.25
POOR_OVERLAP = 0.02
WIDE_GAP = 5.0
LOWEST = 1e-300
FIRST_BURN_INS = 5  # at the top rung, where no neighbour gives the chains a start
FALSE_ALARMS = 0.002  # how often chains that mix well are taken to disagree


@dataclass(frozen=True)
class _Sample:
    temperature: float
    log_likelihoods: Floats  # chain by draw
    mean: float
    variance: float
    values: list[NDArray[Any]]  # where the chains ended, for the rung below to start from

    def summary(self) -> Rung:
        error = mcse_mean(self.log_likelihoods)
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
    by_chain: Floats  # each chain's own stepping stone
    divergence: float  # Kullback-Leibler, of the upper rung from the possible draws of the lower

    @property
    def trapezoid(self) -> float:
        return (self.left + self.right) / 2

    @property
    def heavy_tailed(self) -> bool:
        """The rungs are close, yet rare, terrible fits under a vague prior put their means far apart.

        The divergence is at most -log(overlap), unless the upper rung has a mode that the lower never saw.
        """
        are_close = self.overlap >= GOOD_OVERLAP and not self.divergence > -2 * math.log(GOOD_OVERLAP)
        return are_close and not (self.right - self.left < WIDE_GAP and math.isfinite(self.correction))


def _stretch(lower: _Sample, upper: _Sample) -> Stretch:
    step, best = upper.temperature - lower.temperature, float(lower.log_likelihoods.max())
    possible = np.isfinite(lower.log_likelihoods).sum()
    stone, error, overlap = math.nan, math.nan, 0.0
    by_chain = logsumexp(step * lower.log_likelihoods, axis=1) - math.log(lower.log_likelihoods.shape[1])
    if math.isfinite(best):
        weights = np.exp(step * (lower.log_likelihoods - best))
        mean = float(weights.mean())
        stone, overlap = (
            step * best + math.log(mean),
            float(weights.sum() ** 2 / np.vdot(weights, weights) / possible),
        )
        error = mcse_mean(weights) / mean if weights.min() < 1 else 0.0
    correction = -step * step / 12 * (upper.variance - lower.variance)
    left, right = step * lower.mean, step * upper.mean
    divergence = right - stone + math.log(max(possible, 1) / lower.log_likelihoods.size)
    return Stretch(left, right, correction, stone, error, overlap, by_chain, divergence)


@dataclass(frozen=True)
class Total:
    log_evidence: float
    mcse: float
    chains_disagree: bool = False


def stepping_stone(stretches: Sequence[Stretch]) -> Total:
    """Rungs' errors add as independent ones, unless chains keep to different modes from rung to rung.

    Each chain then estimates its mode's evidence, divided by the chance of being in that mode. So the
    average of their evidences is the estimate, and their spread is its error.
    """
    mcse = math.hypot(*(each.mcse for each in stretches))
    own = np.sum([each.by_chain for each in stretches], axis=0)
    if len(own) > 1 and np.isfinite(own).all():
        spread = float(own.std(ddof=1)) / math.sqrt(len(own))
        if (len(own) - 1) * spread**2 > chdtri(len(own) - 1, FALSE_ALARMS) * mcse**2:
            return Total(float(logsumexp(own)) - math.log(len(own)), spread, chains_disagree=True)
        mcse = max(mcse, spread)
    return Total(sum(each.stepping_stone for each in stretches), mcse)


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
    """Chains taken down the ladder. Downward, because a draw from the prior may have no likelihood."""

    def __init__(
        self,
        states: Sequence[ModelState],
        iterations: int,
        report: Callable[[float], None],
        modes: TemperedModes | None = None,
    ) -> None:
        """`iterations` is each chain's, at each rung. Without `modes`, none are searched for."""
        self.states, self.modes, self._iterations, self._report = states, modes, iterations, report
        self._values = [
            array for state in states for array in saved_arrays(state.frame, but=(state.rng, state.clock))
        ]
        self._progress = 0.0
        self.rungs: list[Rung] = []
        self.stretches: list[Stretch] = []

    def _pulse(self) -> None:
        self._report(self._progress)

    def _log_likelihoods(self, state: ModelState, burn_ins: int) -> Floats:
        for _ in range(burn_ins):
            state.clock.iteration = 0
            sweep = self.modes.sweep(state) if self.modes else state.own_steps(Auto())
            chain = Chain(state.clock, sweep, state.log_likelihood(), 1)
            burn_in(chain, self._pulse)
        stop = chain.iteration + self._iterations
        return np.hstack(list(advance_in_chunks(chain, stop, self._iterations, self._pulse)))[0]

    def _sample(self, temperature: float, above: _Sample | None = None) -> _Sample:
        for array, saved in zip(self._values, above.values if above else self._values, strict=True):
            array[:] = saved
        for state in self.states:
            state.set_temperature(temperature)
        if self.modes:
            self.modes.visit(temperature, self.states, self._pulse)
        burn_ins = 1 if above or len(self.states) == 1 else FIRST_BURN_INS
        draws = np.array([self._log_likelihoods(state, burn_ins) for state in self.states])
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
