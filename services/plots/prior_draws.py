"""Draws of a job's quantities from their prior."""

from collections.abc import Callable, Sequence
from typing import Any

import numpy as np

from services.binding.catalog import bind
from services.bugs.graph.graph import Graph
from services.bugs.graph.walks import NOTHING, ancestors, free_ancestors
from services.bugs.model import BugsModel
from services.bugs.names import elements_named
from services.bugs.prediction.feeding import Evaluation
from services.bugs.tape.tape import Sums
from services.compiled.frames import Floats, Ints
from services.models.regression_algebra import coefficient_prior
from services.plots.source import Source

DRAWS = 20_000
MOST_WORK = 2e8
"""Draws times the size of the graph."""
IMPROPER = "The prior is improper"
Generator = np.random.Generator


def prior_draws(source: Source, names: Sequence[str]) -> list[Floats | str]:
    """For each name its draws, or else why it has none."""
    spec = source.job.spec
    model = bind(spec.model, spec.data, spec.dataset, source.job.resources, spec.seed)
    with np.errstate(all="ignore"):
        if isinstance(model, BugsModel):
            drawn = _of_program(model, names)
        else:
            drawn = [BUILTIN[spec.model.name](model, name, np.random.default_rng(0)) for name in names]
    return [each if isinstance(each, str) else _bounded(each) for each in drawn]


def _bounded(values: Floats) -> Floats | str:
    """A vague prior's draws may overflow, and still count towards its mass."""
    return "The prior has undefined values" if np.isnan(values).any() else np.clip(values, -1e300, 1e300)


def _of_program(model: BugsModel, names: Sequence[str]) -> list[Floats | str]:
    network, graph = model.network, model.network.graph
    improper, entangled = np.zeros((2, graph.size), np.bool_)
    for family in network.families:
        improper[family.free] = not family.distribution.proper
        entangled[family.free] = family.censored or family.observed
    slots: dict[str, int] = {}
    reasons: dict[str, str] = {}
    for name in names:
        if name.partition("[")[0] not in network.variables:  # the deviance
            reasons[name] = "It has no prior of its own"
            continue
        variable, element = elements_named(network, name, "/parameters")
        slot = variable.slots[element.reshape(-1)]
        behind = ancestors(graph, slot, np.ones(graph.size, np.bool_))
        if improper[behind].any():
            reasons[name] = IMPROPER
        elif entangled[behind].any():
            reasons[name] = "It is partly observed"
        else:
            slots[name] = int(slot[0])
    count = int(np.clip(MOST_WORK / graph.size, 1000, DRAWS))
    values = _forward_draws(graph, np.array(list(slots.values())), count) if slots else np.empty(0)
    drawn = dict(zip(slots, values, strict=True))
    return [reasons.get(name) or drawn[name] for name in names]


def _forward_draws(graph: Graph, slots: Ints, count: int) -> Floats:
    """Slot by draw, with every stochastic node behind them drawn afresh each time."""
    nodes = free_ancestors(graph, slots, np.ones(graph.size, np.bool_))
    evaluation = Evaluation(graph, Sums.of_each(slots), NOTHING, np.random.SeedSequence(0), nodes)
    return evaluation(np.empty((count, 0))).T


def _changepoint(model: Any, name: str, generator: Generator) -> Floats:
    priors = model.options.priors
    alpha = generator.gamma(priors.alpha_shape, 1 / priors.alpha_rate, DRAWS)
    if name.startswith("lambda"):
        return generator.gamma(priors.rate_shape, size=DRAWS) / alpha
    if name == "alpha":
        return alpha
    last = np.arange(int(model.layout.variables["theta"].upper))  # uniform, so each value once is exact
    return (last + 1).astype(np.float64) if name == "theta" else model.times.values[last]


def _mixture(model: Any, name: str, generator: Generator) -> Floats:
    return generator.beta(model.options.priors.a, model.options.priors.b, DRAWS)


def _gamma(model: Any, name: str, generator: Generator) -> Floats:
    return generator.exponential(1 / model.options.priors.rate, DRAWS)


def _nested(model: Any, name: str, generator: Generator) -> Floats | str:
    variances = model.options.variances
    variance = {"alpha": variances.group, "beta": variances.subgroup}.get(name.partition("[")[0])
    return IMPROPER if variance is None else generator.normal(0, np.sqrt(variance), DRAWS)


def _regression(model: Any, name: str, generator: Generator) -> Floats:
    priors = model.options.priors
    if name == "sigma2":
        return priors.sigma2.scale / generator.gamma(priors.sigma2.shape, size=DRAWS)
    means, variances = coefficient_prior(priors, model.x.shape[1])
    place = model.layout.places[name]
    return generator.normal(means[place], np.sqrt(variances[place]), DRAWS)


BUILTIN: dict[str, Callable[[Any, str, Generator], Floats | str]] = {
    "poisson_changepoint": _changepoint,
    "normal_mixture": _mixture,
    "gamma": _gamma,
    "nested_normal": _nested,
    "linear_regression": _regression,
}
