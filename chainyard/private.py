"""A service of this process's own, on a free port and a temporary database."""

import os
import subprocess
import sys
from pathlib import Path

from chainyard.errors import ChainyardError

SHARED_SETTINGS = ("CHAINYARD_API_KEYS", "CHAINYARD_BROKER_URL", "CHAINYARD_ROOT_PATH")
OWN_SETTINGS = {"CHAINYARD_WORKERS": "1", "CHAINYARD_PRECOMPILE": "false"}
STOPPING_SECONDS = 30


class PrivateService:
    """It stops when its standard input closes, and so even if this process is killed."""

    def __init__(self) -> None:
        self._owner = os.getpid()
        inherited = {name: value for name, value in os.environ.items() if name not in SHARED_SETTINGS}
        # With -P, this keeps a user's own `app.py` or `services` from shadowing the server's.
        paths = filter(None, [str(Path(__file__).parents[1]), os.environ.get("PYTHONPATH")])
        self._process = subprocess.Popen(
            [sys.executable, "-P", "-m", "app.cli.private"],
            env={"CHAINYARD_LOG_LEVEL": "warning"}
            | inherited
            | OWN_SETTINGS
            | {"PYTHONPATH": os.pathsep.join(paths)},
            stdin=subprocess.PIPE,
            stdout=subprocess.PIPE,
            text=True,
            start_new_session=True,  # Ctrl-C should cancel the job first
        )
        try:
            assert self._process.stdout
            announcement = self._process.stdout.readline().strip()
            self.url = announcement.rpartition(" ")[2]
            if not self.url.startswith("http://"):
                raise ChainyardError(f"the private service did not start: {announcement}".removesuffix(": "))
        except BaseException:
            self.close()
            raise

    @property
    def is_running(self) -> bool:
        return self._process.poll() is None

    def close(self) -> None:
        if os.getpid() != self._owner:  # a fork that ends must leave its parent's service running
            return
        assert self._process.stdin and self._process.stdout
        self._process.stdin.close()
        self._process.terminate()  # a forked process may hold the pipe open too
        self._process.wait(STOPPING_SECONDS)
        self._process.stdout.close()
