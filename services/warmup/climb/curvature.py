"""Laplace's approximation about a point, in some of its coordinates."""

from dataclasses import dataclass

import numpy as np

from services.compiled.frames import Floats, Ints
from services.samplers.climb import tabulate
from services.samplers.target import Target


@dataclass(frozen=True)
class Curvature:
    log_volume: float
    """With the height, this makes the log mass."""
    covariance: Floats
    promised: float
    """Twice the height that a Newton step would gain, which exposes a climb that has stalled on a ridge."""


def curvature(target: Target, position: Floats, scales: Floats, places: Ints) -> Curvature | None:
    """None unless the density bends down in every direction. It takes two gradients for each place."""
    steps, moves = (
        np.maximum(1e-3 * scales, 1e-11 * abs(position))[places],
        np.zeros((len(places), len(scales))),
    )
    moves[np.arange(len(places)), places] = steps
    heights, gradients = tabulate(target, position + np.vstack([moves, -moves]), with_gradient=True)
    above, below = np.split(gradients[:, places] * steps, 2)
    if not (np.isfinite(bends := (below - above) / 2).all() and np.isfinite(heights).all()):
        return None
    values, vectors = np.linalg.eigh((bends + bends.T) / 2)
    if (values <= 0).any():
        return None
    axes = steps[:, None] * vectors / np.sqrt(values)
    return Curvature(
        float(np.log(steps).sum() + np.log(2 * np.pi / values).sum() / 2),
        axes @ axes.T,
        float(np.square((above + below).sum(axis=0) / max(2 * len(places), 1) @ vectors) @ (1 / values)),
    )
