"""What a report says about the kinds of job that keep no chains."""

import math
from dataclasses import replace
from typing import Any

from app.pages.glossary import explained
from app.pages.parts import Findings, Flagged, JobName, Table, brief, first_rows, fixed, in_quotes, number
from app.pages.sampling import Result

MAX_SHOWN_ALONG = 12
SLIGHT_ELPD = 4
MATRIX_FACTS = {
    "permutation": "Order of the rows, counted from 1",
    "determinant_sign": "Sign of the determinant",
    "log_abs_determinant": "Log of its absolute value",
    "condition": "Condition number",
    "one": "1-norm",
    "two": "2-norm",
    "infinity": "Infinity norm",
    "frobenius": "Frobenius norm",
}
MATRIX_ARRAYS = {"x": "Solution", "values": "Eigenvalues", "vectors": "Eigenvectors, one in each column"}
MATRIX_VERDICTS = {
    "lu": "LU factorisation",
    "solve": "Linear system solved",
    "norm": "Matrix norms",
    "cholesky": "Cholesky factorisation",
    "generalized_eigen": "Generalized eigenproblem solved",
}


def _answered(result: Result, verdict: str, detail: str, tables: list[Table]) -> Findings:
    if warnings := result.get("warnings", []):
        return Findings("neutral", f"{verdict}, with warnings", detail, warnings, tables)
    return Findings("good", verdict, detail, [], tables)


def evidence(result: Result, spec: Any) -> Findings:
    candidates = result["candidates"]
    labels = [each["label"] for each in candidates]
    rows = [
        [
            each["label"],
            *(fixed(each[name], 3) for name in ("log_evidence", "mcse", "ladder_error")),
            *(fixed(each["estimates"][name], 3) for name in ("trapezoid", "corrected_trapezoid")),
            number(each["probability"]),
        ]
        for each in candidates
    ]
    header = ["Candidate", "Log evidence", "MCSE", "Ladder error", "Trapezoid", "Corrected", "Probability"]
    tables = [Table("Evidence", header, rows, terms=explained(header), is_list=True)]
    if any(each["log_evidence"] is None for each in candidates):
        return Findings("bad", "The evidence could not be estimated", "", result["warnings"], tables)
    best, *others = sorted(candidates, key=lambda each: -each["log_evidence"])
    if not others:
        return _answered(result, f"The log evidence is {fixed(best['log_evidence'], 3)}", "", tables)
    factors = [
        [label, *(fixed(each, 2) for each in row)]
        for label, row in zip(labels, result["log_bayes_factors"], strict=True)
    ]
    tables.append(Table("Log Bayes factors", ["Row against column", *labels], factors))
    lead = best["log_evidence"] - others[0]["log_evidence"]
    factor = f", a Bayes factor of about {number(float(f'{math.exp(lead):.2g}'))}" if lead < 30 else ""
    first, second = in_quotes(best["label"]), in_quotes(others[0]["label"])
    detail = f"The log Bayes factor of {first} against {second} is {fixed(lead, 2)}{factor}."
    if lead <= 2 * math.hypot(best["mcse"] or 0, others[0]["mcse"] or 0):
        return Findings(
            "neutral", "No candidate leads by more than Monte Carlo error", detail, result["warnings"], tables
        )
    return _answered(result, f"The evidence favours {first}", detail, tables)


def loo_compare(result: Result, spec: Any) -> Findings:
    models = result["models"]
    names = [JobName.of(each["job"], each["label"]) for each in models]
    parts = ("elpd", "se", "elpd_diff", "se_diff", "p", "weight")
    rows = [
        [name, *(fixed(each[part], 2) for part in parts)] for name, each in zip(names, models, strict=True)
    ]
    header = ["Model", "elpd", "SE", "Difference", "SE of difference", "Effective parameters", "Weight"]
    note = f"By leave-one-out cross-validation (PSIS-LOO) of {result['observations']:,} observations."
    tables = [Table("Predictive accuracy", header, rows, note, terms=explained(header), is_list=True)]
    best, second = map(in_quotes, names[:2])
    lead, error = -models[1]["elpd_diff"], models[1]["se_diff"]
    detail = f"{best} leads {second} by {fixed(lead, 1)} in elpd (standard error {fixed(error, 1)})."
    if lead <= max(2 * error, SLIGHT_ELPD):
        detail += f" A lead counts once it is over {SLIGHT_ELPD}, and over twice its standard error."
        return Findings("neutral", "No model clearly predicts best", detail, result["warnings"], tables)
    return _answered(result, f"{best} predicts best", detail, tables)


