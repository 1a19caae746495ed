"""A process of low priority that compiles every sampler, the first time that the service starts."""

import hashlib
import logging
import os
from pathlib import Path

from schemas.settings import Settings
from services.compiled.cache import SOURCE_ROOT, TOOLCHAIN, cache_root
from services.jobs import processes

logger = logging.getLogger(__name__)

# Not the lowest priority, because a job that needs the function in hand has to wait for it.
NICENESS = 10


def completion_marker() -> Path:
    """A file that exists once this source has been compiled for this processor."""
    digest = hashlib.sha256(TOOLCHAIN.encode())
    for path in sorted((SOURCE_ROOT / "services").rglob("*.py")):
        digest.update(path.read_bytes())
    return cache_root() / f"complete-{digest.hexdigest()[:16]}"


class Precompiler:
    def __init__(self, settings: Settings) -> None:
        self._settings = settings
        self._child: processes.Child | None = None

    def start(self) -> None:
        if self._settings.precompile and self._settings.workers and not completion_marker().exists():
            logger.info("compiling the samplers in the background, once; jobs can run meanwhile")
            self._child = processes.Child("services.jobs.precompiling.compilation", self._settings)
            os.setpriority(os.PRIO_PROCESS, self._child.process.pid, max(NICENESS, os.nice(0)))

    def close(self) -> None:
        if self._child is not None:
            self._child.kill()
