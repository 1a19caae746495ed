import numpy as np
import pytest

from schemas.problems import Conflict
from services.draws import Quantity
from services.inference.kind import Checkpoint
from services.jobs.draws import Layout, LeasedDrawLog
from storage import draws, jobs, leases


@pytest.fixture
def lease(database):
    with database.writing() as connection:
        jobs.add(connection, b"{}", owner="", kind="sample")
        return leases.claim(connection, 60)


def open_log(database, lease, width, burn_in_length=0):
    return LeasedDrawLog(
        database, lease, 0, Layout([Quantity(f"q{i}") for i in range(width)], 2, burn_in_length)
    )


@pytest.mark.parametrize(("width", "commits"), [(1, [70_000, 3]), (600, [1, 0, 40, 7]), (5, [900, 3000])])
def test_any_selection_reads_as_it_would_from_an_array(database, lease, width, commits):
    random = np.random.default_rng(1)
    values, log = random.normal(size=(width, 2, sum(commits))), open_log(database, lease, width, 10)
    for part in np.split(values, np.cumsum(commits)[:-1], axis=2):
        log.commit(part)
    stored = log.draws()
    np.testing.assert_array_equal(stored.read(range(width)), values[:, :, 10:])
    for _ in range(40):
        indices = random.integers(width, size=random.integers(5)).tolist()
        start, stop = sorted(random.integers(sum(commits) + 1, size=2).tolist())
        step = int(random.choice([1, 2, 17, 5000]))
        read = stored.read(indices, start - 10, stop - 10, step)
        np.testing.assert_array_equal(read, values[indices, :, start:stop:step])


def test_old_draws_are_served_until_a_rerun_catches_up(database, lease):
    def served():
        with database.reading() as connection:
            return [each.stored for each in draws.sets_of(connection, lease.job_id, 0)]

    first = open_log(database, lease, 1)
    first.commit(np.zeros((1, 2, 10)), Checkpoint(10, [b"a", b"b"], 0.5))
    rerun = open_log(database, lease, 1)
    assert rerun.resume() == Checkpoint(10, [b"a", b"b"], 0.5)
    rerun.restart()
    rerun.commit(np.ones((1, 2, 6)), Checkpoint(6, [b"c", b"d"], 0.1))
    assert served() == [10, 6]
    resumed = open_log(database, lease, 1)
    assert resumed.resume().iteration == 6
    resumed.commit(np.ones((1, 2, 6)), Checkpoint(12, [b"e", b"f"], 0.2))
    assert served() == [12]
    with pytest.raises(Conflict):
        first.draws().read([0])
