"""A real service in a process of its own, on loopback."""

import os
import re
import signal
import sqlite3
import subprocess
import sys
import time
from contextlib import closing, suppress

import httpx
import numpy as np
import psutil

PATIENCE_SECONDS = int(os.environ.get("TEST_PATIENCE_SECONDS", 300))  # a first run compiles


def environment(**settings):
    """The developer's own settings are left out, but for the compile cache."""
    inherited = {
        name: value
        for name, value in os.environ.items()
        if not name.startswith("CHAINYARD_") or name == "CHAINYARD_CACHE_DIR"
    }
    settings = {"workers": 1, "precompile": False} | settings
    return inherited | {f"CHAINYARD_{name.upper()}": str(value) for name, value in settings.items()}


def eventually(condition, seconds=PATIENCE_SECONDS):
    """The first true value of `condition()`."""
    deadline = time.monotonic() + seconds
    while not (value := condition()):
        assert time.monotonic() < deadline, "it never happened"
        time.sleep(0.03)
    return value


def _status(process):
    with suppress(psutil.NoSuchProcess):
        return process.status()


def is_gone(process):
    return _status(process) in (None, psutil.STATUS_ZOMBIE)


class Program:
    """One of our commands, in its own process group, logging to a file."""

    def __init__(self, arguments, log_file, settings):
        self.arguments, self.log_file, self.settings = arguments, log_file, settings

    def start(self):
        with self.log_file.open("ab") as log:
            self.process = subprocess.Popen(
                [sys.executable, *self.arguments],
                env=environment(**self.settings),
                stdout=subprocess.PIPE,
                stderr=log,
                text=True,
                start_new_session=True,
            )
        return self

    def __enter__(self):
        return self.start()

    def __exit__(self, *_):
        self.close()

    def log(self):
        return self.log_file.read_text()

    def workers(self):
        found = []
        for child in psutil.Process(self.process.pid).children():
            with suppress(psutil.Error):
                found += child.children() if "services.jobs.workers.worker" in child.cmdline() else []
        return found

    def worker_of(self, job):
        """The process that the job's latest attempt was given to."""
        pids = eventually(lambda: re.findall(rf"job={job['id']} started on worker (\d+)", self.log()))
        return psutil.Process(int(pids[-1]))

    def signal_group(self, number):
        with suppress(ProcessLookupError):
            os.killpg(self.process.pid, number)

    def stop(self, number=signal.SIGTERM):
        self.process.send_signal(number)
        self.process.stdout.close()
        return self.process.wait(30)

    def close(self):
        if self.process.poll() is None:
            self.signal_group(signal.SIGKILL)
        self.stop()


class Server(Program):
    def __init__(self, folder, **settings):
        self.database = folder / "chainyard.db"
        settings = {"database_url": f"sqlite:///{self.database}"} | settings
        super().__init__(["-m", "app.server", "--port", "0"], folder / "service.log", settings)

    def start(self):
        super().start()
        greeting = self.process.stdout.readline()
        assert greeting, self.log()
        self.url = greeting.split()[-1]
        self.client = httpx.Client(base_url=self.url, timeout=PATIENCE_SECONDS + 10, trust_env=False)
        return self

    def stop(self, number=signal.SIGTERM):
        self.client.close()
        return super().stop(number)

    def query(self, statement, *values):
        with closing(sqlite3.connect(self.database, timeout=60)) as connection, connection:
            return connection.execute(statement, values).fetchall()

    def submit(self, spec):
        reply = self.client.post("/v1/jobs", json=spec)
        assert reply.status_code == 202, reply.text
        return reply.json()

    def get(self, job, wait=0):
        return self.client.get(job["links"]["self"], params={"wait": wait}).raise_for_status().json()

    def wait(self, job):
        job = self.get(job, PATIENCE_SECONDS)
        assert job["done"]
        return job

    def finish(self, spec):
        return self.wait(self.submit(spec))

    def run(self, spec):
        job = self.finish(spec)
        assert job["status"] == "succeeded", (job["error"], self.log()[-3000:])
        return job

    def draws(self, job, **parameters):
        """Arrays of chain by draw, by name."""
        reply = self.client.get(f"{job['links']['self']}/draws", params=parameters).raise_for_status()
        return {name: np.array(chains) for name, chains in reply.json()["draws"].items()}
