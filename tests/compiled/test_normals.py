import numpy as np

from services.compiled.frames import Floats, Routine
from services.compiled.rng import Rng, fill_normal, normal, seeded

COUNT = 5000


class Both(Routine):
    first: Rng
    second: Rng
    filled: Floats
    single: Floats

    def run(self):
        fill_normal(self.first, self.filled, COUNT)
        for i in range(COUNT):
            self.single[i] = normal(self.second)
        return 0.0


def test_a_batch_is_the_same_as_single_draws_and_leaves_the_same_state():
    first, second = (seeded(np.random.SeedSequence(1)) for _ in range(2))
    filled, single = np.zeros((2, COUNT))
    Both(first=first, second=second, filled=filled, single=single)()
    np.testing.assert_array_equal(filled, single)
    np.testing.assert_array_equal(first.words, second.words)
