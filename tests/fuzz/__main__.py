"""Fuzzes the parsers for as long as it is told to, and prints each distinct failure with its input."""

import argparse
import itertools
import sys
import time
from collections import Counter

from tests.fuzz.fuzzing import PARSERS, mutant, verdict


def main(parsers, seconds, first_seed):
    counts, failures, deadline = Counter(), set(), time.monotonic() + seconds
    for seed in itertools.takewhile(lambda _: time.monotonic() < deadline, itertools.count(first_seed)):
        for parser in parsers:
            found = verdict(parser, content := mutant(parser, seed))
            counts[parser, found if found in ("accepted", "refused") else "failed"] += 1
            place = tuple(line for line in found.splitlines() if line.startswith("  File"))[-2:]
            if place and place not in failures:
                failures.add(place)
                print(f"{parser}, seed {seed}: {content[:2000]!r}\n{found}", flush=True)
    for (parser, outcome), count in sorted(counts.items()):
        print(f"{parser}: {count:,} {outcome}")
    sys.exit(bool(failures))


if __name__ == "__main__":
    options = argparse.ArgumentParser(description=__doc__)
    options.add_argument("--parsers", nargs="+", choices=list(PARSERS), default=list(PARSERS))
    options.add_argument("--seconds", type=float, default=600)
    options.add_argument("--first-seed", type=int, default=0)
    main(**vars(options.parse_args()))
