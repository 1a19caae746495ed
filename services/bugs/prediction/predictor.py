"""A fitted program under new data: what to draw, from which of the fit's values."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from schemas.base import JobWarning
from schemas.errors import InvalidInput, suggestion
from schemas.predict import PredictSpec
from schemas.settings import Limits
from services.bugs.distributions.observed_functions import ObservedFunction
from services.bugs.graph.graph import NONE
from services.bugs.graph.walks import free_ancestors, joined, marked
from services.bugs.language.parser import parse
from services.bugs.language.syntax import Program, Relation
from services.bugs.model import variable_names
from services.bugs.names import defined, elements_named
from services.bugs.network.dialects import build_as_meant
from services.bugs.network.families import natural_draw
from services.bugs.network.network import Network, build_network, with_data_block
from services.bugs.network.variables import Variable, as_numbers
from services.bugs.prediction.carrying import Carrying
from services.bugs.prediction.centring import Centring
from services.bugs.prediction.feeding import Feeder, rows_by_family
from services.bugs.prediction.new_data import conditioned_on, merged
from services.bugs.prediction.observed import is_trick, observed_families
from services.bugs.prediction.rows import Rows, has_hierarchy
from services.bugs.prediction.structure import Structure
from services.bugs.prediction.transformed import on_the_datas_scale, to_be_predicted, without_transforms
from services.bugs.tape.tape import Sums
from services.compiled.frames import Floats, Ints
from services.draws import Quantity
from services.models.monitoring import known_of
from services.models.prediction import Predictor, not_refitted


def _arrays(data: Mapping[str, Any]) -> dict[str, Floats]:
    return {name: as_numbers(value, name, f"/data/{name}") for name, value in data.items()}


def _uncensored(relation: Relation) -> Relation:
    """`C(,)` is what was seen of an outcome, and no part of its distribution."""
    censors = relation.restriction and relation.restriction.letter == "C"
    return replace(relation, restriction=None) if censors else relation


def _quantities(network: Network, chosen: Sequence[tuple[Variable, Ints]]) -> tuple[list[Quantity], Ints]:
    by_name = {
        name: slot
        for variable, elements in chosen
        for name, slot in zip(variable.names(elements), variable.slots[elements].tolist(), strict=True)
    }
    graph, slots = network.graph, np.array(list(by_name.values()), np.int64)
    constant = graph.is_constant(slots)
    traits = zip(by_name, (graph.whole[slots] & ~constant).tolist(), constant.tolist(), strict=True)
    return [Quantity(*each) for each in traits], slots


def replicator(network: Network, seed: np.random.SeedSequence) -> Predictor:
    """Draws each observation again, given the unknowns and any other observations that it depends on."""
    quantities: list[Quantity] = []
    slots = []
    for variable, families in observed_families(network).items():
        drawn = [
            each
            for each in families
            if hasattr(each.distribution, "draw") and not isinstance(each.distribution, ObservedFunction)
        ]
        if drawn and not is_trick(families):
            elements = joined(each.elements for each in drawn)
            order = np.argsort(elements)[variable.observed[np.sort(elements)]]
            quantities += [
                Quantity(name, drawn[0].distribution.discrete) for name in variable.names(elements[order])
            ]
            slots.append(joined(natural_draw(each).slots for each in drawn)[order])
    if not quantities:
        raise InvalidInput("the program has no observation with a distribution that can be drawn from")
    feeder = Feeder(network, Sums.of_each(joined(slots)), seed)
    return Predictor(feeder.needed, quantities, feeder)


class _Prediction:
    def __init__(
        self,
        code: str,
        fitted: Mapping[str, Any],
        given: Mapping[str, Any],
        limits: Limits,
        seed: int,
        monitor: Sequence[str] = (),
    ) -> None:
        """`seed` is the fit's, from which a data block may draw."""
        known = variable_names(code, limits)
        for name in sorted(given.keys() - known)[:1]:
            detail = f"the program has no variable '{name[:80]}'{suggestion(name, known)}"
            raise InvalidInput(detail, "/data")
        program, supplied = (
            parse(code, limits),
            _arrays({name: fitted[name] for name in fitted.keys() & known}),
        )
        old = _arrays(with_data_block(program, supplied, limits, seed))
        program, network = build_as_meant(program, old, limits)
        self.structure = structure = Structure.of_fit(program, network)
        self.given = _arrays(given)
        # Counts that are all zero look like a trick, until some are asked for.
        asked = {name for name in structure.constraints & given.keys() if np.isnan(self.given[name]).any()}
        structure.constraints -= asked
        structure.outcomes |= asked
        self.given |= conditioned_on(
            structure, supplied, self.given, {each.partition("[")[0].strip() for each in monitor}
        )
        self.transformed = list(to_be_predicted(structure, network, supplied, self.given))
        data = merged(structure, network, supplied, self.given, [each.source for each in self.transformed])
        centring = Centring(structure, network, old)
        program, held = centring.held(program, limits)
        changed = {
            name for name in known if not np.array_equal(supplied.get(name, 0), data.get(name, 0), True)
        }
        self.held = [text for text, read in centring.descriptions.items() if structure.above(read) & changed]
        program = without_transforms(program, self.transformed)
        program = replace(program, model=tuple(map(_uncensored, program.model)))
        new, self.network = self._built(program, data | held, supplied.keys() - data.keys(), limits, seed)
        self.rows = Rows(structure, network, self.network, old, new)

    def _built(
        self, program: Program, data: Mapping[str, Any], unknown: set[str], limits: Limits, seed: int
    ) -> tuple[dict[str, Floats], Network]:
        try:
            whole = _arrays(with_data_block(program, data, limits, seed))
            return whole, build_network(program, whole, limits)
        except InvalidInput as fault:
            left_out = f", and {', '.join(sorted(unknown))} left out to be predicted" if unknown else ""
            fault.detail, fault.pointer = f"with the new data{left_out}: {fault.detail}", "/data"
            raise

    def outcomes(self) -> list[tuple[Variable, Ints]]:
        """The null ones: of those that the new data name, or else of all."""
        structure, found = self.structure, {}
        stochastic = {each.target.name for each in structure.relations if each.stochastic}
        for name in sorted((structure.outcomes & structure.observed) | (stochastic & self.given.keys())):
            if (variable := self.network.variables.get(name)) and name not in structure.constraints:
                found[name] = variable, np.flatnonzero((variable.relation != NONE) & ~variable.observed)
        null = {name: each for name, each in found.items() if len(each[1])}
        if not null:
            if constraints := sorted(structure.constraints) * (not structure.outcomes):
                detail = (
                    f"the likelihood is written through {constraints[0]}, so no outcome can be drawn from "
                    "it. If those are real outcomes, give them as nulls"
                )
            else:
                detail = (
                    "no outcome is null, so there is nothing to predict. Leave the outcomes out, or write "
                    "null"
                )
            raise InvalidInput(f"{detail}. 'monitor' names anything else to compute", "/data")
        return [each for name, each in null.items() if name in self.given] or list(null.values())

    def named(self, text: str, pointer: str) -> tuple[Variable, Ints]:
        variable, block = elements_named(self.network, text, pointer)
        if not len(elements := defined(variable, block)):
            raise InvalidInput(f"{text} is never defined", pointer)
        return variable, elements

    def check_drawn(self, drawn: Ints, all_drawn: Ints) -> list[JobWarning]:
        """`drawn` are those that the answer needs. They must follow their own distribution alone."""
        network, graph, structure = self.network, self.network.graph, self.structure
        opened, needed, terms = marked(graph, all_drawn), marked(graph, drawn), network.terms
        evidence = [
            (each.variable.name, terms.slots[np.isin(terms.nodes, each.nodes)])
            for each in network.families
            if each.observed or each.solved or each.variable.name in structure.constraints
        ]
        evidence += [
            (name, _defined_slots(network.variables[name]))
            for name in structure.constraints & network.variables.keys()
        ]
        for name, slots in evidence:
            above = free_ancestors(graph, slots, opened)
            if len(above := above[needed[above]]):
                unknown = network.coordinate_names(above[-1:])[0]
                if name in structure.constraints:
                    detail = (
                        f"{name} restricts {unknown} or adds to its density, so that cannot be drawn afresh"
                    )
                else:
                    detail = (
                        f"values of {name} are given that depend on {unknown}, which has to be drawn "
                        "afresh, and a prediction cannot learn from them. Make them null, or add them to "
                        "the job's data and fit again"
                    )
                raise InvalidInput(detail, "/data")
        warnings = {}
        for family, rows in rows_by_family(network, network.nodes_of(drawn)):
            name = family.variable.name
            if not family.distribution.proper:
                raise InvalidInput(
                    f"{family.describe(rows[0])} was not fitted, and its prior is improper", "/data"
                )
            if not has_hierarchy(family) and name not in structure.outcomes:
                message = (
                    f"{family.describe(rows[0])} was not fitted and has no hierarchy, so it was drawn from "
                    "that prior. The data say nothing about it."
                )
                warnings[name] = JobWarning(code="drawn_from_prior", message=message, parameters=[name])
        return list(warnings.values())


