"""Small, skewed data for each model, where a wrong sign or a lost Jacobian shows; and every proposal."""

REGRESSION_PRIORS = {
    "alpha": {"mean": 1, "variance": 9},
    "beta": {"mean": [0.5, -1], "variance": [4, 2]},
    "sigma2": {"shape": 3, "scale": 4},
}
CASES = {
    "changepoint": {
        "model": {
            "name": "poisson_changepoint",
            "allow_no_change": True,
            "priors": {"rate_shape": 2, "alpha_shape": 4, "alpha_rate": 3},
        },
        "data": {"counts": [3, 5, 1, 0, 2, 0]},
    },
    "mixture": {
        "model": {"name": "normal_mixture", "means": [0, 2], "sds": [1, 0.5], "priors": {"a": 1.5, "b": 0.8}},
        "data": {"y": [-0.4, 0.3, 1.1, 2.2, -1.3]},
    },
    "gamma": {"model": {"name": "gamma", "priors": {"rate": 0.4}}, "data": {"y": [0.3, 1.9, 0.7, 4.2]}},
    "nested": {
        "model": {"name": "nested_normal", "variances": {"group": 2, "subgroup": 1, "error": 1.5}},
        "data": {"y": [2.7, -0.6, 4.1, 0.9, 1.8], "group": ["k", 7, "k", "z", "k"]},
    },
    "regression": {
        "model": {"name": "linear_regression", "priors": REGRESSION_PRIORS},
        "data": {
            "y": [1.2, -0.7, 3.9, 0.4, 2.2],
            "x": [[0.1, 1.0], [-1.2, 0.3], [2.0, 1.1], [0.3, -0.4], [0.9, 0.2]],
        },
    },
}

GENERAL = {
    "auto": "auto",
    "laplace-independence": {"type": "independence", "distribution": "laplace"},
    "adaptive-walk": "random_walk",
    "natural-walk": {
        "type": "random_walk",
        "space": "natural",
        "covariance": "laplace",
        "distribution": "student_t",
    },
    "uniform-walk": {
        "type": "random_walk",
        "covariance": "identity",
        "distribution": "uniform",
        "scale": 1.2,
    },
    "slice": "slice",
    "nuts": "nuts",
    "diagonal-nuts": {"type": "nuts", "metric": "diagonal"},
}
PRIOR = {"prior-independence": "independence"}
PARTICULAR = {
    "changepoint": {"gibbs": "gibbs", **PRIOR},
    "mixture": {
        "beta-independence": {"type": "independence", "distribution": {"name": "beta", "a": 2, "b": 0.7}},
        **PRIOR,
    },
    "gamma": {
        "hybrid": "hybrid",
        "orthogonal-walk": {"type": "random_walk", "space": "orthogonal"},
        "given-walk": {
            "type": "random_walk",
            "space": "natural",
            "covariance": [[1, 0.5], [0.5, 0.5]],
            "scale": 1,
        },
        **PRIOR,
    },
    "nested": {
        form: {"type": "gibbs", "parameterization": form} for form in ("noncentered", "centered", "blocked")
    },
    "regression": {"gibbs": "gibbs", **PRIOR},
}
PAIRS = {
    f"{model}-{label}": case | {"proposal": proposal}
    for model, case in CASES.items()
    for label, proposal in (GENERAL | PARTICULAR[model]).items()
}


def varied(name, data=None, **options):
    """A case with some of its data or options replaced."""
    return {"model": CASES[name]["model"] | options, "data": CASES[name]["data"] | (data or {})}
