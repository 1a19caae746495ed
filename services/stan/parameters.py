"""A program's parameters and their unconstrained coordinates.

They are studied in a program cut down to its parameters block. Its density is the log Jacobian, and
nothing in it can reject a position.
"""

from collections import Counter
from collections.abc import Mapping
from typing import Any

import numpy as np

from schemas.errors import InvalidInput, under
from schemas.validation import pointer_to
from services.compiled.frames import Floats, Ints
from services.stan.columns import Variable, find, variables_of
from services.stan.data import Data, as_array, in_shape
from services.stan.library import Program, Rejected, translate
from services.stan.source import PLAIN_TYPES, SQUARE_TYPES, Declaration

FAR = 800.0  # a coordinate whose exponential overflows, and whose negative's is 0
# For types that are not elementwise, bounds only tell the search for modes which coordinates are logs.
NOMINAL_BOUNDS = {"positive_ordered": (0.0, np.inf), "simplex": (0.0, 1.0)}
BY_COUNT = ((-np.inf, np.inf), (0.0, np.inf), (0.0, 1.0))


def _free_places(variable: Variable, count: int) -> Ints:
    """An element for each of its coordinates, in their order: arrays by row, and matrices by column."""
    declared, places = variable.declaration, variable.places
    cells = places.reshape(-1, *variable.shape[len(declared.array_sizes) :])
    if declared.type in SQUARE_TYPES:
        rows, columns = np.tril_indices(cells.shape[1], -("corr" in declared.type), cells.shape[2])
        return cells[:, rows, columns].reshape(-1)
    cells = (cells.swapaxes(1, 2) if cells.ndim == 3 else cells).reshape(len(cells), -1)
    return cells[:, : count // len(cells)].reshape(-1)


class Parameters:
    def __init__(self, data: Data, seed: int) -> None:
        self._data, self._seed, self._declared = data, seed, data.source.declarations("parameters")
        self._programs: dict[int, Program] = {}
        self.program = self._first(len(self._declared))
        self.variables = variables_of(self.program.column_names(), self._declared)
        counts = Counter(name.partition(".")[0] for name in self.program.coordinate_names())
        self.spans: dict[str, slice] = {}
        places, names = [np.arange(0)], list[str]()
        for name, variable in self.variables.items():
            self.spans[name] = slice(len(names), len(names) + counts[name])
            places.append(_free_places(variable, counts[name]))
            names += variable.names(places[-1])
        self.names, self._places = tuple(names), np.concatenate(places)
        self._is_coupled = any(map(self._has_moving_bounds, self._declared))
        self.is_plain = np.zeros(len(names), bool)
        """Whether each coordinate stands for one parameter, by the fixed bounds `lower` and `upper`."""
        self.lower, self.upper = np.tile([[-np.inf], [np.inf]], len(names))
        self._find_bounds()

    def _first(self, count: int) -> Program:
        """The program of the first few parameters."""
        if count not in self._programs:
            declared = self._declared[:count]
            needed, names = self._data.source.preamble(
                [token for each in declared for token in each.written_type]
            )
            code = f"{needed} parameters {{ {' '.join(each.text for each in declared)} }}"
            self._programs[count] = Program(translate(code), self._data.document(names), self._seed)
        return self._programs[count]

    def _has_moving_bounds(self, declared: Declaration) -> bool:
        return not self.variables.keys().isdisjoint(declared.constraint)

    def _find_bounds(self) -> None:
        """A bound may be any expression of the data, so it is found by going to a coordinate's ends."""
        probed: dict[Program, list[Ints]] = {}
        for name, variable in self.variables.items():
            declared, span = variable.declaration, self.spans[name]
            bounds = bool(declared.bound("lower")) + bool(declared.bound("upper"))
            is_plain = declared.type in PLAIN_TYPES and not self._has_moving_bounds(declared)
            self.is_plain[span] = is_plain = is_plain and bool(bounds or not declared.constraint)
            if not is_plain:
                self.lower[span], self.upper[span] = NOMINAL_BOUNDS.get(declared.type, BY_COUNT[bounds])
            elif bounds:
                probed.setdefault(self._holding(name), []).append(np.arange(span.start, span.stop))
        for program, parts in probed.items():
            chosen = np.concatenate(parts)
            self.lower[chosen], self.upper[chosen] = self._ends(program, chosen)

    def _ends(self, program: Program, chosen: Ints) -> tuple[Floats, Floats]:
        def values_at(coordinate: float) -> Floats:
            position = np.full(program.dimension, 0.5)
            position[chosen] = coordinate
            return program.row(position)[self._places[chosen]]

        pairs = [(values_at(u), values_at(2 * u)) for u in (-FAR, FAR)]
        ends = [np.where(far == farther, far, np.copysign(np.inf, farther)) for far, farther in pairs]
        return np.minimum(*ends), np.maximum(*ends)

    def _holding(self, name: str) -> Program:
        """A program in which this variable can move without breaking a later one's bounds."""
        place = self._declared.index(self.variables[name].declaration)
        return self._first(place + 1) if self._is_coupled else self.program

    def given(self, init: Mapping[str, Any]) -> Floats:
        """The values of all the parameters, with NaN for those that `init` leaves out."""
        values = np.full(self.program.width, np.nan)
        for text, entry in init.items():
            with under(pointer_to([text])):
                variable, places = find(self.variables, text, "")
                array = as_array(text, entry)
                values[places] = in_shape(text, array, places.shape) if array.ndim else array
                if np.isinf(array).any():
                    raise InvalidInput(f"{variable.name} must be finite")
        return values

    def placed(self, position: Floats, given: Floats) -> Floats:
        """`position`, with the coordinates of whatever is `given` moved there."""
        position = position.copy()
        for name, variable in self.variables.items():
            if (unknown := np.isnan(given[variable.places])).all():
                continue
            is_plain, span = variable.declaration.type in PLAIN_TYPES, self.spans[name]
            if unknown.any() and not is_plain:
                raise InvalidInput(f"{name} is a {variable.declaration.type}, so give all of it", f"/{name}")
            program = self._holding(name)
            values = program.row(position[: program.dimension])
            values[variable.places] = np.where(unknown, values[variable.places], given[variable.places])
            try:
                moved = program.position(values)[span]
            except Rejected as reason:
                raise InvalidInput(f"{name} is outside its support: {reason}", f"/{name}") from None
            if not np.isfinite(moved).all():
                raise InvalidInput(f"{name} is on the edge of its support; start inside it", f"/{name}")
            kept = np.isnan(given[self._places[span]])
            position[span] = np.where(kept, position[span], moved)
        return position
