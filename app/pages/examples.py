"""The examples that the page offers, each with a title and a sentence."""

from typing import Any

import numpy as np

from services.binding.examples import load_examples

GROUPS: dict[str, dict[str, tuple[str, str]]] = {
    "Built-in models": {
        "coal": ("Coal-mining disasters", "When did the yearly rate of British coal-mining disasters fall?"),
        "mixture": (
            "A mixture weight",
            "What share of the values comes from the first of two known normals?",
        ),
        "gamma": ("A gamma distribution", "The shape and rate of positive measurements."),
        "nested": ("Nested groups", "An overall mean and six group effects, with known variances."),
        "regression": ("Linear regression", "One outcome on two correlated predictors."),
    },
    "Your own model": {
        "bugs": ("Dose and response, in BUGS", "A logistic curve, written as for JAGS or WinBUGS."),
        "stan": (
            "Dose and response, in Stan",
            "The same curve, with replicates of the data to check its fit.",
        ),
        "occupancy": ("Site occupancy, in BUGS", "How many ponds have frogs, when a visit may miss them?"),
    },
    "Comparing samplers": {
        "compare": (
            "Proposals for a mixture weight",
            "Which of three proposals mixes best, from two starts?",
        ),
        "proposals": ("Every sampler of the gamma model", "Seven ways to sample one posterior."),
        "tuning": ("Tuning a step", "How the size of the step trades acceptance against mixing."),
        "parameterizations": (
            "Centred against non-centred",
            "How a Gibbs sampler's form decides its mixing.",
        ),
        "calibrate": ("Calibrating a sampler", "Does it recover values that were drawn from the prior?"),
        "diagnose": ("Chains made elsewhere", "Another sampler's draws, in which one chain stands apart."),
    },
    "Comparing and using models": {
        "evidence": ("A Bayes factor", "Which of two predictors do the data favour, and by how much?"),
        "loo_compare": (
            "Comparing fits by LOO",
            "Does the dose help to predict responses that were left out?",
        ),
        "predict": ("Predicting new data", "How many of twenty would respond at three doses not yet tried?"),
        "optimize": ("Maximum likelihood", "The gamma model's estimates and their standard errors."),
        "simulate": ("Simulating data", "Two hundred values from a mixture whose weight is known."),
    },
    "Matrices": {
        "matrix": ("LU factorisation", "Gaussian elimination with pivoting, step by step."),
        "eigen": ("A generalized eigenproblem", "How do three masses on springs vibrate?"),
    },
}
OTHERS = "More"


def _chains_made_elsewhere() -> dict[str, Any]:
    noise = np.random.default_rng(1).normal(size=(2, 4, 150))
    noise[1, 3] += 2
    return {
        "kind": "diagnose",
        "draws": dict(zip(("settled", "apart"), noise.round(2).tolist(), strict=True)),
    }


def _resting_on_fits(dose_response: dict[str, Any]) -> dict[str, dict[str, Any]]:
    """`first` holds the jobs that the page runs beforehand, and whose ids it then fills in."""
    fit: dict[str, Any] = dose_response | {"label": "With the dose", "criteria": True}
    model = fit["model"] | {"code": "\n".join(_without_slope(fit["model"]["code"]))}
    flat = fit | {
        "label": "Without the dose",
        "model": model,
        "data": {name: fit["data"][name] for name in "ny"},
    }
    new_data = {"dose": [-2, 0, 2], "n": [20, 20, 20], "y": [None] * 3}
    return {
        "loo_compare": {"spec": {"kind": "loo_compare"}, "first": [fit, flat]},
        "predict": {"spec": {"kind": "predict", "data": new_data, "seed": 1}, "first": [fit]},
    }


def _without_slope(code: str) -> list[str]:
    return [line.replace(" + b * dose[i]", "") for line in code.splitlines() if "b ~" not in line]


def page_examples() -> dict[str, dict[str, Any]]:
    """By name, in the order in which they are offered."""
    specs = load_examples() | {"diagnose": _chains_made_elsewhere()}
    found: dict[str, dict[str, Any]] = {name: {"spec": spec} for name, spec in specs.items()}
    found |= _resting_on_fits(specs["bugs"])
    titled = {
        name: found[name] | {"group": group, "title": title, "sentence": sentence}
        for group, members in GROUPS.items()
        for name, (title, sentence) in members.items()
    }
    return titled | {
        name: each | {"group": OTHERS, "title": name, "sentence": ""}
        for name, each in found.items()
        if name not in titled
    }
