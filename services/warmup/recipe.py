"""What a warm-up found. It is plain data, which is stored with the job, and every chain begins from it."""

import io
import json
import zipfile
from dataclasses import dataclass, field, fields, is_dataclass
from typing import Any

import numpy as np
from scipy.sparse import csr_array

from services.compiled.frames import Floats
from services.geometry.laplace import Laplace
from services.models.sweeps import Sweep
from services.warmup.climb.summits import Summit
from services.warmup.latent.marginal import Fit
from services.warmup.latent.trial import Trial
from services.warmup.weigh.basins import Basin
from services.warmup.weigh.forks import Fork, Forks, OpenEnd
from services.warmup.weigh.survey import Survey
from services.warmup.weigh.symmetry import Symmetries

FORMAT = 1  # to be raised whenever a recipe of an earlier release would be misread


@dataclass(frozen=True)
class Recipe:
    needs_init: bool = False
    """No start was found unaided, so a chain without an `init` borrows the first."""
    given: list[Floats | None] = field(default_factory=list)
    """For each chain, the coordinates that its `init` gives, with NaN for the rest."""
    survey: Survey = field(default_factory=Survey)
    forks: Forks = field(default_factory=Forks)
    sweep: Sweep = field(default_factory=dict)
    trial: Trial | None = None
    """The fit of the sweep's sparse factors, if it is to use them."""
    was_cut_short: bool = False
    """The burn-in was too short to pay for all of the search."""

    def to_bytes(self) -> bytes:
        arrays: list[Any] = []
        outline, file = json.dumps([FORMAT, _outline(self, arrays)]), io.BytesIO()
        np.savez(file, *arrays, outline=np.frombuffer(outline.encode(), np.uint8))
        return file.getvalue()

    @staticmethod
    def from_bytes(data: bytes | None) -> "Recipe | None":
        """None for what another release wrote, whose warm-up is then done again."""
        try:
            with np.load(io.BytesIO(data or b"")) as arrays:
                version, outline = json.loads(arrays["outline"].tobytes())
                return _filled(outline, arrays) if version == FORMAT else None
        except (EOFError, KeyError, TypeError, ValueError, zipfile.BadZipFile):
            return None


PARTS = {
    each.__name__: each
    for each in (Recipe, Survey, Summit, Basin, Symmetries, Forks, Fork, OpenEnd, Trial, Fit, Laplace)
}


def _outline(value: Any, arrays: list[Any]) -> Any:
    """JSON, in which each container is tagged with its type and each array is a number."""
    if isinstance(value, np.ndarray):
        arrays.append(value)
        return ["array", len(arrays) - 1]
    if isinstance(value, csr_array):
        return ["sparse", _outline([value.data, value.indices, value.indptr, list(value.shape)], arrays)]
    if is_dataclass(value):
        named = {each.name: getattr(value, each.name) for each in fields(value) if each.init}
        return [type(value).__name__, _outline(named, arrays)]
    if isinstance(value, dict):
        return ["dict", {name: _outline(each, arrays) for name, each in value.items()}]
    if isinstance(value, list | tuple):
        return ["list", [_outline(each, arrays) for each in value]]
    return value.item() if isinstance(value, np.generic) else value


def _filled(outline: Any, arrays: Any) -> Any:
    if not isinstance(outline, list):
        return outline
    tag, content = outline
    if tag == "array":
        return arrays[f"arr_{content}"]
    if tag == "dict":
        return {name: _filled(each, arrays) for name, each in content.items()}
    if tag == "list":
        return [_filled(each, arrays) for each in content]
    parts = _filled(content, arrays)
    return csr_array(tuple(parts[:3]), shape=tuple(parts[3])) if tag == "sparse" else PARTS[tag](**parts)
