"""Independent, exact draws of one coordinate, by rejection from under a table built beforehand.

An envelope is a set of pieces, each flat or an exponential tail. A piece may carry a label, which
makes the draw joint with a discrete parameter. Most of a flat piece is known to lie under the
density, so most draws need no evaluation of it and cost the same whatever the size of the data.
"""

import math

import numpy as np

from schemas.errors import InvalidInput
from services.compiled.frames import Floats, Ints, Routine
from services.compiled.lowering import call, shifted
from services.compiled.rng import Rng, exponential, uniform

# The columns of a piece. It covers ORIGIN + WIDTH z, with z uniform or, in a TAIL, exponential.
# HEIGHT is the log of the envelope at ORIGIN, and SURE the share known to lie under the density.
ORIGIN, WIDTH, HEIGHT, SURE, TAIL, LABEL, KEEP, ALIAS = range(8)
COLUMNS = 8

NEGLIGIBLE = 50.0  # a piece this far below the heaviest, in log mass, is past the generator's resolution
MAX_TRIALS = 10_000
WASTE_PER_CELL = 1e-4
MAX_SPLIT = 16
MAX_REFINEMENTS = 40
REACH = 4.0 ** np.arange(-8, 28)


class Rejection(Routine):
    rng: Rng
    count: int
    pieces: Floats
    density: Routine  # of point[0], given the label point[1]
    point: Floats
    labelled: int

    def run(self) -> float:
        point, rng = self.point, self.rng
        previous, previous_label = point[0], point[self.labelled]
        for _ in range(MAX_TRIALS):
            scaled = uniform(rng) * self.count
            index = min(int(scaled), self.count - 1)
            piece = shifted(self.pieces, COLUMNS * index)
            # Arithmetic, since a branch here could not be predicted.
            index += (int(piece[ALIAS]) - index) * int(piece[KEEP] - (scaled - index) <= 0)
            piece = shifted(self.pieces, COLUMNS * index)
            offset = exponential(rng) if piece[TAIL] else uniform(rng)
            point[self.labelled] = piece[LABEL]
            point[0] = piece[ORIGIN] + piece[WIDTH] * offset
            level = uniform(rng)
            if level < piece[SURE] or level < math.exp(
                call(self.density) - piece[HEIGHT] + piece[TAIL] * offset
            ):
                return 0.0
        # The chance of giving up does not depend on the present value, so staying there is exact too.
        point[0], point[self.labelled] = previous, previous_label
        return 0.0


class Alias(Routine):
    """Walker's alias table, from KEEP values that average 1."""

    count: int
    pieces: Floats
    pending: Ints  # light pieces from the front, heavy ones from the back

    def run(self) -> float:
        light, heavy = 0, self.count
        for i in range(self.count):
            self.pieces[COLUMNS * i + ALIAS] = i
            if self.pieces[COLUMNS * i + KEEP] < 1:
                self.pending[light] = i
                light += 1
            else:
                heavy -= 1
                self.pending[heavy] = i
        while light > 0 and heavy < self.count:
            taker = shifted(self.pieces, COLUMNS * self.pending[light - 1])
            giver = shifted(self.pieces, COLUMNS * self.pending[heavy])
            taker[ALIAS] = self.pending[heavy]
            giver[KEEP] -= 1 - taker[KEEP]
            if giver[KEEP] < 1:
                self.pending[light - 1] = self.pending[heavy]
                heavy += 1
            else:
                light -= 1
        return 0.0


class Tabulate(Routine):
    """Replaces each of `values` with the density there."""

    density: Routine
    point: Floats
    count: int = 0
    values: Floats

    def run(self) -> float:
        for i in range(self.count):
            self.point[0] = self.values[i]
            value = call(self.density)
            self.values[i] = value if value < math.inf else -math.inf
        return 0.0

    def at(self, points: Floats) -> Floats:
        self.count, self.values = len(points), points.copy()
        self()
        return self.values


class Envelope:
    """Read-only once made, so one serves every chain."""

    def __init__(self, pieces: Floats, log_masses: Floats) -> None:
        heaviest = log_masses.max(initial=-math.inf)
        if not math.isfinite(heaviest):
            raise InvalidInput(
                "the posterior overflows double precision; rescale the data or the priors", "/model"
            )
        kept = log_masses > heaviest - NEGLIGIBLE
        self.pieces = pieces if kept.all() else pieces[kept]
        masses = np.exp(log_masses[kept] - heaviest)
        self.shares = masses / masses.sum()
        self.pieces[:, KEEP] = self.shares * len(masses)
        Alias(count=len(masses), pieces=self.pieces, pending=np.empty(len(masses), np.int64))()

    def sampler(self, rng: Rng, density: Routine, point: Floats) -> Routine:
        """Draws `point[0]`; and the label, if there is a `point[1]` to take it."""
        return Rejection(
            rng=rng,
            count=len(self.pieces),
            pieces=self.pieces,
            density=density,
            point=point,
            labelled=len(point) - 1,
        )


def step_envelope(
    density: Routine,
    point: Floats,
    guess: float,
    sharpness: float,
    turning: tuple[float, float] | None = None,
) -> Envelope:
    """Flat pieces over the log density of `point[0]`, split until they fit it closely.

    The density is monotone outside the range `turning`, or has one mode if that is None. At a
    distance d from any turning point it has moved by at most sharpness (exp(d) - 1 - d), which
    bounds it between any two nodes: no mode can hide there, however narrow.
    """
    tabulate = Tabulate(density=density, point=point, values=np.empty(0))
    nodes = guess + np.concatenate([-REACH[::-1], [0.0], REACH])
    heights = tabulate.at(nodes)
    with np.errstate(all="ignore"):
        for remaining in reversed(range(MAX_REFINEMENTS)):
            best = heights.argmax()
            low, high = turning or (nodes[best], nodes[best])
            widths = nodes[1:] - nodes[:-1]
            may_turn = (nodes[1:] >= low) & (nodes[:-1] <= high)
            margins = np.where(may_turn, sharpness * (np.expm1(widths / 2) - widths / 2), 0.0)
            ends = np.maximum(heights[:-1], heights[1:])
            tops = np.where(ends > -np.inf, ends + margins, ends)
            sure = np.fmax(np.exp(np.minimum(heights[:-1], heights[1:]) - margins - tops), 0.0)
            waste = (
                widths * np.exp(tops - heights[best]) * (1 - sure) / (widths @ np.exp(ends - heights[best]))
            )
            if not (remaining and waste.max() > 3 * WASTE_PER_CELL):
                break
            # Splitting a cell in k leaves each part about 1 / k^2 of its waste.
            parts = np.fmax(np.minimum(np.ceil(np.sqrt(waste / WASTE_PER_CELL)), MAX_SPLIT), 1).astype(
                np.int64
            )
            cells = np.repeat(np.arange(len(parts)), parts)
            steps = np.arange(len(cells)) - (parts.cumsum() - parts)[cells]
            nodes = np.append(nodes[cells] + (widths / parts)[cells] * steps, nodes[-1])
            heights = np.append(heights[cells], heights[-1])
            fresh = steps.nonzero()[0]
            heights[fresh] = tabulate.at(nodes[fresh])
        pieces = np.zeros((len(widths), COLUMNS))
        pieces[:, ORIGIN], pieces[:, WIDTH], pieces[:, HEIGHT], pieces[:, SURE] = (
            nodes[:-1],
            widths,
            tops,
            sure,
        )
        return Envelope(pieces, tops + np.log(widths))
