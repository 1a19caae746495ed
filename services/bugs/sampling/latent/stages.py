"""The routines of a density in two stages: hyperparameters to symbols, and effects to the rest."""

from services.bugs.sampling.latent.design import Matrix, add_transposed, multiply
from services.compiled.frames import Floats, Frame, Ints, Routine
from services.compiled.lowering import call, shifted
from services.compiled.vectors import copy, fill


class Stages(Frame):
    hypers: int
    size: int
    position: Floats
    gradient: Floats
    symbol_count: int
    symbols: Floats
    symbol_slopes: Floats
    # The first tape. Its first output is the hyperparameters' own terms, where the symbols have a one.
    upper_position: Floats
    upper_gradient: Floats
    upper_outputs: Floats
    upper_seeds: Floats
    # The second, whose position is the effects, the predictors, and the first `inputs` symbols after the one.
    inputs: int
    lower_position: Floats
    lower_gradient: Floats
    matrix: Matrix
    width: int
    column_effects: Ints  # negative for none
    column_symbols: Ints
    columns: Floats
    column_slopes: Floats


class Stage(Routine):
    stages: Stages
    tape: Routine


class Prepare(Stage):
    def run(self) -> float:
        it = self.stages
        copy(it.position, it.upper_position, it.hypers)
        height = call(self.tape)
        copy(it.upper_outputs, it.symbols, it.symbol_count)
        it.symbols[0] = 1.0
        return height


class Finish(Stage):
    def run(self) -> float:
        it = self.stages
        copy(it.symbol_slopes, it.upper_seeds, it.symbol_count)
        it.upper_seeds[0] = 1.0
        call(self.tape)
        copy(it.upper_gradient, it.gradient, it.hypers)
        return 0.0


class Evaluate(Stage):
    def run(self) -> float:
        it, effects = self.stages, shifted(self.stages.position, self.stages.hypers)
        for column in range(it.width):
            place = it.column_effects[column]
            it.columns[column] = it.symbols[it.column_symbols[column]] * (
                effects[place] if place >= 0 else 1.0
            )
        copy(effects, it.lower_position, it.size)
        multiply(it.matrix, it.columns, shifted(it.lower_position, it.size))
        copy(shifted(it.symbols, 1), shifted(it.lower_position, it.size + it.matrix.rows), it.inputs)
        return call(self.tape)


class Differentiate(Stage):
    def run(self) -> float:
        it = self.stages
        effects, slopes = shifted(it.position, it.hypers), shifted(it.gradient, it.hypers)
        call(self.tape)
        copy(it.lower_gradient, slopes, it.size)
        fill(it.symbol_slopes, 0.0, it.symbol_count)
        copy(shifted(it.lower_gradient, it.size + it.matrix.rows), shifted(it.symbol_slopes, 1), it.inputs)
        fill(it.column_slopes, 0.0, it.width + 1)
        add_transposed(it.matrix, shifted(it.lower_gradient, it.size), it.column_slopes)
        for column in range(it.width):
            place, symbol, slope = (
                it.column_effects[column],
                it.column_symbols[column],
                it.column_slopes[column],
            )
            if place >= 0:
                slopes[place] += slope * it.symbols[symbol]
            if symbol:
                it.symbol_slopes[symbol] += slope * (effects[place] if place >= 0 else 1.0)
        return 0.0
