"""The nested normal model with known variances."""

import json
import math
from collections.abc import Mapping
from functools import lru_cache
from typing import Any, ClassVar

import numpy as np

from schemas.errors import InvalidInput, under
from schemas.models import NestedOptions
from services.compiled.elementary import LOG_2_PI
from services.compiled.frames import Floats, Routine, in_turn, unshared
from services.datasets.dataset import Coding
from services.models import data as checks
from services.models.base import Simulation
from services.models.builtin import GENERAL_PROPOSALS, BuiltinModel, BuiltinState, Evaluation
from services.models.labels import AxisLabels
from services.models.layout import Layout, Variable
from services.models.nested_routines import (
    Blocked,
    Conditional,
    Density,
    Groups,
    Levels,
    Noise,
    Pointwise,
    Subgroups,
)
from services.models.noise import padded
from services.samplers.step import Clock, Step


def _layout(groups: int, rows: int) -> Layout:
    return Layout(
        Variable("mu"),
        Variable("alpha", groups),
        Variable("beta", rows),
        Variable("gamma", groups, derived=True),
        Variable("eta", rows, derived=True),
    )


def _shrink(variance: float, noise: Any) -> tuple[Any, Any]:
    """For an effect of this variance seen through noise: its mean per unit seen, and its sd."""
    shrinkage = variance / (variance + noise)
    return shrinkage, np.sqrt(shrinkage * noise)


