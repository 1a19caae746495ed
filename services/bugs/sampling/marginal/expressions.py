"""Partial evaluation: what a slot becomes once some discrete nodes are given values.

Constants are folded and every result is interned, so `z * p`, `ifelse(z, p, 0)` and `p[z + 1]` come
out as the same thing, and so do identical observations. A result is a *reference*: a slot of the graph,
or a number past the last slot for something new. A `Store` adds the new ones that are wanted.
"""

import math

import numpy as np

from services.bugs.graph.graph import NONE
from services.bugs.operations import arithmetic, reductions, transcendental
from services.bugs.operations.base import Instruction
from services.compiled.frames import Floats, Frame, Ints, Saved
from services.compiled.jit import compiled, inlined
from services.compiled.lowering import address_of, bits_of, call

# The operations that simplify, in the order of their kinds. Others take the kinds that follow.
SIMPLIFIED = (
    *(arithmetic.ADD, arithmetic.SUBTRACT, arithmetic.MULTIPLY, arithmetic.DIVIDE, arithmetic.IFELSE),
    *(arithmetic.VALID, arithmetic.SUPPORTED, transcendental.LOG, transcendental.LOG1P, transcendental.EXP),
    *(reductions.SELECT, reductions.SUM, reductions.PRODUCT, reductions.DOT),
)
ADD, SUBTRACT, MULTIPLY, DIVIDE, IFELSE, VALID, SUPPORTED, LOG, LOG1P, EXP, SELECT, SUM, PRODUCT, DOT = range(
    14
)
# A combination is laid out as a row of DOT, with constants on the left. Lower kinds are free for callers.
NUMBER, LEAF, COMBINATION = -1, -2, -3
MOST_PEELED = 64
CODE, WIDTH, FIRST = (list(Instruction.fields).index(name) for name in ("code", "width", "first"))


class Expressions(Frame):
    slots: int  # in the graph; the arrays that describe them go on to describe what is new
    capacity: int
    operand_capacity: int
    total: Saved[int]
    operand_total: Saved[int]
    full: Saved[int] = 0
    work: Saved[int] = 0
    zero: Saved[int] = 0
    one: Saved[int] = 0
    kinds: Ints
    firsts: Ints
    counts: Ints
    operands: Ints
    values: Floats
    lows: Floats
    highs: Floats
    sources: Ints  # the slot that each new one came from
    variants: Ints  # and the caller's `variant` at the time, so that like ones can be laid side by side
    variant: Saved[int] = 0
    mask: int
    buckets: Ints
    log_of: Ints
    log_complement_of: Ints
    moving: Ints
    epoch: Saved[int] = 0  # what `memo` holds for a moving slot counts only if stamped with this
    stamps: Ints
    memo: Ints
    path: Ints
    cursors: Ints
    row: Ints
    key: Ints
    folding: Ints  # an instruction that takes `numbers` to `result`
    codes: Ints  # its `code` and `first` for each kind
    numbers: Floats
    result: Floats
    parts: Saved[int] = 0  # the combination in hand: its references, weights, and each one's position
    constant_part: Saved[float] = 0.0
    part_references: Ints
    part_weights: Floats
    positions: Ints
    pending: Ints
    pending_weights: Floats


@compiled
def intern(self: Expressions, kind: int, row: Ints, count: int) -> int:
    """The one reference for this kind and row. Once there is no room, `full` is set and it is zero's."""
    code = kind
    for i in range(count):
        code = (code ^ (code >> 29) ^ row[i]) * 0x2545F4914F6CDD1D + 1
    code = (code ^ (code >> 32)) * 0x2545F4914F6CDD1D
    bucket = (code >> 24) & self.mask
    while self.buckets[bucket]:
        found = self.buckets[bucket]
        if self.kinds[found] == kind and self.counts[found] == count:
            same = 0
            while same < count and self.operands[self.firsts[found] + same] == row[same]:
                same += 1
            if same == count:
                return found
        bucket = (bucket + 1) & self.mask
    new, first = self.total, self.operand_total
    if new == self.capacity or first + count > self.operand_capacity:
        self.full = 1
        return self.zero
    for i in range(count):
        self.operands[first + i] = row[i]
    self.total, self.operand_total, self.buckets[bucket] = new + 1, first + count, new
    self.kinds[new], self.firsts[new], self.counts[new] = kind, first, count
    self.lows[new], self.highs[new], self.values[new] = -math.inf, math.inf, math.nan
    self.sources[new], self.variants[new] = NONE, self.variant
    return new


