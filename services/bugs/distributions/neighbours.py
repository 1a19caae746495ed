"""A map of neighbouring areas, as GeoBUGS lists it, and the matrices that follow from it."""

from dataclasses import dataclass
from itertools import pairwise

import numpy as np
from scipy.sparse import csr_array
from scipy.sparse.csgraph import reverse_cuthill_mckee

from services.bugs.distributions.base import Misuse, Ragged
from services.bugs.graph.values import Value
from services.compiled.frames import Floats, Ints

ASYMMETRY = 1e-3  # weights are often typed to a few digits
FEW_AREAS = 8


def known_vector(value: Value, what: str) -> Floats:
    if value.numbers is None:
        raise Misuse(f"needs its {what} to be known from the data")
    if (value.numbers != value.numbers[0]).any():
        raise Ragged(np.unique(value.numbers, axis=0, return_inverse=True)[1].reshape(-1))
    return value.numbers[0]


def link_matrix(adjacent: Value, weights: Value, counts: Value) -> csr_array:
    """Row i has the weights of area i's neighbours. `adjacent` lists those, area by area."""
    others, numbers = known_vector(adjacent, "neighbours"), known_vector(counts, "numbers of neighbours")
    strengths, size = known_vector(weights, "weights"), len(numbers)
    if ((numbers < 0) | (numbers != np.floor(numbers))).any():
        raise Misuse("needs whole numbers of neighbours")
    if not numbers.sum() == len(others) == len(strengths):
        lengths = f"{len(others):,} neighbours and {len(strengths):,} weights"
        raise Misuse(f"has {lengths}, but its numbers of neighbours add up to {numbers.sum():,.0f}")
    areas = np.repeat(np.arange(size), numbers.astype(np.int64))
    faulty = (others < 1) | (others > size) | (others != np.floor(others)) | (others == areas + 1)
    for at in np.flatnonzero(faulty)[:1]:
        raise Misuse(f"lists {others[at]:g} as a neighbour of area {areas[at] + 1}, among {size} areas")
    if not np.isfinite(strengths).all():
        raise Misuse("needs finite weights")
    return csr_array((strengths, (areas, others.astype(np.int64) - 1)), shape=(size, size))


def symmetric(links: csr_array) -> csr_array:
    excess = (abs(links - links.T) - ASYMMETRY * abs(links)).tocoo()
    for at in np.flatnonzero(excess.data > 0)[:1]:
        first, second = sorted(int(each[at]) + 1 for each in excess.coords)
        raise Misuse(f"needs a symmetric map, but areas {first} and {second} do not weigh each other alike")
    return ((links + links.T) / 2).tocsr()


def scaled_links(
    weights: Value, adjacent: Value, counts: Value, variances: Value
) -> tuple[csr_array, Floats]:
    """For a proper CAR: M^(-1/2) C M^(1/2), and the roots of M."""
    links, roots = link_matrix(adjacent, weights, counts), np.sqrt(known_vector(variances, "variances"))
    if roots.shape != links.shape[:1]:
        raise Misuse(f"has {len(roots)} variances for {links.shape[0]} areas")
    if not (roots > 0).all():
        raise Misuse("needs its variances to be positive")
    weights.graph.check_room(operands=2.0 * len(roots) ** 2)
    return symmetric(csr_array(links * roots / roots[:, None])), roots


@dataclass(frozen=True)
class Contrasts:
    """An orthonormal basis of the vectors that sum to zero, in which each area has few coordinates.

    The areas are halved again and again, and a coordinate contrasts two halves (a Haar basis). A density
    over neighbours therefore stays cheap, and as well conditioned as it was.
    """

    columns: Ints
    weights: Floats
    """A row for each area, padded with weights of zero."""
    areas: Ints
    splits: Ints
    """The areas in an order that keeps each half in one stretch; and those stretches, as in `ZeroSum`."""

    @staticmethod
    def of(links: csr_array, areas: Ints) -> "Contrasts":
        """Other areas are left at zero."""
        shape = (links.shape[0], max(int(len(areas) - 1).bit_length(), 1))
        columns, weights = np.zeros(shape, np.int64), np.zeros(shape)
        areas, splits, pending = areas.copy(), [], [(0, len(areas), 0)]
        for column in range(len(areas) - 1):
            start, end, depth = pending.pop()
            if len(part := areas[start:end]) > FEW_AREAS:  # so that each half hangs together
                part[:] = part[reverse_cuthill_mckee(links[part][:, part], symmetric_mode=True)]
            halves = np.array_split(part, 2)
            for half, other, sign in zip(halves, halves[::-1], (1, -1), strict=True):
                columns[half, depth] = column
                weights[half, depth] = sign * np.sqrt(len(other) / len(half) / len(part))
            splits.append((start, start + len(halves[0]), end))
            pending += [(low, high, depth + 1) for low, high in pairwise(splits[-1]) if high - low > 1]
        return Contrasts(columns, weights, areas, np.array(splits, np.int64))

    def matrix(self) -> csr_array:
        """Areas by coordinates."""
        areas, depths = np.nonzero(self.weights)
        shape = (len(self.weights), self.columns.max() + 1)
        return csr_array((self.weights[areas, depths], (areas, self.columns[areas, depths])), shape=shape)
