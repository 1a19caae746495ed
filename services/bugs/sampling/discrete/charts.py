"""Charts: for one value of a gate, standard normal coordinates for the unknowns that it governs.

Effects go through the sparse factor, and other coordinates through their axes. Those that the value leaves
idle are drawn from their priors. A poor chart is as exact as a good one, since its Jacobian is counted.
"""

import math
from dataclasses import dataclass, field

import numpy as np

from services.bugs.sampling.discrete.governed import Governed, View
from services.bugs.sampling.sampler import Context
from services.compiled.frames import Floats, Frame, Ints, Routine, unshared
from services.compiled.jit import compiled
from services.compiled.lowering import call, shifted
from services.compiled.rng import fill_normal
from services.compiled.vectors import copy, dot
from services.geometry.axes import NO_AXES, Axes, Warp, from_scores, to_scores


@dataclass(frozen=True, eq=False)
class Fit:
    """Laplace's approximation, with every gate held."""

    values: Floats
    """The chain's, at the centre."""
    weights: Floats
    """Of the stand-in."""
    spread: Floats
    """A factor of the hyperparameters' covariance, or only their sds."""
    typical: Floats = field(default_factory=lambda: np.empty(0))
    """Draws of the hyperparameters, where their mode would mislead."""


class Standard(Frame):
    """A point in the coordinates that a gate's charts share."""

    context: Context
    size: int
    effects: Floats
    scores: Floats  # they follow the effects in one array
    coordinates: Floats


class BoundChart(Frame):
    place: int
    value: float
    shared: int
    places: Ints  # of the moved hyperparameters, in the chain's values
    moved: Ints  # and in the position
    warp: Warp
    effect_warp: Warp
    idle_count: int
    idle_places: Ints
    redraw: Routine
    pull: Routine
    density: Routine
    rest: Routine
    push: Routine
    position: Floats
    effects: Floats  # the end of that
    sums: int
    along_sums: Floats


@compiled
def _height(chart: BoundChart, point: Standard) -> float:
    """The log density over that of the scores which are this chart's alone."""
    own, count = shifted(point.scores, chart.shared), chart.warp.count - chart.shared
    return call(chart.density) + call(chart.rest) + (dot(own, own, count) + count * math.log(2 * math.pi)) / 2


@compiled
def leave(chart: BoundChart, point: Standard) -> float:
    """Sets the point from the chain's values, and returns its height."""
    for i in range(chart.warp.count):
        point.coordinates[i] = point.context.values[chart.places[i]]
    fill_normal(point.context.rng, chart.along_sums, chart.sums)
    call(chart.pull)
    copy(chart.effects, point.effects, point.size)
    log_jacobian = to_scores(chart.effect_warp, chart.effects, point.effects)
    return log_jacobian + to_scores(chart.warp, point.coordinates, point.scores) + _height(chart, point)


@compiled
def position_at(chart: BoundChart, point: Standard) -> float:
    """Sets the position alone, and returns the log Jacobian."""
    log_jacobian = from_scores(chart.warp, point.scores, point.coordinates)
    for i in range(chart.warp.count):
        chart.position[chart.moved[i]] = point.coordinates[i]
    copy(point.effects, chart.effects, point.size)
    return log_jacobian + from_scores(chart.effect_warp, point.effects, chart.effects)


@compiled
def arrive(chart: BoundChart, point: Standard) -> float:
    """Sets the chain's values from the point, and returns its height."""
    values = point.context.values
    from_scores(chart.warp, point.scores, point.coordinates)
    values[chart.place] = chart.value
    for i in range(chart.warp.count):
        values[chart.places[i]] = point.coordinates[i]
    call(chart.redraw)
    call(chart.pull)
    height = position_at(chart, point) + _height(chart, point)
    call(chart.push)
    return height


class Arrive(Routine):
    chart: BoundChart
    point: Standard

    def run(self) -> float:
        return arrive(self.chart, self.point)


def standard_point(governed: Governed, context: Context) -> Standard:
    coordinates = unshared(len(governed.hypers))
    effects, scores = np.split(unshared(governed.size + len(coordinates)), [governed.size])
    return Standard(
        context=context, size=len(effects), effects=effects, scores=scores, coordinates=coordinates
    )


@dataclass(frozen=True, eq=False)
class Chart:
    gate: int
    value: float
    fit: Fit
    moved: Ints
    """The hyperparameters of the axes, by number. The first `shared` are those of the gate's other charts."""
    shared: int
    axes: Axes
    idle: Ints
    effect_axes: Axes = NO_AXES
    """The skew of the standardised effects, where that matters."""

    def bound(self, governed: Governed, context: Context, view: View) -> BoundChart:
        """The view must have the weights of the fit."""
        place, (redraw, rest) = governed.posterior.graph.place, governed.redrawn(self.idle)
        along_sums = view.factor.idle if view.factor else np.empty(0)
        return BoundChart(
            place=int(place[self.gate]),
            value=self.value,
            shared=self.shared,
            places=place[governed.hypers[self.moved]].astype(np.int64),
            moved=self.moved,
            warp=self.axes.warp(),
            effect_warp=self.effect_axes.warp(),
            idle_count=len(self.idle),
            idle_places=place[self.idle].astype(np.int64),
            redraw=context.bound(redraw).routine("pull", "push") if len(self.idle) else Routine(),
            pull=view.target.pull,
            density=view.target.density,
            rest=context.bound(rest).routine("pull", "evaluate"),
            push=view.target.push,
            position=view.target.position,
            effects=view.target.position[len(governed.hypers) :],
            sums=len(along_sums),
            along_sums=along_sums,
        )