@compiled
def number(self: Expressions, value: float) -> int:
    self.key[0] = bits_of(value + 0.0 if value == value else math.nan)
    found = intern(self, NUMBER, self.key, 1)
    if not self.full:
        self.values[found] = self.lows[found] = self.highs[found] = value + 0.0
    return found


@inlined
def operand(self: Expressions, reference: int, column: int) -> int:
    return self.operands[self.firsts[reference] + column]


@inlined
def assign(self: Expressions, slot: int, reference: int) -> None:
    self.memo[slot], self.stamps[slot] = reference, self.epoch


@inlined
def _is_waiting(self: Expressions, slot: int) -> bool:
    return self.moving[slot] != 0 and self.stamps[slot] != self.epoch


@compiled
def _resolved(self: Expressions, slot: int) -> int:
    if self.kinds[slot] == NUMBER and not self.memo[slot]:
        self.memo[slot] = number(self, self.values[slot])
    return self.memo[slot] if self.moving[slot] or self.kinds[slot] == NUMBER else slot


@inlined
def begin_combination(self: Expressions) -> None:
    self.parts, self.constant_part = 0, 0.0


@compiled
def _add_part(self: Expressions, reference: int, weight: float) -> None:
    position = self.positions[reference]
    if weight == 0:
        return
    if self.kinds[reference] == NUMBER:
        self.constant_part += weight * self.values[reference] if self.values[reference] else 0.0
    elif position < self.parts and self.part_references[position] == reference:
        self.part_weights[position] += weight
    else:
        self.positions[reference] = position = self.parts
        self.part_references[position], self.part_weights[position] = reference, weight
        self.parts += 1


@compiled
def add_term(self: Expressions, reference: int, weight: float) -> None:
    """Add to the combination in hand, looking through signs, and through new sums and multiples."""
    pending, weights, top, peeled = self.pending, self.pending_weights, 1, 0
    pending[0], weights[0] = reference, weight
    while top:
        top, peeled = top - 1, peeled + 1
        reference, weight, kind = pending[top], weights[top], self.kinds[pending[top]]
        if kind < ADD or kind > MULTIPLY or peeled >= MOST_PEELED:
            _add_part(self, reference, weight)
            continue
        a, b, new = operand(self, reference, 0), operand(self, reference, 1), reference >= self.slots
        a, b = (b, a) if kind == MULTIPLY and self.kinds[b] == NUMBER else (a, b)
        if kind == MULTIPLY and new and self.kinds[a] == NUMBER and math.isfinite(self.values[a]):
            pending[top], weights[top], top = b, weight * self.values[a], top + 1
        elif kind != MULTIPLY and (new or (self.kinds[a] == NUMBER and self.values[a] == 0)):
            pending[top], weights[top] = b, weight if kind == ADD else -weight
            pending[top + 1], weights[top + 1], top = a, weight, top + 2
        else:
            _add_part(self, reference, weight)


@compiled
def end_combination(self: Expressions) -> int:
    count = 0
    for part in range(self.parts):
        self.part_references[count], self.part_weights[count] = (
            self.part_references[part],
            self.part_weights[part],
        )
        count += self.part_weights[part] != 0
    if not count or not math.isfinite(self.constant_part):
        return number(self, self.constant_part)
    if self.constant_part:
        self.part_references[count], self.part_weights[count], count = self.one, self.constant_part, count + 1
    if count == 1 and self.part_weights[0] == 1:
        return self.part_references[0]
    for part in range(count):
        self.row[part], self.row[count + part] = (
            number(self, self.part_weights[part]),
            self.part_references[part],
        )
    return intern(self, COMBINATION, self.row, 2 * count)


@compiled
def folded(self: Expressions, kind: int, count: int) -> float:
    """The result of an operation on the row in `numbers`."""
    self.folding[CODE], self.folding[FIRST] = self.codes[2 * kind], self.codes[2 * kind + 1]
    self.folding[WIDTH] = count
    call(address_of(self.folding))
    return self.result[0]


@compiled
def _shortened_row(self: Expressions, kind: int, count: int) -> int:
    """A sum, product or inner product with its constants taken out; or NONE."""
    row, half, unknown, others = self.row, count // 2, NONE, False
    if kind == PRODUCT:
        for column in range(count):
            if row[column] == self.zero:
                return self.zero
            others |= row[column] != self.one and unknown != NONE
            unknown = unknown if row[column] == self.one else row[column]
        return NONE if others else unknown
    begin_combination(self)
    for column in range(count if kind == SUM else half):
        a, b = (self.one, row[column]) if kind == SUM else (row[column], row[half + column])
        a, b = (b, a) if self.kinds[b] == NUMBER else (a, b)
        if self.kinds[a] != NUMBER or not (self.kinds[b] == NUMBER or math.isfinite(self.values[a])):
            return NONE
        _add_part(self, b, self.values[a])
    return end_combination(self)


