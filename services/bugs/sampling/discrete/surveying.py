"""Fits charts on a scratch chain, and weighs a gate's values by them."""

from collections.abc import Sequence
from contextlib import suppress
from dataclasses import replace

import numpy as np

from services.bugs.graph.graph import Mask
from services.bugs.graph.walks import NOTHING, joined
from services.bugs.sampling.discrete.charts import Arrive, Chart, Fit, standard_point
from services.bugs.sampling.discrete.gates import ordinary_values
from services.bugs.sampling.discrete.governed import Governed
from services.bugs.sampling.sampler import new_context
from services.compiled.frames import Floats, Ints, Routine
from services.geometry.axes import KNOTS, NO_AXES, SCORES, SPACING, Axes
from services.geometry.laplace import Fitter, covariance_factor
from services.samplers.chain import Chain, Recorder
from services.samplers.climb import climb_routine
from services.samplers.step import Clock

GRADIENTS_PER_CLIMB = 1000
DRAWS = 16
PILOT_SWEEPS, TYPICAL_DRAWS = 200, 8
GOOD_MISFIT = 1.0  # the sd of a chart's log weights


def _given_the_rest(spread: Floats, moved: Ints) -> Floats:
    """A factor for some coordinates, in their order."""
    if spread.ndim == 1:
        return spread[moved]
    scales = np.linalg.norm(spread, axis=1)
    with suppress(np.linalg.LinAlgError):
        root = np.linalg.inv(spread / scales[:, None])[:, moved]
        return np.asarray(scales[moved, None] * np.linalg.cholesky(np.linalg.inv(root.T @ root)))
    return np.asarray(scales[moved])


