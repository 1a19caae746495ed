"""What a sampling result says of its modes."""

import math
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass

import numpy as np

from schemas.base import JobWarning
from schemas.sampling import PosteriorMode
from schemas.summary import Summary
from services.compiled.frames import Floats
from services.draws import Quantity
from services.models.base import Model, ModelState
from services.warmup.budget import FULL_FROM
from services.warmup.climb.summits import Mask
from services.warmup.modes import forking
from services.warmup.modes.forking import quoted
from services.warmup.modes.placement import Placement
from services.warmup.start import Starts
from services.warmup.weigh.basins import APART
from services.warmup.weigh.forks import WORTH_A_WARNING
from services.warmup.weigh.survey import MOST_MODES, Survey

MOST_IN_CENTRE = 50
CLEARLY_MORE = 2.0  # times, beyond two errors of the weights
ENOUGH_SWITCHES = 200  # for the chains' own shares of time to be the better weights
STRAY_SHARE = 0.02  # of a chain's time, which may pass nearest to a mode that it is not in


@dataclass(frozen=True)
class Findings:
    modes: list[PosteriorMode]
    warnings: list[JobWarning]
    rules_out_convergence: bool = False


class _Reader:
    """Turns positions into the values that users know."""

    def __init__(self, starts: Starts, survey: Survey) -> None:
        self._model, self._state = starts.model, starts.scratch()
        self._target = self._state.marginal_target()
        self.names = self._target.names
        best = survey.basins[0]
        self.separating = np.max([best.gaps(each) for each in survey.basins[: max(survey.count, 2)]], axis=0)
        self.exchanged = np.zeros(len(self.names))
        if survey.symmetries:
            self.exchanged = np.ptp(survey.symmetries.images(best.centre), axis=0) / (2 * best.widths)

    def named(self, gaps: Floats) -> list[str]:
        return [self.names[i] for i in np.flatnonzero(gaps >= min(APART / 2, gaps.max()))]

    def parameters(self) -> list[Quantity]:
        """The whole of each continuous variable if there is room; else where the modes differ most."""
        if len(self.names) > MOST_IN_CENTRE:
            chosen = np.sort(np.argsort(-np.maximum(self.separating, self.exchanged))[:MOST_IN_CENTRE])
            return self._model.quantities([self.names[i] for i in chosen])
        return self._model.quantities(self.names)

    def read(self, quantities: Sequence[Quantity], positions: Iterable[Floats]) -> Floats:
        recorder, rows = self._state.recorder(quantities), []
        for position in positions:
            self._target.pull()
            self._target.position[:] = position
            self._target.push()
            recorder.refresh()
            rows.append(recorder.source[recorder.places])
        return np.array(rows)


def _visits(placement: Placement, states: Sequence[ModelState]) -> tuple[Floats, Mask]:
    """Each basin's weight, and whether the chains spent time in it."""
    survey = placement.survey
    weights, tallies = (
        survey.weights,
        [placement.tallies[each] for each in states if each in placement.tallies],
    )
    if not tallies or not (visits := np.array([each.visits for each in tallies])).any():
        return weights, np.arange(len(weights)) == 0
    sampled = np.asarray((visits > STRAY_SHARE * visits.sum(axis=1, keepdims=True)).any(axis=0))
    if survey.can_jump and not placement.is_pinned:
        sampled[: survey.count] |= visits.sum(axis=0)[: survey.count] > 0
    if sum(each.switches for each in tallies) >= ENOUGH_SWITCHES or not survey.is_exact:
        shares = visits.sum(axis=0) * sampled
        weights = np.where(sampled, shares / shares.sum() * weights[sampled].sum(), weights)
    return weights, sampled


def _symmetry(placement: Placement, names: list[str]) -> JobWarning:
    survey = placement.survey
    assert survey.symmetries
    if placement.is_pinned:
        effect = "The chains keep to the one that init chose"
    elif survey.symmetries.is_partial:
        effect = "There are too many to visit them all, so the summaries of these parameters mean nothing"
    else:
        effect = "The chains visit all alike, so the summaries of these parameters average over them"
    message = (
        f"The posterior has modes that are mirror images or relabellings of one another in {quoted(names)}. "
        f"{effect}. To pin one, give init, or restrict a sign or an order in the priors, as with T(0,) or "
        "sort()."
    )
    return JobWarning(code="symmetric_modes", message=message, parameters=names)


