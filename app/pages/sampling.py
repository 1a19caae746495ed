"""What a report says about sampled chains."""

from dataclasses import replace
from statistics import fmean
from typing import Any

from app.pages.glossary import explained
from app.pages.parts import (
    UNDEFINED,
    Findings,
    Flagged,
    JobName,
    Table,
    brief,
    first_rows,
    fixed,
    in_quotes,
    number,
    whole,
)
from services.binding.catalog import BUILTIN_MODELS
from services.diagnostics.advice import listed
from services.diagnostics.parameter import MAX_RHAT, MIN_ESS
from services.plots.runs import TIMED_SECONDS, is_timed, least_ess, run_labels
from services.plots.sketch import percent

Result = dict[str, Any]

MAX_COMPARED_ROWS = 500
ALIKE = 1.25
"""Effective sample sizes, and speeds, within this ratio may swap places under another seed."""
IN_PLAIN_WORDS = {
    "stuck": "a chain did not move",
    "not_finite": "some draws are not finite",
    "divergences": "the sampler lost its way in part of the posterior",
    "high_rhat": "the chains disagree with each other",
    "missed_mode": "the chains missed part of the posterior",
    "too_few_draws": "there are too few draws",
    "low_ess": "there are too few effective draws",
}
STOP_REASONS = {
    "iterations": "it ran the iterations asked for",
    "converged": "it met the targets in 'until'",
    "max_iterations": "it reached 'max_iterations' before the targets in 'until'",
    "max_seconds": "it reached 'max_seconds' before the targets in 'until'",
    "cancelled": "it was cancelled",
}


def sample(result: Result, spec: Any) -> Findings:
    parameters = _parameters("Parameters", result, spec.interval)
    if model := BUILTIN_MODELS.get(getattr(getattr(spec, "model", None), "name", "")):
        parameters = replace(parameters, terms={**model.parameter_notes, **parameters.terms})
    tables = [parameters, *_modes(result), *_criteria(result)]
    tables.append(_shapes(result, spec.interval))
    if result["sampler"]:
        tables += [_run(result), _sampler(result)]
    codes = {warning["code"] for warning in result["warnings"]}
    if result["converged"] and "no_observations" in codes:
        return Findings("neutral", "Converged, but on the prior alone", "", result["warnings"], tables)
    if result["converged"]:
        detail = (
            "The chains agree with each other, and are long enough to trust: every R-hat is under "
            f"{MAX_RHAT}, every effective sample size reaches {MIN_ESS}, and nothing diverged."
        )
        return Findings("good", "Converged", detail, result["warnings"], tables)
    reasons = ", and ".join([words for code, words in IN_PLAIN_WORDS.items() if code in codes][:2])
    detail = f"Do not rely on these estimates yet{f': {reasons}' if reasons else ''}."
    return Findings("bad", "Not converged", detail, result["warnings"], tables)


def predict(result: Result, spec: Any) -> Findings:
    sources = {
        "Taken from the fit": result["kept"],
        "Drawn afresh": result["drawn"],
        "Held at their fitted values": result["held"],
    }
    rows: list[list[str]] = [[JobName.of(spec.job, "The fitted job"), spec.job]]
    rows += [[title, listed(names)] for title, names in sources.items() if names]
    tables = [
        _parameters("Predictions", result, spec.interval),
        Table("What they rest on", [], rows, is_prose=True),
        _shapes(result, spec.interval),
    ]
    findings = replace(sample(result | {"sampler": []}, spec), tables=tables)
    detail = (
        "The intervals allow for the uncertainty in the parameters, and for chance in anything drawn afresh."
    )
    return replace(findings, verdict="Predicted", detail=detail) if result["converged"] else findings


