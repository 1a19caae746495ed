"""A BUGS program and its data, as a model like any other."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from schemas.base import JobWarning
from schemas.errors import InvalidInput, suggestion
from schemas.settings import Limits
from services.bugs.distributions.observed_functions import Sum
from services.bugs.graph.walks import joined
from services.bugs.language.parser import parse
from services.bugs.language.syntax import CODE_POINTER, Program, references
from services.bugs.likelihood import mere_constraints, observation_nodes
from services.bugs.names import defined, elements_named, starting_coordinates, unused_starts
from services.bugs.network.dialects import build_as_meant
from services.bugs.network.network import Network, with_data_block
from services.bugs.network.ordering import mentions
from services.bugs.network.terms import LIKELIHOOD
from services.bugs.plan import DEVIANCE, Plan
from services.bugs.sampling.continuous.slicing import fixed_sums
from services.bugs.sampling.marginal.choice import pass_cost
from services.bugs.state import BugsState
from services.bugs.tape.costs import DISPATCH
from services.bugs.unmodelled import unmodelled_data
from services.compiled.frames import Floats, Ints
from services.draws import Quantity
from services.models.base import Model
from services.models.monitoring import known_of
from services.models.sweeps import Entrant
from services.samplers.step import Clock

# Default iterations, by the number of nodes and terms that a sweep touches.
ITERATIONS_BY_SIZE = ((5_000, 10_000), (50_000, 2_000), (np.inf, 1_000))


def variable_names(code: str, limits: Limits) -> set[str]:
    """Every variable that the program mentions."""
    return _mentioned(parse(code, limits))


def _mentioned(program: Program) -> set[str]:
    relations = (*program.data, *program.model)
    declared = {found.name for each in program.declarations for found, _ in references(each)}
    return (
        declared
        | {each.target.name for each in relations}
        | {found.name for each in relations for found, _ in mentions(each)}
    )


def _data_warnings(program: Program, data: Mapping[str, Any], network: Network) -> list[JobWarning]:
    """A misspelt outcome is simply unobserved, and the prior then passes for a posterior."""
    warnings, unobserved = [], [each.variable.name for each in network.families if not each.variable.in_data]
    if unused := sorted(data.keys() - _mentioned(program)):
        advice = next(
            filter(None, (suggestion(name, unobserved) for name in unused[:20])), ". Check the spelling."
        )
        message = (
            f"The program does not use {', '.join(name[:40] for name in unused[:8])} from the data{advice}"
        )
        warnings.append(JobWarning(code="unused_data", message=message))
    warnings += unmodelled_data(program, network)
    if not any(family.observed or family.censored for family in network.families):
        message = (
            "No stochastic node has data, so these are draws from the prior. Check the names in the data."
        )
        warnings.append(JobWarning(code="no_observations", message=message))
    return warnings


def _infinite_data(network: Network) -> str:
    """Inf is taken, since it may be a limit. As a predictor it leaves no start."""
    for variable in network.variables.values():
        infinite = np.flatnonzero(variable.observed & np.isinf(variable.numbers(network.graph)))
        if len(infinite):
            return f". Note that {variable.names(infinite[:1])[0]} is infinite, which only a limit may be"
    return ""


class BugsModel(Model):
    proposals = ("auto", "gibbs", "independence", "random_walk", "slice", "nuts")

    def __init__(self, code: str, data: Mapping[str, Any], limits: Limits, seed: int = 0) -> None:
        program = parse(code, limits)
        if not program.model:
            raise InvalidInput("the model block is empty", CODE_POINTER)
        program, self.network = build_as_meant(program, with_data_block(program, data, limits, seed), limits)
        self.network.warnings += _data_warnings(program, data, self.network)
        self.plan = Plan(self.network)
        self._slots: dict[str, int] = {}
        self._unused_starts: dict[str, str] = {}
        posterior = self.plan.posterior()
        list(fixed_sums(posterior))  # refuses the sums that cannot be kept
        size = len(posterior.terms) + len(posterior.informative)
        self.default_iterations = next(count for most, count in ITERATIONS_BY_SIZE if size <= most)
        discrete = [
            each
            for each in posterior.latent
            if each.distribution.discrete and posterior.informative[each.nodes].any()
        ]
        self.discrete_parameters = tuple(dict.fromkeys(family.variable.name for family in discrete))
        for name in mere_constraints(posterior)[:1]:
            self.no_criteria = f"{name} only constrains unobserved nodes, so it has no likelihood of its own"
        for family in self.network.families:
            if family.free.size and not family.distribution.proper:
                self.improper_prior = f"{family.variable.name} has the prior {family.distribution.name}"
                if not (informed := posterior.informative[family.nodes]).all():
                    detail = "no data depend on it, and its prior is improper, so nothing can be drawn"
                    raise family.fault(int(informed.argmin()), detail)
            elif (
                family.censored
                or isinstance(family.distribution, Sum)
                or (family.observed and family.free.size)
            ):
                self.improper_prior = (
                    f"{family.variable.name} is partly observed, or observed through I(,) or dsum, "
                    "so the prior cannot be told from the likelihood"
                )

    @property
    def outcomes(self) -> Floats:
        seen = [family.value.slots.reshape(-1) for family in self.network.families if family.observed]
        values = self.network.graph.value[joined(seen)]
        return values[~np.isnan(values)]

    @property
    def observations(self) -> int:
        return int(observation_nodes(self.network).sum())

    def fewest_quantities(self, monitor: Sequence[str] | None) -> int:
        free = [family for family in self.network.families if family.free.size]
        return sum(len(family) for family in free if monitor is None or family.variable.name in monitor)

    def default_monitor(self) -> list[str]:
        """The unobserved stochastic nodes; if there are none, whatever the program computes."""
        free = joined(family.free for family in self.network.families)
        solved = [
            name
            for each in self.network.families
            if each.solved
            for name in each.variable.names(each.elements.reshape(-1))
        ]
        if len(free):
            return self.network.short_names(free) + solved
        computed = [name for name, each in self.network.variables.items() if not each.in_data and each.size]
        if not computed:
            raise InvalidInput("every node is in the data, so there is nothing to sample", CODE_POINTER)
        return computed

    def quantities(self, monitor: Sequence[str]) -> list[Quantity]:
        return list({each.name: each for found in known_of(monitor, self._named) for each in found}.values())

    def _named(self, text: str, pointer: str) -> list[Quantity]:
        if text == "deviance" and text not in self.network.variables:
            self._slots[text] = DEVIANCE
            return [Quantity(text, constant=self._deviance_is_fixed())]
        variable, block = elements_named(self.network, text, pointer)
        elements = defined(variable, block)
        if not len(elements):
            raise InvalidInput(f"{text} is never defined", pointer)
        graph, slots, names = self.network.graph, variable.slots[elements], variable.names(elements)
        self._slots.update(zip(names, slots.tolist(), strict=True))
        discrete = graph.whole[slots] & ~graph.is_constant(slots)
        constant = graph.is_constant(slots) | (graph.low[slots] == graph.high[slots])
        return [Quantity(*each) for each in zip(names, discrete.tolist(), constant.tolist(), strict=True)]

    def _deviance_is_fixed(self) -> bool:
        terms = self.plan.posterior().terms
        return not (terms.parts == LIKELIHOOD).any()

    def _given(self, init: Mapping[str, Any]) -> tuple[Ints, Floats]:
        unused = unused_starts(self.network, init)
        if unused.keys() - self._unused_starts.keys():
            self._unused_starts |= unused
            reasons = ". Also, ".join(list(self._unused_starts.values())[:8])
            self.network.warnings[:] = [
                *(each for each in self.network.warnings if each.code != "unused_init"),
                JobWarning(code="unused_init", message=f"Left out of init: {reasons}"),
            ]
        used = {name: value for name, value in init.items() if name not in unused}
        return starting_coordinates(self.network, used, off_the_edge=True)

    @property
    def gradient_work(self) -> float:
        with self.plan.lock:
            return 2 * pass_cost(self.plan.marginal().posterior) + DISPATCH

    def entrants(self, tempered: bool = False) -> list[Entrant]:
        return self.plan.entrants(tempered)

    def check_init(self, init: Mapping[str, Any]) -> None:
        with self.plan.lock:
            self._given(init)

    def start(self, seed: np.random.SeedSequence, clock: Clock, init: Mapping[str, Any]) -> BugsState:
        with self.plan.lock:
            try:
                return BugsState(self.plan, self._slots, seed, clock, self._given(init))
            except InvalidInput as fault:
                fault.detail += _infinite_data(self.network)
                raise
