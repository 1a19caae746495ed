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
        self._spans: dict[str, slice] = {}
        places, names = [np.arange(0)], list[str]()
        for name, variable in self.variables.items():
            self._spans[name] = slice(len(names), len(names) + counts[name])
            places.append(_free_places(variable, counts[name]))
            names += variable.names(places[-1])
        self.names, self._places = tuple(names), np.concatenate(places)
        self.lower, self.upper, self.elementwise = self._bounds()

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

    def _is_coupled(self, declared: Declaration) -> bool:
        return not self.variables.keys().isdisjoint(declared.constraint)

    def _bounds(self) -> tuple[Floats, Floats, bool]:
        """A bound may be any expression of the data, so it is found by going to a coordinate's ends."""
        lower, upper = np.tile([[-np.inf], [np.inf]], len(self.names))
        probed, elementwise = np.zeros(len(self.names), bool), True
        for name, variable in self.variables.items():
            declared, span = variable.declaration, self._spans[name]
            is_bounded = bool(declared.bound("lower") or declared.bound("upper"))
            is_plain = declared.type in PLAIN_TYPES and (is_bounded or not declared.constraint)
            if is_plain and not self._is_coupled(declared):
                probed[span] = is_bounded
            else:
                elementwise = False
                both = declared.bound("lower") and declared.bound("upper")
                usual = (0.0, 1.0 if both else np.inf) if is_bounded else (-np.inf, np.inf)
                lower[span], upper[span] = NOMINAL_BOUNDS.get(declared.type, usual)
        for name in [name for name, span in self._spans.items() if probed[span].any()]:
            # Later parameters may have bounds that cross when this one is at an end.
            is_alone = not any(self._is_coupled(each) for each in self._declared)
            program = self.program if is_alone else self._up_to(name)
            span = slice(None) if is_alone else self._spans[name]
            chosen = np.arange(len(probed))[span][probed[span]]
            lower[chosen], upper[chosen] = self._ends(program, chosen)
            if is_alone:
                break
        return lower, upper, elementwise

    def _ends(self, program: Program, chosen: Ints) -> tuple[Floats, Floats]:
        def values_at(coordinate: float) -> Floats:
            position = np.full(program.dimension, 0.5)
            position[chosen] = coordinate
            return program.row(position)[self._places[chosen]]

        ends = [np.where(values_at(2 * u) == values_at(u), values_at(u), u * np.inf) for u in (-FAR, FAR)]
        return np.minimum(*ends), np.maximum(*ends)

    def _up_to(self, name: str) -> Program:
        return self._first(1 + self._declared.index(self.variables[name].declaration))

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
        position, is_coupled = position.copy(), any(map(self._is_coupled, self._declared))
        for name, variable in self.variables.items():
            if (unknown := np.isnan(given[variable.places])).all():
                continue
            is_plain, span = variable.declaration.type in PLAIN_TYPES, self._spans[name]
            program = self._up_to(name) if is_coupled else self.program
            values = program.row(position[: program.dimension])
            values[variable.places] = np.where(unknown, values[variable.places], given[variable.places])
            try:
                moved = program.position(values)[span]
            except Rejected as reason:
                raise InvalidInput(f"{name} is outside its support: {reason}", f"/{name}") from None
            if not np.isfinite(moved).all():
                raise InvalidInput(f"{name} is on the edge of its support; start inside it", f"/{name}")
            kept = np.isnan(given[self._places[span]]) & is_plain
            position[span] = np.where(kept, position[span], moved)
        return position
