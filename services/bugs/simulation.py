"""Data simulated from a program."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from schemas.errors import InvalidInput, under
from schemas.settings import Limits
from services.bugs.distributions.observed_functions import Interval
from services.bugs.graph.graph import NONE
from services.bugs.language.parser import parse
from services.bugs.language.syntax import CODE_POINTER, Call, Program
from services.bugs.names import given_values
from services.bugs.network.dialects import build_as_meant
from services.bugs.network.network import Network, build_network, drawn_values, values_of, with_data_block
from services.bugs.network.ordering import mentions
from services.bugs.network.variables import as_numbers
from services.compiled.frames import Floats
from services.models.base import Simulation


def childless(program: Program) -> list[str]:
    """Stochastic variables on which no other stochastic variable depends."""
    needs: dict[str, set[str]] = {}
    for relation in program.model:
        needs.setdefault(relation.target.name, set()).update(
            found.name for found, only in mentions(relation) if not only
        )
    stochastic = list(
        dict.fromkeys(relation.target.name for relation in program.model if relation.stochastic)
    )
    above: dict[str, set[str]] = {}
    for name in stochastic:
        above[name], pending = set(), [name]
        while pending:
            found = needs.get(pending.pop(), set()) - above[name]
            above[name] |= found
            pending += found
    return [
        name
        for name in stochastic
        if all(name not in above[other] or other in above[name] for other in stochastic)
    ]


def _censored_times(network: Network, outcomes: list[str]) -> dict[str, tuple[str, Floats]]:
    """For each time behind a `dinterval`: its indicator, and the values of that at which it is seen."""
    found = {}
    for family in network.families:
        law, indicator = family.relation.value, family.variable
        if isinstance(family.distribution, Interval) and indicator.name in outcomes and isinstance(law, Call):
            time = network.variables.get(getattr(law.arguments[0], "name", ""))
            if time and time.shape == indicator.shape and (time.observed & (time.relation != NONE)).any():
                found[time.name] = (
                    indicator.name,
                    network.graph.value[indicator.slots[time.observed & indicator.observed]],
                )
    return found


def _plain(values: Floats) -> Any:
    """Nested lists, with whole numbers as integers and null for what is missing."""
    known = np.isfinite(values)
    whole = ((values == np.floor(values)) & (abs(values) < 2**53))[known].all()
    numbers = np.where(known, values, 0).astype(np.int64 if whole else np.float64).astype(object)
    return np.where(known, numbers, np.array(None)).tolist()


def simulate(
    code: str,
    data: Mapping[str, Any],
    parameters: Mapping[str, Any],
    seed: np.random.SeedSequence,
    limits: Limits,
) -> Simulation:
    """The outcomes are the childless variables: those in `data`, which lend their shape, or else all."""
    program = parse(code, limits)
    known = dict(with_data_block(program, data, limits, int(seed.generate_state(1)[0])))
    program, network = build_as_meant(program, known, limits)
    taken = {*parameters, *(relation.target.name for relation in program.data)}
    taken |= {name for name, each in network.variables.items() if each.observed.any() and not each.in_data}
    leaves = [name for name in childless(program) if name not in taken]
    outcomes = [name for name in leaves if name in data] or leaves
    if not outcomes:
        detail = "nothing to simulate: each childless stochastic node is a parameter or is computed"
        raise InvalidInput(detail, CODE_POINTER)
    censored = _censored_times(network, outcomes)
    outcomes += censored
    if given := [network.variables[name] for name in outcomes if name in known]:
        known |= {
            each.name: values_of(network.graph, each, each.observed & (each.relation == NONE))
            for each in given
        }
        network = build_network(program, known, limits)
    with under("/parameters"):
        fixed = given_values(network, parameters)
    unknown = list(dict.fromkeys(family.variable.name for family in network.families if family.free.size))
    for variable, numbers in fixed.items():
        seen = values_of(network.graph, variable, variable.observed)
        known[variable.name] = np.where(
            variable.observed.reshape(variable.shape), seen, numbers.reshape(variable.shape)
        )
    network = build_network(program, known, limits) if fixed else network
    for family in network.families:
        if family.free.size and not family.distribution.proper:
            name, prior = family.variable.name, family.distribution.name
            raise InvalidInput(f"{name} cannot be drawn from {prior}; give values for it", "/parameters")
    names = list(dict.fromkeys([*outcomes, *unknown]))
    drawn = drawn_values(network.graph, [network.variables[name] for name in names], seed)
    for name in outcomes:
        if not np.isfinite(drawn[name].reshape(-1)[network.variables[name].relation != NONE]).all():
            detail = f"the parameters of {name} came out invalid or infinite; give values for them"
            raise InvalidInput(detail, "/parameters")
    for name, (indicator, seen_when) in censored.items():
        drawn[name] = np.where(np.isin(drawn[indicator], seen_when), drawn[name], np.nan)
    inputs = {name: _plain(as_numbers(value, name, f"/data/{name}")) for name, value in data.items()}
    return Simulation(
        inputs | {name: _plain(drawn[name]) for name in outcomes},
        {name: _plain(drawn[name]) for name in unknown if name not in outcomes},
    )
