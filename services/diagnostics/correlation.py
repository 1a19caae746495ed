"""Autocorrelations and cross-correlations, within chains and averaged over them."""

from collections.abc import Sequence

import numpy as np

from schemas.summary import Correlations
from services.compiled.frames import Floats
from services.diagnostics.reading import batches
from services.diagnostics.variance import fast_length
from services.draws import Draws

DEFAULT_LAGS = 50
# Thinning would change the lags, so a longer run is represented by its last draws.
MAX_DRAWS = 2**18
MAX_CROSSED = 12


def latest(draws: Draws, indices: Sequence[int]) -> Floats:
    return draws.read(indices, max(0, draws.length - max(2, MAX_DRAWS // draws.chains)))


def standardised(values: Floats) -> Floats:
    """Centred and of unit length along the last axis; NaN for a series that is constant or not finite."""
    with np.errstate(all="ignore"):
        scaled = values - values[..., :1]
        scaled /= np.abs(scaled).max(axis=-1, keepdims=True)
        scaled -= scaled.mean(axis=-1, keepdims=True)
        return scaled / np.sqrt(np.square(scaled).sum(axis=-1, keepdims=True))


def _spectra(values: Floats, lags: int) -> tuple[np.ndarray, int]:
    padded = fast_length(values.shape[-1] + lags)
    return np.fft.rfft(standardised(values), padded), padded


def _over_chains(correlations: Floats) -> Floats:
    """The mean over the chains that move, which lie along the last axis but one."""
    with np.errstate(invalid="ignore"):
        return np.nansum(correlations, axis=-2) / np.isfinite(correlations).sum(axis=-2)


def autocorrelation(draws: Draws, indices: Sequence[int], lags: int) -> Floats:
    """Quantity by lag, from lag 0."""
    parts = []
    for batch in batches(indices, min(draws.chains * draws.length, MAX_DRAWS)):
        spectra, padded = _spectra(latest(draws, batch), lags)
        parts.append(_over_chains(np.fft.irfft(np.abs(spectra) ** 2, padded)[..., : lags + 1]))
    return np.concatenate(parts)


def cross_correlation(draws: Draws, indices: Sequence[int], lags: int) -> Floats:
    """`[a, b, k]` is the correlation of a with b taken k draws later."""
    spectra, padded = _spectra(latest(draws, indices), lags)
    return np.array(
        [[_over_chains(np.fft.irfft(a.conj() * b, padded)[:, : lags + 1]) for b in spectra] for a in spectra]
    )


def correlations(draws: Draws, indices: Sequence[int], lags: int) -> Correlations:
    """Every quantity's autocorrelation, and cross-correlations among the first `MAX_CROSSED`."""
    lags = min(lags, draws.length - 1)
    names = [draws.quantities[index].name for index in indices]
    crossed = cross_correlation(draws, indices[:MAX_CROSSED], lags).tolist()
    return Correlations(
        lags=list(range(lags + 1)),
        autocorrelation=dict(zip(names, autocorrelation(draws, indices, lags).tolist(), strict=True)),
        cross_correlation={
            name: dict(zip(names, rows, strict=False)) for name, rows in zip(names, crossed, strict=False)
        },
    )
