"""Whether a parameter's chains move, and if not, whether that is a fault."""

from enum import Enum, auto

import numpy as np

from services.diagnostics.mixing import MIN_LENGTH, Chains
from services.draws import Quantity

ROUNDING = 64 * np.finfo(np.float64).eps
# One move near its end would give a continuous chain a fine ESS.
FEWEST_MOVES = 3
# A discrete chain that never moves is stuck once the others have made this many moves each.
TELLING_MOVES = 20


class Motion(Enum):
    MOVING = auto()
    CONSTANT = auto()
    """By construction, or certain."""
    LEVEL = auto()
    """It seems constant, as a sum of probabilities does. Believed only if something else moves."""
    STUCK = auto()
    TOO_SHORT = auto()
    NOT_FINITE = auto()


def classify(chains: Chains, quantity: Quantity, certain: bool) -> Motion:
    if chains.length < MIN_LENGTH:
        return Motion.TOO_SHORT
    values = chains.values
    moves = [np.count_nonzero(chain[1:] != chain[:-1]) for chain in values]
    if chains.high - chains.low <= ROUNDING * max(-chains.low, chains.high):
        if quantity.constant or (certain and quantity.discrete):
            return Motion.CONSTANT
        return Motion.LEVEL if certain or min(moves) > 0 else Motion.STUCK
    if min(moves) >= min(FEWEST_MOVES, chains.length // 50 + 1):
        return Motion.MOVING
    if not (certain or quantity.discrete or (values == np.rint(values)).all()):
        return Motion.STUCK
    # A nearly certain count or indicator may well hold its usual value for a whole chain.
    usual = chains.sorted.quantile(0.5)
    resting = [chain[0] for chain, count in zip(values, moves, strict=True) if not count]
    others_move_rarely = sum(moves) < TELLING_MOVES * (len(moves) - len(resting))
    return Motion.MOVING if all(others_move_rarely and each == usual for each in resting) else Motion.STUCK
