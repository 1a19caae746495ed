"""Data drawn from a model, at given parameters or from their prior."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from schemas.errors import InvalidInput, LimitExceeded
from schemas.models import BugsOptions, StanOptions
from schemas.simulate import SimulateResult, SimulateSpec
from services.binding.catalog import BUILTIN_MODELS, model_data
from services.datasets.dataset import Dataset, text_column
from services.inference.chains import seed_or_fresh
from services.inference.kind import Kind, Resources, Workspace
from services.models.base import Simulation
from services.models.data import check_fields, listed

DEFAULT_SIZE = 100
BYTES_PER_VALUE = 20  # as JSON


def _builtin_inputs(spec: SimulateSpec, resources: Resources) -> tuple[dict[str, Any], int]:
    """What the model conditions on, and how many observations to make."""
    fields = BUILTIN_MODELS[spec.model.name].conditioned_on
    data = model_data(spec.model, spec.data, spec.dataset, resources, fields)
    check_fields(data, fields, "a simulation of this model")
    size, limit = spec.size, resources.limits.max_body_bytes
    for field in data:
        rows = len(listed(data, field))
        if size not in (None, rows):
            raise InvalidInput(f"size is {size:,} but {field} has length {rows:,}; leave size out", "/size")
        size = rows
    size = size or DEFAULT_SIZE
    if size * BYTES_PER_VALUE > limit:
        what = f"a size of {size:,} would take about {size * BYTES_PER_VALUE:,} bytes to post back"
        raise LimitExceeded(what, "max_body_bytes", limit, "/size")
    return data, size


def _draw(spec: SimulateSpec, resources: Resources) -> Simulation:
    seed = np.random.SeedSequence(spec.seed)
    if isinstance(spec.model, BugsOptions):
        from services.bugs.simulation import simulate  # its parser stays off the start-up path

        data = model_data(spec.model, spec.data, spec.dataset, resources)
        return simulate(spec.model.code, data, spec.parameters, seed, resources.limits)
    model, (data, size) = BUILTIN_MODELS[spec.model.name], _builtin_inputs(spec, resources)
    with np.errstate(all="ignore"):
        simulation = model.simulate(spec.model, data, spec.parameters, size, np.random.default_rng(seed))
    if not all(np.isfinite(values).all() for field, values in simulation.data.items() if field not in data):
        raise InvalidInput("these parameters give data that overflow double precision", "/parameters")
    return simulation


def prepare(spec: SimulateSpec, resources: Resources) -> SimulateSpec:
    if isinstance(spec.model, StanOptions):
        detail = (
            "a Stan program gives a density and no way to draw data from it; "
            "draw them in generated quantities, and sample that program"
        )
        raise InvalidInput(detail, "/model")
    size = spec.size
    if not isinstance(spec.model, BugsOptions):
        size = _builtin_inputs(spec, resources)[1]
    elif size is not None:
        raise InvalidInput("a BUGS program's loops decide its size; give their bounds in 'data'", "/size")
    spec = spec.model_copy(update={"seed": seed_or_fresh(spec.seed), "size": size})
    _draw(spec, resources)  # about as quick as checking the parameters would be
    return spec


def _column(values: Any) -> NDArray[Any]:
    if isinstance(values, list) and any(isinstance(value, str | bool) for value in values):
        return text_column([str(value) for value in values])
    return np.array(values, np.float64)


def simulate(spec: SimulateSpec, workspace: Workspace) -> SimulateResult:
    simulation = _draw(spec, workspace)
    dataset = Dataset({name: _column(values) for name, values in simulation.data.items()})
    return SimulateResult(
        data=simulation.data, parameters=simulation.parameters, dataset=workspace.save_dataset(dataset)
    )


KIND = Kind(SimulateSpec, SimulateResult, prepare, simulate)
