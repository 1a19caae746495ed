"""A figure that is ready to draw, and the parts that all figures share."""

from __future__ import annotations

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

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
    figure.set_size_inches(WIDTH, 1.5)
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
    figure: Figure, names: Sequence[str], x_label: str, y_label: str, wide: bool = False
) -> list[Axes]:
    """A titled panel for each name, with the axes named along the outer edges."""
    count = len(names)
    columns = (1 if count <= 3 else 2) if wide else (count if count <= 3 else 2 if count == 4 else 3)
    rows = math.ceil(count / columns)
    height = 3.2 if count == 1 else 1.75 if wide else 2.3
    figure.set_size_inches(WIDTH if wide or count > 1 else 6.5, 0.7 + height * rows)
    result = [figure.add_subplot(rows, columns, place + 1) for place in range(count)]
    for place, (axes, name) in enumerate(zip(result, names, strict=True)):
        axes.set_title(label(name, 26 if columns == 3 else 36))
        axes.locator_params(nbins=5)
        if place % columns == 0:
            axes.set_ylabel(y_label)
        if place >= count - columns:
            axes.set_xlabel(x_label)
    return result


def key(figure: Figure, entries: Sequence[tuple[Artist, str]]) -> None:
    """A legend above the panels, where it hides no data."""
    if entries:
        handles, texts = zip(*entries, strict=True)
        figure.legend(handles, texts, loc="outside upper center", ncols=min(len(entries), 6))


def line(shade: str, **style: Any) -> Artist:
    from matplotlib.lines import Line2D

    return Line2D([], [], color=shade, **{"linewidth": 2, **style})


def patch(shade: str) -> Artist:
    from matplotlib.patches import Patch

    return Patch(color=shade)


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
