"""The race, between sweeps whose mixing and cost are known."""

import math

import numpy as np
import pytest

from services.compiled.frames import Floats, Routine, Saved
from services.compiled.rng import Rng, normal, seeded
from services.models.sweeps import Entrant
from services.samplers.chain import Recorder
from services.samplers.step import Clock, Step
from services.warmup.budget import Budget
from services.warmup.race import race


class Autoregression(Routine):
    rng: Rng
    memory: float
    value: Saved[Floats]

    def run(self):
        self.value[0] = self.memory * self.value[0] + math.sqrt(1 - self.memory**2) * normal(self.rng)
        return 0.0


class Scratch:
    """A chain whose sweeps name their memory and their work."""

    def __init__(self, log):
        self.rng, self.clock, self.log = seeded(np.random.SeedSequence(0)), Clock(burn_in=0), log
        self.frame = Autoregression(rng=self.rng, memory=0.0, value=np.zeros(1))

    def auto_steps(self, sweep):
        self.log.append(sweep)
        self.frame.memory, self.work = sweep["memory"], sweep["work"]
        return [Step(self.frame, "autoregression", ["x"])]

    def watch(self, watched):
        return Recorder(Routine(), self.frame.value, np.arange(1))

    def work_done(self):
        return self.work * self.clock.iteration


def raced(*entrants, sweeps=1000):
    log = []
    return race(entrants, lambda: Scratch(log), Budget(1e6, lambda _: None, sweeps)).sweep, log


SLOW, QUICK = {"memory": 0.99, "work": 1}, {"memory": 0.0, "work": 1}


@pytest.mark.parametrize(("work", "wins"), [(10, True), (20_000, False)])
def test_a_dear_sweep_wins_as_long_as_its_draws_are_cheaper(work, wins):
    dear = {"memory": 0.0, "work": work}
    assert raced(Entrant(SLOW, 1), Entrant(dear, work))[0] == (dear if wins else SLOW)


def test_nothing_is_run_that_could_not_change_the_winner():
    assert raced(Entrant(QUICK)) == (QUICK, [])
    assert raced(Entrant(QUICK, 5, 5), Entrant(SLOW, 6)) == (QUICK, [])
    assert raced(Entrant(QUICK, 1), Entrant(SLOW, 50)) == (QUICK, [QUICK])


def test_a_scout_cannot_win_but_its_successor_can():
    heir = {"memory": 0.0, "work": 3}
    scout = Entrant(QUICK, 1, successors=lambda run: [Entrant(heir, 3, 3)], is_scout=True)
    assert raced(Entrant(SLOW, 1, successors=lambda run: [scout])) == (heir, [SLOW, QUICK])


def test_without_a_budget_the_favourite_wins():
    assert raced(Entrant(SLOW, 10), Entrant(QUICK, 1), sweeps=1) == (SLOW, [])
