"""The process that draws: pickled sketches in, images out, until its parent closes the pipe or dies."""

import io
import os
import pickle
import sys
import traceback
import warnings
from contextlib import suppress
from typing import Any

import matplotlib
from matplotlib.figure import Figure

from services.plots.catalog import ImageFormat
from services.plots.sketch import GREY, INK, Sketch

NOTE_INCHES = 0.25
STYLE: dict[Any, Any] = {
    "axes.edgecolor": GREY,
    "axes.formatter.limits": (-4, 6),
    "axes.formatter.offset_threshold": 6,
    "axes.labelcolor": INK,
    "axes.spines.right": False,
    "axes.spines.top": False,
    "axes.titlesize": 10,
    "axes.titleweight": "bold",
    "figure.constrained_layout.h_pad": 0.06,
    "figure.constrained_layout.w_pad": 0.08,
    "font.size": 9,
    "legend.columnspacing": 1.4,
    "legend.frameon": False,
    "legend.handlelength": 1.6,
    "savefig.dpi": 150,
    "svg.fonttype": "none",
    "svg.hashsalt": "chainyard",
    "text.color": INK,
    "text.parse_math": False,
    "xtick.color": GREY,
    "xtick.labelcolor": INK,
    "ytick.color": GREY,
    "ytick.labelcolor": INK,
}


def compose(sketch: Sketch) -> Figure:
    figure = Figure(layout="constrained")
    sketch.draw(figure, *sketch.arguments)
    if sketch.note:
        width, height = figure.get_size_inches()
        figure.set_size_inches(width, height + NOTE_INCHES)
        margin = NOTE_INCHES / (height + NOTE_INCHES)
        figure.set_layout_engine("constrained", rect=(0, margin, 1, 1 - margin))
        figure.text(0.01, margin / 2, sketch.note, color=GREY, fontsize=8, va="center")
    return figure


def paint(sketch: Sketch, image_format: ImageFormat) -> bytes:
    """The same sketch always gives the same bytes. Not safe to call from two threads at once."""
    image = io.BytesIO()
    with matplotlib.rc_context(), warnings.catch_warnings():
        matplotlib.rcdefaults()
        matplotlib.rcParams.update(STYLE)
        warnings.filterwarnings("ignore", "Glyph .* missing from font")
        metadata = {"Date": None} if image_format == "svg" else {}
        compose(sketch).savefig(image, format=image_format, metadata=metadata)
    return image.getvalue()


def serve() -> None:
    replies = os.fdopen(os.dup(sys.stdout.fileno()), "wb")
    os.dup2(sys.stderr.fileno(), sys.stdout.fileno())  # a stray print must not corrupt a reply
    with suppress(EOFError, BrokenPipeError), replies:
        while True:
            request = pickle.load(sys.stdin.buffer)
            try:
                reply: bytes | str = paint(*request)
            except Exception:
                reply = traceback.format_exc()
            pickle.dump(reply, replies)
            replies.flush()


if __name__ == "__main__":
    serve()
