"""Tiny programs that cost a great deal to check, posted at once to a service with the default limits.

    python -m benchmarks.isolation

Fails unless each is refused with the name of a setting, /healthz stays under 0.2 s and the API under 400 MiB.
"""

import sys
import tempfile
import time
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path
from typing import Any

from benchmarks.runs import peak_memory
from tests.integration.specs import MANY, QUICK, SLOW, WIDE
from tests.servers import Server

COSTLY = {"memory": WIDE, "time": SLOW, "too many draws": MANY}
HEALTH_SECONDS = 0.2
API_MIB = 400


def refuse(server: Server, spec: dict[str, Any]) -> tuple[bool, str]:
    started = time.perf_counter()
    reply = server.client.post("/v1/jobs", json=spec)
    detail = reply.json().get("detail", "")
    line = f"{reply.status_code} after {time.perf_counter() - started:.2f} s: {detail}"
    return reply.status_code == 422 and "CHAINYARD_" in detail, line


def main() -> None:
    with (
        tempfile.TemporaryDirectory() as folder,
        Server(Path(folder)) as server,
        ThreadPoolExecutor(3) as pool,
    ):
        server.run(QUICK)
        refusals = {name: pool.submit(refuse, server, spec) for name, spec in COSTLY.items()}
        health = []
        while not all(each.done() for each in refusals.values()):
            health.append(server.client.get("/healthz").raise_for_status().elapsed.total_seconds())
            time.sleep(0.01)
        peak = peak_memory(server.process.pid)
    for name, each in refusals.items():
        print(f"{name}: {each.result()[1]}")
    print(f"slowest of {len(health):,} /healthz: {max(health):.3f} s; the API's peak: {peak:.0f} MiB")
    refused = all(each.result()[0] for each in refusals.values())
    sys.exit(not refused or max(health) > HEALTH_SECONDS or peak > API_MIB)


if __name__ == "__main__":
    main()
