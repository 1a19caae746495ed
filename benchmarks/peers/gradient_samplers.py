"""Runs one workload in stanli or in PyMC with nutpie, in the peers' own environment.

usage: python gradient_samplers.py (stanli | nutpie) JOB.json OUT.npz
"""

import json
import resource
import sys
import time
from pathlib import Path
from typing import Any

import numpy as np

REPEATS = 3


def pymc_model(name: str, data: dict[str, Any]) -> Any:
    import pymc as pm

    with pm.Model() as model:
        if name == "changepoint":
            before, k, n = np.cumsum(data["counts"]), np.arange(1, data["n"]), data["n"]
            alpha = pm.Gamma("alpha", 10, 10)
            first, second = pm.Gamma("lambda1", 3, alpha), pm.Gamma("lambda2", 3, alpha)
            by_change = before[:-1] * pm.math.log(first / second) + k * (second - first)
            pm.Potential(
                "counts", pm.math.logsumexp(by_change) + before[-1] * pm.math.log(second) - n * second
            )
        elif name == "mixture":
            first, second = (np.exp(-2 * (data["y"] - mean) ** 2) for mean in (7, 10))
            pm.Potential("y", pm.math.log(second + pm.Beta("delta", 1, 1) * (first - second)).sum())
        elif name == "gamma":
            pm.Gamma("y", pm.Exponential("alpha", 0.001), pm.Exponential("beta", 0.001), observed=data["y"])
        elif name == "nested":
            mu = pm.Flat("mu")
            upper = pm.Normal("upper", mu, 86**0.5, shape=int(data["groups"]))
            lower = pm.Normal("lower", upper[data["group"] - 1], 58**0.5)
            pm.Normal("y", lower, 1, observed=data["y"])
            pm.Deterministic("alpha", upper - mu)
            pm.Deterministic("beta", lower - upper[data["group"] - 1])
        elif name == "regression":
            mean = pm.Normal("alpha", 3000, 1000) + pm.Normal("beta", 185, 100) * (
                data["x"] - data["x"].mean()
            )
            pm.Normal("y", mean, pm.InverseGamma("sigma2", 3, 180_000) ** 0.5, observed=data["y"])
        else:
            u = pm.Normal("u", 0, pm.Exponential("sigma", 1), shape=int(data["groups"]))
            fixed = pm.Normal("alpha", 0, 2) + data["x"] @ pm.Normal("beta", 0, 2, shape=5)
            pm.Bernoulli("y", logit_p=fixed + u[data["group"] - 1], observed=data["y"])
    return model


def with_nutpie(job: dict[str, Any]) -> tuple[float, dict[str, Any]]:
    """With nutpie's own 400 tuning draws. The change point is summed out and not drawn."""
    import nutpie

    data = {name: np.array(value) for name, value in job["data"].items()}
    compiled, seconds = nutpie.compile_pymc_model(pymc_model(job["name"], data)), []
    for _ in range(REPEATS):
        started = time.perf_counter()
        trace = nutpie.sample(
            compiled, draws=job["iterations"], chains=job["chains"], cores=1, seed=1, progress_bar=False
        )
        seconds.append(time.perf_counter() - started)
    draws = {}
    for name in set(job["monitor"]) & set(trace.posterior):
        values = trace.posterior[name].values
        draws |= (
            {name: values}
            if values.ndim == 2
            else {f"{name}[{i + 1}]": values[..., i] for i in range(values.shape[2])}
        )
    return min(seconds), draws


def with_stanli(job: dict[str, Any]) -> tuple[float, dict[str, Any]]:
    import stanli

    if limit := job.get("cpu_limit"):
        resource.setrlimit(resource.RLIMIT_CPU, (limit, limit))
    model, seconds = stanli.Model(stan_code=job["stan"], data=job["data"]), []
    lengths = {"chains": job["chains"], "warmup": job["burn_in"], "samples": job["iterations"]}
    for _ in range(job.get("repeats", REPEATS)):
        started = time.process_time()
        fit = model.sample(
            seed=1, parallel_chains=1, refresh=0, metric=job.get("metric", "diag_e"), **lengths
        )
        seconds.append(time.process_time() - started)
    draws = {name: fit.draws(name) for name in fit.names if name.split("[")[0] in job["monitor"]}
    return min(seconds), draws | {"divergences__": fit.divergences.sum()}


if __name__ == "__main__":
    best, found = {"stanli": with_stanli, "nutpie": with_nutpie}[sys.argv[1]](
        json.loads(Path(sys.argv[2]).read_text())
    )
    np.savez(sys.argv[3], seconds=best, **found)
