"""Pictures of tables of results: correlations, criteria, and the measures of a backtest."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from boxjax._analysis.correlation import Correlogram
from boxjax._base.columnar import Array
from boxjax._report import drawing as draw
from boxjax._report.drawing import BLUE, GREY, ORANGE, THRESHOLD, Axes, Figure

Columns = Mapping[str, Array]

_CRITERION_LABELS = {"aicc": "AICc", "aic": "AIC", "bic": "BIC"}
# The scale of colours starts below zero, so that black text stays legible on the best model. It
# ends where a model has no support left.
_DARKEST_DELTA = -6
_LIGHTEST_DELTA = 10


def correlograms(
    series_id: Any, acf: Correlogram, pacf: Correlogram, figure: Figure | None
) -> Figure:
    """Those of one series, side by side."""
    figure, (left, right) = draw.canvas(figure, str(series_id), inches=(9, 3), columns=2)
    draw.stems(left, acf.values[0], acf.band.item(), "ACF")
    band = acf.bartlett_band[0]
    left.fill_between(acf.lags, -band, band, color=BLUE, alpha=0.1, linewidth=0, label="Bartlett")
    draw.legend(left)
    draw.stems(right, pacf.values[0], pacf.band.item(), "PACF")
    return figure


def criteria(series_id: Any, table: Columns, figure: Figure | None) -> Figure:
    """One series' rows of the table from `boxjax.identify.criteria`, as a grid."""
    delta = table["delta"].reshape(table["p"].max() + 1, -1)
    rows, columns = delta.shape
    criterion = next(label for name, label in _CRITERION_LABELS.items() if name in table)
    width = max(2 + 0.65 * columns, 4)  # the margins and the cells, or else the title
    height = 1.6 + 0.4 * rows
    title = f"{series_id}: {criterion} above the best"
    figure, (axes,) = draw.canvas(figure, title, inches=(width, height))

    axes.imshow(delta, cmap="Blues_r", vmin=_DARKEST_DELTA, vmax=_LIGHTEST_DELTA, aspect="auto")
    for (p, q), value in np.ndenumerate(delta):
        axes.text(q, p, f"{value:.1f}", ha="center", va="center", fontsize=9)
    # The frames differ in size, since one model may have both.
    for row in np.flatnonzero(table["rank"] == 1):
        draw.frame(axes, table["q"][row], table["p"][row], 0.96, "black", "best")
    for row in np.flatnonzero(table["simplest"]):
        draw.frame(axes, table["q"][row], table["p"][row], 0.82, ORANGE, "simplest within 2")
    axes.set(xlabel="q", ylabel="p", xticks=range(columns), yticks=range(rows))
    draw.legend(axes)
    return figure


def backtest(by_step: Columns, by_series: Columns, level: float, figure: Figure | None) -> Figure:
    """From the tables of a backtest whose intervals were to cover ``level`` per cent."""
    of_model = _of_forecaster(by_series, "model")["mase"]
    of_naive = _of_forecaster(by_series, "seasonal_naive")["mase"]
    title = f"Backtest of {len(of_model):,} series"
    figure, (errors, coverage, each_series) = draw.canvas(
        figure, title, inches=(10, 3.4), columns=3
    )

    _draw_by_step(errors, by_step, "mase")
    errors.set(ylabel="MASE", ylim=(0, None))
    draw.legend(errors)

    _draw_by_step(coverage, by_step, "coverage")
    coverage.set(ylabel=f"coverage of {level}% intervals", ylim=(0, 1.05))
    coverage.axhline(level / 100, **THRESHOLD)

    draw.scatter(each_series, of_naive, of_model, "MASE of seasonal naive", "MASE of model")
    return figure


def _draw_by_step(axes: Axes, by_step: Columns, measure: str) -> None:
    for forecaster, colour in ("model", BLUE), ("seasonal_naive", GREY):
        rows = _of_forecaster(by_step, forecaster)
        label = forecaster.replace("_", " ")
        axes.plot(rows["step"], rows[measure], "o-", color=colour, label=label, markersize=3)
    axes.set_xlabel("step")
    axes.locator_params(axis="x", integer=True)


def _of_forecaster(table: Columns, forecaster: str) -> Columns:
    is_wanted = table["forecaster"] == forecaster
    return {name: column[is_wanted] for name, column in table.items()}
