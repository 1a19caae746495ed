"""The tutorials' commands run, and their results bear out what the text says of them."""

import re

import numpy as np
import pytest
from scipy.linalg import eigh

from tests.tutorials import FIGURE, PAGES, STEP, output_of


def least_ess(comparison):
    return [min(each["ess_bulk"] for each in run["parameters"].values()) for run in comparison["runs"]]


def converged(comparison):
    return [run["converged"] for run in comparison["runs"]]


def change_point(fit):
    years = fit["parameters"]["change_time"]["probabilities"]
    assert fit["converged"] and max(years, key=years.get) == "1891" and 0.2 < years["1891"] < 0.3
    assert [round(fit["parameters"][rate]["mean"]) for rate in ("lambda1", "lambda2")] == [3, 1]


def mixture_proposals(comparison):
    prior, natural, logit = least_ess(comparison)[::2]
    assert natural < prior < logit and 4 < logit / natural < 6


def gamma_tuning(steps, proposals):
    assert np.argmax(least_ess(steps)) == 1 and 0.4 < steps["runs"][1]["acceptance_rate"] < 0.5
    sizes = least_ess(proposals)
    assert 0.75 * max(least_ess(steps)) < sizes[3] < min(sizes[0], sizes[5])


def centring(precise, noisy):
    assert least_ess(precise)[1] > 100 * least_ess(precise)[0]
    assert converged(precise) == [False, True, True] and converged(noisy) == [True, False, True]


def bayes_factor(evidence):
    assert round(np.exp(evidence["log_bayes_factors"][0][1])) == 19


def matrices(lu, vibrations):
    stiffness = [[5, -2, 0], [-2, 3, -1], [0, -1, 1]]
    assert lu["permutation"] == [0, 1, 2] and np.exp(lu["log_abs_determinant"]) == pytest.approx(6)
    assert vibrations["values"] == pytest.approx(eigh(stiffness, np.diag([2, 1, 1]))[0])
    assert np.sign(vibrations["vectors"]).T.tolist() == [[1, 1, 1], [-1, -1, 1], [-1, 1, -1]]


def occupancy(fit):
    occupied, slope = fit["parameters"]["occupied"], fit["parameters"]["b"]
    assert fit["converged"] and occupied["median"] == 23 and slope["equal_tailed"][0] > 0
    assert occupied["equal_tailed"] == pytest.approx([18, 31], abs=1)
    assert "summed_out" in [step["method"] for step in fit["sampler"]]


def converges(fit):
    assert fit["converged"]


CLAIMS = {
    "bayes-factor": bayes_factor,
    "centring": centring,
    "change-point": change_point,
    "from-jags": converges,
    "from-stan": converges,
    "gamma-tuning": gamma_tuning,
    "matrices": matrices,
    "mixture-proposals": mixture_proposals,
    "occupancy": occupancy,
}


@pytest.mark.parametrize("name", PAGES)
def test_a_tutorial_runs_and_says_what_is_so(service, tmp_path, name):
    text, jobs, plots = PAGES[name].read_text(), [], {}
    for step in STEP.finditer(text):
        # Painting every figure would take most of the time, so the job is only asked whether it has them.
        output = output_of(re.sub(r" --plots \w+", "", step["commands"]), service.url, tmp_path)
        assert bool(output) == bool(step["output"])
        if output:
            jobs.append(service.get(service.client.get("/v1/jobs", params={"limit": 1}).json()["jobs"][0]))
            plots |= dict.fromkeys(re.findall(r"--plots (\w+)", step["commands"]), jobs[-1]["links"]["plots"])
    CLAIMS[name](*(job["result"] for job in jobs))
    assert all(figure["plot"] in plots[figure["folder"]] for figure in FIGURE.finditer(text))
