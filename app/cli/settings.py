"""The options of `chainyard run` that set fields of the spec."""

import json
import re
from collections.abc import Sequence
from typing import Any

import typer

CONVERGED = "converged"
GOALS = ("ess", "rhat", "max_iterations", "max_seconds")
NUMBER = r"[+-]?(?:\d+\.?\d*|\.\d+)(?:[eE][+-]?\d+)?"
GOAL = re.compile(rf"{CONVERGED}|{NUMBER}|[\w-]+=.*|\{{.*", re.DOTALL)


def with_bare_until(arguments: Sequence[str]) -> list[str]:
    """`--until` needs no value, which Typer cannot express."""
    following = [*arguments[1:], ""]
    return [
        f"--until={CONVERGED}" if each == "--until" and not GOAL.fullmatch(after) else each
        for each, after in zip(arguments, following, strict=False)
    ]


def spec_settings(monitor: Sequence[str], until: Sequence[str], **numbers: int | None) -> dict[str, Any]:
    settings: dict[str, Any] = {name: value for name, value in numbers.items() if value is not None}
    if monitor:  # the comma in b[2,3] parts no names
        settings["monitor"] = [
            name for each in monitor for name in re.findall(r"(?:\[[^\]]*\]|[^,\s])+", each)
        ]
    if until:
        settings["until"] = {name: value for each in until for name, value in _goals(each).items()}
    return settings


def _goals(text: str) -> dict[str, Any]:
    try:
        if text.startswith("{"):
            return json.loads(text, parse_constant=int)
        pairs = [each.rpartition("=") for each in text.split(",") if each != CONVERGED]
        goals = {name.strip().replace("-", "_") or "ess": value.strip() for name, _, value in pairs}
        if goals.keys() <= set(GOALS) and all(re.fullmatch(NUMBER, each) for each in goals.values()):
            return json.loads(
                json.dumps({name: float(each) for name, each in goals.items()}, allow_nan=False)
            )
    except ValueError:
        pass
    detail = f"give an effective sample size, or NAME=NUMBER with NAME among {', '.join(GOALS)}; not {text!r}"
    raise typer.BadParameter(detail, param_hint="--until")


def complete_goal(incomplete: str) -> list[str]:
    return [each for each in (CONVERGED, *(f"{goal}=" for goal in GOALS)) if each.startswith(incomplete)]