@compiled
def _shortened(self: Expressions, kind: int, count: int) -> int:
    """What the row comes to without its operation; or NONE. Unknown operands are taken to be finite."""
    a, b, zero, one = self.row[0], self.row[count - 1], self.zero, self.one
    if kind == MULTIPLY:
        return zero if zero in (a, b) else b if a == one else a if b == one else NONE
    if kind == DIVIDE:
        return a if b == one else NONE
    if kind in (ADD, SUBTRACT):
        if b == zero or (self.kinds[a] == NUMBER and not math.isfinite(self.values[a])):
            return a
        if self.kinds[b] == NUMBER and not math.isfinite(self.values[b]):
            return number(self, self.values[b] if kind == ADD else -self.values[b])
        return b if a == zero and kind == ADD else NONE
    if kind in (VALID, SUPPORTED):
        return zero if self.lows[a] >= 0 else number(self, -math.inf) if self.highs[a] < 0 else NONE
    if kind == LOG:
        exact = self.log_of[a] if a < self.slots else NONE
        return operand(self, a, 0) if exact == NONE and self.kinds[a] == EXP else exact
    if kind == LOG1P and self.kinds[a] == SUBTRACT and self.values[operand(self, a, 0)] == 0:
        return self.log_complement_of[operand(self, a, 1)] if operand(self, a, 1) < self.slots else NONE
    return _shortened_row(self, kind, count) if SUM <= kind <= DOT else NONE


@compiled
def _combined(self: Expressions, slot: int) -> int:
    kind, count, known, row = self.kinds[slot], self.counts[slot], True, self.row
    for column in range(count):
        row[column] = _resolved(self, operand(self, slot, column))
        known &= self.kinds[row[column]] == NUMBER
        self.numbers[column] = self.values[row[column]]
    self.work += count
    if known:
        return number(self, folded(self, kind, count))
    found = _shortened(self, kind, count)
    found = intern(self, kind, row, count) if found == NONE else found
    if found >= self.slots and self.sources[found] == NONE and self.kinds[found] != NUMBER:
        self.sources[found], low, high = slot, self.lows[slot], self.highs[slot]
        a, b = operand(self, found, 0), operand(self, found, self.counts[found] - 1)
        if self.kinds[found] == ADD:
            low, high = max(low, self.lows[a] + self.lows[b]), min(high, self.highs[a] + self.highs[b])
        elif self.kinds[found] == SUBTRACT:
            low, high = max(low, self.lows[a] - self.highs[b]), min(high, self.highs[a] - self.lows[b])
        elif self.kinds[found] == MULTIPLY and min(self.lows[a], self.lows[b]) >= 0:
            high = min(high, self.highs[a] * self.highs[b])
        self.lows[found], self.highs[found] = low, high
    return found


@compiled
def _chosen_column(self: Expressions, slot: int) -> int:
    """For a choice whose first operand is known: its column, or NONE if out of range. Otherwise 0."""
    kind = self.kinds[slot]
    if kind not in (IFELSE, SELECT) or _is_waiting(self, operand(self, slot, 0)):
        return 0
    test = _resolved(self, operand(self, slot, 0))
    if self.kinds[test] != NUMBER:
        return 0
    choice = self.values[test]
    if kind == IFELSE:
        return 1 if choice != 0 else 2
    return int(choice) if 1 <= choice < self.counts[slot] and choice == np.floor(choice) else NONE


@compiled
def evaluate(self: Expressions, root: int) -> int:
    """Every moving node behind the slot must have been assigned in this epoch."""
    path, cursors, top = self.path, self.cursors, 0 if _is_waiting(self, root) else -1
    path[0], cursors[0] = root, 0
    while top >= 0:
        slot, needed = path[top], NONE
        column = _chosen_column(self, slot)
        if column > 0 and _is_waiting(self, operand(self, slot, column)):
            needed = operand(self, slot, column)
        while column == 0 and needed == NONE and cursors[top] < self.counts[slot]:
            if _is_waiting(self, operand(self, slot, cursors[top])):
                needed = operand(self, slot, cursors[top])
            cursors[top] += 1
        if needed != NONE:
            top += 1
            path[top], cursors[top] = needed, 0
            continue
        if column == NONE:
            assign(self, slot, number(self, math.nan))
        else:
            assign(
                self, slot, _resolved(self, operand(self, slot, column)) if column else _combined(self, slot)
            )
        self.work, top = self.work + 1, top - 1
    return _resolved(self, root)
