"""Conditional autoregressions (Besag, 1974): normal fields in which an area leans on its neighbours."""

import numpy as np
from scipy.sparse import csr_array, diags_array, triu
from scipy.sparse.csgraph import connected_components, laplacian

from services.bugs.distributions.base import (
    DEFINITE,
    POSITIVE,
    REAL,
    Distribution,
    Misuse,
    Parameter,
    Product,
    Requirement,
    Shorthand,
    noise,
)
from services.bugs.distributions.coordinates import Coordinates, free_slots
from services.bugs.distributions.multivariate import Multivariate
from services.bugs.distributions.neighbours import (
    Contrasts,
    known_vector,
    link_matrix,
    scaled_links,
    symmetric,
)
from services.bugs.graph.algebra import dot, log1p, log_determinant, sqrt, square
from services.bugs.graph.graph import Mask
from services.bugs.graph.logarithms import log
from services.bugs.graph.values import Value
from services.bugs.operations.draws import DRAW_NORMAL
from services.compiled.elementary import LOG_2_PI
from services.compiled.frames import Floats
from services.geometry.zero_sums import ZeroSum

MOST_TO_NORMALISE = 400  # areas; an exact draw from the prior takes a dense matrix
MAP = (Parameter("neighbours", REAL, 1), Parameter("weights", REAL, 1), Parameter("numbers", REAL, 1))


class IntrinsicField(Multivariate):
    """A density in the differences between neighbours. It sums to zero, and islands stay at zero."""

    parameters: tuple[Parameter, ...] = (Parameter("sum", REAL), Parameter("precision", POSITIVE))
    gaussian = True

    def __init__(self, name: str, links: csr_array) -> None:
        self.name, self._size = name, links.shape[0]
        links.eliminate_zeros()
        self._pairs, self._linked = triu(links).tocoo(), np.diff(links.indptr) > 0
        if not self._linked.any():
            raise Misuse("needs at least one pair of neighbours")
        self._contrasts = Contrasts.of(links, np.flatnonzero(self._linked))
        self._basis = self._contrasts.matrix()
        self._structure = self._basis.T @ laplacian(links) @ self._basis
        self._freedom = self._size - connected_components(links)[0]
        self.proper = self.rank == 1 and self._basis.shape[1] == self._freedom < MOST_TO_NORMALISE
        self._log_constant = -0.5 * self._freedom * LOG_2_PI
        if self.proper:
            eigenvalues, vectors = np.linalg.eigh(self._structure.toarray())
            if eigenvalues[0] <= 0:
                raise Misuse("has negative weights, and they leave it no distribution")
            self._root = vectors / np.sqrt(eigenvalues)
            self._log_constant += 0.5 * np.log(eigenvalues).sum()

    def shape(self, *parameters: Value) -> tuple[int, ...]:
        return (*parameters[1].shape[2:], self._size)

    def _differences(self, x: Value) -> Value:
        return x[..., self._pairs.coords[0]] - x[..., self._pairs.coords[1]]

    def log_density(self, x: Value, zero: Value, precision: Value) -> list[Product]:
        squares: Product = (-0.5 * self._pairs.data[None], precision[:, None], square(self._differences(x)))
        return [(0.5 * self._freedom, log(precision)), squares, (self._log_constant,)]

    def _drawn_coordinates(self, precisions: Value) -> Value:
        """If the field is not proper, only roughly: that serves to start a chain."""
        errors = noise(DRAW_NORMAL, precisions[..., None].broadcast(*precisions.shape, self._basis.shape[1]))
        if self.proper:
            errors = dot(errors.like(self._root), errors[..., None, :])
        else:
            errors = errors / np.sqrt(abs(self._structure.diagonal()) + self._pairs.data.max() / self._size)
        return errors / sqrt(precisions)[..., None]

    def coordinates(self, missing: Mask, zero: Value, precision: Value) -> Coordinates:
        graph, (columns, weights) = zero.graph, (self._contrasts.columns, self._contrasts.weights)
        diagonal = np.arange(precision.shape[-1])
        draw = self._drawn_coordinates(precision if self.rank == 1 else precision[:, diagonal, diagonal])
        free = free_slots(draw, draw.like(0.0))
        used = Value(graph, np.where(weights != 0, free.slots[..., columns], graph.zero))
        value = dot(free.like(weights), used)
        fields = zip(*(each.slots.reshape(-1, each.shape[-1]) for each in (free, value)), strict=True)
        sums = [ZeroSum(own, areas[self._contrasts.areas], self._contrasts.splits) for own, areas in fields]
        return Coordinates(
            value.flattened(self.rank), free.flattened(self.rank), inverse=self._projected, zero_sums=sums
        )

    def _projected(self, values: Floats) -> Floats:
        fields = np.where(self._linked, values.reshape(-1, self._size), 0.0)
        return (fields @ self._basis).reshape(len(values), -1)


