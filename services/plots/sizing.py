"""How large a figure is. At another width it is laid out anew, so that its text keeps its size."""

from __future__ import annotations

import math
import re
from collections.abc import Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING

from schemas.errors import InvalidInput

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

DPI = 150
NARROWEST, WIDEST = 2.0, 30.0
MOST_PIXELS = 100_000_000
NARROW = 5.5
"""Below this many inches, text is smaller and panels that stood side by side are stacked."""
WIDTH_PATTERN = r"^([0-9]{1,6}(?:\.[0-9]{0,6})?) ?(in|mm|cm|px)?$"
PER_INCH = {"in": 1.0, "mm": 25.4, "cm": 2.54}


@dataclass(frozen=True)
class Size:
    dpi: int = DPI
    inches: float | None = None
    """The width; by default, the figure's own."""

    @staticmethod
    def of(dpi: int, width: str | None) -> Size:
        """`width` is in inches, unless it names another unit."""
        if width is None:
            return Size(dpi)
        match = re.fullmatch(WIDTH_PATTERN, width)
        inches = float(match[1]) / (PER_INCH | {"px": dpi})[match[2] or "in"] if match else 0
        if not NARROWEST <= inches <= WIDEST:
            raise InvalidInput(
                f"a figure is from {NARROWEST:g} to {WIDEST:g} inches wide. A bare number is in inches, "
                "as in width=3.5; other units are written width=85mm, width=17cm or width=1200px",
                "/width",
            )
        return Size(dpi, inches)


OWN_SIZE = Size()


def width_of(figure: Figure, own: float) -> float:
    """What was asked for, or else the figure's own."""
    return getattr(figure, "asked_width", None) or own


def set_size(figure: Figure, width: float, height: float, fixed_height: bool = False) -> None:
    """A narrower figure loses less height than width, since its labels need the same room."""
    scale = width_of(figure, width) / width
    figure.set_size_inches(
        width * scale, height * (1 if fixed_height else scale ** (0.5 if scale < 1 else 1))
    )


def side_by_side(figure: Figure, width: float, height: float, ratios: Sequence[float]) -> list[Axes]:
    """One panel for each ratio; above one another in a narrow figure."""
    if len(ratios) > 1 and width_of(figure, width) < NARROW:
        set_size(figure, width, 0.62 * height * len(ratios), fixed_height=True)
        return list(figure.subplots(len(ratios)))
    set_size(figure, width, height)
    return list(figure.subplots(1, len(ratios), width_ratios=ratios, squeeze=False)[0])


def characters(inches: float, most: int) -> int:
    """How many fit in this room."""
    return max(12, min(most, math.floor(inches * 13)))