def compare(result: Result, spec: Any) -> Findings:
    runs = result["runs"]
    labels = [f"{place}: {text}" for place, text in enumerate(run_labels(runs))]
    pairs = list(zip(labels, runs, strict=True))
    rows = [
        [
            label,
            "yes" if run["converged"] else Flagged("no"),
            fixed(run["acceptance_rate"], 2),
            _ess(least_ess(run)),
            _rhat(max(_defined(run, "rhat"), default=None)),
            fixed(run["timing"]["sampling_seconds"], 3),
            whole(run["ess_per_second"] and float(f"{run['ess_per_second']:.2g}")),
        ]
        for label, run in pairs
    ]
    header = ["Run", "Converged", "Acceptance", "Least ESS", "Greatest R-hat", "Seconds", "ESS per second"]
    note = (
        ""
        if all(map(is_timed, runs))
        else f"The speed of a run of under {TIMED_SECONDS} s is only a rough guide."
    )
    tables = [Table("Runs", header, rows, note, terms=explained(header), is_list=True)]
    if sum(len(run["parameters"]) for run in runs) <= MAX_COMPARED_ROWS:
        tables += [
            replace(_parameters(f"Run {label}", run, spec.interval), terms={}, is_detail=True)
            for label, run in pairs
        ]
    warnings = [
        warning | {"message": f"Run {label}. {warning['message']}"}
        for label, run in pairs
        for warning in run["warnings"]
    ]
    converged = sum(run["converged"] for run in runs)
    verdict = f"{converged} of {len(runs)} runs converged"
    if not converged:
        return Findings("bad", verdict, "Do not rely on these estimates yet.", warnings, tables)
    return Findings(
        "good" if converged == len(runs) else "neutral", verdict, best_proposals(runs), warnings, tables
    )


def best_proposals(runs: list[Result]) -> str:
    """By effective draws, which a rerun repeats; and by speed only if every run was long enough to time."""
    by_proposal: dict[str, list[Result]] = {}
    for name, run in zip(run_labels([run | {"init": None} for run in runs]), runs, strict=True):
        by_proposal.setdefault(name, []).append(run)
    sound = {name: own for name, own in by_proposal.items() if all(run["converged"] for run in own)}
    if len(by_proposal) == 1:
        return ""
    if len(sound) < 2:
        return (
            f"Only {in_quotes(next(iter(sound)))} converged from every start."
            if sound
            else "No proposal converged from every start."
        )
    sizes = {name: fmean(least_ess(run) or 0 for run in own) for name, own in sound.items()}
    mixing = _leaders(sizes, "mixes best, with the most effective draws", "mix about equally well")
    if not all(is_timed(run) for own in sound.values() for run in own):
        return f"{mixing} The runs were too short to compare their speed."
    speeds = {name: fmean(run["ess_per_second"] or 0 for run in own) for name, own in sound.items()}
    return f"{mixing} {_leaders(speeds, 'gives the most of them per second', 'are about equally fast')}"


def _leaders(scores: dict[str, float], alone: str, together: str) -> str:
    ranked = sorted(scores, key=lambda name: -scores[name])
    leaders = [in_quotes(name) for name in ranked if ALIKE * scores[name] >= scores[ranked[0]]]
    if len(leaders) == 1:
        return f"{leaders[0]} {alone}."
    ahead = ", ahead of the others" if len(leaders) < len(scores) else ""
    return f"{', '.join(leaders[:-1])} and {leaders[-1]} {together}{ahead}."


def _defined(run: Result, statistic: str) -> list[float]:
    return [each[statistic] for each in run["parameters"].values() if each[statistic] is not None]


def _ess(value: float | None) -> str:
    return Flagged(whole(value)) if value is not None and value < MIN_ESS else whole(value)


def _rhat(value: float | None) -> str:
    return Flagged(fixed(value, 3)) if value is not None and value >= MAX_RHAT else fixed(value, 3)


def _title(name: str, summary: Result) -> str:
    return f"{name} {summary.get('label', '')}".rstrip()


def _value_scale(summary: Result) -> float | None:
    """Whole numbers are written whole."""
    return None if "probabilities" in summary and float(summary["min"]).is_integer() else summary["sd"]


