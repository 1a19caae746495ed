"""The tapes of a structure, and their binding to a chain."""

from dataclasses import replace

import numpy as np

from services.bugs.graph.walks import NOTHING, joined, positions_in
from services.bugs.sampling.latent.gauge import Gauge, Point
from services.bugs.sampling.latent.stages import Differentiate, Evaluate, Finish, Prepare, Stages
from services.bugs.sampling.latent.structure import Structure
from services.bugs.sampling.sampler import Context
from services.bugs.tape.tape import Sums, Tape
from services.compiled.frames import Floats, Routine, in_turn, unshared
from services.geometry.hierarchy import Hierarchy, Levels
from services.geometry.pattern import Pattern
from services.geometry.sparse_factor import SparseFactor
from services.geometry.zero_sums import ZeroSum, transfer
from services.samplers.target import Target


class Block:
    def __init__(self, found: Structure, pattern: Pattern) -> None:
        posterior, graph, forms = found.posterior, found.posterior.graph, found.forms
        self._found, effects = found, found.effects[pattern.order]
        self.free, self._slots = found.free, joined([found.hypers, effects])
        owners = joined([found.hypers, found.owners[pattern.order]])
        self._names, self._walled = tuple(posterior.network.short_names(owners)), posterior.is_walled(owners)
        self._limits = posterior.limits[graph.place[owners]].T.copy()
        precisions = found.stand_in.nodes.precisions if found.stand_in else NOTHING
        first = joined([np.array([graph.one]), found.inputs])
        used = joined([forms.symbols, found.known.symbols, found.learnt.symbols, precisions])
        symbols = joined([first, np.setdiff1d(used, first)])
        known, learnt = (
            replace(each, symbols=positions_in(symbols, each.symbols)) for each in (found.known, found.learnt)
        )
        fields = [positions_in(found.effects, each.effects) for each in found.zero_sums]
        self.hierarchy = Hierarchy(
            len(found.hypers), pattern, len(symbols), known, found.weights, learnt, fields
        )
        self._precisions, self._column_symbols = (
            positions_in(symbols, each) for each in (precisions, forms.symbols)
        )
        self._column_effects = np.append(pattern.rank, -1)[forms.effects]
        targets = joined([found.upper.targets, np.arange(1, len(symbols))])
        weights = np.concatenate([found.upper.weights, np.ones(len(symbols) - 1)])
        sums = Sums(len(symbols), targets, weights, joined([found.upper.slots, symbols[1:]]))
        self._upper = Tape(graph, sums, found.hypers, gradient=True)
        self._lower = Tape(
            graph, found.lower, joined([effects, found.predictors, found.inputs]), gradient=True
        )
        self.work = found.design_work + self._lower.costs["evaluate"] + self._lower.costs["differentiate"]
        """Of a gradient in the effects."""

    def _transfer(self, values: Floats, position: Floats, outward: int) -> Routine:
        place, slots = self._found.posterior.graph.place, self._slots
        fields = [
            ZeroSum(place[each.coordinates].astype(np.int64), positions_in(slots, each.effects), each.splits)
            for each in self._found.zero_sums
        ]
        return transfer(place[slots].astype(np.int64), fields, values, position, outward)

    def factor(self, context: Context) -> SparseFactor:
        found, count, upper, lower = (
            self._found,
            self.hierarchy.hypers,
            *map(context.bound, (self._upper, self._lower)),
        )
        position, gradient = unshared((2, len(self._slots)))
        symbols, symbol_slopes = unshared((2, self.hierarchy.symbol_count))
        columns, column_slopes = unshared((2, found.design.width + 1))
        stages = Stages(
            hypers=count,
            size=len(found.effects),
            position=position,
            gradient=gradient,
            symbol_count=len(symbols),
            symbols=symbols,
            symbol_slopes=symbol_slopes,
            upper_position=upper.position,
            upper_gradient=upper.gradient,
            upper_outputs=upper.outputs,
            upper_seeds=upper.seeds,
            inputs=len(found.inputs),
            lower_position=lower.position,
            lower_gradient=lower.gradient,
            matrix=found.matrix,
            width=found.design.width,
            column_effects=self._column_effects,
            column_symbols=self._column_symbols,
            columns=columns,
            column_slopes=column_slopes,
        )
        inward, outward = (self._transfer(context.values, position, way) for way in (0, 1))
        prepare = Prepare(stages=stages, tape=upper.routine("evaluate"))
        evaluate = Evaluate(stages=stages, tape=lower.routine("evaluate"))
        target = Target(
            names=self._names,
            lower=self._limits[0],
            upper=self._limits[1],
            position=position,
            gradient=gradient,
            density=evaluate,
            density_and_gradient=in_turn(
                evaluate, Differentiate(stages=stages, tape=lower.routine("differentiate"))
            ),
            pull=in_turn(upper.routine("pull"), lower.routine("pull"), inward),
            push=outward,
            exclusive=found.is_alone,
            walled=self._walled,
            work=self.work,
        )

        def read(point: Floats) -> Point:
            assert found.stand_in
            position[:] = point
            prepare()
            values = np.append(point[count:], 1.0)[self._column_effects] * symbols[self._column_symbols]
            return Point(
                found.design.times(values)[found.stand_in.rows], point[:count], symbols[self._precisions]
            )

        finish = Finish(stages=stages, tape=upper.routine("differentiate"))
        levels = Levels(target, symbols, symbol_slopes, prepare, finish, self._upper.costs["evaluate"])
        if stand_in := found.stand_in:
            levels = replace(levels, gauge=lambda: Gauge(stand_in, context, read))
        return SparseFactor(self.hierarchy, levels)
