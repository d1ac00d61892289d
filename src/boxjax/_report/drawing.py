"""What the pictures share. The package imports matplotlib nowhere else."""

from typing import Any

import numpy as np

from boxjax._base.columnar import Array, Floats
from boxjax._base.errors import MissingExtra

NEEDS_THE_EXTRA = "Pictures need the plot extra: pip install '.[plot]' in boxjax's folder."

try:
    from matplotlib import dates
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure
    from matplotlib.patches import Rectangle
except ImportError:
    raise MissingExtra(NEEDS_THE_EXTRA) from None

BLUE = "#1f6fb2"
ORANGE = "#d9730d"
GREY = "#8a8f98"

#: The styles of a line that only guides the eye, and of one that marks a limit or a target.
GUIDE: dict[str, Any] = {"color": GREY, "linewidth": 0.8}
THRESHOLD: dict[str, Any] = {"color": ORANGE, "linestyle": "--", "linewidth": 0.8}

# In characters. A title that would not fit keeps its start, with the id, and its end, the model.
_TOO_LONG_A_TITLE = 90
_KEPT_START = 40
_KEPT_END = 45

_ROOM_FOR_A_TITLE = 0.1  # as a share of the axes' height


def canvas(
    figure: Figure | None,
    title: str,
    inches: tuple[float, float],
    *,
    rows: int = 1,
    columns: int = 1,
    widths: tuple[float, ...] | None = None,
) -> tuple[Figure, list[Axes]]:
    """The figure, or else a new one, and its axes row by row. ``widths`` are relative."""
    if figure is None:
        from matplotlib import pyplot  # slow, and a report does without it

        figure = pyplot.figure()
    figure.set_size_inches(inches)
    figure.set_layout_engine("constrained")
    # An id is any text, and must not be read as a formula.
    figure.suptitle(_as_one_line(title), parse_math=False)
    grid = list(figure.subplots(rows, columns, squeeze=False, width_ratios=widths).flat)
    for axes in grid:
        axes.spines[["top", "right"]].set_visible(False)
    return figure, grid


def _as_one_line(title: str) -> str:
    title = "".join(character if character.isprintable() else " " for character in title)
    if len(title) < _TOO_LONG_A_TITLE:
        return title
    return f"{title[:_KEPT_START]}...{title[-_KEPT_END:]}"


def line(axes: Axes, times: Array, values: Floats, colour: str, label: str | None = None) -> None:
    """A line, with a dot for each point that has no neighbour to be joined to."""
    is_known = np.pad(np.isfinite(values), 1)
    has_neighbour = is_known[:-2] | is_known[2:]
    alone = np.flatnonzero(is_known[1:-1] & ~has_neighbour).tolist()
    marker = "." if alone else ""
    axes.plot(
        times, values, color=colour, linewidth=1.1, label=label, marker=marker, markevery=alone
    )
    if np.issubdtype(times.dtype, np.datetime64):
        locator = dates.AutoDateLocator(minticks=3, maxticks=7)
        axes.xaxis.set(major_locator=locator, major_formatter=dates.ConciseDateFormatter(locator))


def stems(axes: Axes, correlations: Floats, band: float, title: str) -> None:
    """Correlations from lag 1, between the limits for white noise."""
    lags = len(correlations)
    axes.vlines(np.arange(1, lags + 1), 0, correlations, color=BLUE, linewidth=2)
    axes.axhline(0, **GUIDE)
    if np.isfinite(band):
        axes.axhline(band, label="white noise", **THRESHOLD)
        axes.axhline(-band, **THRESHOLD)
    axes.set(title=title, xlabel="lag", xlim=(0, lags + 1))
    axes.locator_params(axis="x", integer=True)


def scatter(axes: Axes, x: Floats, y: Floats, x_label: str, y_label: str) -> None:
    """Points about the line of equality."""
    axes.plot(x, y, ".", color=BLUE, alpha=0.7)
    shown = x[np.isfinite(x) & np.isfinite(y)]
    if len(shown):
        # The point that defines the line widens the axes, so it is taken from among the data.
        axes.axline((shown[0], shown[0]), slope=1, **GUIDE)
    ends = *axes.get_xlim(), *axes.get_ylim()
    span = min(ends), max(ends)
    axes.set(xlabel=x_label, ylabel=y_label, xlim=span, ylim=span)


def frame(axes: Axes, x: float, y: float, side: float, colour: str, label: str) -> None:
    """The outline of a square about a point."""
    corner = x - side / 2, y - side / 2
    square = Rectangle(corner, side, side, fill=False, edgecolor=colour, linewidth=2, label=label)
    axes.add_patch(square)


def legend(axes: Axes) -> None:
    """In one row above the axes, where it hides no data."""
    handles, _ = axes.get_legend_handles_labels()
    if not handles:
        return
    height = 1 + _ROOM_FOR_A_TITLE if axes.get_title() else 1
    axes.legend(
        loc="lower right",
        bbox_to_anchor=(1, height),
        ncols=len(handles),
        frameon=False,
        fontsize=8,
        borderaxespad=0,
    )
