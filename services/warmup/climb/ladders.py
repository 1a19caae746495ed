"""A look far out along each coordinate, for wherever the density stops falling.

The mass on a ladder of growing strides rises again at another mode, on a shelf where the likelihood has gone
flat, and for ever if the posterior is improper. The gradient shows that for many groups at once.
"""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from services.compiled.frames import Floats, Ints
from services.samplers.climb import is_noise, tabulate
from services.warmup.climb.groups import Groups
from services.warmup.climb.summits import Climber

RUNGS = 2.5 * np.cumprod([1] + [1.4] * 27 + [30] * 6)  # in conditional sds
NEAR, FAR = 7.0, 600.0  # along a log or a logit: where to look on from, and where an exponential ends
OVERFLOW = 340.0, 750.0  # where a coordinate's exponential, or its square, is no longer a number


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
    has_left = np.maximum.accumulate(is_within & (pulls > 2)) | (is_within[::-1].cumsum(axis=0)[::-1] <= 2)
    is_rising = is_within & has_left & (pulls < 1)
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


def open_end(climber: Climber, home: Floats, lead: Lead) -> tuple[Floats, Floats] | None:
    """The last two values and heights, if the mass still rises where the numbers give out."""
    points, heights = along(climber, home, lead.place, lead.values)
    if not (count := [*np.isfinite(heights), False].index(False)) or lead.rising[-1] < 1:
        return None
    last = count - 1
    while last > 0 and is_noise(climber.target, points[last][None]):
        last -= 1
    if last < 1 or not np.isin([last - 1, last], lead.rising).all():
        return None
    if last == count - 1 and count < len(heights):
        edges = np.sign(lead.values[count]) * np.array(OVERFLOW)
        if list(np.isfinite(along(climber, home, lead.place, edges)[1])) != [True, False]:
            return None  # the program itself ends the range
    return lead.values[last - 1 : last + 1], heights[last - 1 : last + 1]
