"""How many threads LAPACK gets."""

import os
import time
from contextlib import AbstractContextManager, nullcontext
from pathlib import Path
from typing import Any

from threadpoolctl import threadpool_limits

FEWEST_CELLS = 500 * 500
LOAD = Path("/proc/loadavg")
GLANCES = 4


def on_idle_cores(most: int, cells: int) -> AbstractContextManager[Any]:
    """BLAS threads spin while they wait for each other, so on a busy machine two are far slower than one."""
    if cells < FEWEST_CELLS:
        return nullcontext()
    return threadpool_limits(max(1, min(most, (os.cpu_count() or 1) - _other_running_tasks())))


def _other_running_tasks() -> int:
    if not LOAD.exists():
        return round(os.getloadavg()[0])
    counts = []
    for _ in range(GLANCES):  # the least of several, since the API is awake for a moment as a job starts
        counts.append(int(LOAD.read_text().split()[3].partition("/")[0]) - 1)
        time.sleep(0.001)
    return min(counts)
