"""What the pictures share."""

from typing import Any

import numpy as np

from boxjax._base.checks import listed
from boxjax._base.columnar import Array, objects
from boxjax._base.errors import MissingExtra, UsageError
from boxjax._data import tables
from boxjax._data.calendars import Calendar
from boxjax._data.panel import Style, plain, positions

try:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure
except ImportError:
    raise MissingExtra(
        "Pictures need the plot extra: pip install '.[plot]' in boxjax's folder."
    ) from None

BLUE, ORANGE, GREY = "#1f6fb2", "#d9730d", "#8a8f98"


def row_of(ids: Array, series: Any) -> int:
    row = (
        (0 if len(ids) == 1 else -1)
        if series is None
        else positions(objects([plain(series)]), ids)[0]
    )
    if row < 0:
        raise UsageError(
            f"series must be one of the ids, such as {listed(ids[:3])}, not {series!r}."
        )
    return int(row)


def columns_of(table: Any) -> dict[str, Array]:
    frame = tables.as_frame(table)
    assert frame is not None
    return {name: frame[name].to_numpy() for name in frame.columns}


def times(calendar: Calendar, row: int, count: int, style: Style) -> Array:
    stamps = calendar.timestamps(np.full(count, row), np.arange(count))
    return stamps if style.time_type == "number" else stamps.astype("M8[us]")


def canvas(
    figure: Figure | None,
    title: str,
    rows: int,
    columns: int,
    size: tuple[float, float],
    widths: tuple[float, ...] | None = None,
) -> tuple[Figure, list[Axes]]:
    if figure is None:
        from matplotlib import pyplot

        figure = pyplot.figure()
    figure.set_size_inches(size)
    figure.set_layout_engine("constrained")
    title = "".join(c if c.isprintable() else " " for c in title)
    figure.suptitle(title if len(title) < 90 else f"{title[:40]}...{title[-45:]}", parse_math=False)
    axes = list(figure.subplots(rows, columns, squeeze=False, width_ratios=widths).flat)
    for one in axes:
        one.spines[["top", "right"]].set_visible(False)
    return figure, axes


def line(axes: Axes, x: Array, y: Array, colour: str, label: str | None = None) -> None:
    """A line, with a dot for each point that has no neighbour to be joined to."""
    from matplotlib import dates

    known = np.pad(np.isfinite(y), 1)
    alone = np.flatnonzero(known[1:-1] & ~known[:-2] & ~known[2:]).tolist()
    axes.plot(
        x, y, color=colour, linewidth=1.1, label=label, marker="." if alone else "", markevery=alone
    )
    if x.dtype.kind == "M":
        locator = dates.AutoDateLocator(minticks=3, maxticks=7)
        axes.xaxis.set(major_locator=locator, major_formatter=dates.ConciseDateFormatter(locator))


def stems(axes: Axes, values: Array, band: float, title: str) -> None:
    axes.vlines(np.arange(1, len(values) + 1), 0, values, color=BLUE, linewidth=2)
    axes.axhline(0, color=GREY, linewidth=0.8)
    for sign, label in ((1, "white noise"), (-1, None)) if np.isfinite(band) else ():
        axes.axhline(sign * band, color=ORANGE, linestyle="--", linewidth=0.8, label=label)
    axes.set(title=title, xlabel="lag", xlim=(0, len(values) + 1))
    axes.locator_params(axis="x", integer=True)


def scatter(axes: Axes, x: Array, y: Array, x_label: str, y_label: str) -> None:
    """Points about the line of equality."""
    axes.plot(x, y, ".", color=BLUE, alpha=0.7)
    if len(known := x[np.isfinite(x) & np.isfinite(y)]):
        axes.axline((known[0], known[0]), slope=1, color=GREY, linewidth=0.8)
    ends = *axes.get_xlim(), *axes.get_ylim()
    axes.set(
        xlabel=x_label, ylabel=y_label, xlim=(min(ends), max(ends)), ylim=(min(ends), max(ends))
    )


def legend(axes: Axes) -> None:
    """Above the axes, where it hides no data."""
    if count := len(axes.get_legend_handles_labels()[0]):
        place = {"loc": "lower right", "bbox_to_anchor": (1, 1 + 0.1 * bool(axes.get_title()))}
        axes.legend(frameon=False, fontsize=8, ncols=count, borderaxespad=0, **place)  # type: ignore[call-overload]