def optimize(result: Result, spec: Any) -> Findings:
    errors = result["standard_errors"]
    shown, note = first_rows(list(result["estimate"].items()), "parameters")
    rows = [[name, number(value, errors[name]), number(errors[name], errors[name])] for name, value in shown]
    tables = [
        Table("Estimates", ["Name", "Estimate", "Standard error"], rows, note, is_list=True),
        _grid("Covariance", result["covariance"], list(result["estimate"])),
    ]
    verdict = "Maximum likelihood found" if spec.objective == "likelihood" else "Posterior mode found"
    return _answered(
        result, verdict, f"The log likelihood there is {fixed(result['log_likelihood'], 3)}.", tables
    )


def simulate(result: Result, spec: Any) -> Findings:
    tables = [
        Table(title, [], [[name, brief(value)] for name, value in result[part].items()], is_prose=True)
        for part, title in (("parameters", "Parameters"), ("data", "Data"))
    ]
    return _answered(result, "Data simulated", f"They are stored as dataset {result['dataset']}.", tables)


def calibrate(result: Result, spec: Any) -> Findings:
    worst_first = sorted(result["quantities"].items(), key=lambda pair: pair[1]["p_value"])
    shown, note = first_rows(worst_first, "quantities")
    rows = [
        [
            name,
            f"{each['p_value']:.2g}",
            Flagged(each["fault"].replace("_", " ")) if each["fault"] else "calibrated",
        ]
        for name, each in shown
    ]
    tables = [Table("Uniformity of ranks", ["Quantity", "p-value", "Posterior"], rows, note, is_list=True)]
    detail = (
        f"In each of {result['replications']:,} data sets simulated from the prior, the true values were "
        f"ranked among {result['draws']} draws. A p-value under {result['threshold']:.2g} fails."
    )
    if result["calibrated"]:
        return _answered(result, "Calibrated", detail, tables)
    return Findings("bad", "Not calibrated", detail, result["warnings"], tables)


def matrix(result: Result, spec: Any) -> Findings:
    facts = [
        [MATRIX_FACTS.get(name) or name.replace("_", " ").capitalize(), _fact(name, value)]
        for name, value in result.items()
        if name not in (*result["arrays"], "operation", "shape", "warnings", "arrays", "steps", "maximizers")
        and value is not None
    ]
    tables = [Table("Result", [], facts, is_prose=True)]
    tables += [
        _grid(MATRIX_ARRAYS.get(name) or name.replace("_", " ").capitalize(), result[name])
        for name in result["arrays"]
        if result.get(name) is not None
    ]
    tables += [_step(step) for step in result.get("steps") or ()]
    shape = " \N{MULTIPLICATION SIGN} ".join(f"{size:,}" for size in result["shape"])
    detail = f"The matrix is {shape}, and the relative residual is {result['residual']:.2g}."
    return _answered(result, MATRIX_VERDICTS[result["operation"]], detail, tables)


def _fact(name: str, value: Any) -> str:
    if isinstance(value, bool):
        return "yes" if value else "no"
    return brief([row + 1 for row in value] if name == "permutation" else value)


def _step(step: Result) -> Table:
    column, row = step["column"] + 1, step["pivot_row"] + 1
    swap = f"is swapped up from row {row}" if row != column else "is already in place"
    note = f"The pivot, {number(step['pivot'])}, {swap}."
    if step["multipliers"]:
        note += f" The multipliers of the rows below are {', '.join(map(number, step['multipliers']))}."
    grid = _grid(f"Step {column}: clear column {column}", step["reduced"])
    return replace(grid, note=f"{note} {grid.note}".strip())


def _grid(title: str, entries: list[Any], names: list[str] | None = None) -> Table:
    """A vector or matrix, or its first rows and columns."""
    rows = [row if isinstance(row, list) else [row] for row in entries[:MAX_SHOWN_ALONG]]
    width = len(rows[0]) if rows else 0
    names = names or [str(place + 1) for place in range(MAX_SHOWN_ALONG)]
    cells = [
        [name, *(number(each, digits=6) for each in row[:MAX_SHOWN_ALONG])]
        for name, row in zip(names, rows, strict=False)
    ]
    is_cut = max(len(entries), width) > MAX_SHOWN_ALONG
    note = f"The first entries of {len(entries):,} rows and {width:,} columns." if is_cut else ""
    is_vector = bool(entries) and not isinstance(entries[0], list)
    return Table(title, [] if is_vector else ["", *names[: min(width, MAX_SHOWN_ALONG)]], cells, note)
