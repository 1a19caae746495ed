"""Who makes way for whom, and what the machine allows."""

import threading
from types import SimpleNamespace

import pytest

from schemas.machine import usable_cores, usable_memory
from services.jobs.api.lanes import Lane
from services.jobs.sizes import size_class
from services.jobs.workers.turns import must_make_way
from storage.queue import Standing, Waiting
from tests.servers import eventually

HOUR, MINUTE, MOMENT = size_class(3600), size_class(60), size_class(0.1)


@pytest.mark.parametrize(
    ("size", "turn_seconds", "owner", "waiting_size", "running", "expected"),
    [
        (HOUR, 0, "a", MOMENT, (1, 0), True),
        (HOUR, 0, "a", MINUTE, (1, 0), True),
        (HOUR, 999, "a", HOUR - 1, (1, 0), False),
        (MOMENT, 1, "b", MOMENT, (2, 0), False),
        (HOUR, 0, "b", HOUR, (2, 0), True),
        (HOUR, 1, "b", HOUR, (1, 0), False),
        (HOUR, 9, "b", HOUR, (1, 0), True),
        (HOUR, 1, "b", MOMENT, (1, 0), True),
        (HOUR, 0, "b", MOMENT, (1, 0), False),
        (HOUR, 999, "b", MOMENT, (1, 1), False),
    ],
)
def test_when_a_job_of_owner_a_makes_way(size, turn_seconds, owner, waiting_size, running, expected):
    job = SimpleNamespace(
        lease=SimpleNamespace(owner="a"), size_class=size, turn_seconds=turn_seconds, resuming_seconds=0.1
    )
    standings = {name: Standing(count, 0) for name, count in zip("ab", running, strict=True)}
    assert must_make_way(job, Waiting(owner, "id", waiting_size, 0), standings) == expected


def test_a_place_in_a_lane_goes_to_the_owner_who_has_fewest():
    lane, waiting, entered = Lane(2), set(), []

    def enter(owner):
        lane.enter(owner, lambda: waiting.add(owner))
        entered.append(owner)

    assert [lane.enter_if_free("greedy") for _ in range(3)] == [True, True, False]
    for owner in ("greedy", "modest"):
        threading.Thread(target=enter, args=[owner], daemon=True).start()
        eventually(lambda owner=owner: owner in waiting)
    for count in (1, 2):
        lane.leave("greedy")
        eventually(lambda count=count: len(entered) == count)
    assert entered == ["modest", "greedy"]


CGROUPS = {
    "version 2, limited above us": (
        "0::/system.slice/chainyard.service",
        {
            "system.slice/cpu.max": "250000 100000",
            "system.slice/memory.max": "1000000",
            "system.slice/chainyard.service/cpu.max": "max 100000",
            "system.slice/chainyard.service/memory.max": "max",
        },
    ),
    "version 1, in a container": (
        "4:memory:/docker/a:b\n2:cpu,cpuacct:/docker/a:b\n1:name=systemd:/",
        {
            "cpu/cpu.cfs_quota_us": "300000",
            "cpu/cpu.cfs_period_us": "100000",
            "memory/memory.limit_in_bytes": "1000000",
        },
    ),
}


@pytest.mark.parametrize("layout", CGROUPS)
def test_cores_and_memory_follow_the_cgroup(layout, tmp_path, monkeypatch):
    monkeypatch.setattr("os.sched_getaffinity", lambda _: range(64), raising=False)
    assert usable_cores(tmp_path) == 64
    own, limits = CGROUPS[layout]
    for name, text in {
        "proc/self/cgroup": own,
        **{f"sys/fs/cgroup/{k}": v for k, v in limits.items()},
    }.items():
        (tmp_path / name).parent.mkdir(parents=True, exist_ok=True)
        (tmp_path / name).write_text(text + "\n")
    assert (usable_cores(tmp_path), usable_memory(tmp_path)) == (3, 1_000_000)
