"""How long a job is, roughly: guessed from its spec, and then measured. It decides order, never draws."""

import math
from typing import Any

SHORT_SECONDS = 2.0
CLASS_RATIO = 4
# On the low side, since a job that is taken for short is soon found out.
SWEEP_SECONDS = 3e-7
OBSERVATION_SECONDS = 2e-9


def size_class(seconds: float) -> int:
    """0 for a short job. Each further class is four times as long."""
    return 0 if seconds < SHORT_SECONDS else 1 + int(math.log(seconds / SHORT_SECONDS, CLASS_RATIO))


def expected_seconds(spec: Any, observations: int, iterations_done: int = 0) -> float:
    """0 for a kind of job that runs no chains."""

    def count(name: str, otherwise: int) -> int:
        value = getattr(spec, name, None) or otherwise
        return len(value) if isinstance(value, list) else value

    runs = math.prod(
        count(name, 1) for name in ("chains", "proposals", "inits", "candidates", "replications")
    )
    sweeps = count("burn_in", 0) + count("iterations", 0) - iterations_done
    return runs * sweeps * (SWEEP_SECONDS + OBSERVATION_SECONDS * observations)


def is_much_shorter(size: int, other: int) -> bool:
    """Of two size classes. The margin keeps jobs of about one length from displacing each other."""
    return size == 0 < other or size + 2 <= other
