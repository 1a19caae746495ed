"""The table of plots, and which of them a job has. Importing it does not import Matplotlib."""

from importlib import import_module
from typing import TYPE_CHECKING, Literal

if TYPE_CHECKING:
    from services.plots.sketch import Sketch
    from services.plots.source import Source

ImageFormat = Literal["png", "svg", "pdf"]

# Each plot is the function `sketch` of the module with its name. These are their captions.
PLOTS = {
    "data": "The data, with what the model makes of them.",
    "predictive": "The data beside data replicated from the fit. A sound model's replicates look like them.",
    "trace": "Chains that mix well overlap in one level band, with no trend and no flat stretches.",
    "density": "Each parameter's posterior, with its highest-density region and equal-tailed interval.",
    "prior": "Each parameter's prior beside its posterior. Where they are alike, the data said little.",
    "forest": "Medians, middle halves and equal-tailed intervals, side by side.",
    "rank": "Where each chain's draws rank among all the draws. Chains that agree are flat.",
    "autocorrelation": "The faster it falls to zero, the more each draw is worth.",
    "cumulative_mean": "Each chain's running mean. They should settle on one value.",
    "cusum": "The running sum of deviations from each chain's mean. Long smooth swings mean slow mixing.",
    "pairs": "Draws of two parameters at a time. Narrow ridges and funnels slow a sampler.",
    "cross_correlation": "The correlation of two parameters, with one of them taken some draws later.",
    "comparison": "How each run began and ended, with its estimate, efficiency and acceptance rate.",
    "ladder": "The mean log likelihood at each temperature, whose integral is the log evidence.",
    "calibration": "How far the true values' ranks are from uniform. A sound sampler stays inside the band.",
    "heatmap": "The entries of the result.",
    "spectrum": "The eigenvalues or singular values, in order.",
}
OF_CHAINS = ("trace", "density", "forest", "rank", "autocorrelation", "cumulative_mean", "cusum")
OF_MODELS = ("data", "predictive", "prior")  # these build the job's model, which the API leaves to a worker
OF_PAIRS = ("pairs", "cross_correlation")
OF_RESULTS = {
    "compare": ["comparison"],
    "evidence": ["ladder"],
    "simulate": ["data"],
    "calibrate": ["calibration"],
}
OF_MATRICES = {
    "lu": ["heatmap"],
    "cholesky": ["heatmap"],
    "solve": ["heatmap"],
    "norm": ["spectrum"],
    "generalized_eigen": ["spectrum", "heatmap"],
}


def plot_names(
    kind: str, model: str | None, quantities: int, has_result: bool, operation: str | None = None
) -> list[str]:
    """`quantities` counts the stored scalars, and is 0 while the job has no draws."""
    names: list[str] = []
    if has_result:
        names += OF_MATRICES.get(operation or "", []) if kind == "matrix" else OF_RESULTS.get(kind, [])
    if quantities and model and kind != "predict":
        names += [name for name in OF_MODELS if (name, model) != ("prior", "stan")]  # Stan has one density
    if quantities:
        names += OF_CHAINS
    if quantities > 1:
        names += OF_PAIRS
    return names


def sketch(name: str, source: "Source") -> "Sketch":
    return import_module(f"services.plots.{name}").sketch(source)
