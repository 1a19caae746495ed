"""Child processes that talk over a socket and die with their parent."""

import ctypes
import os
import signal
import subprocess
import sys
from multiprocessing.connection import Connection, Pipe

from schemas.settings import Settings
from services.jobs import logs

PR_SET_PDEATHSIG = 1
# Sums split among threads round differently, and a chain's draws must not depend on the machine's cores.
ONE_BLAS_THREAD = dict.fromkeys(
    ("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS", "VECLIB_MAXIMUM_THREADS"), "1"
)


class Child:
    """On Linux it is killed when the thread that made it ends, so make it on one that lasts."""

    def __init__(self, module: str, settings: Settings) -> None:
        self.connection, theirs = Pipe()
        environment = {name: value for name, value in os.environ.items() if name != "CHAINYARD_API_KEYS"}
        with theirs:
            # -P keeps a user's own `services` or `app` folder from shadowing ours.
            self.process = subprocess.Popen(
                [sys.executable, "-P", "-m", module, str(theirs.fileno()), str(os.getpid())],
                env=environment | ONE_BLAS_THREAD,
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


def join_parent() -> tuple[Connection, Settings]:
    """The child's half of `Child`."""
    descriptor, parent = map(int, sys.argv[1:])
    signal.signal(signal.SIGINT, signal.SIG_IGN)  # Ctrl-C reaches the whole group; the parent decides
    if sys.platform == "linux":
        ctypes.CDLL(None).prctl(PR_SET_PDEATHSIG, signal.SIGKILL)
    if os.getppid() != parent:
        sys.exit()
    connection = Connection(descriptor)
    settings = connection.recv()
    logs.configure(settings.log_level)
    return connection, settings
