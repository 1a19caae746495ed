"""Routines that call the library by address, so that a chain runs without Python."""

import math
from typing import Any

from llvmlite import ir
from numba import types
from numba.extending import intrinsic

from services.compiled.frames import Floats, Frame, Routine, Saved, unshared
from services.compiled.jit import compiled
from services.compiled.lowering import WORD, address_of, call
from services.compiled.vectors import add_scaled, copy, fill
from services.samplers.step import Clock
from services.stan.library import Program, address

LOW_HALF = 0xFFFFFFFF


def _call_c(typing_context: Any, function: Any, arguments: Any) -> Any:
    """Call a C function whose arguments and result are pointers or integers, each passed as a word."""

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        words = [builder.extract_value(values[1], place) for place in range(len(arguments))]
        pointer = ir.FunctionType(WORD, [WORD] * len(words)).as_pointer()
        return builder.call(builder.inttoptr(values[0], pointer), words)

    return types.int64(types.int64, types.UniTuple(types.int64, len(arguments))), generate


call_c: Any = intrinsic(_call_c)


@compiled
def _failed(status: int) -> bool:
    return status & LOW_HALF != 0  # a C int fills only half a word


class Handle(Frame):
    """A program's address. It keeps the program alive for as long as any routine may call it."""

    program: int


class Values(Frame):
    """A chain's unconstrained coordinates."""

    position: Saved[Floats]


class Density(Routine):
    """`function` is `bs_log_density`. A rejection gives -inf."""

    function: int
    handle: Handle
    position: Floats
    height: Floats

    def run(self) -> float:
        arguments = (self.handle.program, 1, 1, address_of(self.position), address_of(self.height), 0)
        return -math.inf if _failed(call_c(self.function, arguments)) else self.height[0]


class Gradient(Routine):
    """`function` is `bs_log_density_gradient`."""

    function: int
    handle: Handle
    size: int
    position: Floats
    height: Floats
    gradient: Floats

    def run(self) -> float:
        position, height = address_of(self.position), address_of(self.height)
        arguments = (self.handle.program, 1, 1, position, height, address_of(self.gradient), 0)
        if _failed(call_c(self.function, arguments)):
            fill(self.gradient, 0.0, self.size)
            return -math.inf
        return self.height[0]


def handle_of(program: Program) -> Handle:
    handle = Handle(program=program.handle)
    handle.held["owner"] = program
    return handle


def density_of(program: Program, position: Floats) -> Routine:
    return Density(
        function=address("bs_log_density"), handle=handle_of(program), position=position, height=unshared(1)
    )


def gradient_of(program: Program, position: Floats, gradient: Floats) -> Routine:
    return Gradient(
        function=address("bs_log_density_gradient"),
        handle=handle_of(program),
        size=len(position),
        position=position,
        height=unshared(1),
        gradient=gradient,
    )


class Difference(Routine):
    """One log density less another, and likewise the first `size` entries of their gradients."""

    whole: Routine
    part: Routine
    size: int
    gradient: Floats
    part_gradient: Floats

    def run(self) -> float:
        height = call(self.whole) - call(self.part)
        add_scaled(self.part_gradient, -1.0, self.gradient, self.size)
        return height


class Store(Routine):
    routine: Routine
    destination: Floats

    def run(self) -> float:
        self.destination[0] = call(self.routine)
        return 0.0


class Row(Routine):
    """Fills `row` from its program. Where that fails, it has the `parameters` program's values and then NaN.

    If the program `draws`, its generator is seeded from the iteration, so a checkpoint need not hold it.
    """

    constrain: int
    new_rng: int
    free_rng: int
    idle_rng: int  # for a program that never draws from it
    handle: Handle
    parameters: Handle
    clock: Clock
    draws: int
    key: int
    position: Floats
    width: int
    row: Floats
    failures: Saved[int] = 0
    failed_seed: Saved[int] = 0
    failed_position: Saved[Floats]
    size: int

    def run(self) -> float:
        position, row = address_of(self.position), address_of(self.row)
        seed = (self.key + self.clock.iteration) & LOW_HALF
        rng = call_c(self.new_rng, (seed, 0)) if self.draws else self.idle_rng
        if _failed(call_c(self.constrain, (self.handle.program, 1, 1, position, row, rng, 0))):
            fill(self.row, math.nan, self.width)
            call_c(self.constrain, (self.parameters.program, 0, 0, position, row, 0, 0))
            if self.clock.iteration > self.clock.burn_in:
                self.failures += 1
                self.failed_seed = seed
                copy(self.position, self.failed_position, self.size)
        if self.draws:
            call_c(self.free_rng, (rng,))
        return 0.0


class Total(Routine):
    """The sum of a stretch of values."""

    count: int
    values: Floats

    def run(self) -> float:
        total = 0.0
        for i in range(self.count):
            total += self.values[i]
        return total
