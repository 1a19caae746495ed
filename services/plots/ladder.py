"""The power posteriors' mean log likelihoods, and the evidence that they integrate to."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any

import numpy as np

from schemas.evidence import CandidateEvidence
from services.plots.sizing import NARROW, side_by_side
from services.plots.sketch import (
    PALE,
    WIDTH,
    Sketch,
    colour,
    key,
    label,
    plain_log_ticks,
)
from services.plots.source import Source, drawable

if TYPE_CHECKING:
    from matplotlib.figure import Figure


MARKERS = "osD^vP"
# The mean changes fastest near zero, so the axis is the fifth root of the temperature.
AXIS_POWER = 5
TEMPERATURE_TICKS = (0, 1e-4, 0.01, 0.1, 0.3, 1)
FEWER_TICKS = (0, 0.01, 0.1, 1)


def sketch(source: Source) -> Sketch:
    candidates = [CandidateEvidence(**each) for each in (source.job.result or {})["candidates"]]
    return Sketch(_draw, (candidates,))


def _draw(figure: Figure, candidates: list[CandidateEvidence]) -> None:
    rungs, totals = side_by_side(figure, WIDTH, max(4.0, 1.5 + 0.22 * len(candidates)), [2, 1])
    entries = []
    for place, candidate in enumerate(candidates):
        temperatures, means = np.array(
            [(each.temperature, each.mean) for each in candidate.ladder], np.float64
        ).T
        style: dict[str, Any] = {"color": colour(place), "marker": MARKERS[place % len(MARKERS)]}
        (curve,) = rungs.plot(
            temperatures ** (1 / AXIS_POWER), drawable(means), linewidth=1, markersize=3, **style
        )
        entries.append((curve, label(candidate.label, 20)))
        if candidate.log_evidence is not None:
            totals.errorbar(candidate.log_evidence, place, xerr=2 * (candidate.mcse or 0), capsize=3, **style)
    ticks = TEMPERATURE_TICKS if figure.get_figwidth() >= NARROW else FEWER_TICKS
    rungs.set_xticks(np.power(ticks, 1 / AXIS_POWER), [f"{tick:g}" for tick in ticks])
    rungs.set(xlabel="Temperature (fifth-root scale)", ylabel="Mean log likelihood")
    low, high = rungs.dataLim.intervaly
    if np.isfinite(low) and high - low > 30 * max(abs(high), 1):
        rungs.set_yscale("symlog", linthresh=max(abs(high), 1))
        rungs.set(ylim=(2 * low, high + max(abs(high), 1) / 2), ylabel="Mean log likelihood (log scale)")
        plain_log_ticks(rungs.yaxis)
    totals.set_yticks(range(len(candidates)), [text for _, text in entries])
    totals.set(ylim=(len(candidates) - 0.5, -0.5), xlabel="Log evidence ± 2 MCSE")
    totals.margins(x=0.15)
    totals.locator_params(axis="x", nbins=3)
    totals.ticklabel_format(axis="x", useOffset=False)
    totals.grid(axis="x", color=PALE)
    key(figure, entries[:12])
