"""The process that draws: pickled sketches in, images out, until its parent closes the pipe or dies."""

import io
import os
import pickle
import sys
import textwrap
import traceback
import warnings
from contextlib import suppress
from typing import Any

import matplotlib
from matplotlib.figure import Figure

from schemas.errors import InvalidInput
from services.plots.catalog import ImageFormat
from services.plots.sizing import MOST_PIXELS, NARROW, OWN_SIZE, Size
from services.plots.sketch import GREY, INK, LINE_INCHES, Sketch

NOTE_CHARACTERS_PER_INCH = 16
STYLE: dict[Any, Any] = {
    "axes.edgecolor": GREY,
    "axes.formatter.limits": (-4, 6),
    "axes.formatter.offset_threshold": 6,
    "axes.labelcolor": INK,
    "axes.spines.right": False,
    "axes.spines.top": False,
    "axes.titlesize": "medium",
    "axes.titleweight": "bold",
    "figure.constrained_layout.h_pad": 0.06,
    "figure.constrained_layout.w_pad": 0.08,
    "font.size": 9,
    "legend.columnspacing": 1.4,
    "legend.frameon": False,
    "legend.handlelength": 1.6,
    "pdf.fonttype": 42,  # journals refuse Type 3 fonts
    "svg.fonttype": "none",
    "svg.hashsalt": "chainyard",
    "text.color": INK,
    "text.parse_math": False,
    "xtick.color": GREY,
    "xtick.labelcolor": INK,
    "ytick.color": GREY,
    "ytick.labelcolor": INK,
}
UNDATED: dict[str, dict[str, None]] = {"svg": {"Date": None}, "pdf": {"CreationDate": None}}


class Sheet(Figure):
    asked_width: float | None = None


def compose(sketch: Sketch, inches: float | None = None) -> Figure:
    figure = Sheet(layout="constrained")
    figure.asked_width = inches
    sketch.draw(figure, *sketch.arguments)
    if sketch.note:
        width, height = figure.get_size_inches()
        lines = textwrap.wrap(sketch.note, int(width * NOTE_CHARACTERS_PER_INCH))
        room = 0.09 + LINE_INCHES * len(lines)
        figure.set_size_inches(width, height + room)
        margin = room / (height + room)
        figure.set_layout_engine("constrained", rect=(0, margin, 1, 1 - margin))
        figure.text(0.01, margin / 2, "\n".join(lines), color=GREY, fontsize="small", va="center")
    return figure


def paint(sketch: Sketch, image_format: ImageFormat, size: Size = OWN_SIZE) -> bytes:
    """The same sketch always gives the same bytes. Not safe to call from two threads at once."""
    image = io.BytesIO()
    with matplotlib.rc_context(), warnings.catch_warnings():
        matplotlib.rcdefaults()
        matplotlib.rcParams.update(STYLE)
        if size.inches and size.inches < NARROW:
            matplotlib.rcParams["font.size"] = 8
        warnings.filterwarnings("ignore", "Glyph .* missing from font")
        figure = compose(sketch, size.inches)
        across, down = (round(inches * size.dpi) for inches in figure.get_size_inches())
        if across * down > MOST_PIXELS or max(across, down) >= 2**16:
            detail = f"at this size the figure has {across:,} by {down:,} pixels, which is too many"
            raise InvalidInput(f"{detail}; lower 'dpi' or 'width', or ask for fewer 'parameters'", "/dpi")
        if image_format == "png":  # Matplotlib rounds down, and would lose a pixel to rounding error
            figure.set_size_inches((across + 0.01) / size.dpi, (down + 0.01) / size.dpi)
        figure.savefig(image, format=image_format, dpi=size.dpi, metadata=UNDATED.get(image_format, {}))
    return image.getvalue()


def serve() -> None:
    replies = os.fdopen(os.dup(sys.stdout.fileno()), "wb")
    os.dup2(sys.stderr.fileno(), sys.stdout.fileno())  # a stray print must not corrupt a reply
    with suppress(EOFError, BrokenPipeError), replies:
        while True:
            request = pickle.load(sys.stdin.buffer)
            try:
                reply: bytes | str | InvalidInput = paint(*request)
            except InvalidInput as refusal:
                reply = refusal
            except Exception:
                reply = traceback.format_exc()
            pickle.dump(reply, replies)
            replies.flush()


if __name__ == "__main__":
    serve()
