"""Chains in text files that need more than the reader of tables or of JSON."""

import json
import re
from collections.abc import Callable

import numpy as np

from services.datasets.chains import ARVIZ_STATISTICS, BURN_IN_DRAWS, WARM_UP
from services.datasets.chains.coda import read_index
from services.datasets.dataset import Columns

EXPORT_START = re.compile(r'\s*+\{\s*+"(?:burn_in_draws"|(?:draws|labels|posterior)"\s*+:\s*+\{)')
COMMENTS = re.compile(r'(?:\s*+"?#.*+)*+')
SETTING = re.compile(r"# *+(\w++) *+= *+(\w++)")
ROW = re.compile(r'^[ \t"(]*+(?:[-+\u2212]?+(?:\.?\d|inf\b|nan\b))', re.MULTILINE | re.IGNORECASE)
END_OF_WARM_UP = "# Adaptation terminated"


def with_chains(text: str, notes: list[str], read: Callable[[str], Columns]) -> Columns:
    """What `read` makes of the text, unless it is a sampler's and there is more to know."""
    if index := read_index(text):
        notes.append("Format: CODA index. Give it to a diagnose job together with its chain files.")
        return index
    columns = read(_flattened(text) if EXPORT_START.match(text) else text)
    shapes = {column.shape for column in columns.values()}
    if len(shapes) == 1 and WARM_UP not in columns and (length := _saved_warm_up(text)) is not None:
        notes.append(f"By Stan's comments, {length:,} rows are warm-up. The column {WARM_UP!r} marks them.")
        columns[WARM_UP] = np.zeros(shapes.pop())
        columns[WARM_UP].flat[:length] = 1
    return columns


def _flattened(text: str) -> str:
    """Our own JSON export or ArviZ's, as an object of arrays."""
    try:
        document = json.loads(text)
    except (ValueError, RecursionError):
        return text  # the reader of JSON says what is wrong
    match document:
        case {"draws": dict(arrays)} if document.keys() <= {"draws", "labels", BURN_IN_DRAWS}:
            extras = {BURN_IN_DRAWS: document.get(BURN_IN_DRAWS, 0)}
        case {"posterior": dict(arrays)}:
            found = each if isinstance(each := document.get("sample_stats"), dict) else {}
            extras = {ours: found[name] for name, ours in ARVIZ_STATISTICS.items() if name in found}
        case _:
            return text
    return json.dumps(extras | arrays) if all(isinstance(each, list) for each in arrays.values()) else text


def _saved_warm_up(text: str) -> int | None:
    """How many rows of CmdStan's or RStan's CSV are warm-up, if its comments say."""
    if (end := text.find(END_OF_WARM_UP)) >= 0:
        return len(ROW.findall(text, 0, end))
    header = COMMENTS.match(text)
    settings = dict(SETTING.findall(header[0] if header else ""))
    if "save_warmup" not in settings:
        return None
    if (
        settings["save_warmup"].lower() in ("0", "false")
        or settings.get("algorithm", "").lower() == "fixed_param"
    ):
        return 0
    length, thin = settings.get("num_warmup", settings.get("warmup", "")), settings.get("thin", "1")
    is_known = re.fullmatch(r"[0-9]{1,12} [1-9][0-9]{0,11}", f"{length} {thin}")
    return -(-int(length) // int(thin)) if is_known else None