class NestedModel(BuiltinModel):
    """y = mu + alpha[group] + beta[row] + error, all normal with known variances, in groups of any size."""

    options_schema = NestedOptions
    data_fields: ClassVar = {
        "y": "One observation for each subgroup.",
        "group": "Each row's group: any labels.",
    }
    prior_notes: ClassVar = {
        "mu": "Flat.",
        "alpha": "N(0, variances.group)",
        "beta": "N(0, variances.subgroup)",
    }
    parameter_notes: ClassVar = {
        "mu": "The overall mean.",
        "alpha[i]": "Group effects, in order of first appearance.",
        "beta[k]": "Subgroup effects, one for each row.",
        "gamma[i]": "On request: mu + alpha[i].",
        "eta[k]": "On request: the row's gamma + beta[k].",
    }
    example = "nested"
    conditioned_on = ("group",)
    proposals = ("auto", "gibbs", *GENERAL_PROPOSALS)
    improper_prior = "mu has a flat prior"

    def __init__(self, options: NestedOptions, data: Mapping[str, Any]) -> None:
        super().__init__(options, data)
        self.y = y = checks.moderate(checks.vector(data, "y"), "y")
        self.group, self.group_labels = checks.labels(data, "group")
        checks.require_length("group", len(self.group), "y", len(y))
        self.layout = _layout(len(self.group_labels), len(y))
        sizes, variances = np.bincount(self.group).astype(float), options.variances
        self._groups = Groups(
            rows=len(y),
            count=len(sizes),
            y=y,
            group=self.group,
            sizes=sizes,
            means=y.mean() + np.bincount(self.group, y - y.mean()) / sizes,
            va=variances.group,
            vb=variances.subgroup,
            ve=variances.error,
        )
        self._blocks = lru_cache(2)(self._marginals)

    @property
    def outcomes(self) -> Floats:
        return self.y

    def axis_labels(self, columns: Mapping[str, Any], codings: Mapping[str, Coding]) -> AxisLabels:
        named = codings.get("group", {})
        if not named and self.group_labels == list(range(1, len(self.group_labels) + 1)):
            return {}
        groups = {
            number: each if isinstance(each, str) else named.get(each) or json.dumps(each)
            for number, each in enumerate(self.group_labels, 1)
        }
        return {"alpha": {0: groups}, "gamma": {0: groups}}

    def _marginals(self, error_variance: float) -> dict[str, Any]:
        """The distributions of mu alone and of alpha given mu, under `Blocked`'s names."""
        data = self._groups
        noise = (data.vb + error_variance) / data.sizes
        weights = 1 / (data.va + noise)
        shrinkage, sds = _shrink(data.va, noise)
        mean = data.means[0] + (weights / weights.sum()) @ (data.means - data.means[0])
        return {"mu_mean": mean, "mu_sd": weights.sum() ** -0.5, "shrinkage": shrinkage, "sds": sds}

    def _from_noise(self, noise: Floats) -> Floats:
        """Standard normal noise gives a draw from the posterior, and none its mode."""
        data, blocks = self._groups, self._blocks(self._groups.ve)
        mu = blocks["mu_mean"] + blocks["mu_sd"] * noise[0]
        alpha = blocks["shrinkage"] * (data.means - mu) + blocks["sds"] * noise[1 : 1 + data.count]
        shrinkage, sd = _shrink(data.vb, data.ve)
        beta = shrinkage * (self.y - mu - alpha[self.group]) + sd * noise[1 + data.count :]
        return np.concatenate([[mu], alpha, beta])

    def dispersed(self, generator: np.random.Generator) -> Floats:
        return self._from_noise(generator.uniform(-3, 3, self.layout.dimension))

    def start(self, seed: np.random.SeedSequence, clock: Clock, init: Mapping[str, Any]) -> BuiltinState:
        """The centered form's gamma and eta may be given, and then decide alpha and beta."""
        levels = {name: value for name, value in init.items() if name.partition("[")[0] in ("gamma", "eta")}
        state = super().start(seed, clock, {name: init[name] for name in init if name not in levels})
        if not levels:
            return state
        count = len(self.group_labels)
        given = Layout(Variable("gamma", count), Variable("eta", len(self.y))).read(levels)
        gamma, eta = np.split(given, [count])
        mu, alpha, beta = np.split(state.values[: self.layout.dimension], [1, 1 + count])
        np.copyto(alpha, gamma - mu, where=~np.isnan(gamma))
        np.copyto(beta, eta - mu - alpha[self.group], where=~np.isnan(eta))
        return state

    def density(self, at: Evaluation) -> Routine:
        return Density(data=self._groups, at=at)

    def likelihood_constant(self) -> float:
        return -len(self.y) * (LOG_2_PI + math.log(self._groups.ve)) / 2

    def pointwise(self, values: Floats, result: Floats) -> Routine:
        return Pointwise(data=self._groups, values=values, result=result)

    def derive(self, values: Floats) -> Routine:
        return Levels(data=self._groups, values=values)

    def steps(self, state: BuiltinState, proposal: Any) -> list[Step]:
        data, ve = self._groups, self._groups.ve / state.temperature
        form = getattr(proposal, "parameterization", None) or "blocked"
        noise = unshared(padded(self.layout.dimension))
        upper: Routine
        if form == "blocked":
            upper = Blocked(data=data, values=state.values, noise=noise[data.rows :], **self._blocks(ve))
        else:
            shrinkage, sds = _shrink(data.va, (data.vb if form == "centered" else ve) / data.sizes)
            upper = Conditional(
                rng=state.rng,
                data=data,
                centered=form == "centered",
                error_variance=ve,
                shrinkage=shrinkage,
                sds=sds,
                values=state.values,
                sums=unshared(data.count),
            )
        shrinkage, sd = _shrink(data.vb, ve)
        lower = Subgroups(data=data, shrinkage=shrinkage, sd=sd, values=state.values, noise=noise)
        upper = in_turn(Noise(rng=state.rng, count=len(noise), noise=noise), upper)
        return [
            Step(upper, "conjugate_normal", ["mu", "alpha"], lambda: {"parameterization": form}),
            Step(lower, "conjugate_normal", ["beta"]),
        ]

    def summit(self, posterior: bool) -> dict[str, Any]:
        if not posterior:
            detail = (
                "the likelihood has no unique maximum, as each row has an effect of its own; use 'posterior'"
            )
            raise InvalidInput(detail, "/objective")
        return self.layout.named(self._from_noise(np.zeros(self.layout.dimension)))

    @classmethod
    def simulate(
        cls,
        options: NestedOptions,
        data: Mapping[str, Any],
        parameters: Mapping[str, Any],
        size: int,
        generator: np.random.Generator,
    ) -> Simulation:
        group, labels = checks.labels(data, "group")
        layout, variances = _layout(len(labels), size), options.variances
        with under("/parameters"):
            values = layout.read(parameters)[: layout.dimension]
        if np.isnan(values[0]):
            raise InvalidInput("give a value for mu: its flat prior cannot be drawn from", "/parameters/mu")
        sds = np.sqrt(np.repeat([0, variances.group, variances.subgroup], [1, len(labels), size]))
        values = np.where(np.isnan(values), generator.normal(0, sds), values)
        y = generator.normal(values[0] + values[1 + group] + values[-size:], math.sqrt(variances.error))
        return Simulation({"y": y.tolist(), "group": data["group"]}, layout.named(values))
