"""The last stage: which of a model's sweeps gives an effective draw for the least counted work."""

import math
from collections.abc import Callable, Sequence
from dataclasses import replace

import numpy as np

from services.compiled.frames import Floats
from services.models.base import ModelState
from services.models.sweeps import Entrant, Run
from services.warmup.budget import Budget
from services.warmup.pilot import Pilot

SWEEPS = 100  # of tuning, and then as many of draws
LONGER_LAG = 4
HANDICAP = 2.0  # on what a short run shows of any but the favourite


def _lengths(draws: Floats) -> Floats:
    """The sweeps to an effective draw, taking each row to be autoregressive."""
    centred, count = draws - draws.mean(axis=1, keepdims=True), draws.shape[1]
    near, far = (
        (centred[:, lag:] * centred[:, :-lag]).sum(axis=1) / np.square(centred).sum(axis=1)
        for lag in (1, LONGER_LAG)
    )
    # A slow drift beneath quick noise shows only at a longer lag.
    near = np.where(far > 3 / math.sqrt(count), np.maximum(near, abs(far) ** (1 / LONGER_LAG)), near)
    lengths = (1 + near) / (1 - near)
    # A short run flatters a slow sampler, and more so the slower it is.
    return np.nan_to_num(lengths / np.maximum(1 - 5 * lengths / count, 0.05), nan=10 * count)


def _run(entrant: Entrant, state: ModelState, budget: Budget) -> tuple[Run, int]:
    """Without sparse factors, which cannot tune in so few sweeps. Also counts the divergences."""
    pilot = Pilot(state, budget)
    chain = pilot.tuned(lambda each: each.auto_steps(entrant.sweep), state.watch(entrant.watched), SWEEPS)
    assert chain
    before = state.work_done()
    draws = np.hstack(list(pilot.blocks(chain, SWEEPS, SWEEPS)))
    work = (state.work_done() - before) / SWEEPS
    return Run(draws, _lengths(draws), work), state.clock.divergences


def race(entrants: Sequence[Entrant], scratch: Callable[[], ModelState], budget: Budget) -> Entrant:
    """An entrant is run only while that could change the winner, and the cheapest first.

    The first of them is the favourite.
    """
    field = list(entrants)
    while True:
        leader = min(field, key=lambda each: (each.most, each.least))
        rivals = [each for each in field if each is not leader and each.least < leader.most]
        doubtful = [
            each for each in (*rivals, leader) if each.successors or (rivals and each.least < each.most)
        ]
        if not doubtful:
            return leader
        if not budget.affords_sweeps(2 * SWEEPS):
            return leader if leader.most < math.inf and not leader.is_scout else entrants[0]
        field.remove(entrant := min(doubtful, key=lambda each: each.least))
        run, divergences = _run(entrant, scratch(), budget)
        cost = max(entrant.least, run.work * entrant.judge(run) * max(divergences, 1))
        cost *= HANDICAP if entrant in entrants[1:] else 1
        field += [] if entrant.is_scout else [replace(entrant, least=cost, most=cost, successors=None)]
        field += entrant.successors(run) if entrant.successors else ()
