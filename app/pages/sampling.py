"""What a report says about sampled chains."""

from typing import Any

from app.pages.parts import UNDEFINED, Findings, Flagged, Table, brief, first_rows, fixed, number, whole
from services.diagnostics.advice import listed
from services.diagnostics.parameter import MAX_RHAT, MIN_ESS
from services.plots.comparison import run_labels
from services.plots.sketch import percent

Result = dict[str, Any]

MAX_COMPARED_ROWS = 500
STOP_REASONS = {
    "iterations": "it ran the iterations asked for",
    "converged": "it met the targets in 'until'",
    "max_iterations": "it reached 'max_iterations' before the targets in 'until'",
    "max_seconds": "it reached 'max_seconds' before the targets in 'until'",
    "cancelled": "it was cancelled",
}


def sample(result: Result, spec: Any) -> Findings:
    tables = [_parameters("Parameters", result, spec.interval), *_criteria(result)]
    if result["sampler"]:
        tables += [_run(result), _sampler(result)]
    if result["converged"]:
        detail = (
            f"R-hat is under {MAX_RHAT}, both effective sample sizes reach {MIN_ESS}, and nothing diverged."
        )
        return Findings("good", "Converged", detail, result["warnings"], tables)
    return Findings("bad", "Not converged", "Do not rely on these estimates yet.", result["warnings"], tables)


def compare(result: Result, spec: Any) -> Findings:
    runs = result["runs"]
    labels = [f"{place}: {text}" for place, text in enumerate(run_labels(runs))]
    pairs = list(zip(labels, runs, strict=True))
    rows = [
        [
            label,
            "yes" if run["converged"] else Flagged("no"),
            fixed(run["acceptance_rate"], 2),
            _ess(min(_defined(run, "ess_bulk"), default=None)),
            _rhat(max(_defined(run, "rhat"), default=None)),
            number(run["timing"]["sampling_seconds"]),
            whole(run["ess_per_second"]),
        ]
        for label, run in pairs
    ]
    header = ["Run", "Converged", "Acceptance", "Least ESS", "Greatest R-hat", "Seconds", "ESS per second"]
    tables = [Table("Runs", header, rows)]
    if sum(len(run["parameters"]) for run in runs) <= MAX_COMPARED_ROWS:
        tables += [_parameters(f"Run {label}", run, spec.interval) for label, run in pairs]
    warnings = [
        warning | {"message": f"Run {label}. {warning['message']}"}
        for label, run in pairs
        for warning in run["warnings"]
    ]
    converged = [(run["ess_per_second"] or 0, label) for label, run in pairs if run["converged"]]
    verdict = f"{len(converged)} of {len(runs)} runs converged"
    if not converged:
        return Findings("bad", verdict, "Do not rely on these estimates yet.", warnings, tables)
    detail = f"The most efficient of them is run {max(converged)[1]}."
    return Findings("good" if len(converged) == len(runs) else "neutral", verdict, detail, warnings, tables)


def _defined(run: Result, statistic: str) -> list[float]:
    return [each[statistic] for each in run["parameters"].values() if each[statistic] is not None]


def _ess(value: float | None) -> str:
    return Flagged(whole(value)) if value is not None and value < MIN_ESS else whole(value)


def _rhat(value: float | None) -> str:
    return Flagged(fixed(value, 3)) if value is not None and value >= MAX_RHAT else fixed(value, 3)


def _parameters(title: str, result: Result, interval: float) -> Table:
    shown, note = first_rows(list(result["parameters"].items()), "parameters")
    rows = []
    for name, each in shown:
        scale = each["sd"]
        value_scale = None if "probabilities" in each and float(each["min"]).is_integer() else scale
        pieces = [
            " to ".join(dict.fromkeys(number(end, value_scale) for end in piece))
            for piece in each["hpd_region"] or ()
        ]
        rows.append(
            [
                f"{name} {each.get('label', '')}".rstrip(),
                number(each["mean"], scale),
                number(scale, scale),
                number(each["mcse"], each["mcse"] and 10 * each["mcse"]),
                number(each["median"], value_scale),
                "; ".join(pieces) or UNDEFINED,
                {True: "yes", False: "no", None: UNDEFINED}[each["symmetric"]],
                _ess(each["ess_bulk"]),
                _ess(each["ess_tail"]),
                _rhat(each["rhat"]),
                fixed(each["geweke"], 1),
            ]
        )
    region = f"{percent(interval)} highest density"
    header = [
        "Name",
        "Mean",
        "SD",
        "MCSE",
        "Median",
        region,
        "Symmetric",
        "Bulk ESS",
        "Tail ESS",
        "R-hat",
        "Geweke",
    ]
    return Table(title, header, rows, note)


def _criteria(result: Result) -> list[Table]:
    if not (criteria := result["criteria"]):
        return []
    rows = [
        [title, *(fixed(criteria[name][part], 2) for part in ("elpd", "se", "p"))]
        for name, title in (("waic", "WAIC"), ("loo", "PSIS-LOO"))
    ]
    note = (
        f"From {criteria['draws']:,} draws and {criteria['observations']:,} observations. Higher is better."
    )
    return [Table("Predictive accuracy", ["Criterion", "elpd", "SE", "Effective parameters"], rows, note)]


def _run(result: Result) -> Table:
    timing = result["timing"]
    rows = [
        ["Stopped because", STOP_REASONS[result["stop_reason"]]],
        ["Acceptance rate", fixed(result["acceptance_rate"], 3)],
        ["Seconds sampling, over all chains", number(timing["sampling_seconds"])],
        ["Seconds summarising", number(timing["summary_seconds"])],
    ]
    return Table("Run", [], rows, is_prose=True)


def _sampler(result: Result) -> Table:
    steps, note = first_rows(result["sampler"], "steps")
    rows = [
        [step["method"], listed(step["parameters"] or [UNDEFINED]), brief(step["settings"])] for step in steps
    ]
    return Table("Sampler", ["Method", "Parameters", "Settings"], rows, note, is_prose=True)
