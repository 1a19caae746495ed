"""Whether two samplers found one posterior. Quantiles are compared, since many of these have no mean."""

import math
from typing import Any

import numpy as np

from services.compiled.frames import Floats
from services.diagnostics.mixing import ess_bulk, rhat

LEVELS = (0.1, 0.5, 0.9)
MOST_ELEMENTS = 40  # of each variable, evenly spaced
TRUSTED_ESS, TRUSTED_RHAT = 30, 1.1

Reference = dict[str, dict[str, Any]]


def reference(draws: dict[str, Floats]) -> Reference:
    by_variable: dict[str, list[str]] = {}
    for name, values in draws.items():
        if np.isfinite(values).all() and np.abs(values).max() < 1e300:  # JAGS's NA is -DBL_MAX
            by_variable.setdefault(name.partition("[")[0], []).append(name)
    chosen = [name for names in by_variable.values() for name in names[:: -(-len(names) // MOST_ELEMENTS)]]
    quantities = {}
    for name in chosen:
        cuts = np.quantile(draws[name], LEVELS, method="lower")
        # Just above, so that ties fall on one side however they were rounded.
        quantities[name] = described(
            draws[name], (cuts + 1e-9 * (np.abs(cuts) + np.ptp(cuts)) + 1e-300).tolist()
        )
    return quantities


def described(values: Floats, cuts: list[float]) -> dict[str, Any]:
    moves = np.ptp(values) > 1e-10 * np.abs(values).max()
    below = [(values <= cut).astype(float) for cut in cuts]
    return {
        "median": float(np.median(values)),
        "ess": ess_bulk(values) if moves else math.nan,
        "rhat": rhat(values) if moves else math.nan,
        "cuts": cuts,
        "shares": [float(each.mean()) for each in below],
        "share_ess": [ess_bulk(each) if np.ptp(each) else math.nan for each in below],
    }


def least_ess(quantities: Reference, names: list[str]) -> tuple[float, str]:
    return min(((quantities[name]["ess"], name) for name in names), default=(math.nan, ""))


def has_mixed(quantity: dict[str, Any]) -> bool:
    return quantity["ess"] >= TRUSTED_ESS and quantity["rhat"] < TRUSTED_RHAT


def gap(ours: dict[str, Any], theirs: dict[str, Any]) -> float:
    """The largest difference in the share of draws below a cut, in Monte Carlo errors."""
    gaps = [0.0]
    for place in range(len(LEVELS)):
        shares = [each["shares"][place] for each in (ours, theirs)]
        sizes = [np.fmin(each["share_ess"][place], each["ess"]) for each in (ours, theirs)]
        sizes = [size if math.isfinite(size) else np.fmax(*sizes) for size in sizes]
        if 0 < (pooled := sum(shares) / 2) < 1:
            error = math.sqrt(pooled * (1 - pooled) * sum(1 / size for size in sizes))
            gaps.append(abs(shares[0] - shares[1]) / error)
    return max(gaps)


def agreement(ours: Reference, theirs: Reference) -> dict[str, Any]:
    """The largest `gap` among the quantities that have mixed in JAGS, unless ours move without mixing."""
    gaps = [
        (gap(mine, theirs[name]), name)
        for name, mine in ours.items()
        if has_mixed(theirs[name]) and (has_mixed(mine) or math.isnan(mine["ess"]))
    ]
    largest, name = max(gaps, default=(math.nan, ""))
    medians = [side[name]["median"] for side in (ours, theirs) if gaps]
    return {"gap": largest, "gap_at": [name, *medians], "compared": len(gaps)}
