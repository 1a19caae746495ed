"""Seconds from starting the service to its first result: with nothing compiled, and on a restart.

usage: python -m benchmarks.first_result
"""

import tempfile
import time
from pathlib import Path

from services.binding.examples import load_examples
from tests.servers import Server


def main() -> None:
    print("| example | fresh install | restart |\n| --- | ---: | ---: |")
    for name in ("coal", "bugs"):
        with tempfile.TemporaryDirectory() as folder:
            seconds = []
            for _ in range(2):
                started = time.perf_counter()
                with Server(
                    Path(folder), cache_dir=Path(folder, "cache"), precompile=True, workers=2
                ) as server:
                    server.run(load_examples()[name])
                    seconds.append(time.perf_counter() - started)
            print(f"| {name} | {seconds[0]:.1f} s | {seconds[1]:.1f} s |", flush=True)


if __name__ == "__main__":
    main()
