"""Advances chains side by side in short rounds, committing their draws and state together."""

import time
from collections import deque
from collections.abc import Callable, Sequence
from concurrent.futures import Future, ThreadPoolExecutor
from dataclasses import dataclass

import numpy as np

from services.compiled.frames import Floats
from services.inference.kind import Cancelled, Checkpoint, DrawLog
from services.samplers.chain import Chain

ROUND_SECONDS = 0.06
ROUND_GROWTH = 16
ROUNDS_IN_FLIGHT = 2
THREADED_SECONDS = 0.01  # for a shorter round, threads cost about as much as they save
ROUND_BYTES = 16 * 2**20
FIRST_COMMIT_SECONDS = 0.25
COMMIT_SECONDS = 1.0


@dataclass(frozen=True)
class _Piece:
    """One chain's part in a round."""

    draws: Floats
    state: bytes
    seconds: float


@dataclass(frozen=True)
class _Round:
    iterations: int
    pieces: Sequence[Future[_Piece]]


def _advance(chain: Chain, iterations: int, previous: Future[_Piece] | None) -> _Piece:
    if previous is not None:
        previous.result()  # it was submitted earlier, so it already has a thread
    started = time.perf_counter()
    draws = chain.advance(iterations)
    seconds = time.perf_counter() - started
    return _Piece(draws, chain.save(), seconds)


class Runner:
    """Every round takes all chains to one iteration, so each commit holds chains of equal length.

    The next rounds run while the calling thread commits, and a chain starts its next round
    without waiting for the others, so no core stands idle.
    """

    def __init__(
        self, chains: Sequence[Chain], log: DrawLog, threads: int, bytes_per_iteration: float, seconds: float
    ) -> None:
        self.iteration = chains[0].iteration
        self.seconds = seconds
        """Time spent sampling, summed over chains."""
        self.whole: Floats | None = None
        """All the draws, if one commit held them all."""
        self._chains = chains
        self._log = log
        self._threads = min(threads, len(chains))
        self._longest_round = max(1, int(ROUND_BYTES / bytes_per_iteration))
        self._round_length = 1
        self._iteration_seconds = 0.0
        self._committed = self.iteration
        self._uncommitted: list[list[Floats]] = []
        self._states: list[bytes] = []
        self._commit_due = time.monotonic() + FIRST_COMMIT_SECONDS

    def run_to(self, target: int, report: Callable[[], None], in_time: Callable[[], bool]) -> None:
        """Sample to iteration `target`, or while `in_time`. What is done is committed, even if cancelled."""
        flight: deque[_Round] = deque()
        planned = self.iteration
        cancelled = None
        with ThreadPoolExecutor(self._threads, "chain") as pool:
            while True:
                while planned < target and self._has_room(flight) and not cancelled and in_time():
                    flight.append(self._launch(min(self._round_length, target - planned), flight, pool))
                    planned += flight[-1].iterations
                if not flight:
                    break
                if self._should_commit(flight):
                    self._commit()
                self._collect(flight.popleft())
                try:
                    report()
                except Cancelled as stop:
                    cancelled = stop
        self._commit()
        if cancelled:
            raise cancelled

    def _is_threaded(self, iterations: int) -> bool:
        return self._threads > 1 and iterations * self._iteration_seconds > THREADED_SECONDS

    def _has_room(self, flight: deque[_Round]) -> bool:
        return len(flight) < (ROUNDS_IN_FLIGHT if self._is_threaded(self._round_length) else 1)

    def _launch(self, iterations: int, flight: deque[_Round], pool: ThreadPoolExecutor) -> _Round:
        pieces: list[Future[_Piece]] = []
        for index, chain in enumerate(self._chains):
            if flight or self._is_threaded(iterations):
                previous = flight[-1].pieces[index] if flight else None
                pieces.append(pool.submit(_advance, chain, iterations, previous))
            else:
                pieces.append(Future())
                pieces[-1].set_result(_advance(chain, iterations, None))
        return _Round(iterations, pieces)

    def _collect(self, finished: _Round) -> None:
        pieces = [piece.result() for piece in finished.pieces]
        seconds = sum(piece.seconds for piece in pieces)
        self.iteration += finished.iterations
        self.seconds += seconds
        self._states = [piece.state for piece in pieces]
        self._uncommitted.append([piece.draws for piece in pieces])
        self._iteration_seconds = max(seconds, 1e-9) / finished.iterations
        fitting = int(ROUND_SECONDS * self._threads / self._iteration_seconds)
        self._round_length = max(1, min(fitting, finished.iterations * ROUND_GROWTH, self._longest_round))

    def _should_commit(self, flight: deque[_Round]) -> bool:
        held = self.iteration - self._committed + flight[0].iterations
        # A round of a single slow sweep may outlast the interval, so look to its end.
        round_ends = time.monotonic() + flight[0].iterations * self._iteration_seconds / self._threads
        return round_ends >= self._commit_due or held > 2 * self._longest_round

    def _commit(self) -> None:
        if not self._uncommitted:
            return
        rounds, self._uncommitted = self._uncommitted, []
        length = sum(pieces[0].shape[1] for pieces in rounds)
        values = np.empty((len(rounds[0][0]), len(self._chains), length))
        for index in range(len(self._chains)):
            np.concatenate([pieces[index] for pieces in rounds], axis=1, out=values[:, index])
        del rounds
        self._log.commit(values, Checkpoint(self.iteration, self._states, self.seconds))
        self.whole = values if self._committed == 0 else None
        self._committed = self.iteration
        self._commit_due = time.monotonic() + COMMIT_SECONDS
