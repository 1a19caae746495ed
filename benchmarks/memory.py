"""Each process's peak memory while a job stores 1 GiB of draws, summarises, plots and exports them.

usage: python -m benchmarks.memory     (Linux; needs 3 GiB of temporary disk and a few minutes)
"""

import re
import sys
import tempfile
import time
from pathlib import Path
from typing import Any

import psutil

from services.exports.formats import FORMATS
from tests.servers import Server

TARGET_MIB = 600
STORED_DRAWS = 2**30 // 8
CHAINS = 4
# mu, 9 groups and 90 rows make 100 parameters.
NESTED = {
    "model": {"name": "nested_normal", "variances": {"group": 4, "subgroup": 2, "error": 1}},
    "data": {"y": [row % 7 for row in range(90)], "group": [row % 9 for row in range(90)]},
    "iterations": STORED_DRAWS // (100 * CHAINS) + 1,
}
ONE_LONG = {
    "model": "linear_regression",
    "data": {"y": [1, 3, 2, 5, 4, 7], "x": [1, 2, 3, 4, 5, 6]},
    "monitor": ["beta"],
    "iterations": STORED_DRAWS // CHAINS,
}


def peaks(server: Server) -> dict[str, int]:
    """In MiB, by the module that each process runs."""
    api, found = psutil.Process(server.process.pid), {}
    for process in (api, *api.children()):
        status = Path(f"/proc/{process.pid}/status").read_text()
        command = process.cmdline()
        found[command[command.index("-m") + 1]] = int(re.findall(r"VmHWM:\s*(\d+)", status)[0]) // 1024
    return found


def measure(title: str, spec: dict[str, Any], formats: list[str]) -> int:
    def note(step: str, started: float) -> None:
        print(
            f"  {step:<28}{time.perf_counter() - started:>7.1f} s   peaks in MiB: {peaks(server)}", flush=True
        )

    print(title)
    with tempfile.TemporaryDirectory() as folder:
        server = Server(Path(folder)).start()
        try:
            started = time.perf_counter()
            job = server.run(spec | {"chains": CHAINS, "seed": 1})
            note("sample and summarise", started)
            print(" ", job["result"]["timing"], *(each["code"] for each in job["result"]["warnings"]))
            started = time.perf_counter()
            server.client.get(job["links"]["report"]).raise_for_status()
            note("report", started)
            for name in formats:
                started = time.perf_counter()
                with server.client.stream("GET", job["links"]["draws"], params={"format": name}) as reply:
                    size = sum(map(len, reply.raise_for_status().iter_raw()))
                note(f"{name}, {size / 2**30:.2f} GiB", started)
            return max(peaks(server).values())
        finally:
            server.close()


def main() -> int:
    peak = max(measure("100 parameters", NESTED, list(FORMATS)), measure("One parameter", ONE_LONG, ["npz"]))
    print(
        f"The peak is {peak} MiB; the target of {TARGET_MIB} is {'met' if peak < TARGET_MIB else 'MISSED'}."
    )
    return peak >= TARGET_MIB


if __name__ == "__main__":
    sys.exit(main())
