"""What a chain on a sparse factor learns in burn-in: a better stand-in and mixture, and how to move."""

from collections.abc import Sequence

import numpy as np
from scipy.special import softmax

from services.compiled.frames import Floats
from services.geometry.sparse_factor import SparseFactor
from services.samplers.adaptation import restart
from services.samplers.latent import LatentSweep
from services.samplers.mixture import Mixture, refit
from services.samplers.rotation import LONGEST_TURN, MOST_KICKS

STAGES = (0.06, 0.25, 0.6)  # their ends, as shares of burn-in
NUTS_SHARE, SHORTEST_PERIOD, LONGEST_PERIOD = 0.08, 6, 100  # of the work; in sweeps
NUTS_BESIDE, NUTS_ALONE = 0.93, 0.88  # acceptances; where it has a small share, caution costs little
NUTS_STEPS = 4  # for each kick of a rotation
SURE_LEAPS, RECOIL = 0.7, 0.3  # an acceptance, above which one leap a sweep is enough, and may recoil
VAIN_LEAPS = 0.3  # and one below which a second is no use
# Effective draws from a sweep: of joint rotations, as a rule; below which it rotates twice; or takes NUTS.
JOINT_YIELD, FAIR_YIELD, LEAST_YIELD = 0.7, 0.45, 0.18
PRIOR_DRAWS, PRIOR_LABELS = 10, 200  # what the last fit is worth: for each coordinate, and for the weights


def _refit(q: Mixture, draws: Floats) -> None:
    """One step of EM for the weights and the first component. The others hold places seldom reached."""
    standard = np.linalg.solve(q.factors, (draws - q.centres[:, None]).transpose(0, 2, 1))
    distances = np.log1p(np.square(standard).sum(axis=1) / q.degrees)
    logs = (np.log(q.weights) - q.log_volumes)[:, None] - (q.degrees + q.size) / 2 * distances
    shares, centres, factors = softmax(logs, axis=0), q.centres.copy(), q.factors.copy()
    own, prior = shares[0] + shares[1], PRIOR_DRAWS * q.size  # the second is a wider copy of the first
    centres[:2] = (own @ draws + prior / 4 * centres[0]) / (own.sum() + prior / 4)
    products = (own * (draws - centres[0]).T) @ (draws - centres[0]) + prior * factors[0] @ factors[0].T
    factors[0] = np.linalg.cholesky(products / (own.sum() + prior))
    refit(q, shares.sum(axis=1) + PRIOR_LABELS * q.weights, centres, factors)


def _yield_of(draws: Floats) -> float:
    """Effective draws from each, for the slowest coordinate."""
    centred = draws - draws.mean(axis=0)
    lagged = sum((centred[lag:] * centred[:-lag]).sum(axis=0) for lag in (1, 2, 3))
    correlations = np.nan_to_num(lagged / np.square(centred).sum(axis=0), nan=3.0)
    return 1 / (1 + 3 * max(correlations.max() - 2 / np.sqrt(len(draws)), 0))


class Retuning:
    """It keeps nothing of its own, so that a checkpoint has all."""

    def __init__(self, factor: SparseFactor, sweep: LatentSweep, ends: Sequence[int]) -> None:
        self._factor, self._sweep, self._ends = factor, sweep, ends

    def share_fit(self) -> None:
        """NUTS takes the mixture's covariance as its metric."""
        metric, q = self._sweep.trajectory.metric, self._sweep.leap.q
        offsets = q.centres - q.weights @ q.centres
        spreads = q.factors @ q.factors.transpose(0, 2, 1) + offsets[:, :, None] * offsets[:, None]
        factor = np.linalg.cholesky(np.tensordot(q.weights, spreads, 1))
        metric.factor[:], metric.transposed[:] = factor.reshape(-1), factor.T.reshape(-1)

    def _choose_moves(self, draws: Floats, may_join: bool) -> None:
        """Rotations of z alone give way to joint ones, and those to NUTS, as each proves too slow."""
        sweep, gradient, factor = self._sweep, self._factor.levels.target.work, self._factor.work
        rotation, kicks, hypers = sweep.rotation, LONGEST_TURN / sweep.rotation.tuner.scale, sweep.leap.q.size
        is_sure, whole = sweep.acceptance >= SURE_LEAPS * sweep.tries, gradient + 3 * factor
        leap, was_joint = (gradient / 2 + factor) * bool(hypers), rotation.joint
        apart, joint = (kicks + 0.5) * gradient + leap * sweep.leaps, max(kicks, 2) * whole + 2 * leap
        is_coupled = hypers and not is_sure  # or else z hardly matters to the leaps
        if may_join and is_coupled and _yield_of(draws[:, :hypers]) * joint < JOINT_YIELD * apart:
            rotation.joint, rotation.tuner.scale = 1, min(rotation.tuner.scale, 1.0)
        sweep.leaps = bool(hypers) * (1 if is_sure or sweep.acceptance < VAIN_LEAPS * sweep.tries else 2)
        sweep.leap.recoil = RECOIL * is_sure
        share = NUTS_STEPS * max(kicks, 2) * whole / (joint if rotation.joint else apart)
        sweep.period = int(np.clip(share / NUTS_SHARE, SHORTEST_PERIOD, LONGEST_PERIOD))
        # What the last stage yielded is what the chain will, unless it changes to joint rotations now.
        found = _yield_of(draws) if (was_joint or not is_coupled) and not sweep.stage_end else 1.0
        sweep.rotations = 1 + (found < FAIR_YIELD)
        if found < LEAST_YIELD or (may_join and kicks > MOST_KICKS):
            sweep.period, sweep.trajectory.tuner.target = 1, NUTS_ALONE
            restart(sweep.trajectory.tuner)

    def __call__(self) -> None:
        factor, sweep, q = self._factor, self._sweep, self._sweep.leap.q
        stage = self._ends.index(end := sweep.stage_end)
        sweep.stage_end = [*self._ends, 0][stage + 1]
        if gauge := factor.levels.gauge:
            weights = gauge().measure(sweep.window.reshape(sweep.window_length, -1))
            if np.isfinite(weights).all():
                factor.weights += (weights - factor.weights) * 2 / (2 + stage)
                sweep.height[0] = np.nan
                restart(sweep.rotation.tuner)
        if q.size < factor.hierarchy.hypers:
            return
        length = min(end - [end // 4, *self._ends][stage], sweep.trace_length)
        draws = sweep.trace.reshape(sweep.trace_length, -1)[:length]
        self._choose_moves(draws, may_join=stage > 0)
        sweep.tries, sweep.acceptance = 0, 0.0
        if q.size:
            _refit(q, draws[:, : q.size])
            self.share_fit()
