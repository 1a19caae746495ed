"""The time and memory that reading a data file takes, at 100,000 and 1,000,000 rows.

python -m benchmarks.reading
"""

import io
import json
import resource
import subprocess
import sys
import tempfile
import time
from collections.abc import Iterator
from pathlib import Path

import numpy as np
import openpyxl
import psutil

from schemas.settings import MIB, Limits
from services.datasets.reading import read_dataset

SIZES = (100_000, 1_000_000)


def files(rows: int) -> Iterator[tuple[str, bytes]]:
    """Three columns each: a count, a group's number and a measurement."""
    rng = np.random.default_rng(1)
    columns = {
        "n": rng.poisson(5, rows),
        "g": rng.integers(1, 50, rows),
        "y": rng.normal(0, 100, rows).round(4),
    }
    lists = {name: column.tolist() for name, column in columns.items()}
    table = "n,g,y\n" + "".join(f"{n},{g},{y}\n" for n, g, y in zip(*lists.values(), strict=True))
    yield "CSV", table.encode()
    yield "semicolons, UTF-16", table.replace(",", ";").replace(".", ",").encode("utf-16")
    yield "whitespace", table.replace(",", " ").encode()
    yield "JSON", json.dumps(lists).encode()
    yield "R dump", "".join(f"{name} <- c({str(each)[1:-1]})\n" for name, each in lists.items()).encode()
    entries = "".join(f"{value}\n" for each in lists.values() for value in each)
    yield "Matrix Market", f"%%MatrixMarket matrix array real general\n{rows} 3\n{entries}".encode()
    np.savez(file := io.BytesIO(), **columns)
    yield "npz", file.getvalue()
    book = openpyxl.Workbook(write_only=True)
    sheet = book.create_sheet()
    for row in [list(lists), *zip(*lists.values(), strict=True)]:
        sheet.append(row)
    book.save(file := io.BytesIO())
    yield "xlsx", file.getvalue()


def peak_bytes() -> int:
    """On Linux, `ru_maxrss` would start from the parent's size."""
    status = Path("/proc/self/status")
    if not status.exists():
        return resource.getrusage(resource.RUSAGE_SELF).ru_maxrss
    return 1024 * int(status.read_text().partition("VmHWM:")[2].split()[0])


def measure(path: Path) -> None:
    """In a process of its own, so that the peak is this file's."""
    content = path.read_bytes()
    before, started = psutil.Process().memory_info().rss, time.process_time()
    read_dataset(content, Limits(max_body_bytes=256 * MIB))  # a million rows of xlsx unpack past the default
    print(f"{time.process_time() - started:.2f} | {(peak_bytes() - before) / MIB:.0f}")


def main(path: Path) -> None:
    print("| format | rows | file, MiB | CPU, s | added memory, MiB |\n| --- | ---: | ---: | ---: | ---: |")
    for rows in SIZES:
        for name, content in files(rows):
            path.write_bytes(content)
            figures = subprocess.check_output([sys.executable, "-m", "benchmarks.reading", path], text=True)
            print(f"| {name} | {rows:,} | {len(content) / MIB:.1f} | {figures.strip()} |", flush=True)


if __name__ == "__main__":
    if sys.argv[1:]:
        measure(Path(sys.argv[1]))
    else:
        with tempfile.TemporaryDirectory() as folder:
            main(Path(folder) / "data")