def _others(placement: Placement, weights: Floats, sampled: Mask, names: list[str]) -> Iterator[JobWarning]:
    survey = placement.survey
    left_out = 1 - weights[sampled].sum() / (survey.copies if placement.is_pinned else 1)
    if left_out > WORTH_A_WARNING:
        advice = (
            "init keeps the chains where it puts them; leave it out to sample every mode"
            if placement.is_pinned
            else "The chains cannot jump there; run more chains, or give init"
        )
        share = f"{100 * left_out:.2g}%" if left_out < 0.99 else "more than 99%"
        message = (
            f"The draws leave out {share} of the posterior, which lies at other values of {quoted(names)}: "
            f"see 'modes'. {advice}."
        )
        yield JobWarning(code="other_mode", message=message, parameters=names)
    if (count := int((weights[sampled] > WORTH_A_WARNING).sum())) > 1 and not (
        survey.symmetries and survey.copies == 1
    ):
        effect = (
            "A mean may lie between them, so look at 'modes' and the density plot"
            if survey.can_jump and not placement.is_pinned
            else "The chains do not jump between them, so their shares of the draws may not be their weights"
        )
        message = f"The posterior has {count} separate modes in {quoted(names)}. {effect}."
        yield JobWarning(code="several_modes", message=message, parameters=names)
    if survey.has_more:
        message = (
            f"The posterior has more modes in {quoted(names)} than the chains can visit, so part of it is "
            "left out. Use priors that tell them apart, or give init to study one."
        )
        yield JobWarning(code="many_modes", message=message, parameters=names)


def _misses_most(survey: Survey, weights: Floats, sampled: Mask) -> bool:
    """Images of a sampled mode do not count against it, since they say nothing new."""
    heights = np.array([each.log_mass for each in survey.basins])
    covered = np.isin(heights, heights[sampled])
    if covered.all():
        return False
    error = math.hypot(*(survey.basins[np.flatnonzero(each)[0]].error for each in (covered, ~covered)))
    return bool(
        weights[~covered].sum() > weights[covered].sum() * CLEARLY_MORE * math.exp(min(2 * error, 700))
    )


def _only_mode(summary: Summary) -> PosteriorMode:
    medians = ((name, each.median) for name, each in summary.parameters.items() if each.median is not None)
    return PosteriorMode(weight=1.0, centre=dict(list(medians)[:MOST_IN_CENTRE]), sampled=True)


def _of_modes(
    model: Model,
    placement: Placement,
    states: Sequence[ModelState],
    monitored: Sequence[Quantity],
    summary: Summary,
) -> Findings:
    survey = placement.survey
    if not survey.has_several:
        return Findings([_only_mode(summary)] if model.needs_mode_search else [], [])
    reader, (weights, sampled) = _Reader(placement.starts(model), survey), _visits(placement, states)
    target, entries = states[0].marginal_target(), []
    target.pull()
    for basin, weight, visited in zip(survey.basins, weights, sampled, strict=True):
        images = placement.images(basin)
        nearest = min(
            images, key=lambda image: np.square((image - target.position) / basin.widths.mean()).sum()
        )
        entries += [
            (weight / len(images), each, visited and (each is nearest or not placement.is_pinned))
            for each in images
        ]
    total = survey.basins[0].log_mass - math.log(survey.weights[0] / survey.copies)
    entries += [(math.exp(each.log_mass - total), each.position, False) for each in survey.slight]
    entries = sorted(entries, key=lambda entry: (not entry[2], -entry[0]))[:MOST_MODES]
    entries.sort(key=lambda entry: -entry[0])
    parameters = reader.parameters()
    centres = reader.read(parameters, [position for _, position, _ in entries]).tolist()
    modes = [
        PosteriorMode(
            weight=weight,
            centre={each.name: x for each, x in zip(parameters, centre, strict=True)},
            sampled=visited,
        )
        for (weight, _, visited), centre in zip(entries, centres, strict=True)
    ]
    warnings, gaps, has_more = [], reader.separating, survey.has_more
    if survey.symmetries and reader.exchanged.max() > 1:
        # A program that sorts its components has already dealt with their labels.
        shown = [each for each in monitored if not each.discrete] or monitored
        values = reader.read(shown, survey.symmetries.images(survey.basins[0].centre)[:MOST_MODES])
        if not np.allclose(values, values[0], rtol=1e-6, atol=0, equal_nan=True):
            warnings.append(_symmetry(placement, reader.named(reader.exchanged)))
            has_more |= survey.symmetries.is_partial
        gaps = np.maximum(gaps, reader.exchanged * placement.is_pinned)
    warnings += _others(placement, weights, sampled, reader.named(gaps))
    unsound = _misses_most(survey, weights, sampled) or (has_more and not placement.is_pinned)
    return Findings(modes, warnings, unsound)


def findings(
    model: Model,
    placement: Placement,
    states: Sequence[ModelState],
    monitored: Sequence[Quantity],
    summary: Summary,
) -> Findings:
    found, recipe = _of_modes(model, placement, states, monitored, summary), placement.recipe
    faults, remarks, forks = list[JobWarning](), list[JobWarning](), recipe.forks
    if forks.found or forks.open_ends:
        names = states[0].marginal_target().names
        hops = [placement.hops[each] for each in states if each in placement.hops]
        faults += forking.faults(forks, placement.forks, hops, names)
        remarks += forking.remarks(forks, placement.forks, names)
    if recipe.was_cut_short:
        message = (
            "The burn-in is too short to pay for the whole search for other modes, so one may have been "
            f"missed. Give the chains {FULL_FROM:,} iterations of burn-in between them."
        )
        remarks.append(JobWarning(code="short_warm_up", message=message))
    said = {each.code for each in (*faults, *found.warnings)}
    warnings = [*faults, *found.warnings, *(each for each in remarks if each.code not in said)]
    return Findings(found.modes, warnings, found.rules_out_convergence or bool(faults))
