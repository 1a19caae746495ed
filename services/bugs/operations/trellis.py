"""The log of the summed weight of all paths through a trellis: the forward algorithm (Rabiner 1989).

A row's operands are the log weights of the edges. The rows of a batch share one shape, and run side
by side. Weights are multiplied rather than added as logs, with each table of them divided by its
largest. A row in which that might have lost digits to underflow is done again in logs.

A shape is a header and then these lists:

    tables   where each ends among the operands, and how many layers use it
    layers   where each ends among the states, its mode, and which of the row's nodes it sets (or -1)
    states   where the edges into each end; state 0 is the start, and the last is the finish
    edges    the state that each leaves, and its operand
    choices  for each edge, its node's value less the lowest
"""

import math
from typing import Any

import numpy as np

from services.bugs.operations.base import Instruction, Operation, adjoint
from services.compiled.elementary import exp, log
from services.compiled.frames import Floats, Ints
from services.compiled.jit import compiled, inlined
from services.compiled.lowering import shifted
from services.compiled.packs import PACK_SIZE, fetch, filled, larger, pack_of, put, smaller
from services.compiled.rng import Rng, uniform
from services.compiled.vectors import fill
from services.compiled.vectors import total as total_of

TABLES, LAYERS, STATES, EDGES, SCALINGS, NODES, HEADER = range(7)
# A layer that only weighs its states is not checked: what it loses shows in the next, if it matters.
UNCHECKED, CHECKED, SCALED = range(3)
FEWEST_TO_PACK, WIDE = 3, 32
SAFELY_ABOVE_UNDERFLOW = 1e-200


@inlined
def _lanes(count: int) -> int:
    return PACK_SIZE if count >= FEWEST_TO_PACK else 1


