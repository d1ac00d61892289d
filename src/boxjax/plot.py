"""Pictures of series and fits. Needs the ``plot`` extra.

Each function returns a matplotlib figure. ``series`` is an id, and may be left out when there is
only one. ``figure`` is one to draw into; by default pyplot makes a new one.
"""

from typing import Any

import numpy as np

from boxjax._analysis import correlation
from boxjax._analysis.diagnostics import inverse_roots
from boxjax._api.backtest import Backtest
from boxjax._api.fit import Fit, checked_fit
from boxjax._api.forecast import Forecast
from boxjax._api.series import SeriesFit
from boxjax._base.errors import UsageError
from boxjax._data import tables
from boxjax._data.inputs import reading_from, to_panel
from boxjax._model.specs import ARMA_NAMES, CRITERIA, arma_slot
from boxjax._report import drawing as draw
from boxjax._report.drawing import BLUE, GREY, ORANGE, Figure

__all__ = [
    "backtest",
    "compare",
    "correlogram",
    "criteria",
    "fitted",
    "forecast",
    "residuals",
    "roots",
]


def _one(fit: Fit, series: Any) -> SeriesFit:
    one = SeriesFit(fit, draw.row_of(checked_fit(fit).ids, series))
    if one.status == "failed":
        raise UsageError(f"Series {one.id!r} has no model to draw: {one.reason}.")
    return one


def _past(one: SeriesFit) -> tuple[Any, Any]:
    panel = one._fit._history()
    values = panel.values[one._row]
    return draw.times(panel.calendar, one._row, len(values), panel.style), values


def forecast(
    fit: Fit,
    forecast: Forecast,
    series: Any = None,
    *,
    history: int | None = None,
    figure: Figure | None = None,
) -> Figure:
    """The forecast fan after the last ``history`` observations (by default, eight horizons)."""
    one = _one(fit, series)
    row, horizon = draw.row_of(forecast.ids, one.id), forecast.mean.shape[1]
    figure, (axes,) = draw.canvas(figure, f"{one.id}: {one._title()}", 1, 1, (9, 3.6))
    if fit._panel is not None:
        times, values = (x[-(history or max(8 * horizon, 40)) :] for x in _past(one))
        draw.line(axes, times, values, "black", "observed")
    ahead = draw.times(forecast._calendar, row, horizon, forecast._style)
    for i, level in enumerate(sorted(forecast.lower, reverse=True)):
        shade = 0.15 + 0.3 * i / len(forecast.lower)
        limits = forecast.lower[level][row], forecast.upper[level][row]
        style: dict[str, Any] = {
            "color": BLUE,
            "alpha": shade,
            "linewidth": 0 if horizon > 1 else 6,
        }
        axes.fill_between(ahead, *limits, label=f"{level}%", **style)
    draw.line(axes, ahead, forecast.mean[row], BLUE, "forecast")
    draw.legend(axes)
    return figure


def correlogram(
    data: Any, series: Any = None, *, lags: int = 24, figure: Figure | None = None, **table: Any
) -> Figure:
    """The sample ACF and PACF, with their 95% bands."""
    from boxjax import identify

    panel = to_panel(data, None, reading_from(table))
    panel = panel.take(np.array([draw.row_of(panel.ids, series)]))
    figure, both = draw.canvas(figure, str(panel.ids[0]), 1, 2, (9, 3))
    for axes, name in zip(both, ("acf", "pacf"), strict=True):
        found = draw.columns_of(getattr(identify, name)(panel, lags))
        draw.stems(axes, found[name], found["band"][0], name.upper())
        if name == "acf":
            band = found["bartlett_band"]
            axes.fill_between(
                found["lag"], -band, band, color=BLUE, alpha=0.1, linewidth=0, label="Bartlett"
            )
            draw.legend(axes)
    return figure


def residuals(
    fit: Fit, series: Any = None, *, lags: int = 24, figure: Figure | None = None
) -> Figure:
    """Standardised residuals, their ACF, a normal Q-Q plot, and Ljung-Box p-values."""
    from scipy.special import chdtrc, ndtri

    one = _one(fit, series)
    z = np.where(np.isfinite(one.standardized_residuals), one.standardized_residuals, np.nan)
    figure, axes = draw.canvas(figure, f"{one.id}: {one._title()}", 2, 2, (9, 5.2))
    draw.line(axes[0], _past(one)[0], z, BLUE)
    axes[0].axhline(0, color=GREY, linewidth=0.8)
    axes[0].set_title("Standardised residuals")
    with np.errstate(all="ignore"):
        acf, n = correlation.autocorrelations(z[None], max(min(lags, one.nobs - 1), 1))
        draw.stems(axes[1], acf[0], 1.96 / np.sqrt(n[0]), "ACF of residuals")
        lag = np.arange(1, acf.shape[1] + 1)
        df = lag - (~one._best.arma_held).sum()
        p = chdtrc(np.where(df > 0, df, np.nan), correlation.ljung_box(acf, n)[0])
    ordered = np.sort(z[~np.isnan(z)])
    axes[2].axline((0, 0), slope=1, color=GREY, linewidth=0.8)
    axes[2].plot(
        ndtri((np.arange(len(ordered)) + 0.5) / max(len(ordered), 1)), ordered, ".", color=BLUE
    )
    axes[2].set(title="Normal Q-Q", xlabel="normal quantile")
    axes[3].plot(lag, p, "o", color=BLUE, markersize=4)
    axes[3].axhline(0.05, color=ORANGE, linestyle="--", linewidth=0.8)
    axes[3].set(
        title="Ljung-Box p-values", xlabel="lag", ylim=(-0.05, 1.05), xlim=(0, len(lag) + 1)
    )
    return figure


