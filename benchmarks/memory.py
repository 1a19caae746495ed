"""Peak memory of each process while 1 GiB of draws is made, summarised, exported and plotted. Linux only.

    python -m benchmarks.memory

Fails if any process passes 600 MiB. Needs about 3 GiB of temporary disk.
"""

import re
import sys
import tempfile
import time
from pathlib import Path
from typing import Any

import numpy as np
import psutil

from tests.integration.specs import QUICK
from tests.servers import Server

MIB = 2**20
LIMIT_MIB = 600
DRAWS = 2**30 // 8
GROUPS = 99


def wide_spec() -> dict[str, Any]:
    data = {"y": np.random.default_rng(1).normal(size=2 * GROUPS).tolist(), "group": [*range(GROUPS)] * 2}
    model = {"name": "nested_normal", "variances": {"group": 1, "subgroup": 1, "error": 1}}
    return {"model": model, "data": data, "monitor": ["mu", "alpha"], "iterations": DRAWS // 400, "seed": 1}


def long_spec() -> dict[str, Any]:
    return QUICK | {"monitor": ["lambda1"], "chains": 4, "iterations": DRAWS // 4}


def peaks(server: Server) -> dict[str, float]:
    service, found = psutil.Process(server.process.pid), {}
    for process in (service, *service.children(recursive=True)):
        command = process.cmdline()
        name = [word for word in command if word.startswith(("app.", "services."))][-1]
        kib = re.findall(r"VmHWM:\s*(\d+)", Path(f"/proc/{process.pid}/status").read_text())[0]
        found[name] = max(found.get(name, 0.0), int(kib) / 1024)
    return found


def measure(title: str, spec: dict[str, Any], formats: list[str]) -> float:
    with tempfile.TemporaryDirectory() as folder, Server(Path(folder)) as server:
        started = time.perf_counter()
        job, during = server.run(spec), peaks(server)  # before a worker that has grown is replaced
        during = {name: mib for name, mib in during.items() if "worker" in name}
        codes = [warning["code"] for warning in job["result"]["warnings"]]
        print(f"{title}: {time.perf_counter() - started:.1f} s, {job['result']['timing']}, warnings {codes}")
        addresses = {name: f"{job['links']['draws']}?format={name}" for name in formats}
        for name, address in (addresses | {"trace plot": job["links"]["plots"]["trace"]}).items():
            started = time.perf_counter()
            with server.client.stream("GET", address) as reply:
                size = sum(map(len, reply.raise_for_status().iter_raw()))
            print(f"  {name}: {size / MIB:,.1f} MiB in {time.perf_counter() - started:.1f} s", flush=True)
        found = peaks(server) | during
    print("  peaks:", ", ".join(f"{name} {mib:.0f} MiB" for name, mib in found.items()))
    return max(found.values())


if __name__ == "__main__":
    chosen = sys.argv[1:] or ["npz", "netcdf", "csv", "json", "coda"]
    largest = max(
        measure("100 parameters", wide_spec(), chosen), measure("one parameter", long_spec(), ["npz"])
    )
    sys.exit(largest > LIMIT_MIB)
