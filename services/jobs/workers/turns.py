"""Who has a slot: when a running job must make way for a waiting one, and when it gets its slot back."""

from collections.abc import Mapping
from typing import Protocol

from services.jobs.sizes import is_much_shorter
from storage.leases import Lease
from storage.queue import Standing, Waiting

SHORTEST_TURN_SECONDS = 0.5
TURN_SECONDS = 5.0
TURN_PER_RESUME = 20  # so that resuming takes a twentieth of the time at most


class Started(Protocol):
    lease: Lease

    @property
    def size_class(self) -> int: ...
    @property
    def turn_seconds(self) -> float: ...
    @property
    def resuming_seconds(self) -> float | None: ...


def must_make_way(job: Started, waiting: Waiting, standings: Mapping[str, Standing]) -> bool:
    shorter = is_much_shorter(waiting.size_class, job.size_class)
    if waiting.owner == job.lease.owner:
        return shorter
    lead = standings[job.lease.owner].running - standings[waiting.owner].running
    if lead < 1 or job.size_class == 0:
        return False
    if lead > 1:
        return True
    # Swapping would only reverse the lead, so the two owners share the slot in time.
    turn = max(TURN_SECONDS, TURN_PER_RESUME * (job.resuming_seconds or 0))
    return job.turn_seconds >= (SHORTEST_TURN_SECONDS if shorter else turn)


def goes_on_before(paused: Started, waiting: Waiting, standings: Mapping[str, Standing]) -> bool:
    if waiting.owner == paused.lease.owner:
        return not is_much_shorter(waiting.size_class, paused.size_class)
    return standings[paused.lease.owner] <= standings[waiting.owner]
