"""Whole sampling jobs in this process, and how far their draws are from an exact posterior."""

from itertools import pairwise

import numpy as np

from services.diagnostics.mixing import mcse_mean
from services.draws import ArrayDraws
from services.inference.sample import run_sampling
from tests.models.running import Scratch, prepared

QUADRATURE_ERROR = 0.002


class InMemory(Scratch):
    """A workspace that is its own log of draws."""

    summarizing = Scratch.report

    def draw_log(self, run, quantities, chains, burn_in_length, thin):
        self.quantities, self.burn_in_length, self.thin, self.blocks = quantities, burn_in_length, thin, []
        self.kept_recipe = None
        return self

    def resume(self):
        return None

    def commit(self, values, checkpoint):
        self.blocks.append(values)

    def recipe(self):
        return self.kept_recipe

    def keep_recipe(self, data):
        self.kept_recipe = data

    def settle(self):
        pass

    def draws(self):
        return ArrayDraws(
            self.quantities, np.concatenate(self.blocks, axis=2), self.burn_in_length, self.thin
        )


def job(document, **settings):
    """The result, and each quantity's draws after burn-in as chain by draw."""
    workspace = InMemory()
    result = run_sampling(prepared({"seed": 1} | document | settings), workspace)
    values = np.concatenate(workspace.blocks, axis=2)[:, :, workspace.burn_in_length :]
    return result, dict(zip((each.name for each in workspace.quantities), values, strict=True))


def codes(result):
    return {warning.code for warning in result.warnings}


def worst_gap(draws, exact):
    """In Monte Carlo errors, over ramps between the exact quantiles: a missed mode cannot hide from them."""
    worst = 0.0
    for name, (nodes, weights) in exact.items():
        order = np.argsort(nodes)
        knots = nodes[order][np.searchsorted(weights[order].cumsum(), [0.01, 0.1, 0.35, 0.65, 0.9, 0.99])]
        for low, high in pairwise(knots):
            if low < high:
                ramp = np.interp(draws[name], [low, high], [0, 1])
                error = np.hypot(np.nan_to_num(mcse_mean(ramp)), QUADRATURE_ERROR)
                worst = max(worst, abs(ramp.mean() - weights @ np.interp(nodes, [low, high], [0, 1])) / error)
    return worst