def fitted(fit: Fit, series: Any = None, *, figure: Figure | None = None) -> Figure:
    """One-step predictions against the data, over time and as a scatter."""
    one = _one(fit, series)
    times, values = _past(one)
    figure, (left, right) = draw.canvas(
        figure, f"{one.id}: {one._title()}", 1, 2, (9, 3.2), (2.3, 1)
    )
    draw.line(left, times, values, "black", "observed")
    draw.line(left, times, one.fitted, ORANGE, "fitted")
    draw.legend(left)
    draw.scatter(right, one.fitted, values, "fitted", "observed")
    return figure


def compare(first: Fit, second: Fit, series: Any = None, *, figure: Figure | None = None) -> Figure:
    """Two models' residuals, and their fitted values, against each other."""
    a, b = _one(first, series), _one(second, series)
    if len(a.fitted) != len(b.fitted):
        raise UsageError("The two fits must be of the same data.")
    figure, both = draw.canvas(figure, str(a.id), 1, 2, (8, 3.8))
    for axes, name in zip(both, ("residuals", "fitted"), strict=True):
        draw.scatter(axes, getattr(a, name), getattr(b, name), a._title(), b._title())
        axes.set_title(name.capitalize())
    return figure


def roots(fit: Fit, series: Any = None, *, figure: Figure | None = None) -> Figure:
    """The inverse AR and MA roots in the unit circle, seasonal ones included."""
    one = _one(fit, series)
    figure, (axes,) = draw.canvas(figure, f"{one.id}: inverse roots", 1, 1, (4.2, 4.4))
    circle = np.exp(2j * np.pi * np.linspace(0, 1, 200))
    axes.plot(circle.real, circle.imag, color=GREY, linewidth=0.8)
    for part, name in enumerate(ARMA_NAMES):
        values = [x for term, x in one.coef.items() if (arma_slot(term) or (None,))[0] == part]
        found, lag = (
            inverse_roots(np.array([values]) * (-1) ** part)[0],
            one.period if part > 1 else 1,
        )
        found = (found[:, None] ** (1 / lag) * np.exp(2j * np.pi * np.arange(lag) / lag)).ravel()
        if len(found):
            style: dict[str, Any] = {
                "color": (BLUE, ORANGE)[part % 2],
                "fillstyle": "none" if part > 1 else "full",
            }
            axes.plot(found.real, found.imag, "os"[part % 2], label=name.upper(), **style)
    axes.set(aspect="equal", xlabel="real", ylabel="imaginary")
    draw.legend(axes)
    return figure


def criteria(table: Any, series: Any = None, *, figure: Figure | None = None) -> Figure:
    """The table from `boxjax.identify.criteria`, with the best and the simplest model framed."""
    from matplotlib.patches import Rectangle

    found = draw.columns_of(table) if tables.as_frame(table) is not None else {}
    if not {"p", "q", "delta", "rank", "simplest"} <= set(found):
        raise UsageError("table must be the result of boxjax.identify.criteria or ar_order.")
    ids = next(iter(found.values()))
    name = ids[0] if series is None and (ids == ids[0]).all() else ids[draw.row_of(ids, series)]
    found = {key: x[ids == name] for key, x in found.items()}
    delta = found["delta"].reshape(found["p"].max() + 1, -1)
    criterion = next(x for x in CRITERIA if x in found).upper().replace("CC", "Cc")
    size = max(2 + 0.65 * delta.shape[1], 4), 1.6 + 0.4 * len(delta)
    figure, (axes,) = draw.canvas(figure, f"{name}: {criterion} above the best", 1, 1, size)
    axes.imshow(delta, cmap="Blues_r", vmin=-6, vmax=10, aspect="auto")
    for (p, q), value in np.ndenumerate(delta):
        axes.text(q, p, f"{value:.1f}", ha="center", va="center", fontsize=9)
    for label, mask, colour, side in (
        ("best", found["rank"] == 1, "black", 0.96),
        ("simplest within 2", found["simplest"], ORANGE, 0.82),
    ):
        for p, q in zip(found["p"][mask], found["q"][mask], strict=True):
            frame: dict[str, Any] = {
                "fill": False,
                "edgecolor": colour,
                "linewidth": 2,
                "label": label,
            }
            axes.add_patch(Rectangle((q - side / 2, p - side / 2), side, side, **frame))
    axes.set(xlabel="q", ylabel="p", xticks=range(delta.shape[1]), yticks=range(len(delta)))
    draw.legend(axes)
    return figure


def backtest(result: Backtest, *, figure: Figure | None = None) -> Figure:
    """MASE and coverage by step ahead, and each series' MASE, beside the seasonal naive."""
    steps, series = (draw.columns_of(x("pyarrow")) for x in (result.by_horizon, result.by_series))
    figure, axes = draw.canvas(figure, f"Backtest of {len(result.ids):,} series", 1, 3, (10, 3.4))
    for i, (label, colour) in enumerate((("model", BLUE), ("seasonal naive", GREY))):
        for panel, measure in zip(axes, ("mase", "coverage"), strict=False):
            panel.plot(
                steps["step"][i::2],
                steps[measure][i::2],
                "o-",
                color=colour,
                label=label,
                markersize=3,
            )
    axes[0].set(xlabel="step", ylabel="MASE", ylim=(0, None))
    axes[1].set(xlabel="step", ylabel=f"coverage of {result._level}% intervals", ylim=(0, 1.05))
    axes[1].axhline(result._level / 100, color=ORANGE, linestyle="--", linewidth=0.8)
    for panel in axes[:2]:
        panel.locator_params(axis="x", integer=True)
    draw.legend(axes[0])
    draw.scatter(
        axes[2],
        series["mase"][1::2],
        series["mase"][::2],
        "MASE of seasonal naive",
        "MASE of model",
    )
    return figure
