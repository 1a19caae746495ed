"""The interpreter, and the instructions that move and add up values."""

from services.bugs.operations.base import Instruction, adjoint
from services.compiled.frames import Floats, Ints, Routine
from services.compiled.jit import reordered
from services.compiled.lowering import address_of, call, shifted
from services.compiled.rng import Rng
from services.compiled.vectors import add_scaled, copy, dot, fill, total

WORDS = len(Instruction.fields)


class Run(Routine):
    """Runs a table of instructions, and returns the tape's first output."""

    count: int
    table: Ints
    outputs: Floats
    rng: Rng
    cost: float
    work: Floats

    def run(self) -> float:
        self.work[0] += self.cost
        for row in range(self.count):
            call(address_of(shifted(self.table, row * WORDS)))
        return self.outputs[0]


def duplicate(self: Instruction) -> float:
    copy(self.first, self.out, self.count)
    return 0.0


def clear_adjoints(self: Instruction) -> float:
    fill(adjoint(self, self.out), 0.0, self.count)
    return 0.0


def gather(self: Instruction) -> float:
    for i in range(self.count):
        self.out[i] = self.first[self.index[i]]
    return 0.0


def gather_reverse(self: Instruction) -> float:
    for i in range(self.count):
        adjoint(self, self.first)[self.index[i]] += adjoint(self, self.out)[i]
    return 0.0


def scatter(self: Instruction) -> float:
    for i in range(self.count):
        self.out[self.index[i]] = self.first[i]
    return 0.0


def broadcast(self: Instruction) -> float:
    fill(self.out, self.first[0], self.count)
    return 0.0


def broadcast_reverse(self: Instruction) -> float:
    adjoint(self, self.first)[0] += total(adjoint(self, self.out), self.count)
    return 0.0


def inner_product(self: Instruction) -> float:
    self.out[0] = dot(self.first, self.second, self.count)
    return 0.0


def inner_product_reverse(self: Instruction) -> float:
    change = adjoint(self, self.out)[0]
    if change != 0:
        add_scaled(self.first, change, adjoint(self, self.second), self.count)
        if self.width:  # whether `first` varies too
            add_scaled(self.second, change, adjoint(self, self.first), self.count)
    return 0.0


def add_to_one(self: Instruction) -> float:
    """`first` holds values and `second` their weights."""
    self.out[0] += dot(self.first, self.second, self.count)
    return 0.0


def add_to_one_reverse(self: Instruction) -> float:
    add_scaled(self.second, adjoint(self, self.out)[0], adjoint(self, self.first), self.count)
    return 0.0


def add_to_each(self: Instruction) -> float:
    for i in range(self.count):
        self.out[i] += self.first[i] * self.second[i]
    return 0.0


def add_to_each_reverse(self: Instruction) -> float:
    for i in range(self.count):
        adjoint(self, self.first)[i] += adjoint(self, self.out)[i] * self.second[i]
    return 0.0


@reordered
def _weighted_sum(values: Floats, places: Ints, weights: Floats, start: int, end: int) -> float:
    result = 0.0
    for i in range(start, end):
        result += values[places[i]] * weights[i]
    return result


def add_scattered(self: Instruction) -> float:
    """`index` holds `count` outputs, where each one's entries end, and then the entries' places."""
    ends, places, start = shifted(self.index, self.count), shifted(self.index, 2 * self.count), 0
    for i in range(self.count):
        if ends[i] == start + 1:
            self.out[self.index[i]] += self.values[places[start]] * self.second[start]
        else:
            self.out[self.index[i]] += _weighted_sum(self.values, places, self.second, start, ends[i])
        start = ends[i]
    return 0.0


def add_scattered_reverse(self: Instruction) -> float:
    ends, places, start = shifted(self.index, self.count), shifted(self.index, 2 * self.count), 0
    for i in range(self.count):
        change = adjoint(self, self.out)[self.index[i]]
        for entry in range(start, ends[i]):
            adjoint(self, self.values)[places[entry]] += change * self.second[entry]
        start = ends[i]
    return 0.0


MOVES = (
    duplicate,
    clear_adjoints,
    gather,
    gather_reverse,
    scatter,
    broadcast,
    broadcast_reverse,
    inner_product,
    inner_product_reverse,
    add_to_one,
    add_to_one_reverse,
    add_to_each,
    add_to_each_reverse,
    add_scattered,
    add_scattered_reverse,
)
