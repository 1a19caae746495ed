"""Chains that repeat one another. R-hat takes their agreement for convergence."""

from collections import Counter
from collections.abc import Iterator

import numpy as np

from schemas.base import JobWarning
from services.compiled.frames import Floats

# The end of the chains, since those that share a seed but not a start take a while to merge.
DRAWS_COMPARED = 200
FEWEST_TURNS = 30


def copied_chains(values: Floats) -> Iterator[JobWarning]:
    """Of quantity by chain by draw. Chains are compared by their rises and falls, which rounding spares."""
    copies: Counter[tuple[int, int]] = Counter()
    telling = np.zeros(values.shape[1], np.int64)
    for chains in values[:, :, -DRAWS_COMPARED:] if values.shape[1] > 1 else ():
        rises = chains[:, 1:] > chains[:, :-1]
        # A steady drift, or a strict alternation, may be shared by chance.
        turns = np.minimum(*((rises[:, lag:] != rises[:, :-lag]).sum(axis=1) for lag in (1, 2)))
        first_seen: dict[bytes, int] = {}
        for chain in np.flatnonzero(turns >= FEWEST_TURNS).tolist():
            telling[chain] += 1
            copies[first_seen.setdefault(rises[chain].tobytes(), chain), chain] += 1
    pairs = [
        f"chain {copy + 1} repeats chain {first + 1}"
        for (first, copy), count in copies.items()
        if first != copy and 2 * count >= telling[copy]
    ]
    if pairs:
        message = (
            f"The chains are not independent: {', '.join(pairs[:5])}. Copies always agree, so R-hat means "
            "nothing and the ESS is overstated. Give each file once, and run each chain with its own seed."
        )
        yield JobWarning(code="copied_chain", message=message)
