"""The `diagnose` kind: the summary of a sampling job, for chains made elsewhere."""

import time
from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np

from schemas.base import JobWarning
from schemas.diagnose import DiagnoseSpec
from schemas.errors import InvalidInput, LimitExceeded, under
from schemas.sampling import SampleResult, Timing
from services.compiled.frames import Floats
from services.datasets.chains import DIVERGENT, LOG_DENSITY
from services.diagnostics.copies import copied_chains
from services.diagnostics.foreign import ForeignChains, from_datasets
from services.diagnostics.parameter import MAX_RHAT, MIN_ESS
from services.diagnostics.reading import select
from services.diagnostics.summary import summarize, worst_mixing
from services.draws import ArrayDraws, Quantity
from services.inference.kind import Kind, Resources, Workspace
from services.models.data import pointer_to

MAX_NAME_LENGTH = 200
LARGEST_COUNT = 2**31


@dataclass(frozen=True)
class Submitted:
    names: list[str]
    values: Floats
    divergences: int
    warnings: list[JobWarning]


def prepare(spec: DiagnoseSpec, resources: Resources) -> DiagnoseSpec:
    _gather(spec, resources)
    return spec


def run(spec: DiagnoseSpec, workspace: Workspace) -> SampleResult:
    submitted = _gather(spec, workspace)
    quantities = _quantities(submitted)
    workspace.save_draws(quantities, submitted.values)
    started = time.perf_counter()
    summary = summarize(
        ArrayDraws(quantities, submitted.values),
        spec.interval,
        divergences=submitted.divergences,
        threads=workspace.threads,
        report=workspace.report,
    )
    copies = list(copied_chains(submitted.values))
    return SampleResult(
        parameters=summary.parameters,
        converged=summary.converged and not copies,
        warnings=copies + summary.warnings + submitted.warnings,
        acceptance_rate=None,
        divergences=submitted.divergences,
        sampler=[],
        stop_reason="iterations",
        timing=Timing(sampling_seconds=0.0, summary_seconds=time.perf_counter() - started),
    )


def _quantities(submitted: Submitted) -> list[Quantity]:
    """With no model to ask, a value is taken as constant if several chains agree on it while others move."""
    values = submitted.values
    level = (values == values[:, :1, :1]).all(axis=(1, 2))
    constant = level & (values.shape[1] > 1 and not level.all())
    discrete = ((values == np.floor(values)) & (np.abs(values) < LARGEST_COUNT)).all(axis=(1, 2))
    return list(map(Quantity, submitted.names, discrete.tolist(), constant.tolist()))


def _gather(spec: DiagnoseSpec, resources: Resources) -> Submitted:
    if (spec.draws is None) == (spec.dataset is None):
        raise InvalidInput("give either 'draws' or 'dataset'", "/draws")
    pointer = "/draws" if spec.dataset is None else "/dataset"
    with under(pointer):
        sources = _sources(spec, resources)
        names, chains, length = _common_shape(sources, resources)
    start = max(spec.burn_in, *(source.burn_in for source in sources))
    if start >= length:
        raise InvalidInput(f"a burn-in of {start:,} leaves none of the {length:,} draws", "/burn_in")
    arrays = {name: [source.values[name][:, start:] for source in sources] for name in names}
    densities = [source.log_density[:, start:] for source in sources if source.log_density is not None]
    if len(densities) == len(sources):
        arrays[LOG_DENSITY] = densities
    with under("/monitor"):
        known = list(arrays)
        names = [known[index] for index in select(known, spec.monitor)] if spec.monitor else names
    if LOG_DENSITY in arrays and LOG_DENSITY not in names and not _mixes(np.concatenate(arrays[LOG_DENSITY])):
        names.append(LOG_DENSITY)
    values = np.empty((len(names), chains, length - start))
    for name, row in zip(names, values, strict=True):
        np.concatenate(arrays[name], out=row)
    flags = [source.divergent[:, start:] for source in sources if source.divergent is not None]
    return Submitted(names, values, sum(int(each.sum()) for each in flags), _warnings(spec, sources, start))


