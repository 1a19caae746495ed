"""Advancing a lone chain in a way that can be cancelled."""

import time
from collections.abc import Callable, Iterator

from services.compiled.frames import Floats
from services.samplers.chain import Chain

CHUNK_SECONDS = 0.1

Pulse = Callable[[], None]
"""Called often during long work, which it may stop by raising."""


def no_pulse() -> None:
    """For work that nobody will stop."""


def advance_in_chunks(chain: Chain, stop: int, most: int, pulse: Pulse) -> Iterator[Floats]:
    """Run to iteration `stop`, at most `most` at a time, with a pulse after each brief chunk."""
    chunk = 1
    while chain.iteration < stop:
        started = time.perf_counter()
        block = chain.advance(min(chunk, stop - chain.iteration))
        if time.perf_counter() - started < CHUNK_SECONDS / 2:
            chunk = min(2 * chunk, most)
        pulse()
        yield block


def burn_in(chain: Chain, pulse: Pulse) -> None:
    """Run to the end of burn-in, keeping nothing."""
    for _ in advance_in_chunks(chain, chain.clock.burn_in, 1024, pulse):
        pass