def _parameters(title: str, result: Result, interval: float) -> Table:
    shown, note = first_rows(list(result["parameters"].items()), "parameters")
    rows = []
    for name, each in shown:
        scale, (low, high) = each["sd"], each["equal_tailed"] or (None, None)
        rows.append(
            [
                _title(name, each),
                number(each["mean"], scale),
                number(scale, scale),
                *(number(value, _value_scale(each)) for value in (low, each["median"], high)),
                number(each["mcse"], each["mcse"] and 10 * each["mcse"]),
                _ess(each["ess_bulk"]),
                _ess(each["ess_tail"]),
                _rhat(each["rhat"]),
            ]
        )
    low, high = percent((1 - interval) / 2), percent((1 + interval) / 2)
    header = ["Name", "Mean", "SD", low, "Median", high, "MCSE", "Bulk ESS", "Tail ESS", "R-hat"]
    ends = {f"{low}, {high}": f"The ends of the {percent(interval)} equal-tailed credible interval."}
    return Table(title, header, rows, note, terms=ends | explained(header), is_list=True)


def _shapes(result: Result, interval: float) -> Table:
    shown, note = first_rows(list(result["parameters"].items()), "parameters")
    rows = []
    for name, each in shown:
        pieces = [
            " to ".join(dict.fromkeys(number(end, _value_scale(each)) for end in piece))
            for piece in each["hpd_region"] or ()
        ]
        symmetric = {True: "yes", False: "no", None: UNDEFINED}[each["symmetric"]]
        rows.append([_title(name, each), "; ".join(pieces) or UNDEFINED, symmetric, fixed(each["geweke"], 1)])
    header = ["Name", f"{percent(interval)} highest density", "Symmetric", "Geweke"]
    region = {
        header[1]: f"The most probable values that together hold {percent(interval)}. It differs from the "
        "equal-tailed interval if the posterior is skewed, and comes in pieces if that has several peaks."
    }
    return Table(
        "Shape and drift", header, rows, note, terms=region | explained(header), is_list=True, is_detail=True
    )


def _modes(result: Result) -> list[Table]:
    rows = [
        [
            str(place),
            number(mode["weight"]),
            "yes" if mode["sampled"] else Flagged("no"),
            brief(dict(list(mode["centre"].items())[:8])),
        ]
        for place, mode in enumerate(result.get("modes", []), 1)
    ]
    header = ["Mode", "Share of the posterior", "Sampled", "Typical values"]
    return [Table("Modes", header, rows, is_prose=True)] * (len(rows) > 1)


def _criteria(result: Result) -> list[Table]:
    if not (criteria := result["criteria"]):
        return []
    rows = [
        [title, *(fixed(criteria[name][part], 2) for part in ("elpd", "se", "p"))]
        for name, title in (("waic", "WAIC"), ("loo", "PSIS-LOO"))
    ]
    note = f"From {criteria['draws']:,} draws and {criteria['observations']:,} observations."
    if dic := criteria.get("dic"):
        note += f" DIC (lower is better) is {fixed(dic['dic'], 1)}, with a penalty of {fixed(dic['p'], 1)}."
    header = ["Criterion", "elpd", "SE", "Effective parameters"]
    return [Table("Predictive accuracy", header, rows, note, terms=explained(header))]


def _run(result: Result) -> Table:
    timing = result["timing"]
    rows = [
        ["Stopped because", STOP_REASONS[result["stop_reason"]]],
        ["Acceptance rate", fixed(result["acceptance_rate"], 3)],
        ["Seconds sampling, over all chains", number(timing["sampling_seconds"])],
        ["Seconds summarising", number(timing["summary_seconds"])],
    ]
    return Table("Run", [], rows, is_prose=True, is_detail=True)


def _sampler(result: Result) -> Table:
    steps, note = first_rows(result["sampler"], "steps")
    rows = [
        [step["method"], listed(step["parameters"] or [UNDEFINED]), brief(step["settings"])] for step in steps
    ]
    return Table("Sampler", ["Method", "Parameters", "Settings"], rows, note, is_prose=True, is_detail=True)
