import itertools

import pytest

from storage import jobs, leases, queue


@pytest.fixture
def connection(database, monkeypatch):
    """On a clock that moves a millisecond at each look."""
    ticks = itertools.count(1)
    monkeypatch.setattr("storage.database.time", type("Clock", (), {"time": lambda: next(ticks) / 1000}))
    with database.writing() as connection:
        yield connection


def add(connection, names):
    """`b2x` is a job of the owner b, in size class 2."""
    for name in names.split():
        jobs.add(connection, b"{}", name, owner=name[0], kind="sample", size_class=int(name[1]))


def served(connection, seconds=lambda _: 0.0):
    names = []
    while lease := leases.claim(connection, 60):
        names.append(lease.job_id)
        leases.finish(connection, lease, "succeeded")
        queue.end_turn(connection, lease.owner, seconds(lease))
    return " ".join(names)


def test_owners_take_turns_and_each_ones_shortest_go_first(connection):
    add(connection, "a3x a0x a0y a0z b1x b0x c5x")
    expected = "a0x b0x c5x a0y b1x a0z a3x"
    rows = [jobs.find(connection, name[0], name) for name in expected.split()]
    assert list(queue.positions(connection, rows).values()) == [1, 2, 3, 4, 5, 6, 7]
    assert served(connection) == expected


def test_a_long_turn_is_repaid_with_several_short_ones(connection):
    add(connection, "a2x a2y b0x b0y b0z")
    assert served(connection, lambda lease: float(lease.size_class)) == "a2x b0x b0y b0z a2y"


def test_the_owner_with_fewest_jobs_running_is_next(connection):
    add(connection, "a0x a0y b0x b0y")
    queue.end_turn(connection, "b", 5)
    assert [leases.claim(connection, 60).job_id for _ in range(4)] == ["a0x", "b0x", "a0y", "b0y"]
