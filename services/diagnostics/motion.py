"""Whether a parameter's chains move, and if not, whether that is a fault."""

from enum import Enum, auto

import numpy as np

from services.diagnostics.mixing import MIN_LENGTH, Chains

ROUNDING = 64 * np.finfo(np.float64).eps
# A discrete chain that never moves is stuck once the others have made this many moves each.
TELLING_MOVES = 20


class Motion(Enum):
    MOVING = auto()
    CONSTANT = auto()
    """By construction, or certain."""
    ROUNDING = auto()
    """It changes in its last bits only, as a sum of probabilities does."""
    STUCK = auto()
    TOO_SHORT = auto()
    NOT_FINITE = auto()


def classify(chains: Chains, may_stand_still: bool) -> Motion:
    if chains.length < MIN_LENGTH:
        return Motion.TOO_SHORT
    within_rounding = chains.high - chains.low <= ROUNDING * max(-chains.low, chains.high)
    if within_rounding and may_stand_still:
        return Motion.CONSTANT
    values = chains.values
    moves = [np.count_nonzero(chain[1:] != chain[:-1]) for chain in values]
    if within_rounding:
        return Motion.ROUNDING if min(moves) > 0 else Motion.STUCK
    if min(moves) > 0:
        return Motion.MOVING
    # A nearly certain count or indicator may well hold its usual value for a whole chain.
    usual = chains.sorted.quantile(0.5)
    moved = [count for count in moves if count]
    is_resting = (
        0 < sum(moved) < TELLING_MOVES * len(moved)
        and all(chain[0] == usual for chain, count in zip(values, moves, strict=True) if not count)
        and (may_stand_still or bool((values == np.rint(values)).all()))
    )
    return Motion.MOVING if is_resting else Motion.STUCK
