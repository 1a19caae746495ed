"""Multilevel models: the smallest ESS per CPU second, from request to stored summary, beside stanli.

usage: python -m benchmarks.multilevel PEERS_PYTHON [NAME ...] [--workloads FILE] [--keep FOLDER] [--cap S]
                                       [--scale X] [--seeds N] [--only bugs|stan]

NAME         a program, or a whole list: tuning or held_out
--workloads  a JSON object of {name: {bugs, stan, monitor, data}}, to run in place of our own programs
--keep       holds stanli's draws and times, by program, from one run to the next
--cap        the CPU seconds after which a run of stanli is given up
--scale      multiplies the rows of our own programs
--seeds      how many jobs the service's figures are pooled over; stanli runs once
--only       gives the service just one of the two texts
"""

import argparse
import tempfile
from functools import partial
from pathlib import Path

from benchmarks.multilevel.serving import load_code, served, spec_of
from benchmarks.multilevel.table import TARGETS, Table
from benchmarks.multilevel.workloads import Workload, chosen, stan_data
from benchmarks.runs import kept, run_stanli
from benchmarks.stan.__main__ import LENGTHS
from tests.servers import Server


def compare(title: str, members: dict[str, Workload], server: Server, options: argparse.Namespace) -> None:
    table = Table(title)
    for name, workload in members.items():
        job = LENGTHS | workload | {"data": stan_data(workload)}
        measure = partial(run_stanli, options.python, job, "diag_e", options.cap)
        table.add_peer(name, peer := kept(options.keep / f"{name} diag_e", measure))
        for language in [options.only] if options.only else TARGETS:
            load_code(server, spec := spec_of(workload, language))
            table.add(name, language, served(server, spec, options.seeds), peer)
    table.close()


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("python")
    parser.add_argument("names", nargs="*")
    for option in ("--workloads", "--keep"):
        parser.add_argument(option, type=Path)
    parser.add_argument("--cap", type=int, default=600)
    parser.add_argument("--scale", type=float, default=1)
    parser.add_argument("--seeds", type=int, default=3)
    parser.add_argument("--only", choices=list(TARGETS))
    options = parser.parse_intermixed_args()
    if min(options.cap, options.scale, options.seeds) <= 0:
        parser.error("--cap, --scale and --seeds must be positive")
    if options.workloads and options.scale != 1:
        parser.error("--scale cannot alter the data in --workloads")
    lists = chosen(options.names, options.workloads, options.scale)
    with tempfile.TemporaryDirectory() as folder, Server(Path(folder), threads=1) as server:
        options.keep = options.keep or Path(folder)
        if options.scale != 1:  # other data, so the runs that are kept do not apply
            options.keep /= f"scale {options.scale:g}"
        options.keep.mkdir(parents=True, exist_ok=True)
        for title, members in lists.items():
            compare(title, members, server, options)


if __name__ == "__main__":
    main()
