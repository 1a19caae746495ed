import numpy as np
import pytest

from services.compiled.frames import Floats, Routine, Saved
from services.compiled.rng import seeded
from services.samplers.chain import Chain, Recorder, StaleCheckpoint
from services.samplers.slice import slice_routine
from services.samplers.step import Clock, Step


class Exponentials(Routine):
    values: Saved[Floats]
    scores: Floats

    def run(self):
        for lane in range(2):
            self.scores[lane] = -(lane + 1) * self.values[lane] if self.values[lane] >= 0 else -np.inf
        return 0.0


def build(thin=3, discrete=False, method="slice"):
    clock, density = Clock(burn_in=100), Exponentials(values=np.ones(2), scores=np.zeros(2))
    rng, places = seeded(np.random.SeedSequence(1)), np.array([[0, 1]])
    routine = slice_routine(
        rng, clock, density, density.values, places, scores=density.scores, discrete=discrete
    )
    return Chain(clock, [Step(routine, method, [])], Recorder(Routine(), density.values, np.arange(2)), thin)


def test_draws_do_not_depend_on_chunks_or_restores():
    pieces, chain = [], build()
    for size in (1, 1, 47, 52, 199):
        pieces.append(chain.advance(size))
        checkpoint, chain = chain.save(), build()
        chain.restore(checkpoint)
    np.testing.assert_array_equal(np.hstack(pieces), build().advance(300))


def test_thinning_counts_both_ways_from_the_end_of_burn_in():
    np.testing.assert_array_equal(build(thin=3).advance(300), build(thin=1).advance(300)[:, ::3])


def test_a_checkpoint_of_other_samplers_is_refused():
    with pytest.raises(StaleCheckpoint):
        build().restore(build(method="other").save())


@pytest.mark.parametrize(("discrete", "means"), [(False, [1, 0.5]), (True, 1 / np.expm1([1, 2]))])
def test_lanes_of_a_slice_each_follow_their_own_density(discrete, means):
    draws = build(thin=20, discrete=discrete).advance(400_100)[:, 5:]
    errors = draws.std(axis=1) / np.sqrt(draws.shape[1])
    assert (abs(draws.mean(axis=1) - means) < 4 * errors).all()
