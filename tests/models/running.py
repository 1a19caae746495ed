"""Models and kinds of job, run in this process."""

import numpy as np

from schemas.sampling import SampleSpec
from schemas.settings import Limits
from services.binding.catalog import bind
from services.diagnostics.mixing import mcse_mean
from services.inference.chains import build_chain, prepare_sampling
from services.inference.kinds import KINDS
from services.samplers.step import Clock


class Scratch:
    """A workspace that keeps nothing, for jobs that store no draws."""

    threads = 1

    def __init__(self, **limits):
        self.limits = Limits(**limits)

    def report(self, progress):
        assert 0 <= progress <= 1

    def warming_up(self, progress):
        self.report(progress)

    def save_dataset(self, dataset):
        return "unsaved"


def prepared(document, **limits):
    kind = KINDS[document.get("kind", "sample")]
    return kind.prepare(kind.spec.model_validate(document), Scratch(**limits))


def run_job(document, **limits):
    return KINDS[document["kind"]].run(prepared(document, **limits), Scratch(**limits))


def bound(case, **settings):
    spec = prepare_sampling(SampleSpec.model_validate({"seed": 1} | case | settings), Scratch())
    return bind(spec.model, spec.data, None, Scratch()), spec


def started(case, init=None, seed=0):
    model, _ = bound(case)
    return model, model.start(np.random.SeedSequence(seed), Clock(burn_in=0), init or {})


def sample(case, **settings):
    """Each quantity's draws after burn-in, as chain by draw; and the chains."""
    model, spec = bound(case, **settings)
    chains = [build_chain(model, spec, index)[0] for index in range(spec.chains)]
    for chain in chains:
        chain.advance(spec.burn_in)
    draws = np.stack([chain.advance(spec.iterations) for chain in chains], axis=1)
    return dict(zip((each.name for each in model.quantities(spec.monitor)), draws, strict=True)), chains


# Smooth and bounded, so that quadrature is exact for them and heavy tails do no harm.
FEATURES = {"location": np.tanh, "spread": lambda z: np.exp(-(z**2)), "tail": lambda z: np.tanh(z - 2)}


def worst_error(draws, exact):
    """The largest gap from the exact posterior, in Monte Carlo errors. `exact` has nodes and weights."""
    worst = 0.0
    for name, (nodes, weights) in exact.items():
        order = np.argsort(nodes)
        low, centre, high = nodes[order][np.searchsorted(weights[order].cumsum(), [0.16, 0.5, 0.84])]
        scale = (high - low) / 2 or 1.0
        for feature in FEATURES.values():
            with np.errstate(over="ignore"):
                values, expected = (
                    feature((draws[name] - centre) / scale),
                    weights @ feature((nodes - centre) / scale),
                )
            error = mcse_mean(values)
            assert error < 0.05 * values.std(), f"{name} mixes too slowly to be judged"
            worst = max(worst, abs(values.mean() - expected) / error)
    return worst
