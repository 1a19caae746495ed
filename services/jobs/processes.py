"""Child processes that talk over a socket and die with their parent."""

import ctypes
import gc
import importlib
import os
import signal
import subprocess
import sys
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from multiprocessing.connection import Connection, Pipe

from schemas.settings import MIB, Settings
from services.compiled.heap import KEPT_BYTES
from services.compiled.location import cache_root
from services.jobs import logs

PR_SET_PDEATHSIG = 1
# Sums split among threads round differently, and a chain's draws must not depend on the machine's cores.
ONE_BLAS_THREAD = dict.fromkeys(
    ("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS", "VECLIB_MAXIMUM_THREADS"), "1"
)
# Otherwise glibc hands each array back to the kernel, and faulting the next one in rivals filling it.
REUSED_MEMORY = {"MALLOC_MMAP_THRESHOLD_": str(32 * MIB), "MALLOC_TRIM_THRESHOLD_": str(KEPT_BYTES)}


class Child:
    """A process that runs `main(connection, settings)` of `module`.

    On Linux it is killed when the thread that made it ends, so make it on one that lasts.
    """

    def __init__(self, module: str, settings: Settings) -> None:
        self.connection, theirs = Pipe()
        cache_root()  # settled here, so that every child has the same
        environment = {name: value for name, value in os.environ.items() if name != "CHAINYARD_API_KEYS"}
        with theirs:
            # -P keeps a user's own `services` or `app` folder from shadowing ours.
            self.process = subprocess.Popen(
                [sys.executable, "-P", "-m", __name__, module, str(theirs.fileno()), str(os.getpid())],
                env=REUSED_MEMORY | environment | ONE_BLAS_THREAD,
                pass_fds=[theirs.fileno()],
                stdin=subprocess.DEVNULL,
            )
        self.connection.send(settings.model_copy(update={"api_keys": []}))

    @property
    def alive(self) -> bool:
        return self.process.poll() is None

    def kill(self) -> None:
        self.process.kill()
        self.process.wait()


@contextmanager
def importing() -> Iterator[None]:
    """Modules live for ever. Collecting among them slows a start, and later adds 100 ms to a job of 10."""
    gc.disable()
    try:
        yield
    finally:
        gc.freeze()
        gc.enable()


def die_with(parent: int) -> None:
    """Beyond Linux, a child ends when it next finds its connection closed."""
    if sys.platform == "linux":
        ctypes.CDLL(None).prctl(PR_SET_PDEATHSIG, signal.SIGKILL)
    if os.getppid() != parent:
        sys.exit()


def _be_child(module: str, descriptor: str, parent: str) -> None:
    for stop in (signal.SIGINT, signal.SIGTERM):  # Ctrl-C and systemd signal all of us; the parent decides
        signal.signal(stop, signal.SIG_IGN)
    die_with(int(parent))
    with importing():
        main = importlib.import_module(module).main
    connection = Connection(int(descriptor))
    with suppress(EOFError, ConnectionError):
        settings = connection.recv()
        logs.configure(settings.log_level)
        main(connection, settings)


if __name__ == "__main__":
    _be_child(*sys.argv[1:])
