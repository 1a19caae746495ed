"""What all the chains of a Stan model share: the program bound to its data, whole and in part."""

import threading
from collections.abc import Mapping
from functools import cached_property
from typing import Any

from services.geometry.probed import Probed
from services.samplers.target import Target
from services.stan.columns import variables_of
from services.stan.data import Data
from services.stan.hierarchy import centred_effects
from services.stan.library import Program, Rejected, refuse_if_rows_fail, translate
from services.stan.moves import probed
from services.stan.parameters import Parameters
from services.stan.relaxed import Relaxed
from services.stan.source import Source

LOG_DENSITY, LOG_LIKELIHOOD = "lp__", "log_lik"
NO_PRIOR = "a Stan program gives one log density, in which the prior cannot be told from the likelihood"
INPUT_BLOCKS = ("functions", "data", "transformed data")
OUTPUT_BLOCKS = ("parameters", "transformed parameters", "generated quantities")
SOLVERS = ("ode_", "integrate_", "dae", "solve_", "algebra_solver")
# Nanoseconds in a gradient: for the call, a coordinate, a cell of data, and a program that has a solver.
WORK_PER_CALL, WORK_PER_COORDINATE, WORK_PER_CELL, WORK_OF_SOLVER = 1000, 50, 15, 200_000


class Posterior:
    def __init__(self, source: Source, given: Mapping[str, Any], seed: int) -> None:
        translated = translate(source.code)
        self.data, self._seed = Data.checked(source, given), seed % 2**32
        try:
            self.program = Program(translated, self.data.document(), self._seed)
            self.parameters = Parameters(self.data, self._seed)
        except Rejected as rejection:
            raise self.data.fault(rejection) from None
        self.variables = variables_of(self.program.column_names(), source.declarations(*OUTPUT_BLOCKS))
        self.effects = centred_effects(self.data, self.parameters)
        self.places: dict[str, int] = {}
        """In a row, of each quantity that has been named."""
        self.draws = any(each.endswith("_rng") for each in source.tokens("generated quantities"))
        derived = {each.name for each in source.declarations(*OUTPUT_BLOCKS[1:])}
        if derived and derived.isdisjoint(self.variables):
            refuse_if_rows_fail(translated, self.data.document(), self._seed)
        generated = [self.variables.get(each.name) for each in source.declarations("generated quantities")]
        self._first_generated = min((each.start for each in generated if each), default=self.program.width)
        self._without_generated: Program | None = None
        self._probed: Probed | None = None
        self._lock = threading.Lock()
        has_solver = any(
            each.startswith(SOLVERS) for each in source.tokens("functions", "model", OUTPUT_BLOCKS[1])
        )
        self.work = float(
            WORK_PER_CALL
            + WORK_PER_COORDINATE * self.program.dimension
            + WORK_PER_CELL * sum(each.size for each in self.data.arrays.values())
            + WORK_OF_SOLVER * has_solver
        )

    @cached_property
    def relaxed(self) -> Relaxed:
        return Relaxed(self.program, self.parameters, self.data, self._seed)

    def probed(self, target: Target) -> Probed | None:
        """Found once, through any chain's relaxed target."""
        with self._lock:
            self._probed = self._probed or probed(target, self.relaxed)
        return self._probed

    def program_reaching(self, place: int) -> Program:
        """The cheapest whose row goes this far. The library computes a whole row, whatever is asked of it."""
        if place < self.parameters.program.width:
            return self.parameters.program
        if place >= self._first_generated or self._first_generated == self.program.width:
            return self.program
        with self._lock:
            if self._without_generated is None:
                code = self.data.source.text(*INPUT_BLOCKS, *OUTPUT_BLOCKS[:2])
                self._without_generated = Program(translate(code), self.data.document(), self._seed)
        return self._without_generated if self._without_generated.width > place else self.program
