"""The look that all figures share, and their small PNG files."""

import io
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

from matplotlib import rc_context, rcdefaults
from matplotlib.axes import Axes
from matplotlib.backends.backend_agg import FigureCanvasAgg
from matplotlib.figure import Figure
from PIL import Image

BLUE, ORANGE, GREEN, PURPLE, GREY = "#0072b2", "#d55e00", "#009e73", "#aa4499", "#666666"
COLOURS = (BLUE, ORANGE, GREEN, PURPLE)
DOTS_PER_INCH = 130


@contextmanager
def own_style() -> Iterator[None]:
    """matplotlib's default style inside, whatever the user or gwpy chose, and theirs after."""
    with rc_context():
        rcdefaults()
        yield


def add_axes(figure: Figure, left: float, top: float, width: float, height: float) -> Any:
    """Axes at a fixed place, in inches from the figure's top left corner."""
    across, down = figure.get_size_inches()
    place = left / across, 1 - (top + height) / down, width / across, height / down
    # Importing gwpy, as bilby may at any time, replaces the default class of axes.
    axes = figure.add_axes(place, axes_class=Axes)
    axes.tick_params(labelsize=8, length=2.5, pad=2)
    axes.spines[["top", "right"]].set_visible(False)
    return axes


def panels(
    count: int,
    columns: int,
    size: tuple[float, float],
    margins: tuple[float, float, float, float] | None = None,
) -> tuple[Figure, list[Any]]:
    """A figure of `count` axes, each `size` inches. Draw it within `own_style`.

    Given their left, top, right and bottom `margins`, it takes half the time to draw.
    """
    columns = min(columns, count)
    rows = -(-count // columns)
    whole = size[0] * columns, size[1] * rows
    figure = Figure(whole, DOTS_PER_INCH, layout=None if margins else "constrained")
    if margins:
        left, top, right, bottom = margins
        inner = size[0] - left - right, size[1] - top - bottom
        corners = [
            (i % columns * size[0] + left, i // columns * size[1] + top) for i in range(count)
        ]
        return figure, [add_axes(figure, *corner, *inner) for corner in corners]
    axes = [figure.add_subplot(rows, columns, index + 1, axes_class=Axes) for index in range(count)]
    for each in axes:
        each.spines[["top", "right"]].set_visible(False)
        each.tick_params(labelsize=9)
    return figure, axes


def png(figure: Figure) -> bytes:
    """The figure with a palette of colours, which takes a third of the space."""
    canvas = FigureCanvasAgg(figure)
    canvas.draw()
    image = Image.frombuffer("RGBA", canvas.get_width_height(), canvas.buffer_rgba().tobytes())
    buffer = io.BytesIO()
    reduced = image.convert("RGB").quantize(
        192, Image.Quantize.MAXCOVERAGE, dither=Image.Dither.NONE
    )
    reduced.save(buffer, "PNG")
    return buffer.getvalue()
