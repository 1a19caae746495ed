"""A notebook's worth of Python, from a data frame to a comparison and a prediction. It runs on either ArviZ.

`test_installed.py` and `.ci/main-job` run it outside the checkout.
"""

import sys

import arviz as az
import matplotlib
import numpy as np
import pandas as pd

import chainyard

matplotlib.use("Agg")
generator = np.random.default_rng(4)
plots = pd.DataFrame({"site": np.repeat(list("ABCDEFGH"), 12), "rain": generator.normal(50, 10, 96)})
effects = dict(zip("ABCDEFGH", generator.normal(0, 0.4, 8), strict=True))
plots["birds"] = generator.poisson(np.exp(2 + 0.03 * (plots["rain"] - 50) + plots["site"].map(effects)))
plots.loc[5, "birds"] = np.nan

PROGRAM = """model {
  for (i in 1:length(birds)) {
    birds[i] ~ dpois(exp(a + b * (rain[i] - mean(rain)) EFFECT))
  }
  a ~ dnorm(0, 0.1)
  b ~ dnorm(0, 1)
  GROUPS
}"""
SITES = "for (j in 1:max(site)) { u[j] ~ dnorm(0, 1 / s^2) }  s ~ dexp(1)"
pooled = chainyard.sample(PROGRAM.replace("EFFECT", "").replace("GROUPS", ""), plots, seed=1, label="pooled")
sites = chainyard.sample(
    PROGRAM.replace("EFFECT", "+ u[site[i]]").replace("GROUPS", SITES), plots, seed=1, label="sites"
)
print(sites)
assert pooled.converged and sites.converged

comparison = chainyard.compare(pooled, sites)
print(comparison)
assert [each["label"] for each in comparison] == ["sites", "pooled"]

prediction = sites.predict(pd.DataFrame({"site": ["C", "new"], "rain": [60, 60]}))
print(prediction)
draws = sites.draws
rates = np.exp(draws["a"] + draws["b"] * (60 - plots["rain"].mean()) + draws["u"][..., 2])
assert abs((prediction.draws["birds"][..., 0] - rates).sum()) < 4.5 * np.sqrt(rates.sum())
assert prediction.summary["birds[2]"]["sd"] > prediction.summary["birds[1]"]["sd"]

data = {"pooled": pooled.to_arviz(), "sites": sites.to_arviz()}
is_old = az.__version__.startswith("0.")
loo = az.loo(data["sites"])
assert abs((loo.elpd_loo if is_old else loo.elpd) - sites.criteria["loo"]["elpd"]) < 0.1
theirs, ours = az.compare(data, **{} if is_old else {"round_to": "none"}), comparison.to_pandas()
assert list(theirs.index) == list(ours.index)
assert abs(abs(theirs["elpd_diff"]) + ours["elpd_diff"]).max() < 0.2
assert abs(theirs["weight"] - ours["weight"]).max() < 0.01
assert list(data["sites"].posterior["u_dim_0"].to_numpy()) == list("ABCDEFGH")
az.plot_ppc(data["sites"], num_pp_samples=20) if is_old else az.plot_ppc_dist(data["sites"], kind="ecdf")
az.plot_energy(data["sites"])

assert not {"app", "services", "schemas", "storage", "fastapi", "sqlalchemy"} & sys.modules.keys()
print(f"The notebook ran on ArviZ {az.__version__}")
