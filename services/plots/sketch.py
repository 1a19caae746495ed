"""A figure that is ready to draw, and the parts that all figures share."""

from __future__ import annotations

import math
import textwrap
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

from services.plots.sizing import characters, set_size, width_of

if TYPE_CHECKING:
    from matplotlib.artist import Artist
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

# Okabe and Ito's palette, which stays distinct under the common kinds of colour blindness.
BLUE, ORANGE, GREEN, PURPLE, SKY, RED = "#0072B2", "#E69F00", "#009E73", "#CC79A7", "#56B4E9", "#D55E00"
INK, GREY, PALE, PALE_BLUE = "#222222", "#777777", "#E4E4E4", "#BBD9EB"
SERIES = (BLUE, ORANGE, GREEN, PURPLE, SKY, RED, INK, GREY)
WIDTH = 9.0
MAX_PANELS = 12
LINE_INCHES = 0.16
SUPERSCRIPTS = str.maketrans("-0123456789", "⁻⁰¹²³⁴⁵⁶⁷⁸⁹")


@dataclass(frozen=True)
class Sketch:
    """`draw(figure, *arguments)` runs in another process, so both must pickle."""

    draw: Callable[..., None]
    arguments: tuple[Any, ...]
    note: str = ""
    """Printed beneath the figure."""


def notice(text: str) -> Sketch:
    """A figure that says why there is nothing to show."""
    return Sketch(_draw_notice, (text,))


def _draw_notice(figure: Figure, text: str) -> None:
    set_size(figure, WIDTH, 1.5, fixed_height=True)
    text = textwrap.fill(text, characters(figure.get_figwidth(), 110))
    figure.text(0.5, 0.5, text, ha="center", va="center", color=GREY)


def shortfall(shown: int, total: int, things: str) -> str:
    return f"Showing {shown:,} of {total:,} {things}." if shown < total else ""


def colour(index: int) -> str:
    return SERIES[index % len(SERIES)]


def label(name: str, most: int = 36) -> str:
    """A user's text, made printable and short enough to leave room for the data."""
    text = "".join(character if character.isprintable() else " " for character in name)
    return text if len(text) <= most else f"{text[: most - 9]}…{text[-8:]}"


def percent(probability: float) -> str:
    return f"{100 * probability:.6g}%"


def panels(
    figure: Figure,
    names: Sequence[str],
    x_label: str,
    y_label: str,
    wide: bool = False,
    least_inches: float = 1.6,
) -> list[Axes]:
    """A titled panel for each name, with the axes named along the outer edges."""
    count = len(names)
    own = WIDTH if wide or count > 1 else 6.5
    width = width_of(figure, own)
    columns = (1 if count <= 3 else 2) if wide else (count if count <= 3 else 2 if count == 4 else 3)
    least_inches = max(least_inches, min(2.9, 0.8 + 0.09 * max(map(len, names))))  # room for the titles
    columns = max(1, min(columns, int(width / (3.2 if wide else least_inches))))
    rows = math.ceil(count / columns)
    height = 3.2 if count == 1 else 1.75 if wide else 2.3
    set_size(figure, own, 0.7 + height * rows)
    result = [figure.add_subplot(rows, columns, place + 1) for place in range(count)]
    for place, (axes, name) in enumerate(zip(result, names, strict=True)):
        axes.set_title(label(name, characters(0.7 * width / columns, 36)))
        axes.locator_params(nbins=5 if width / columns > 2.4 else 4)
        if place % columns == 0:
            axes.set_ylabel(y_label)
        if place >= count - columns:
            axes.set_xlabel(textwrap.fill(x_label, characters(width / columns, 60)))
    return result


def key(figure: Figure, entries: Sequence[tuple[Artist, str]]) -> None:
    """A legend above the panels, where it hides no data."""
    if not entries:
        return
    handles, texts = zip(*entries, strict=True)
    for rows in range(1, len(entries) + 1):
        columns = math.ceil(len(entries) / rows)
        legend = figure.legend(handles, texts, loc="outside upper center", ncols=columns)
        if columns == 1 or legend.get_window_extent().width < 0.98 * figure.bbox.width:
            break
        legend.remove()
    figure.set_figheight(figure.get_figheight() + LINE_INCHES * (rows - 1))


def line(shade: str, **style: Any) -> Artist:
    from matplotlib.lines import Line2D

    return Line2D([], [], color=shade, **{"linewidth": 2, **style})


def patch(shade: str, edge: str | None = None) -> Artist:
    from matplotlib.patches import Patch

    return Patch(facecolor=shade, edgecolor=edge or shade)


def chain_key(chains: int) -> list[tuple[Artist, str]]:
    """Empty for one chain, or for more chains than there are colours."""
    shown = chains if 1 < chains <= len(SERIES) else 0
    return [(line(colour(chain)), f"Chain {chain + 1}") for chain in range(shown)]


def say(axes: Axes, text: str) -> None:
    """In place of data that cannot be drawn."""
    axes.text(0.5, 0.5, text, transform=axes.transAxes, ha="center", va="center", color=GREY)
    axes.set(xticks=[], yticks=[])


def whole_numbers(axis: Any) -> None:
    axis.get_major_locator().set_params(integer=True, min_n_ticks=1)


def count_along_x(axes: Axes) -> None:
    whole_numbers(axes.xaxis)
    axes.xaxis.set_major_formatter(lambda value, _: f"{value:,.0f}".replace("-", "\N{MINUS SIGN}"))


def plain_log_ticks(axis: Any) -> None:
    """Matplotlib's own labels for a log scale need maths text, which is off so that `$` stays text."""
    from matplotlib.ticker import NullFormatter

    axis.set_major_formatter(lambda value, _: _power_of_ten(value))
    axis.set_minor_formatter(NullFormatter())


def _power_of_ten(value: float) -> str:
    exponent = math.log10(abs(value)) if value else math.nan
    if not exponent.is_integer():
        return short_number(value)
    sign = "\N{MINUS SIGN}" if value < 0 else ""
    return f"{sign}10{str(int(exponent)).translate(SUPERSCRIPTS)}"


def short_number(value: float) -> str:
    text = f"{value:,.0f}" if 1000 <= abs(value) < 1e6 else f"{value:.3g}"
    return text.replace("e+0", "e").replace("e+", "e").replace("e-0", "e-").replace("-", "\N{MINUS SIGN}")