@inlined
def _padded(count: int) -> int:
    return -(-count // _lanes(count)) * _lanes(count)


def workspace(shape: Ints, count: int, width: int) -> int:
    """How much scratch space a batch needs."""
    per_row = width + shape[STATES] + shape[SCALINGS] + 2
    return int(_padded(count) * (per_row + shape[SCALINGS]) + _lanes(count) * (width + shape[STATES]))


def laid_out(shape: Ints, rows: Ints) -> Ints:
    """An instruction's `index`: the shape, and then the rows in packs, a column at a time."""
    count, width = rows.shape
    padded = rows[np.minimum(np.arange(_padded(count)), count - 1)]
    return np.concatenate([shape, padded.reshape(-1, _lanes(count), width).swapaxes(1, 2).reshape(-1)])


@inlined
def _shape(self: Instruction) -> tuple[Ints, Ints, Ints, Ints, Ints, Ints]:
    header = self.index
    tables = shifted(header, HEADER)
    layers = shifted(tables, 2 * header[TABLES])
    states = shifted(layers, 3 * header[LAYERS])
    edges = shifted(states, header[STATES])
    choices = shifted(edges, 2 * header[EDGES])
    return tables, layers, states, edges, choices, shifted(choices, header[EDGES])


@inlined
def _scratch(self: Instruction) -> tuple[Floats, Floats, Floats, Floats, Floats, Floats, Floats]:
    rows, header = _padded(self.count), self.index
    alphas = shifted(self.first, rows * self.width)
    sums = shifted(alphas, rows * header[STATES])
    logs = shifted(sums, rows * header[SCALINGS])
    offsets = shifted(logs, rows * header[SCALINGS])
    leasts = shifted(offsets, rows)
    return self.first, alphas, sums, logs, offsets, leasts, shifted(leasts, rows)


@inlined
def _possible(log_weight: float) -> float:
    """An undefined density is no density, as when a state makes a parameter invalid."""
    return log_weight if log_weight < math.inf else -math.inf


@compiled
def _subtract_largest(values: Floats, count: int) -> float:
    peaks, peak = pack_of(-1e300), -1e300
    for pack in range(count // PACK_SIZE):
        peaks = larger(fetch(values, pack, peaks), peaks)
    first = fetch(values, 0, peaks)
    put(values, 0, larger(peaks, fetch(shifted(values, count - PACK_SIZE), 0, peaks)))
    for lane in range(PACK_SIZE):
        peak = max(peak, values[lane])
    put(values, 0, first)
    for i in range(count):
        values[i] -= peak
    return peak


@inlined
def _is_one_sum(self: Instruction) -> bool:
    """Whether each row is one wide layer with an edge for each operand, so that no path need be followed."""
    wide = self.count < FEWEST_TO_PACK and self.width >= WIDE
    return wide and self.index[LAYERS] == 1 and self.index[EDGES] == self.width


@inlined
def _load_weights(self: Instruction, lanes: int, like: Any) -> None:
    tables, _, _, _, _, rows = _shape(self)
    all_weights, _, _, _, offsets, _, _ = _scratch(self)
    width, padded = self.width, _padded(self.count)
    for entry in range(padded * width):
        all_weights[entry] = self.values[rows[entry]]
    for entry in range(padded * width):
        all_weights[entry] = _possible(all_weights[entry])
    for first in range(0, padded, lanes):
        weights, offset, start = shifted(all_weights, first * width), filled(0.0, like), 0
        for table in range(self.index[TABLES]):
            peak, end = filled(-1e300, like), tables[2 * table]
            if lanes == 1 and end - start >= WIDE:
                peak = filled(_subtract_largest(shifted(weights, start), end - start), like)
            else:
                column = start
                while column < end:  # a `for` would be unrolled and vectorised, at a loss
                    peak, column = larger(fetch(weights, column, like), peak), column + 1
                while column > start:
                    column -= 1
                    put(weights, column, fetch(weights, column, like) - peak)
            offset, start = offset + filled(tables[2 * table + 1], like) * peak, end
        put(shifted(offsets, first), 0, offset)
    for entry in range(padded * width):
        x = all_weights[entry]  # subnormal results are slow
        all_weights[entry] = exp(x if x > -700.0 else -700.0) if x > -700.0 else 0.0


@inlined
def _advance(self: Instruction, first: int, like: Any) -> None:
    _, layers, states, edges, _, _ = _shape(self)
    weights, alphas, sums, _, _, leasts, _ = _scratch(self)
    weights, alphas = shifted(weights, first * self.width), shifted(alphas, first * self.index[STATES])
    sums, least = shifted(sums, first * self.index[SCALINGS]), filled(1.0, like)
    put(alphas, 0, least)
    start, edge, scalings = 1, 0, 0
    for layer in range(self.index[LAYERS]):
        end, mode, total, lowest = layers[3 * layer], layers[3 * layer + 1], filled(0.0, like), least
        for state in range(start, end):
            alpha = fetch(alphas, edges[2 * edge], like) * fetch(weights, edges[2 * edge + 1], like)
            edge += 1
            while edge < states[state]:
                alpha += fetch(alphas, edges[2 * edge], like) * fetch(weights, edges[2 * edge + 1], like)
                edge += 1
            put(alphas, state, alpha)
            total, lowest = total + alpha, smaller(alpha, lowest)
        least = least if mode == UNCHECKED else lowest
        if mode == SCALED:
            put(sums, scalings, total)
            scalings, scale = scalings + 1, filled(1.0, like) / total
            state = start
            while state < end:
                put(alphas, state, fetch(alphas, state, like) * scale)
                state += 1
        start = end
    put(shifted(leasts, first), 0, least)


@inlined
def _lane_of(self: Instruction, values: Any, row: int, length: int) -> Any:
    """A row's first element in a part of the scratch space. The others follow at a stride of `_lanes`."""
    lane = row & (_lanes(self.count) - 1)
    return shifted(values, (row - lane) * length + lane)


@inlined
def _log_arrival(self: Instruction, row: int, edge: int) -> float:
    _, _, _, edges, _, rows = _shape(self)
    alphas = _lane_of(self, _scratch(self)[1], row, self.index[STATES])
    place = _lane_of(self, rows, row, self.width)[edges[2 * edge + 1] * _lanes(self.count)]
    log_weight = _possible(self.values[place])
    return alphas[edges[2 * edge] * _lanes(self.count)] + log_weight


@compiled
def _advance_in_logs(self: Instruction, row: int) -> float:
    states, lanes = _shape(self)[2], _lanes(self.count)
    alphas = _lane_of(self, _scratch(self)[1], row, self.index[STATES])
    alphas[0] = 0.0
    for state in range(1, self.index[STATES]):
        peak, total = -1e300, 0.0
        for edge in range(states[state - 1], states[state]):
            peak = max(peak, _log_arrival(self, row, edge))
        for edge in range(states[state - 1], states[state]):
            total += math.exp(_log_arrival(self, row, edge) - peak)
        alphas[state * lanes] = peak + math.log(total)
    return alphas[(self.index[STATES] - 1) * lanes]


@inlined
def _sum_paths(self: Instruction, lanes: int, like: Any) -> None:
    weights, alphas, sums, logs, offsets, leasts, _ = _scratch(self)
    padded, scalings = _padded(self.count), self.index[SCALINGS]
    _load_weights(self, lanes, like)
    for first in range(0, padded, lanes):
        if _is_one_sum(self):
            alphas[2 * first], sums[first] = 1.0, total_of(shifted(weights, first * self.width), self.width)
            leasts[first] = sums[first]
        else:
            _advance(self, first, like)
    for entry in range(padded * scalings):
        logs[entry] = log(sums[entry])
    for first in range(0, padded, lanes):
        total = fetch(shifted(offsets, first), 0, like)
        for scaling in range(scalings):
            total += fetch(shifted(logs, first * scalings), scaling, like)
        put(shifted(offsets, first), 0, total)
    unsafe = False
    for row in range(self.count):
        self.out[row] = offsets[row]
        unsafe |= leasts[row] < SAFELY_ABOVE_UNDERFLOW
    for row in range(self.count if unsafe else 0):
        if leasts[row] < SAFELY_ABOVE_UNDERFLOW:
            self.out[row] = _advance_in_logs(self, row)


def _trellis(self: Instruction) -> float:
    if self.count >= FEWEST_TO_PACK:
        _sum_paths(self, PACK_SIZE, pack_of(0.0))
    else:
        _sum_paths(self, 1, 0.0)
    return 0.0


@inlined
def _retreat(self: Instruction, first: int, lanes: int, like: Any) -> None:
    """The slope in a log weight is the probability that the path uses it."""
    _, layers, states, edges, _, rows = _shape(self)
    weights, alphas, sums, _, _, leasts, betas = _scratch(self)
    width, finish, scalings = self.width, self.index[STATES] - 1, self.index[SCALINGS]
    weights, alphas = shifted(weights, first * width), shifted(alphas, first * (finish + 1))
    sums, slopes = shifted(sums, first * scalings), shifted(betas, (finish + 1) * lanes)
    if _is_one_sum(self) and leasts[first] >= SAFELY_ABOVE_UNDERFLOW:
        change = adjoint(self, self.out)[first] / sums[0]
        for column in range(width):
            adjoint(self, self.values)[rows[first * width + column]] += change * weights[column]
        return
    for entry in range(finish + 1 + width):
        put(betas, entry, filled(0.0, like))
    put(betas, finish, filled(1.0, like))
    state, edge = finish, self.index[EDGES] - 1
    for layer in range(self.index[LAYERS] - 1, -1, -1):
        start, scale = layers[3 * layer - 3] if layer else 1, filled(1.0, like)
        if layers[3 * layer + 1] == SCALED:
            scalings -= 1
            scale = scale / fetch(sums, scalings, like)
        while state >= start:
            beta, state = fetch(betas, state, like) * scale, state - 1
            while edge >= states[state]:
                source, column = edges[2 * edge], edges[2 * edge + 1]
                onward = beta * fetch(weights, column, like)
                put(betas, source, fetch(betas, source, like) + onward)
                put(slopes, column, fetch(slopes, column, like) + onward * fetch(alphas, source, like))
                edge -= 1
    unsafe = False
    for lane in range(lanes):
        unsafe |= leasts[first + lane] < SAFELY_ABOVE_UNDERFLOW
    if not unsafe and first + lanes <= self.count:
        for column in range(width):
            put(
                slopes,
                column,
                fetch(slopes, column, like) * fetch(shifted(adjoint(self, self.out), first), 0, like),
            )
        for entry in range(width * lanes):
            adjoint(self, self.values)[rows[first * width + entry]] += slopes[entry]
        return
    for row in range(first, min(first + lanes, self.count)):
        change = adjoint(self, self.out)[row]
        if change == 0:
            continue
        if leasts[row] < SAFELY_ABOVE_UNDERFLOW:
            _retreat_in_logs(self, row, change)
            continue
        column = 0
        while column < width:
            place = rows[first * width + column * lanes + row - first]
            adjoint(self, self.values)[place] += change * slopes[column * lanes + row - first]
            column += 1


@compiled
def _retreat_in_logs(self: Instruction, row: int, change: float) -> None:
    _, _, states, edges, _, rows = _shape(self)
    finish, masses = self.index[STATES] - 1, _scratch(self)[6]
    alphas = _lane_of(self, _scratch(self)[1], row, finish + 1)
    fill(masses, 0.0, finish)
    masses[finish] = change if self.out[row] > -math.inf else 0.0
    for state in range(finish, 0, -1):
        for edge in range(states[state - 1], states[state] if masses[state] else 0):
            share = math.exp(_log_arrival(self, row, edge) - alphas[state * _lanes(self.count)])
            masses[edges[2 * edge]] += masses[state] * share
            place = _lane_of(self, rows, row, self.width)[edges[2 * edge + 1] * _lanes(self.count)]
            adjoint(self, self.values)[place] += masses[state] * share


def _trellis_reverse(self: Instruction) -> float:
    if self.count >= FEWEST_TO_PACK:
        for first in range(0, self.count, PACK_SIZE):
            _retreat(self, first, PACK_SIZE, pack_of(0.0))
    else:
        for first in range(self.count):
            _retreat(self, first, 1, 0.0)
    return 0.0


@inlined
def draw_path(self: Instruction, row: int, rng: Rng, shares: Floats, chosen: Floats) -> None:
    """After the forward pass, sample backward (Carter and Kohn 1994), leaving each node's choice."""
    _, layers, states, edges, choices, _ = _shape(self)
    weights, alphas, _, _, _, leasts, _ = _scratch(self)
    state, lanes = self.index[STATES] - 1, _lanes(self.count)
    weights, alphas = _lane_of(self, weights, row, self.width), _lane_of(self, alphas, row, state + 1)
    for layer in range(self.index[LAYERS] - 1, -1, -1):
        edge, count, total = states[state - 1], states[state] - states[state - 1], 0.0
        if count > 1:
            in_logs = leasts[row] < SAFELY_ABOVE_UNDERFLOW
            for i in range(count):
                if in_logs:
                    total += math.exp(_log_arrival(self, row, edge + i) - alphas[state * lanes])
                else:
                    total += (
                        alphas[edges[2 * (edge + i)] * lanes] * weights[edges[2 * (edge + i) + 1] * lanes]
                    )
                shares[i] = total
            goal, first = uniform(rng) * total, edge
            while count > 1:  # bisection
                half = count >> 1
                beyond = shares[edge - first + half - 1] <= goal
                edge, count = (edge + half, count - half) if beyond else (edge, half)
        if layers[3 * layer + 2] >= 0:
            chosen[layers[3 * layer + 2]] = choices[edge]
        state = edges[2 * edge]


TRELLIS = Operation("trellis", _trellis, [_trellis_reverse])
