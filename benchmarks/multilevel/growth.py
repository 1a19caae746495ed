"""How the CPU time of an effective draw of a BUGS program grows at ten times the rows.

usage: python -m benchmarks.multilevel.growth [NAME ...] [--workloads SMALL LARGE] [--scale X] [--seeds N]

NAME         a program, or a whole list: tuning or held_out
--workloads  two JSON objects of {name: {bugs, monitor, data}}, the second with ten times the rows
--scale      multiplies the rows of our own programs, at both sizes
--seeds      how many jobs each figure is pooled over
"""

import argparse
import tempfile
from pathlib import Path

from benchmarks.__main__ import least_ess
from benchmarks.multilevel.serving import load_code, served, spec_of
from benchmarks.multilevel.table import figure
from benchmarks.multilevel.workloads import Workload, chosen
from tests.servers import Server

TIMES_THE_ROWS = 10
MOST_GROWTH = 15


def table(title: str, pairs: dict[str, tuple[Workload, Workload]], server: Server, seeds: int) -> None:
    print(f"\n### {title}\n")
    print("| program | ms a draw | at 10x the rows | growth | CPU s | at 10x | converged | at 10x |")
    print(f"| --- {'| ---: ' * 7}|", flush=True)
    growths = []
    for name, pair in pairs.items():
        specs = [spec_of(workload, "bugs") for workload in pair]
        load_code(server, specs[0])
        both = [served(server, spec, seeds) for spec in specs]
        small, large = (1000 / each.rate(least_ess) for each in both)
        growths.append(large / small)
        cells = [figure(small), figure(large), f"{growths[-1]:.1f}x"]
        cells += [figure(each.seconds) for each in both] + [each.verdicts() for each in both]
        print(f"| {name} | {' | '.join(cells)} |", flush=True)
    met = "met" if all(growth <= MOST_GROWTH for growth in growths) else "MISSED"
    print(f"\nLargest growth {max(growths):.1f}x; target at most {MOST_GROWTH}x: {met}")


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("names", nargs="*")
    parser.add_argument("--workloads", type=Path, nargs=2, default=[None, None], metavar=("SMALL", "LARGE"))
    parser.add_argument("--scale", type=float, default=1)
    parser.add_argument("--seeds", type=int, default=1)
    options = parser.parse_intermixed_args()
    if min(options.scale, options.seeds) <= 0:
        parser.error("--scale and --seeds must be positive")
    if any(options.workloads) and options.scale != 1:
        parser.error("--scale cannot alter the data in --workloads")
    lists = chosen(options.names, options.workloads[0], options.scale)
    names = [name for members in lists.values() for name in members]
    larger: dict[str, Workload] = {}
    for members in chosen(names, options.workloads[1], TIMES_THE_ROWS * options.scale).values():
        larger |= members
    with tempfile.TemporaryDirectory() as folder, Server(Path(folder), threads=1) as server:
        for title, members in lists.items():
            table(
                title, {name: (each, larger[name]) for name, each in members.items()}, server, options.seeds
            )


if __name__ == "__main__":
    main()
