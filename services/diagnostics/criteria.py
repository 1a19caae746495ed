"""WAIC, PSIS-LOO and DIC from pointwise log likelihoods, which are spooled to disk when they are many."""

import math
import threading
from collections.abc import Callable, Iterator
from typing import IO

import numpy as np

from schemas.base import JobWarning
from schemas.summary import Criteria, Dic, Estimate, LooEstimate
from services.compiled.frames import Floats
from services.diagnostics.advice import listed
from services.diagnostics.mixing import ess_bulk
from services.diagnostics.predictive import pointwise
from services.diagnostics.reading import BLOCK_CELLS

MAX_WAIC_VARIANCE = 0.4


class LogLikelihoods:
    """Written a stretch of draws at a time, from any thread, and read an observation at a time."""

    def __init__(self, file: IO[bytes], observations: int, chains: int) -> None:
        self.observations = observations
        self._file = file
        self._lock = threading.Lock()
        self._blocks: list[list[tuple[int, int]]] = [[] for _ in range(chains)]
        self._totals: list[list[Floats]] = [[] for _ in range(chains)]

    def append(self, chain: int, block: Floats) -> None:
        """`block` is observation by draw."""
        with self._lock, np.errstate(invalid="ignore"):
            self._blocks[chain].append((self._file.tell(), block.shape[1]))
            self._totals[chain].append(block.sum(axis=0))
            self._file.write(block.tobytes())

    def totals(self) -> Floats:
        """Summed over observations: chain by draw."""
        return np.array([np.concatenate(parts) for parts in self._totals])

    def __iter__(self) -> Iterator[Floats]:
        blocks = [block for chain in self._blocks for block in chain]
        batch = max(1, 4 * BLOCK_CELLS // sum(width for _, width in blocks))
        for first in range(0, self.observations, batch):
            rows = min(batch, self.observations - first)
            yield from np.hstack([self._read(offset, width, first, rows) for offset, width in blocks])

    def _read(self, offset: int, width: int, first: int, rows: int) -> Floats:
        self._file.seek(offset + 8 * width * first)
        return np.frombuffer(self._file.read(8 * width * rows)).reshape(rows, width)


def estimate(
    log_likelihoods: LogLikelihoods,
    report: Callable[[float], None],
    keep: Callable[[Floats], None] | None = None,
) -> tuple[Criteria | None, list[JobWarning]]:
    """`keep` is given a row for each observation: its part in LOO's elpd, and its Pareto k."""
    totals = log_likelihoods.totals()
    if not np.isfinite(totals).all():
        message = (
            "The log likelihood is not finite at some draws, so WAIC and LOO are undefined. "
            "Try a longer burn-in, or look for data at the edge of their distribution's support."
        )
        return None, [JobWarning(code="criteria_undefined", message=message)]
    efficiency = float(np.fmin(ess_bulk(totals) / totals.size, 1.0))
    terms = np.empty((4, log_likelihoods.observations))
    for index, row in enumerate(log_likelihoods):
        terms[:, index] = pointwise(row, efficiency)
        report(index / log_likelihoods.observations)
    fitted, variance, left_out, pareto_k = terms
    if keep:
        keep(np.column_stack([left_out, pareto_k]))
    criteria = Criteria(
        waic=Estimate(**_total(fitted - variance, fitted)),
        loo=LooEstimate(**_total(left_out, fitted), max_pareto_k=_finite(np.fmax.reduce(pareto_k))),
        dic=_dic(-2 * totals),
        observations=log_likelihoods.observations,
        draws=totals.size,
    )
    return criteria, list(_warnings(variance, pareto_k, totals.size))


def _finite(value: float) -> float | None:
    return float(value) if math.isfinite(value) else None


def _dic(deviance: Floats) -> Dic:
    """With Gelman's penalty, taken within each chain as jagsUI and R2jags take it."""
    mean = deviance.mean()
    penalty = deviance.var(axis=1, ddof=1).mean() / 2 if deviance.shape[1] > 1 else math.nan
    return Dic(deviance=_finite(mean), p=_finite(penalty), dic=_finite(mean + penalty))


def _total(terms: Floats, fitted: Floats) -> dict[str, float | None]:
    se = math.sqrt(terms.size * terms.var())
    return {"elpd": _finite(terms.sum()), "se": _finite(se), "p": _finite((fitted - terms).sum())}


def _warnings(variance: Floats, pareto_k: Floats, draws: int) -> Iterator[JobWarning]:
    threshold = min(1 - 1 / math.log10(max(draws, 10)), 0.7)
    if (pareto_k > threshold).any():
        yield JobWarning(
            code="high_pareto_k",
            message=f"LOO is unreliable: Pareto k is above {threshold:.2g} for "
            f"{_observations(pareto_k, threshold)}. Leaving one of these out changes the posterior greatly. "
            "Check them, try a model with heavier tails, or refit without each one.",
        )
    if (variance > MAX_WAIC_VARIANCE).any():
        yield JobWarning(
            code="waic_unreliable",
            message=f"WAIC may be unreliable: the log likelihood has a variance above {MAX_WAIC_VARIANCE} "
            f"for {_observations(variance, MAX_WAIC_VARIANCE)}. Prefer LOO.",
        )


def _observations(values: Floats, threshold: float) -> str:
    """Those past the threshold, worst first, counting from 1."""
    past = np.flatnonzero(values > threshold)
    numbers = [str(index + 1) for index in past[np.argsort(-values[past], kind="stable")]]
    return f"observation{'s' if len(numbers) > 1 else ''} {listed(numbers)}"
