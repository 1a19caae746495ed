"""Whatever evaluates a user's input runs in a worker, capped in time and memory, while the request waits.

Every errand starts in the quick lane. One that proves slow moves to the slow lane, or is ended and waits
to start again there, so that slow ones never hold up quick ones for long.
"""

import threading
from dataclasses import dataclass, field
from typing import Any

from schemas.errors import InvalidInput, LimitExceeded
from schemas.machine import usable_cores
from schemas.problems import Unavailable
from schemas.settings import Settings
from services.jobs.api.lanes import Lane
from services.jobs.template import Worker
from services.jobs.workers.messages import Errand, Progress
from services.jobs.workers.pool import Pool

CHECK_SECONDS = 0.05
QUICK_SECONDS = 0.5
MOST_DEATHS = 3
FILE_ALLOWANCE = 10  # times a spec's, for reading a file or for what is made from a job's program


@dataclass(frozen=True)
class Caller:
    owner: str
    gone: threading.Event = field(default_factory=threading.Event)
    """Set when the client has left."""


@dataclass
class _Request:
    caller: Caller
    errand: Errand
    what: str
    allowance: int
    lane: Lane


class _TooSlowForItsLane(Exception):
    pass


class Errands:
    def __init__(self, settings: Settings, pool: Pool) -> None:
        self._settings = settings
        self._pool = pool
        places = min(max(usable_cores(), 2), 4)
        self._quick, self._slow = Lane(2 * places), Lane(places)
        self._closed = False

    def close(self) -> None:
        self._closed = True

    def run(self, caller: Caller, errand: Errand, what: str, allowance: int = 1) -> Any:
        """The errand's value. `what` names the work in a refusal."""
        request, deaths = _Request(caller, errand, what, allowance, self._quick), 0
        while deaths < MOST_DEATHS:
            lane = request.lane
            lane.enter(caller.owner, lambda: self._check_wanted(caller))
            try:
                return self._attempt(request)
            except _TooSlowForItsLane:
                lane = self._slow
            except (EOFError, ConnectionError):
                deaths, lane = deaths + 1, request.lane
            finally:
                request.lane.leave(caller.owner)
            request.lane = lane
        self._check_wanted(caller)
        raise InvalidInput(
            f"{what} crashed a worker {deaths} times in a row. A Stan program can do that to its library, "
            "for example with an integer division that overflows"
        )

    def _attempt(self, request: _Request) -> Any:
        self._check_wanted(request.caller)
        worker = self._pool.take()
        try:
            answer = self._ask(worker, request)
        except BaseException:
            self._pool.discard(worker)
            if worker.too_large:
                raise self._too_large(request) from None
            raise
        self._pool.give_back(worker, None if isinstance(answer, Exception) else request.errand.job_id)
        if isinstance(answer, Exception):
            raise self._too_large(request) if isinstance(answer, MemoryError) else answer
        return answer

    def _ask(self, worker: Worker, request: _Request) -> Any:
        """Time is the worker's on the CPU, less compiling, so that a busy machine refuses nothing."""
        spent, last, compiling = 0.0, worker.cpu_seconds(), False
        worker.connection.send(request.errand)
        while True:
            message = worker.connection.recv() if (heard := worker.is_heard_within(CHECK_SECONDS)) else None
            if heard and not isinstance(message, Progress):
                return message
            now = worker.cpu_seconds()
            spent, last = spent + (0 if compiling else now - last), now
            compiling = message.phase == "compiling" if message else compiling
            self._check_wanted(request.caller)
            self._check_time(request, spent)

    def _check_wanted(self, caller: Caller) -> None:
        if self._closed or caller.gone.is_set():
            raise Unavailable("the service is stopping" if self._closed else "the client has left")

    def _check_time(self, request: _Request, seconds: float) -> None:
        limit, times = self._settings.max_preparation_seconds, request.allowance
        if seconds > limit * times:
            advice = (
                f"This may take {times} times that" if times > 1 else "Make the program or its data smaller"
            )
            raise LimitExceeded(
                f"{request.what} took too many seconds", "max_preparation_seconds", limit, "", advice
            )
        if seconds > QUICK_SECONDS and request.lane is self._quick:
            if not self._slow.enter_if_free(request.caller.owner):
                raise _TooSlowForItsLane
            self._quick.leave(request.caller.owner)
            request.lane = self._slow

    def _too_large(self, request: _Request) -> LimitExceeded:
        what = f"{request.what} needed too many bytes of memory"
        return LimitExceeded(what, "max_job_bytes", self._settings.max_job_bytes)
