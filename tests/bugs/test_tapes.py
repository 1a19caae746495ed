"""What a tape takes as its position."""

import numpy as np
import pytest
from scipy.special import expit

from services.bugs.tape.tape import Sums, Tape
from services.compiled.rng import seeded
from tests.bugs.programs import model

X = np.random.default_rng(0).normal(size=20)
PROGRAM = """
    a ~ dnorm(0, 1); b ~ dnorm(0, 1)
    for (i in 1:20) { eta[i] <- a + exp(b) * x[i]; p[i] <- ilogit(eta[i]); q[i] <- p[i] * a }
"""


def bound(built, outputs, varying, a):
    graph, variables = built.network.graph, built.network.variables
    state = np.zeros(graph.state_size)
    state[graph.place[variables["a"].slots]] = a
    tape = Tape(graph, Sums.of_each(variables[outputs].slots), varying, gradient=True)
    return tape, tape.bind(state, seeded(np.random.SeedSequence(0))), state


@pytest.mark.parametrize("outputs", ["eta", "p", "q"])
def test_computed_slots_can_be_the_position(outputs):
    built = model(PROGRAM, x=X)
    tape, running, state = bound(built, outputs, built.network.variables["eta"].slots, a=3.0)
    eta, before = np.linspace(-2, 2, 20), state.copy()
    running.position[:] = eta
    running.routine("pull", "evaluate", "differentiate", "push")()
    p = expit(eta)
    value, slope = {"eta": (eta, 1), "p": (p, p * (1 - p)), "q": (3 * p, 3 * p * (1 - p))}[outputs]
    np.testing.assert_allclose(running.outputs, value)
    np.testing.assert_allclose(running.gradient, slope)
    np.testing.assert_array_equal(state, before)
    assert not tape.is_constant
    assert tape.costs["pull"] < 20  # nothing behind eta is computed


def test_a_position_may_mix_computed_slots_and_coordinates():
    built = model(PROGRAM, x=X)
    variables = built.network.variables
    _, running, state = bound(built, "q", np.append(variables["eta"].slots, variables["a"].slots), a=3.0)
    running.position[:20] = X
    running.routine("pull", "evaluate", "differentiate")()
    np.testing.assert_allclose(running.gradient, [*(3 * expit(X) * expit(-X)), expit(X).sum()])
    running.position[20] = 5
    running.routine("push")()
    assert state[built.network.graph.place[variables["a"].slots]] == 5
