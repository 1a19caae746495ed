"""A look far out along each coordinate, for wherever the density stops falling.

The mass on a ladder of growing strides rises again at another mode, on a shelf where the likelihood has gone
flat, and for ever if the posterior is improper. The gradient shows that for many groups at once.
"""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from services.compiled.frames import Floats, Ints
from services.samplers.climb import tabulate
from services.warmup.climb.groups import Groups
from services.warmup.climb.summits import Climber

RUNGS = 2.5 * np.cumprod([1] + [1.4] * 27 + [30] * 6)  # in conditional sds
NEAR, FAR = 7.0, 600.0  # along a log or a logit: where to look on from, and where an exponential ends
OVERFLOWS = 355, 727  # about where the exponential of twice a coordinate, or of it, is no longer a number


@dataclass(frozen=True)
class Lead:
    """Values of one coordinate, on one side of home, from the first at which the mass rises again."""

    place: int
    values: Floats
    rising: Ints
    """Among those."""


def _pulls(climber: Climber, home: Floats, places: Ints, offsets: Floats) -> Floats:
    """For each row of offsets, the fall in log density as each grows by a factor of e; NaN for none."""
    points = np.tile(home, (len(offsets), 1))
    points[:, places] += offsets
    heights, gradients = tabulate(climber.target, points, with_gradient=True)
    climber.budget.spend(len(points))
    return np.where(np.isfinite(heights)[:, None], -gradients[:, places] * offsets, np.nan)


def _leads(climber: Climber, groups: Groups, places: Ints, sign: int) -> Iterator[Lead]:
    is_log, distances = climber.bounded[places], RUNGS[:, None] * groups.scales[places]
    is_within = ~is_log | (distances < FAR)
    count = is_within.any(axis=1).sum()
    offsets, is_within = sign * np.where(is_within, distances, 0)[:count], is_within[:count]
    near = min(2 + (~is_log | (distances < NEAR)).any(axis=1).sum(), count)
    pulls = _pulls(climber, groups.home, places, offsets[:near])
    # Where a log's density falls ever faster it is hopeless, and a solver might take minutes there.
    if near < count and (np.diff(pulls[-2:] / abs(offsets[near - 2 : near]), axis=0) <= 1e-3).any():
        pulls = np.vstack([pulls, _pulls(climber, groups.home, places, offsets[near:])])
    is_within = is_within[: len(pulls)] & ~np.isnan(pulls)
    # The first rungs may be within the summit, since its scales are rough.
    has_left = np.maximum.accumulate(is_within & (pulls > 2))
    has_left |= ~has_left[-1]
    is_rising = is_within & (pulls < has_left)
    for column in np.flatnonzero(is_rising.any(axis=0)):
        rising, own = np.flatnonzero(is_rising[:, column]), offsets[:, column]
        values = groups.home[places[column]] + own[rising[0] :][own[rising[0] :] != 0]
        yield Lead(int(places[column]), values, rising - rising[0])


def leads(climber: Climber, groups: Groups, allowed: float) -> list[Lead]:
    """Until the budget's spending reaches `allowed`."""
    found: list[Lead] = []
    for places in groups.independent_sets():
        found += [each for sign in (1, -1) for each in _leads(climber, groups, places, sign)]
        if climber.budget.spent > allowed:
            break
    return found


def along(climber: Climber, home: Floats, place: int, values: Floats) -> tuple[Floats, Floats]:
    """The points at these values of one coordinate, and their heights."""
    points = np.tile(home, (len(values), 1))
    points[:, place] = values
    climber.budget.spend(len(points) / 2)
    return points, tabulate(climber.target, points)[0]


def _gives_out(climber: Climber, home: Floats, place: int, values: Floats, heights: Floats) -> bool:
    """Whether the line through two heights ends before the third value by rounding or overflow.

    Otherwise a prior ends it: smoothly, or at a wall.
    """
    slope, (_, inside, outside) = np.diff(heights[:2])[0] / np.diff(values[:2])[0], values
    for _ in range(14):
        middle = (inside + outside) / 2
        height = along(climber, home, place, np.array([middle]))[1][0]
        is_on_line = abs(height - heights[1] - slope * (middle - values[1])) < 1
        inside, outside = (middle, outside) if is_on_line else (inside, middle)
    near = along(climber, home, place, inside - (inside - home[place]) * np.linspace(0, 2e-3, 8))[1]
    if not abs(np.diff(near, 3)).max() < 1e-3 + 1e-9 * abs(near[0]):
        return True
    is_wall = along(climber, home, place, np.array([outside]))[1][0] == -np.inf
    return bool(is_wall and np.isclose(abs(outside), OVERFLOWS, 0.06).any())


def open_end(climber: Climber, home: Floats, lead: Lead) -> tuple[float, float, float] | None:
    """If the mass rises until the numbers give out: the last distance and height, and the slope outward."""
    heights = along(climber, home, lead.place, lead.values)[1]
    distances = abs(lead.values - home[lead.place])
    slopes = np.diff(heights) / np.diff(distances)
    # Once the likelihood is flat, the slope is the prior's and holds steady. Noise does not.
    is_steady = abs(np.diff(slopes)) * distances[1:-1] < 0.1 + 0.05 * abs(slopes[1:]) * distances[1:-1]
    steady = np.flatnonzero(is_steady & (slopes[1:] * distances[2:] > -1))
    if not len(steady):
        return None
    last = steady[np.diff(steady, append=-1) != 1][0] + 2
    ends = slice(last - 1, last + 2)
    if last + 1 < len(heights) and not _gives_out(
        climber, home, lead.place, lead.values[ends], heights[ends]
    ):
        return None
    return distances[last], heights[last], slopes[last - 1]
