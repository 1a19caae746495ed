"""Programs, run in this process."""

import numpy as np

from schemas.settings import Limits
from services.bugs.model import BugsModel
from services.bugs.names import starting_coordinates
from services.bugs.network.terms import JACOBIAN
from services.bugs.tape.tape import Sums, Tape
from services.compiled.rng import seeded
from services.diagnostics.mixing import mcse_mean
from tests.models.running import sample


def model(body, **data):
    return BugsModel(body if "model" in body else f"model {{ {body} }}", data, Limits())


def spec(body, data=None, **settings):
    code = body if "model" in body else f"model {{ {body} }}"
    return {"model": {"name": "bugs", "code": code}, "data": data or {}} | settings


def posterior(body, data=None, **settings):
    """Draws by name, and the methods that made them."""
    draws, chains = sample(spec(body, data), **settings)
    return draws, {step.method for step in chains[0].steps}


def assert_mean(values, expected):
    values = np.asarray(values, float)
    error = mcse_mean(values)
    assert error < 0.05 * values.std(), "too few effective draws to judge"
    assert abs(values.mean() - expected) < 4 * error, (values.mean(), expected, error)


def bound_tape(built, sums, values):
    """A tape whose position is every coordinate, set from the nodes' values."""
    graph = built.network.graph
    free, numbers = starting_coordinates(built.network, values)
    state = np.zeros(graph.state_size)
    state[graph.place[free]] = numbers
    tape = Tape(graph, sums, free, gradient=True).bind(state, seeded(np.random.SeedSequence(0)))
    tape.routine("pull")()
    return tape


def density_tape(built, values, jacobian=False):
    terms = built.network.terms
    terms = terms if jacobian else terms[terms.parts != JACOBIAN]
    return bound_tape(built, Sums.of_all(terms.weights, terms.slots), values)


def assert_gradient(tape):
    """Against central differences, for a random combination of the outputs."""
    tape.seeds[:] = np.random.default_rng(0).uniform(0.5, 1.5, len(tape.seeds))
    tape.routine("evaluate", "differentiate")()
    gradient, evaluate, differences = tape.gradient.copy(), tape.routine("evaluate"), []
    for i, origin in enumerate(tape.position.copy()):
        ends = []
        for step in (1e-5, -1e-5):
            tape.position[i] = origin + step
            evaluate()
            ends.append(tape.seeds @ tape.outputs)
        tape.position[i] = origin
        differences.append((ends[0] - ends[1]) / 2e-5)
    assert np.isfinite(gradient).all()
    np.testing.assert_allclose(gradient, differences, rtol=1e-5, atol=1e-6)
