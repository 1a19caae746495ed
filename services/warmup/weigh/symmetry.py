"""Changes of sign and of labels that leave the density exactly as it is."""

from dataclasses import dataclass

import numpy as np
from scipy import sparse

from services.compiled.frames import Floats
from services.samplers.climb import tabulate
from services.warmup.climb.summits import Climber, Mask, Summit

MOST_ELEMENTS, MOST_ENTRIES = 720, 2_000_000
MOST_RATIOS = 200
ATTEMPTS = 5
MATCH = 1e-3  # of a conditional sd


def _matching(one: Summit, other: Summit) -> sparse.csr_array | None:
    """The map that takes each coordinate from another, from its negative, or from a difference of two.

    Differences are what relabelling does to the log ratios of a simplex.
    """
    source, image = one.position, other.position
    tolerance = MATCH * other.scales + 1e-12 * abs(image)
    changed = np.flatnonzero(abs(source - image) > tolerance)
    matrix = sparse.lil_array(sparse.identity(len(source)))
    for row in changed:
        matrix[row, row] = 0
        misses = abs(abs(source[changed]) - abs(image[row]))
        if misses.min() <= tolerance[row]:
            column = row if abs(source[row] + image[row]) <= tolerance[row] else changed[misses.argmin()]
            matrix[row, column] = np.sign(source[column] * image[row])
            continue
        if len(changed) > MOST_RATIOS:
            return None
        misses = abs(np.subtract.outer(source[changed], source[changed]) - image[row])
        if misses.min() > tolerance[row]:
            return None
        plus, minus = np.unravel_index(misses.argmin(), misses.shape)
        matrix[row, changed[plus]], matrix[row, changed[minus]] = 1, -1
    return matrix.tocsr() if len(changed) else None


def _are_level(one: Summit, other: Summit) -> bool:
    return abs(one.height - other.height) < 1e-6 + 1e-11 * abs(one.height)


def _keeps_density(matrix: sparse.csr_array, summit: Summit, climber: Climber) -> bool:
    """Around a summit, and at draws from the prior."""
    noise = (
        np.random.default_rng(0).normal(size=(12, len(summit.position))) * np.geomspace(0.3, 10, 12)[:, None]
    )
    points = np.vstack([summit.position + noise * summit.scales, climber.pool])
    before, after = (tabulate(climber.target, each)[0] for each in (points, points @ matrix.T))
    return bool(np.isfinite(before).sum() >= 4 and np.allclose(before, after, rtol=1e-8, atol=1e-6))


@dataclass(eq=False)
class Symmetries:
    """A finite group of linear maps, with the identity first."""

    stacked: sparse.csr_array
    is_partial: bool = False
    """Whether a symmetry was left out, because the group would have grown too large."""

    def __post_init__(self) -> None:
        height, size = self.stacked.shape
        self.maps = [self.stacked[first : first + size] for first in range(0, height, size)]
        self._generators: list[sparse.csr_array] = []
        self._probe = np.random.default_rng(0).integers(1, 2**40, size).astype(float)

    @staticmethod
    def none(size: int) -> "Symmetries":
        return Symmetries(sparse.csr_array(sparse.identity(size)))

    def images(self, position: Floats) -> Floats:
        return np.asarray(self.stacked @ position).reshape(len(self.maps), -1)

    def _extend(self, generator: sparse.csr_array) -> None:
        generators, maps = [*self._generators, generator], list(self.maps)
        images = list(self.images(self._probe))
        seen = {image.tobytes() for image in images}
        for known, image in zip(maps, images, strict=True):  # both grow meanwhile
            for each in generators:
                if (key := (moved := each @ image).tobytes()) not in seen:
                    seen.add(key)
                    maps.append(each @ known)
                    images.append(moved)
            if len(maps) > min(MOST_ELEMENTS, MOST_ENTRIES // len(image)):
                self.is_partial = True
                return
        self._generators, self.maps, self.stacked = generators, maps, sparse.csr_array(sparse.vstack(maps))

    def relates(self, one: Summit, other: Summit, moving: Mask, climber: Climber) -> bool:
        """Whether two polished summits are images of one another. If so, the map joins the group."""
        if not _are_level(one, other) or (matrix := _matching(one, other)) is None:
            return False
        guess, generator = matrix, np.random.default_rng(0)
        shifts = abs(other.position - one.position)
        is_clear = (shifts > 3 * other.scales) & (np.diff(guess.indptr) == 1)
        for _ in range(ATTEMPTS):
            if matrix is not None and _keeps_density(matrix, one, climber):
                if not self.is_partial:
                    self._extend(matrix)
                return True
            # Equal values, as of balanced weights, hide which goes where. Away from the summit they part.
            start = one.position + is_clear * shifts * generator.uniform(-0.6, 0.6, len(shifts))
            ends = [climber.polished(each, ~is_clear & moving) for each in (start, guess @ start)]
            matrix = _matching(*ends) if _are_level(*ends) else None
        return False
