"""Each observation beside what the fitted model would have it be, against a covariate."""

from __future__ import annotations

from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np

from services.compiled.frames import Floats
from services.plots.covariates import ROW, check_covariate, covariates_of, most_telling, numeric_data
from services.plots.fitted import draw_band, draw_points
from services.plots.replicates import Outcome, replicated
from services.plots.sketch import (
    BLUE,
    PALE_BLUE,
    Sketch,
    key,
    label,
    line,
    notice,
    panels,
    patch,
    percent,
    whole_numbers,
)
from services.plots.source import Source

if TYPE_CHECKING:
    from matplotlib.figure import Figure

MAX_ELEMENTS, REPLICATES = 1000, 2000
BINS, LEAST_BINNED, LEAST_IN_BIN = 10, 30, 5
FEW_COUNTS = (0, 1, 2, 3, 4)


@dataclass(frozen=True)
class Panel:
    x_label: str
    y_label: str
    x: Floats
    observed: Floats
    places: Floats
    band: Floats | None = None
    """The low end, mean and high end at each of `places`."""
    is_curve: bool = False


def sketch(source: Source) -> Sketch:
    outcomes, note = replicated(source, MAX_ELEMENTS, REPLICATES)
    if not outcomes:
        return notice(note)
    (read, others), spec, asked = numeric_data(source), source.job.spec, source.covariate
    available = [covariates_of(each, others | read) for each in outcomes]
    if asked is not None:
        check_covariate(asked, [*(name for each in available for name in each), ROW])
    shown, observed = [], {each.name for each in outcomes}
    for outcome, covariates in zip(outcomes, available, strict=True):
        name = asked if asked in covariates else None
        if name is None and asked != ROW:
            inputs = covariates_of(outcome, {key: each for key, each in read.items() if key not in observed})
            fit = outcome.observed[:, None] if outcome.replicates is None else outcome.replicates
            name = most_telling(inputs, np.nan_to_num(fit).mean(axis=1))
        x = (outcome.elements + 1).astype(np.float64) if name is None else covariates[name]
        rows = "Row" if len(outcome.shape) < 2 else "Element, row by row"
        shown.append(
            _panel(outcome, x, _heading(spec, name or rows), _heading(spec, outcome.name), spec.interval)
        )
    return Sketch(_draw, (shown, spec.interval), note)


def _heading(spec: object, name: str) -> str:
    """The file's name for a variable, if that was read from a column."""
    column = getattr(spec, "data", {}).get(name)
    return column if isinstance(column, str) else name


def _panel(outcome: Outcome, x: Floats, x_label: str, y_label: str, interval: float) -> Panel:
    known = np.isfinite(x)
    x, observed = x[known], outcome.observed[known]
    if outcome.replicates is None or not x.size:
        return Panel(x_label, y_label, x, observed, x)
    replicates = outcome.replicates[known]
    is_pooled = x.size >= LEAST_BINNED and np.isin(observed, FEW_COUNTS).all() and (replicates % 1 == 0).all()
    if is_pooled:
        # Small counts fall on one another, and one alone has no useful interval, so neighbours are pooled.
        bins = min(BINS, x.size // LEAST_IN_BIN)
        edges = np.unique(x if len(np.unique(x)) <= bins else np.quantile(x, np.arange(bins) / bins))
        members = np.searchsorted(edges, x, "right") - 1 == np.arange(len(edges))[:, None]
        shares = members[members.any(axis=1)] / members.sum(axis=1, keepdims=True)[members.any(axis=1)]
        x, observed, replicates = shares @ x, shares @ observed, shares @ replicates
        x_label, y_label = f"{x_label}, in {len(x)} groups", f"Mean of {y_label}"
    tails = [(1 - interval) / 2, (1 + interval) / 2]
    with np.errstate(all="ignore"):
        low, high = np.quantile(replicates, tails, axis=1)
        band, noise = np.array([low, replicates.mean(axis=1), high]), replicates.std(axis=1).mean()
    places, groups, counts = np.unique(x, return_inverse=True, return_counts=True)
    pooled = np.array([np.bincount(groups, each) / counts for each in band])
    if not is_pooled and _is_smooth(x, band[1], places, pooled[1], noise / np.sqrt(replicates.shape[1])):
        return Panel(x_label, y_label, x, observed, places, _steadied(places, pooled), True)
    if 1 < len(places) <= min(BINS, x.size - 1):  # those at one level stand side by side
        turns = np.argsort(np.argsort(groups, kind="stable")) - (counts.cumsum() - counts)[groups]
        x = x + 0.6 * np.diff(places).min() * ((turns + 0.5) / counts[groups] - 0.5)
    return Panel(x_label, y_label, x, observed, x, band)


def _is_smooth(x: Floats, means: Floats, places: Floats, pooled: Floats, noise: float) -> bool:
    """Whether the fit is a function of x alone, so that a line through it invents nothing."""
    if len(places) < 5 or not np.isfinite(means).all():
        return False
    between = np.interp(x, places[::2], pooled[::2])
    inner = x <= places[::2][-1]
    allowed = 2 * noise + (0.15 if len(places) < 12 else 0.04) * means.std()
    return bool(np.sqrt(np.mean((means - between)[inner] ** 2)) <= allowed)


def _steadied(places: Floats, band: Floats) -> Floats:
    """Close neighbours differ by Monte Carlo error alone, which a running mean removes."""
    reach = len(places) // 25
    if not reach:
        return band
    smooth = np.empty_like(band)
    for place in range(len(places)):
        near = slice(max(0, place - reach), place + reach + 1)
        offsets = (places[near] - places[place]) / np.ptp(places[near])
        smooth[:, place] = np.polyfit(offsets, band[:, near].T, 1)[1]
    return smooth


def _draw(figure: Figure, shown: list[Panel], interval: float) -> None:
    entries = {}
    for axes, panel in zip(panels(figure, [""] * len(shown), "", ""), shown, strict=True):
        axes.set(xlabel=label(panel.x_label), ylabel=label(panel.y_label))
        points, name = draw_points(axes, panel.x, panel.observed, "Data")
        entries[name] = points
        for axis, values, slack in ((axes.xaxis, panel.x, 0.3), (axes.yaxis, panel.observed, 0)):
            if values.size and (np.abs(values - np.round(values)) <= slack).all() and np.ptp(values) >= 1:
                whole_numbers(axis)
        if panel.band is None:
            continue
        if panel.is_curve:
            draw_band(axes, panel.places, panel.band)
        else:
            width = np.clip(200 / len(panel.places), 1, 8)
            axes.vlines(
                panel.places, panel.band[0], panel.band[2], color=PALE_BLUE, linewidth=width, zorder=1
            )
            axes.plot(panel.places, panel.band[1], "_", color=BLUE, markersize=width + 3, zorder=1.5)
        entries["Predictive mean"] = line(BLUE)
        entries[f"{percent(interval)} predictive interval"] = patch(PALE_BLUE)
    key(figure, [(artist, name) for name, artist in entries.items()])