class Surveyor:
    """`values` are a chain's. They give the gates, whatever else is held, and a start for the climbs."""

    def __init__(self, governed: Governed, values: Floats) -> None:
        self.governed, self.values, self._graph = governed, values.copy(), governed.posterior.graph
        self._scratch = new_context(self._graph, np.random.SeedSequence(0), Clock(burn_in=0))
        self._view, self._point = governed.view(self._scratch), standard_point(governed, self._scratch)
        self._ordinary, self._places = (
            ordinary_values(governed.posterior, values),
            self._graph.place[governed.gates],
        )
        self._fits: dict[bytes, Fit] = {}
        self._effect_axes: dict[Fit, Axes] = {}

    def choices(self, gate: int) -> Floats:
        return np.arange(self._graph.low[gate], self._graph.high[gate] + 1)

    def _with(self, start: Floats, gate: int, value: float) -> Floats:
        start = start.copy()
        start[self._places] = self.values[self._places]
        start[self._graph.place[gate]] = value
        return start

    def idle(self, gate: int) -> Mask:
        """Value by hyperparameter."""
        states = (self._with(self._ordinary, gate, value) for value in self.choices(gate))
        return np.array([self.governed.idle(self._scratch, each) for each in states])

    def _height(self, values: Floats) -> float:
        self._scratch.values[:] = values
        self._view.target.pull()
        levels = self._view.factor and self._view.factor.levels
        height = levels.prepare() + levels.target.density() if levels else self._view.target.density()
        return height if np.isfinite(height) else -np.inf

    def _climbed(self, start: Floats) -> Fit:
        target, factor, values = self._view.target, self._view.factor, self._scratch.values
        values[:] = start
        with suppress(np.linalg.LinAlgError):
            if factor:
                factor.weights = np.zeros(len(factor.weights))
                (fitter := Fitter(factor, self._scratch.rng)).fit()
                return Fit(values.copy(), fitter.laplace.weights, fitter.laplace.factor)
            target.pull()
            climb = climb_routine(target, self._scratch.rng)
            climb.allowed, climb.tolerance = GRADIENTS_PER_CLIMB, 1e-4
            if climb() > -np.inf:
                target.push()
                return Fit(
                    values.copy(), np.empty(0), covariance_factor(target, target.position.copy(), climb)
                )
        return Fit(start, factor.weights if factor else np.empty(0), np.ones(len(self.governed.hypers)))

    def _sampled(self, start: Floats, fit: Fit) -> Fit:
        context = new_context(self._graph, np.random.SeedSequence(0), Clock(burn_in=PILOT_SWEEPS))
        context.values[:], hypers, values = start, self.governed.hypers, fit.values.copy()
        recorder = Recorder(Routine(), context.values, self._graph.place[hypers].astype(np.int64))
        chain = Chain(context.clock, [each.step(context) for each in self.governed.slices], recorder, 1)
        draws = chain.advance(2 * PILOT_SWEEPS)[:, PILOT_SWEEPS:]
        values[self._graph.place[hypers]], spread = draws.mean(axis=1), draws.std(axis=1)
        typical = draws[:, :: PILOT_SWEEPS // TYPICAL_DRAWS].T
        return Fit(values, fit.weights, np.where(spread > 0, spread, 1.0), typical)

    def fit(self, gate: int, value: float) -> Fit:
        starts = [self._with(each, gate, value) for each in (self._ordinary, self.values)]
        if (key := starts[0][self._places].tobytes()) not in self._fits:
            start = max(starts, key=self._height)
            climbed = self._climbed(start)
            self._fits[key] = self._sampled(start, climbed) if self.governed.slices else climbed
        return self._fits[key]

    def present_fit(self) -> Fit:
        return self.fit(self.governed.gates[0], self.values[self._places[0]])

    def _visit(self, fit: Fit) -> None:
        self._scratch.values[:] = fit.values
        if self._view.factor:
            self._view.factor.weights = fit.weights

    def _axes(self, fit: Fit, moved: Ints) -> Axes:
        if not len(moved):
            return NO_AXES
        self._visit(fit)
        target, count = self._view.target, len(self.governed.hypers)
        target.pull()
        target.position[count:] = 0
        work = target.work + (self._view.factor.work if self._view.factor else 0)
        marginal = replace(
            target, position=target.position[:count], gradient=target.gradient[:count], work=work
        )
        centres = np.vstack([marginal.position, *fit.typical])
        return Axes.along(marginal, centres, moved, _given_the_rest(fit.spread, moved))

    def _skews(self, fit: Fit) -> Axes:
        """Measured about the centre, and again about two opposite draws, since the centre is not typical."""
        self._visit(fit)
        target, count, size = self._view.target, len(self.governed.hypers), self.governed.size
        target.pull()
        effects = replace(target, position=target.position[count:], gradient=target.gradient[count:])
        centre, moved, scales = np.zeros((1, size)), np.arange(size), np.ones(size)
        knots = Axes.along(effects, centre, moved, scales).knots
        drawn = np.searchsorted(SCORES, np.random.default_rng(0).normal(size=size).clip(-3, 3) - SPACING / 2)
        typical = knots[moved, np.array([drawn, KNOTS - 1 - drawn])]
        return Axes.along(effects, np.vstack([centre, typical]), moved, scales)

    def misfit(self, chart: Chart) -> float:
        """The spread of its log weights, without those that overflow."""
        weights = self.log_weights(chart, DRAWS, 1.0)
        weights = weights[weights > -np.inf]
        return float(weights.std()) if len(weights) > DRAWS // 4 else np.inf

    def refined(self, chart: Chart) -> Chart:
        """Over hundreds of effects, a slight skew in each adds up."""
        if not len(chart.fit.weights) or self.misfit(chart) < GOOD_MISFIT:
            return chart
        if chart.fit not in self._effect_axes:
            self._effect_axes[chart.fit] = self._skews(chart.fit)
        return min(chart, replace(chart, effect_axes=self._effect_axes[chart.fit]), key=self.misfit)

    def switched(self, gate: int) -> Mask:
        """The hyperparameters that some of its values leave idle, and others do not."""
        idle = self.idle(gate)
        return np.asarray(idle.any(axis=0) & ~idle.all(axis=0))

    def charts(self, gate: int, values: Sequence[float], held: Mask) -> list[Chart]:
        """Each from a fit of its own. The `held` hyperparameters stay, unless this gate switches them."""
        hypers, idle, found = self.governed.hypers, self.idle(gate), []
        switched, shared = idle.any(axis=0) & ~idle.all(axis=0), np.flatnonzero(~idle.any(axis=0) & ~held)
        for value in values:
            fit, is_idle = self.fit(gate, value), idle[int(value - self._graph.low[gate])]
            moved = joined([shared, np.flatnonzero(switched & ~is_idle)])
            axes = self._axes(fit, moved)
            found.append(Chart(gate, value, fit, moved, len(shared), axes, hypers[switched & is_idle]))
        return found

    def borrowed(self, gate: int, value: float, fit: Fit) -> Chart:
        """A chart that costs no fit. It holds the hyperparameters, and takes another's stand-in."""
        return Chart(gate, value, fit, NOTHING, 0, NO_AXES, NOTHING)

    def log_weights(self, chart: Chart, draws: int, scale: float) -> Floats:
        """Importance weights of the chart's value. With a scale of 0 they are Laplace's approximation."""
        self._visit(chart.fit)
        self._scratch.values[self._places] = self.values[self._places]
        point, generator, found = self._point, np.random.default_rng(0), np.empty(draws)
        arrive = Arrive(chart=chart.bound(self.governed, self._scratch, self._view), point=point)
        for draw in range(draws):
            for each in (point.effects, point.scores):
                each[:] = scale * generator.standard_normal(len(each))
            found[draw] = (
                arrive()
                + (np.square(point.effects).sum() + np.square(point.scores[: chart.shared]).sum()) / 2
            )
        return np.where(np.isfinite(found), found, -np.inf)

    def log_mass(self, chart: Chart) -> float:
        """Several tries, where a draw from a vague prior may overflow."""
        return float(self.log_weights(chart, 8 if len(chart.idle) else 1, 0.0).max())