class IntrinsicFields(IntrinsicField):
    """A field in each row, with a precision matrix between the rows."""

    parameters = (Parameter("sum", REAL), Parameter("precision", DEFINITE, 2))
    rank = 2

    def log_density(self, x: Value, zero: Value, precision: Value) -> list[Product]:
        differences, (rows, columns) = self._differences(x), np.triu_indices(x.shape[1])
        weights = np.where(rows == columns, -0.5, -1.0)[None, :, None] * self._pairs.data
        products = (
            weights,
            precision[:, rows, columns, None],
            differences[:, rows] * differences[:, columns],
        )
        return [
            (0.5 * self._freedom, log_determinant(precision)),
            products,
            (x.shape[1] * self._log_constant,),
        ]


class ProperField(Multivariate):
    """Its precision matrix is precision times inverse(M) (I - dependence C)."""

    name = "car.proper"
    parameters = (Parameter("mean", REAL, 1), Parameter("precision", POSITIVE), Parameter("dependence", REAL))
    gaussian = True
    may_be_partly_observed = True

    def __init__(self, links: csr_array, roots: Floats) -> None:
        self._pairs, self._roots = triu(links).tocoo(), roots
        self._eigenvalues, self._vectors = np.linalg.eigh(links.toarray())

    def requirements(self, mean: Value, precision: Value, dependence: Value) -> list[Requirement]:
        ends = self._eigenvalues[[0, -1]]
        words = f"its dependence must lie between {1 / ends[0]:.6g} and {1 / ends[1]:.6g}"
        return [(1 - dependence[:, None] * ends, words)]

    def log_density(self, x: Value, mean: Value, precision: Value, dependence: Value) -> list[Product]:
        residual, roots, (i, j) = x - mean, self._roots, self._pairs.coords
        links = (self._pairs.data / (roots[i] * roots[j]))[None]
        return [
            (0.5 * len(roots), log(precision)),
            (0.5, log1p(dependence[:, None] * -self._eigenvalues)),
            (-0.5 / roots[None] ** 2, precision[:, None], square(residual)),
            (links, (precision * dependence)[:, None], residual[:, i] * residual[:, j]),
            (-0.5 * len(roots) * LOG_2_PI - np.log(roots).sum(),),
        ]

    def draw(self, mean: Value, precision: Value, dependence: Value) -> Value:
        precisions = precision[:, None] * (1 - dependence[:, None] * self._eigenvalues)
        errors = noise(DRAW_NORMAL, mean) / sqrt(precisions)
        return mean + dot(mean.like(self._roots[:, None] * self._vectors), errors[:, None, :])


class IntrinsicCar(Shorthand):
    name = "car.normal"
    parameters: tuple[Parameter, ...] = (*MAP, Parameter("precision", POSITIVE))
    rank = 1
    field = IntrinsicField

    def expand(self, zero: Value, *arguments: Value) -> tuple[Distribution, list[Value]]:
        *areas, precision = arguments
        return self.field(self.name, symmetric(link_matrix(*areas))), [zero, precision]


class MultivariateCar(IntrinsicCar):
    name = "mv.car"
    parameters = (*MAP, Parameter("precision", DEFINITE, 2))
    rank = 2
    field = IntrinsicFields


class RandomWalk(Shorthand):
    name = "drw1"
    parameters = (Parameter("precision", POSITIVE), Parameter("times", REAL, 1))
    rank = 1

    def expand(self, zero: Value, precision: Value, times: Value) -> tuple[Distribution, list[Value]]:
        steps = np.diff(known_vector(times, "times"))
        if not len(steps) or (abs(steps - 1) > 1e-6).any():
            raise Misuse("needs two or more times, in steps of 1")
        links = diags_array([np.ones(len(steps))] * 2, offsets=(-1, 1), format="csr")
        return IntrinsicField(self.name, links), [zero, precision]


class ProperCar(Shorthand):
    name = "car.proper"
    parameters = (
        Parameter("mean", REAL, 1),
        MAP[1],
        MAP[0],
        MAP[2],
        Parameter("variances", POSITIVE, 1),
        *ProperField.parameters[1:],
    )
    rank = 1

    def expand(self, zero: Value, *arguments: Value) -> tuple[Distribution, list[Value]]:
        mean, *areas, precision, dependence = arguments
        links, roots = scaled_links(*areas)
        if mean.shape[1] != len(roots):
            raise Misuse(f"has {mean.shape[1]} means for {len(roots)} areas")
        return ProperField(links, roots), [mean, precision, dependence]
