"""The scales and step size with which NUTS begins, found from a few gradients about the chain's start."""

import math

import numpy as np

from services.compiled.frames import Floats
from services.samplers.target import Target
from services.warmup.start import position_of

PROBES = 4


def _evaluate(target: Target, position: Floats) -> tuple[float, Floats]:
    target.position[:] = position
    return target.density_and_gradient(), target.gradient.copy()


def _first_scales(target: Target, start: Floats, gradient: Floats, generator: np.random.Generator) -> Floats:
    """From how the gradient changes over a few small moves, so that units do not matter."""
    scales = np.clip(np.nan_to_num(abs(gradient) ** -0.5, nan=1.0, posinf=1.0), 1e-100, 1e100)
    shrink, probes = 0.25, 0
    for _ in range(40):
        moves = np.maximum(shrink * scales, 1e-13 * abs(start)) * generator.choice(
            [-1.0, 1.0], (2, len(start))
        )
        densities, gradients = zip(*(_evaluate(target, start + move) for move in moves), strict=True)
        if not np.isfinite(densities).all():
            shrink /= 4
            continue
        found = np.sqrt(np.hypot(*moves) / np.hypot(*(gradients - gradient)))
        scales = np.where((found > 0) & (found < np.inf), found, scales)
        if (probes := probes + 1) == PROBES:
            break
    return scales


def _first_step_size(
    target: Target,
    start: Floats,
    density: float,
    gradient: Floats,
    scales: Floats,
    generator: np.random.Generator,
) -> float:
    """Halved until a leapfrog step either way keeps its energy."""
    step, momentum = len(start) ** -0.25, generator.standard_normal(len(start))
    for _ in range(60):
        errors = []
        for half in (momentum + step / 2 * scales * gradient, step / 2 * scales * gradient - momentum):
            moved, slope = _evaluate(target, start + step * scales * half)
            after = half + step / 2 * scales * slope
            errors.append(density - moved + (after @ after - momentum @ momentum) / 2)
        if all(-math.inf < error < 0.5 for error in errors):
            return step
        step /= 2
    return 0.1  # the start itself is at fault; another step of the sweep may yet move it


def first_step(target: Target) -> tuple[Floats, float]:
    """The scales and the step size. The chain stays where it is."""
    generator = np.random.default_rng(0)
    start = position_of(target)
    with np.errstate(all="ignore"):
        density, gradient = _evaluate(target, start)
        scales = _first_scales(target, start, gradient, generator)
        step_size = _first_step_size(target, start, density, gradient, scales, generator)
    target.position[:] = start
    target.push()
    return scales, step_size