def _mixes(log_density: Floats) -> bool:
    """It can show chains in different modes when the parameters that were saved do not."""
    ess, rhat = worst_mixing(ArrayDraws([Quantity(LOG_DENSITY)], log_density[None]))
    return ess >= MIN_ESS and rhat < MAX_RHAT


def _warnings(spec: DiagnoseSpec, sources: Sequence[ForeignChains], start: int) -> list[JobWarning]:
    notes = list(dict.fromkeys(note for source in sources for note in source.notes))
    if start > spec.burn_in:
        notes.append(f"The first {start:,} draws were left out as burn-in, as the file says.")
    warnings = [JobWarning(code="draws_left_out", message=note) for note in notes]
    if len(sources) == 1 and sources[0].may_be_chains:
        message = (
            "The columns have no names, and each was taken for a parameter. If each is a chain, add "
            '"columns": "chains" to the spec, or they are never compared.'
        )
        warnings.append(JobWarning(code="unnamed_columns", message=message))
    return warnings


def _sources(spec: DiagnoseSpec, resources: Resources) -> list[ForeignChains]:
    if spec.dataset is None:
        if spec.columns:
            raise InvalidInput("'columns' says how to read a dataset; each list in 'draws' is a chain")
        return [_inline(spec.draws or {})]
    ids = [spec.dataset] if isinstance(spec.dataset, str) else spec.dataset
    _check_chain_count(len(ids) - 1, resources)  # one may be a CODA index
    if len(set(ids)) < len(ids):
        raise InvalidInput("a dataset is listed twice, and a copy of a chain is no evidence of convergence")
    return from_datasets([resources.dataset(each) for each in ids], spec.columns)


def _inline(draws: Mapping[str, Sequence[Sequence[float | None]]]) -> ForeignChains:
    for name, chains in draws.items():
        for number, chain in enumerate(chains):
            if len(chain) != len(chains[0]):
                raise InvalidInput(
                    f"chains must have one length, but chain {number + 1} of {name[:80]!r} has "
                    f"{len(chain):,} draws and chain 1 has {len(chains[0]):,}",
                    f"{pointer_to(name)}/{number}",
                )
    return ForeignChains({name: np.array(chains, np.float64, ndmin=2) for name, chains in draws.items()})


def _common_shape(sources: Sequence[ForeignChains], resources: Resources) -> tuple[list[str], int, int]:
    """The names, and the number and length of the chains."""
    names = list(sources[0].values)
    if not names:
        raise InvalidInput(". ".join(["there are no parameters to diagnose", *sources[0].notes]))
    length = sources[0].values[names[0]].shape[1]
    for source in sources:
        if odd := sorted(set(names) ^ set(source.values)):
            raise InvalidInput(f"the datasets must hold the same parameters, but one lacks {odd[0][:80]!r}")
        expected = len(source.values[names[0]]), length
        extras = {LOG_DENSITY: source.log_density, DIVERGENT: source.divergent}
        for name, chains in (*source.values.items(), *extras.items()):
            if chains is None:
                continue
            if not name.strip() or len(name) > MAX_NAME_LENGTH:
                raise InvalidInput(
                    f"a name must have 1 to {MAX_NAME_LENGTH} characters, unlike {name[:80]!r}"
                )
            if not chains.size:
                raise InvalidInput(f"{name!r} is empty: it has no draws")
            if chains.shape != expected:
                raise InvalidInput(
                    f"every parameter needs the same number and length of chains, but {name!r} has "
                    f"{len(chains)} of {chains.shape[1]:,} draws "
                    f"and {names[0]!r} has {expected[0]} of {length:,}"
                )
    count = sum(len(source.values[names[0]]) for source in sources)
    _check_chain_count(count, resources)
    size, most = 8 * len(names) * count * length, resources.limits.max_draws_bytes
    if size > most:
        raise LimitExceeded(f"the draws take {size:,} bytes", "max_draws_bytes", most)
    return names, count, length


def _check_chain_count(count: int, resources: Resources) -> None:
    if count > resources.limits.max_chains:
        advice = 'Each row of an array is one chain; if each column of a file is, add "columns": "chains"'
        raise LimitExceeded(f"{count:,} chains", "max_chains", resources.limits.max_chains, advice=advice)


KIND = Kind(DiagnoseSpec, SampleResult, prepare, run)
