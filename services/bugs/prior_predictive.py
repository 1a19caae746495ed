"""Draws of a program's unknowns and observations together, from its prior."""

import threading
from collections.abc import Mapping
from contextlib import suppress
from typing import Any

import numpy as np

from schemas.errors import InvalidInput
from schemas.settings import Limits
from services.bugs.graph.graph import NONE, Mask
from services.bugs.language.parser import parse
from services.bugs.language.syntax import CODE_POINTER, Program
from services.bugs.network.dialects import build_as_meant
from services.bugs.network.network import Network, drawn_values, with_data_block
from services.bugs.network.ordering import mentions
from services.bugs.network.variables import as_numbers
from services.bugs.simulation import childless
from services.compiled.frames import Floats
from services.models.base import Simulation


class PriorPredictive:
    """Every stochastic element that has a value in `data` is drawn anew, and those that are missing stay so.

    If none has, the outcomes are the childless variables.
    """

    def __init__(self, code: str, data: Mapping[str, Any], limits: Limits, seed: int) -> None:
        program = parse(code, limits)

        def built(values: Mapping[str, Any]) -> Network:
            return build_as_meant(program, with_data_block(program, values, limits, seed), limits)[1]

        names = dict.fromkeys(each.target.name for each in program.model if each.stochastic)
        given = {name: as_numbers(data[name], name, f"/data/{name}") for name in names if name in data}
        seen = {name: ~np.isnan(values) for name, values in given.items()}
        with suppress(InvalidInput):  # values that only lend their shape need not be possible
            variables = built(data).variables
            for name, mask in seen.items():
                mask &= (variables[name].relation != NONE).reshape(mask.shape)  # as a series' first is not
        self._data = {**data, **{name: np.where(seen[name], np.nan, given[name]) for name in given}}
        self._outcomes = {name: mask for name, mask in seen.items() if mask.any()}
        _check_data_block(program, set(names), set(self._outcomes))
        try:
            self._network = network = built(self._data)
        except InvalidInput as fault:
            if self._outcomes:
                fault.detail += f" (with {', '.join(list(self._outcomes)[:5])} left out, to be simulated)"
            raise
        _check_families(network)
        self._unknown = _stochastic_elements(network)
        if not self._outcomes:
            leaves = [name for name in childless(program) if name in self._unknown]
            chosen = [name for name in leaves if name in data] or leaves
            self._outcomes = {name: self._unknown[name].copy() for name in chosen}
        for name, mask in self._outcomes.items():
            if name in self._unknown:
                self._unknown[name] &= ~mask.reshape(self._unknown[name].shape)
        self._unknown = {name: mask for name, mask in self._unknown.items() if mask.any()}
        if not self._unknown:
            raise InvalidInput(
                "every stochastic node is an outcome, so nothing is left to rank", CODE_POINTER
            )
        self._lock = threading.Lock()

    def draw(self, seed: np.random.SeedSequence) -> Simulation:
        variables = [self._network.variables[name] for name in self._outcomes | self._unknown]
        with self._lock, np.errstate(all="ignore"):
            drawn = drawn_values(self._network.graph, variables, seed)

        def filled(masks: Mapping[str, Mask], rest: Mapping[str, Any]) -> dict[str, Floats]:
            values = {name: drawn[name].reshape(mask.shape) for name, mask in masks.items()}
            for name, mask in masks.items():
                if not np.isfinite(values[name][mask]).all():
                    raise InvalidInput(f"a draw of {name} from the prior is infinite or undefined")
            return {
                name: np.where(masks[name], each, rest.get(name, np.nan)) for name, each in values.items()
            }

        return Simulation(self._data | filled(self._outcomes, self._data), filled(self._unknown, {}))


def _stochastic_elements(network: Network) -> dict[str, Mask]:
    masks: dict[str, Mask] = {}
    for family in network.families:
        mask = masks.setdefault(family.variable.name, np.zeros(family.variable.shape, np.bool_))
        mask.reshape(-1)[family.elements] = True
    return masks


def _check_data_block(program: Program, stochastic: set[str], outcomes: set[str]) -> None:
    for relation in program.data:
        if relation.target.name in stochastic:
            raise relation.target.fault(
                f"{relation.target.name} is observed through the data block, so it cannot be simulated"
            )
        for found, shape_only in mentions(relation):
            if found.name in outcomes and not shape_only:
                raise found.fault(
                    f"the data block reads the outcome {found.name}, so there is no prior to simulate from"
                )


def _check_families(network: Network) -> None:
    for family in network.families:
        if not family.distribution.proper:
            raise family.fault(0, "calibration draws from the prior, and this one is improper")
        if family.censored or family.variable.name not in network.variables:
            detail = "I(,) or C(,) is an observation that cannot be simulated; use dinterval or T(,)"
            raise family.fault(0, detail)
        if family.observed:
            raise family.fault(0, "this outcome is computed in the model, so it cannot be simulated")