def _defined_slots(variable: Variable) -> Ints:
    return variable.slots[variable.slots != NONE]


def program_predictor(
    code: str,
    fitted: Mapping[str, Any],
    given: Mapping[str, Any],
    spec: PredictSpec,
    limits: Limits,
    seed: int,
) -> Predictor:
    """`fitted` and `seed` are the job's data and seed, and `given` the data that replace some of them."""
    prediction = _Prediction(code, fitted, given, limits, seed, spec.monitor or ())
    network, rows = prediction.network, prediction.rows
    unknowns = [family.variable.name for family in network.families if family.free.size]
    for field, names in (("keep", spec.keep), ("redraw", spec.redraw)):
        for place, name in enumerate(names or ()):
            if name not in unknowns:
                detail = f"'{name[:80]}' is not an unobserved stochastic variable{suggestion(name, unknowns)}"
                raise InvalidInput(detail, f"/{field}/{place}")
    with np.errstate(all="ignore"):
        carrying = Carrying(rows, spec.keep or (), spec.redraw or ())
    chosen = known_of(spec.monitor, prediction.named) if spec.monitor else prediction.outcomes()
    quantities, slots = _quantities(network, chosen)
    feeder = Feeder(network, Sums.of_each(slots), np.random.SeedSequence(spec.seed), carrying.drawn)
    kept = joined(family.free[each] for family, each in feeder.given)
    used = {name.partition("[")[0] for name in network.short_names(joined([kept, feeder.drawn]))}
    warnings = [each for each in carrying.warnings if each.parameters[0] in used]
    warnings += prediction.check_drawn(feeder.drawn, carrying.drawn)
    warnings += not_refitted(
        {
            name: (rows.old[name], rows.new[name])
            for name in sorted(rows.structure.outcomes & given.keys() & rows.old.keys())
        }
    )
    warnings += rows.restarted_series()
    carried, drawn = network.short_names(kept), network.short_names(feeder.drawn)
    predictor = Predictor(feeder.needed, quantities, feeder, carried, drawn, prediction.held, warnings)
    return predictor if spec.monitor else on_the_datas_scale(predictor, prediction.transformed)
