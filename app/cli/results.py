"""Each kind of result, laid out for reading."""

import json
from collections.abc import Callable, Iterator
from typing import Any

from rich.console import RenderableType

from app.cli.request import Document
from app.cli.tables import line, matrix, table
from chainyard.numbers import fixed, number, whole
from chainyard.tables import comparison_rows, parameter_rows

Lines = Iterator[RenderableType]

LIKELIEST_VALUES = 5
MOST_DISTRIBUTIONS = 5
VALUES_SHOWN = 8
MATRIX_FACTS = (
    *("one", "two", "infinity", "frobenius", "permutation", "singular", "determinant_sign"),
    *("log_abs_determinant", "condition", "trusted_digits", "residual"),
)


def render(job: Document) -> Lines:
    spec, result = job["spec"], job["result"]
    subject = spec.get("operation") or job["model"]
    seed = f", seed {spec['seed']}" if spec.get("seed") is not None else ""
    seed += f" ({spec['label']})" if spec.get("label") else ""
    yield line(f"{job['kind']}{f': {subject}' if subject else ''}{seed}", "bold")
    if job["kind"] in LAYOUTS:
        yield from LAYOUTS[job["kind"]](spec, result)
    else:
        yield line(json.dumps(result, indent=2))
    yield from _warnings(result)


def _warnings(result: Document) -> Lines:
    for warning in result.get("warnings", ()):
        names = warning["parameters"]
        about = f" ({_shortened(names)})" if names and names[0] not in warning["message"] else ""
        yield line(f"Warning{about}: {warning['message']}", "yellow")


def _shortened(values: Any) -> str:
    if not isinstance(values, list):
        return number(values, 6) if isinstance(values, float) else str(values)
    shown = [
        f"[{_shortened(each)}]" if isinstance(each, list) else _shortened(each)
        for each in values[:VALUES_SHOWN]
    ]
    return ", ".join(shown) + (f", ... ({len(values):,} in all)" if len(values) > VALUES_SHOWN else "")


def _parameters(spec: Document, result: Document) -> Lines:
    yield table(*parameter_rows(result["parameters"], spec.get("interval", 0.95)))


def _sample(spec: Document, result: Document) -> Lines:
    yield from _parameters(spec, result)
    yield ""
    discrete = {
        name: each["probabilities"]
        for name, each in result["parameters"].items()
        if each.get("probabilities")
    }
    for name, probabilities in discrete.items() if len(discrete) <= MOST_DISTRIBUTIONS else ():
        likeliest = sorted(probabilities.items(), key=lambda pair: -pair[1])[:LIKELIEST_VALUES]
        yield line(f"Likeliest {name}: " + ", ".join(f"{value} ({share:.1%})" for value, share in likeliest))
    if result.get("criteria"):
        yield from _criteria(result["criteria"])
    if result.get("sampler"):
        methods = ", ".join(dict.fromkeys(step["method"] for step in result["sampler"]))
        rate = (
            "" if result["acceptance_rate"] is None else f"; acceptance rate {result['acceptance_rate']:.2f}"
        )
        seconds = number(result["timing"]["sampling_seconds"], 2)
        yield line(f"{spec['chains']} chains in {seconds} s of sampling, by {methods}{rate}")
    stop = "" if result.get("stop_reason") in (None, "iterations") else f" (stopped: {result['stop_reason']})"
    yield line(
        f"Converged: {'yes' if result['converged'] else 'NO'}{stop}", "" if result["converged"] else "red"
    )


def _criteria(criteria: Document) -> Lines:
    for name in ("waic", "loo"):
        elpd, error, size = (fixed(criteria[name][each], 2) for each in ("elpd", "se", "p"))
        yield line(f"{name.upper()}: elpd {elpd} (se {error}), effective parameters {size}")
    if dic := criteria.get("dic"):
        total, deviance, size = (fixed(dic[each], 2) for each in ("dic", "deviance", "p"))
        yield line(f"DIC: {total} (mean deviance {deviance}), effective parameters {size}")


def _loo_compare(spec: Document, result: Document) -> Lines:
    yield table(*comparison_rows(result["models"]))


