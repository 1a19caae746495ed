"""Compiles every instruction ahead of the programs that will need it."""

from collections.abc import Callable, Iterator
from functools import partial

from services.bugs.model import BugsModel  # noqa: F401  importing it declares every operation
from services.bugs.operations.base import OPERATIONS, Instruction
from services.bugs.tape.instructions import MOVES
from services.bugs.tape.recurrence import recur, recur_reverse
from services.compiled.frames import machine_code


def operation_steps() -> Iterator[Callable[[], object]]:
    operations = (loop for each in OPERATIONS for loop in (each.forward, *each.reverse))
    for loop in (*MOVES, recur, recur_reverse, *operations):
        if loop:
            yield partial(machine_code, loop, Instruction)


def compile_operations() -> None:
    for step in operation_steps():
        step()
