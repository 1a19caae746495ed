"""Each quantity's ECDF of ranks, less the uniform one, inside its simultaneous band."""

from __future__ import annotations

from typing import TYPE_CHECKING

import numpy as np

from schemas.calibrate import Band, CalibrateResult, QuantityCalibration
from schemas.errors import under
from services.diagnostics.reading import select
from services.plots.sketch import BLUE, GREY, MAX_PANELS, PALE, RED, Sketch, key, line, panels, patch, percent
from services.plots.source import Source

if TYPE_CHECKING:
    from matplotlib.figure import Figure


def sketch(source: Source) -> Sketch:
    result = CalibrateResult.model_validate(source.job.result)
    names = list(result.quantities)
    with under("/parameters"):
        wanted = [names[index] for index in select(names, source.parameters)]
    worst = sorted(wanted, key=lambda name: (name != names[-1], result.quantities[name].p_value))
    shown = {name: result.quantities[name] for name in wanted if name in worst[:MAX_PANELS]}
    note = f"Showing the least uniform {len(shown)} of {len(wanted):,}. Ask for others with 'parameters'."
    return Sketch(
        _draw, (shown, result.band, source.job.spec.level), note if len(shown) < len(wanted) else ""
    )


def _draw(figure: Figure, quantities: dict[str, QuantityCalibration], band: Band, level: float) -> None:
    uniform = np.linspace(0, 1, len(band.lower) + 1)
    lower, upper = (np.append(0, each) - uniform for each in (band.lower, band.upper))
    every = panels(
        figure,
        list(quantities),
        "Rank of the true value (percentile)",
        "ECDF \N{MINUS SIGN} uniform",
        least_inches=2.2,
    )
    for axes, each in zip(every, quantities.values(), strict=True):
        shares = np.bincount(each.ranks, minlength=len(band.lower)).cumsum() / len(each.ranks)
        difference = np.append(0, shares) - uniform
        axes.fill_between(100 * uniform, lower, upper, color=PALE, linewidth=0)
        axes.axhline(0, color=GREY, linewidth=0.6)
        axes.plot(100 * uniform, difference, color=BLUE if each.calibrated else RED, linewidth=1.4)
        reach = 1.4 * max(upper.max(), np.abs(difference).max())
        axes.set(xlim=(0, 100), ylim=(-reach, reach))
        verdict = f"p = {each.p_value:.2g}" + (f", {each.fault.replace('_', ' ')}" if each.fault else "")
        axes.text(0.02, 0.98, verdict, transform=axes.transAxes, va="top", color=RED if each.fault else GREY)
    entries = [(line(BLUE), "Calibrated"), (line(RED), "Not calibrated")]
    key(figure, [*entries, (patch(PALE), f"{percent(1 - level)} band, over all quantities at once")])
