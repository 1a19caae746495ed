"""The runnable specs in `examples/`."""

import json
from pathlib import Path
from typing import Any

IN_WHEEL = Path(__file__).with_name("example_specs")
IN_CHECKOUT = Path(__file__).parents[2] / "examples"
FIRST_EXAMPLE = "coal"


def load_examples() -> dict[str, dict[str, Any]]:
    """Each spec, by its file's name without `.json`."""
    folder = IN_WHEEL if IN_WHEEL.is_dir() else IN_CHECKOUT
    return {path.stem: json.loads(path.read_bytes()) for path in sorted(folder.glob("*.json"))}