def _compare(spec: Document, result: Document) -> Lines:
    rows = []
    for index, run in enumerate(result["runs"]):
        summaries = run["parameters"].values()
        sizes, rhats = (
            [each[key] for each in summaries if each[key] is not None] for key in ("ess_bulk", "rhat")
        )
        mixing = (
            whole(min(sizes, default=None)),
            fixed(run["ess_per_second"]),
            fixed(max(rhats, default=None), 3),
        )
        verdict = "yes" if run["converged"] else "NO"
        rows.append([str(index), run["proposal"]["type"], fixed(run["acceptance_rate"], 2), *mixing, verdict])
    yield table(
        ["run", "proposal", "accepted", "least ess", "ess/s", "worst rhat", "converged"], rows, labels=2
    )
    for index, run in enumerate(result["runs"]):
        start = f", from {json.dumps(run['init'])}" if run["init"] else ""
        yield line(f"\nRun {index}: {json.dumps(run['proposal'])}{start}", "bold")
        yield from _parameters(spec, run)
        yield from _warnings(run)


def _evidence(spec: Document, result: Document) -> Lines:
    rows = [
        [
            candidate["label"],
            fixed(candidate["log_evidence"], 3),
            number(candidate["mcse"], 2),
            number(candidate["ladder_error"], 2),
            fixed(factors[0], 3),
            number(candidate["probability"]),
        ]
        for candidate, factors in zip(result["candidates"], result["log_bayes_factors"], strict=True)
    ]
    yield table(["candidate", "log evidence", "mcse", "ladder error", "log BF to first", "probability"], rows)


def _optimize(spec: Document, result: Document) -> Lines:
    errors = result["standard_errors"]
    rows = [
        [name, number(value, 6, errors[name]), number(errors[name])]
        for name, value in result["estimate"].items()
    ]
    yield table(["parameter", "estimate", "standard error"], rows)
    yield line(f"\nMaximised: the {spec['objective']}. Log likelihood {fixed(result['log_likelihood'], 4)}")


def _simulate(spec: Document, result: Document) -> Lines:
    for heading, part in (("parameter", "parameters"), ("data", "data")):
        yield table(
            [heading, "values"], [[name, _shortened(each)] for name, each in result[part].items()], labels=2
        )
        yield ""
    yield line(f"Dataset {result['dataset']}; --json has every value")


def _calibrate(spec: Document, result: Document) -> Lines:
    rows = [
        [name, (each["fault"] or "calibrated").replace("_", " "), f"{each['p_value']:.2g}"]
        for name, each in result["quantities"].items()
    ]
    yield table(["quantity", "posterior", "p-value"], rows, labels=2)
    yield line(
        f"\n{result['replications']:,} replications of {result['draws']} draws, by "
        f"{', '.join(result['methods'])}. A p-value under {result['threshold']:.2g} fails."
    )
    yield line(
        f"Calibrated: {'yes' if result['calibrated'] else 'NO'}", "" if result["calibrated"] else "red"
    )


def _matrix(spec: Document, result: Document) -> Lines:
    for step in result.get("steps") or ():
        yield line(
            f"Column {step['column'] + 1}: pivot {number(step['pivot'], 6)} "
            f"from row {step['pivot_row'] + 1}, multipliers {_shortened(step['multipliers'])}"
        )
        yield from (matrix("reduced", step["reduced"]), "")
    vectors = {f"maximizer_{name}": vector for name, vector in result.get("maximizers", {}).items()}
    vectors |= {"singular_values": result.get("singular_values")}
    for name, array in result["arrays"].items():
        if array["inline"] and name in vectors:
            yield line(f"{name}: {_shortened(vectors[name])}")
        elif array["inline"]:
            yield from (matrix(name, result[name]), "")
        else:
            shape = " x ".join(map(str, array["shape"]))
            yield line(f"{name} is {shape}; --save FOLDER writes it as {name}.npy")
    for name in MATRIX_FACTS:
        if (value := result.get(name)) is not None:
            digits = 2 if name in ("residual", "condition") else 12
            yield line(f"{name}: {number(value, digits) if isinstance(value, float) else _shortened(value)}")


LAYOUTS: dict[str, Callable[[Document, Document], Lines]] = {
    "sample": _sample,
    "diagnose": _sample,
    "predict": _sample,
    "compare": _compare,
    "loo_compare": _loo_compare,
    "evidence": _evidence,
    "optimize": _optimize,
    "simulate": _simulate,
    "calibrate": _calibrate,
    "matrix": _matrix,
}
