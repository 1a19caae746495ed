"""Specs of known cost, and the draws that an undisturbed run of one gives."""

import time
from functools import cache

import numpy as np

from schemas.sampling import SampleSpec
from schemas.settings import Limits
from services.binding.catalog import bind
from services.inference.chains import build_chain
from services.jobs.resources import OwnedResources
from tests.servers import eventually

COUNTS = np.random.default_rng(7).poisson([4] * 25 + [1] * 25).tolist()
QUICK = {
    "model": "poisson_changepoint",
    "data": {"counts": COUNTS},
    "seed": 3,
    "iterations": 500,
    "chains": 2,
}
ENDLESS = QUICK | {"iterations": 10**9, "thin": 997}
EVEN_LONGER = QUICK | {"iterations": 10**10, "chains": 8, "thin": 99_991}  # so no job makes way for it
UNCHECKPOINTED = {
    "kind": "evidence",
    "candidates": [{"model": "poisson_changepoint", "data": {"counts": COUNTS}}],
    "seed": 3,
    "iterations": 2_000_000,
    "temperatures": 1000,
}


def _chains(document):
    spec = SampleSpec.model_validate(document)
    model = bind(spec.model, spec.data, None, OwnedResources(None, Limits(), ""), spec.seed)
    spec.monitor = spec.monitor or model.default_monitor()
    return spec, [build_chain(model, spec, index)[0] for index in range(spec.chains)]


def undisturbed(document):
    """Each chain in one call, with no rounds, threads, checkpoints or database."""
    spec, chains = _chains(document)
    values = [chain.advance(spec.burn_in + spec.iterations) for chain in chains]
    return dict(
        zip(spec.monitor, np.stack(values, axis=1)[:, :, -(spec.iterations // spec.thin) :], strict=True)
    )


def assert_undisturbed(server, job):
    np.testing.assert_equal(server.draws(job), undisturbed(job["spec"]))


@cache
def _iterations_per_second():
    _, (chain, _) = _chains(ENDLESS)
    started = time.process_time()
    chain.advance(300_000)
    return 300_000 / (time.process_time() - started)


@cache
def lasting(seconds):
    """A spec of one chain that takes about this long on this machine, and its draws."""
    spec = ENDLESS | {"chains": 1, "iterations": int(seconds * _iterations_per_second())}
    return spec, undisturbed(spec)


def until_it_has_draws(server, job, more_than=0):
    """How many draws of each chain the running job has committed."""

    def committed():
        assert not server.get(job)["done"], "it ended too soon to be disturbed"
        reply = server.client.get(f"{job['links']['self']}/draws", params={"parameters": "theta"})
        length = len(reply.json()["draws"]["theta"][0]) if reply.is_success else 0
        return length if length > more_than else 0

    return eventually(committed)


def program(code, **settings):
    return {"model": {"name": "bugs", "code": f"model {{ {code} }}"}, "seed": 1} | settings


# Tiny programs that cost a great deal to check.
WIDE = program(f"x ~ dnorm(sum(c({', '.join(['1:1e8'] * 12)})), 1)")
SLOW = program("for (i in 1:2000) { p[i] <- phyper(4e6, 9e6, 9e6, 8e6 + i, 1) }\n x ~ dnorm(sum(p), 1)")
MANY = program("for (i in 1:2e6) { x[i] ~ dgamma(1, 1) }")
