"""Pictures of one fitted series. No JAX."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy.special import chdtrc, ndtri

from boxjax._analysis import correlation, diagnostics, roots
from boxjax._api.forecast import Forecast, ends_of
from boxjax._api.series import SeriesFit, title_of
from boxjax._api.state import FitState
from boxjax._base.columnar import Array, Floats
from boxjax._data.calendars import Calendar
from boxjax._data.panel import Panel
from boxjax._data.table_options import TableStyle
from boxjax._model.fitted import Members
from boxjax._model.orders import AR, POLYNOMIAL_NAMES, SEASONAL_AR, SEASONAL_MA
from boxjax._report import drawing as draw
from boxjax._report.drawing import BLUE, GUIDE, ORANGE, THRESHOLD, Axes, Figure

USUAL_LAGS = 24

# By default, enough of the past to judge a forecast by, and not so much that it dwarfs the fan.
_HORIZONS_OF_HISTORY = 8
_LEAST_HISTORY = 40

# The opacity of the widest interval, and how much more the narrower ones get between them.
_LIGHTEST_SHADE = 0.15
_RANGE_OF_SHADES = 0.3

_SIGNIFICANCE = 0.05
_SIGNIFICANT = 1.96  # standard errors from zero, at that level
_POINTS_OF_A_CIRCLE = 200


@dataclass(frozen=True)
class Subject:
    """The series that a picture is of."""

    state: FitState
    row: int

    @cached_property
    def series(self) -> SeriesFit:
        return SeriesFit(self.state, self.row)

    @property
    def best(self) -> Members:
        return self.state.best.take(np.array([self.row]))

    @property
    def heading(self) -> str:
        return f"{self.series.id}: {title_of(self.series)}"

    @property
    def panel(self) -> Panel:
        """A remote fit without details has this too, though it has no residuals."""
        return self.state.past().panel if self.state.panel is None else self.state.panel

    @property
    def values(self) -> Floats:
        return self.panel.values[self.row]

    @property
    def times(self) -> Array:
        return _times(self.panel.calendar, self.panel.style, self.row, len(self.values))


def _times(calendar: Calendar, style: TableStyle, row: int, count: int) -> Array:
    """The first timestamps of one series, in a type that matplotlib has an axis for."""
    stamps = calendar.timestamps(np.full(count, row), np.arange(count))
    return stamps if style.time_type == "number" else stamps.astype("M8[us]")


def forecast_fan(
    subject: Subject,
    forecast: Forecast,
    row: int,
    figure: Figure | None,
    history: int | None = None,
) -> Figure:
    """``row`` is the series' place in the forecast, and ``history`` the observations to show."""
    horizon = forecast.mean.shape[1]
    figure, (axes,) = draw.canvas(figure, subject.heading, inches=(9, 3.6))
    if subject.state.panel is not None:
        shown = history or max(_HORIZONS_OF_HISTORY * horizon, _LEAST_HISTORY)
        draw.line(axes, subject.times[-shown:], subject.values[-shown:], "black", "observed")

    ends = ends_of(forecast)
    ahead = _times(ends.calendar, ends.style, row, horizon)
    widest_first = sorted(forecast.lower, reverse=True)
    for place, level in enumerate(widest_first):
        axes.fill_between(
            ahead,
            forecast.lower[level][row],
            forecast.upper[level][row],
            label=f"{level}%",
            color=BLUE,
            alpha=_LIGHTEST_SHADE + _RANGE_OF_SHADES * place / len(widest_first),
            linewidth=0 if horizon > 1 else 6,  # a single step has no area, only an outline
        )
    draw.line(axes, ahead, forecast.mean[row], BLUE, "forecast")
    draw.legend(axes)
    return figure


def fitted_values(subject: Subject, figure: Figure | None) -> Figure:
    times = subject.times
    observed = subject.values
    fitted = subject.series.fitted
    figure, (over_time, against_each_other) = draw.canvas(
        figure, subject.heading, inches=(9, 3.2), columns=2, widths=(2.3, 1)
    )
    draw.line(over_time, times, observed, "black", "observed")
    draw.line(over_time, times, fitted, ORANGE, "fitted")
    draw.legend(over_time)
    draw.scatter(against_each_other, fitted, observed, "fitted", "observed")
    return figure


def residual_checks(subject: Subject, figure: Figure | None, lags: int = USUAL_LAGS) -> Figure:
    residuals = subject.series.standardized_residuals
    residuals[np.isinf(residuals)] = np.nan
    times = subject.times
    lags = max(min(lags, subject.series.nobs - 1), 1)
    df = np.arange(1, lags + 1) - diagnostics.estimated_arma_count(subject.best)
    with np.errstate(all="ignore"):  # a perfect fit leaves no residuals to standardise
        count = correlation.observation_count(residuals[None])
        acf = correlation.autocorrelations(residuals[None], lags)
        band = _SIGNIFICANT / np.sqrt(count[0])
        p_values = chdtrc(np.where(df > 0, df, np.nan), correlation.ljung_box(acf, count)[0])

    figure, (over_time, by_lag, by_quantile, tests) = draw.canvas(
        figure, subject.heading, inches=(9, 5.2), rows=2, columns=2
    )
    draw.line(over_time, times, residuals, BLUE)
    over_time.axhline(0, **GUIDE)
    over_time.set_title("Standardised residuals")
    draw.stems(by_lag, acf[0], band, "ACF of residuals")
    _draw_quantiles(by_quantile, residuals)
    _draw_p_values(tests, p_values)
    return figure


def _draw_quantiles(axes: Axes, residuals: Floats) -> None:
    ordered = np.sort(residuals[~np.isnan(residuals)])
    probabilities = (np.arange(len(ordered)) + 0.5) / max(len(ordered), 1)
    axes.axline((0, 0), slope=1, **GUIDE)
    axes.plot(ndtri(probabilities), ordered, ".", color=BLUE)
    axes.set(title="Normal Q-Q", xlabel="normal quantile")


def _draw_p_values(axes: Axes, p_values: Floats) -> None:
    lags = len(p_values)
    axes.plot(np.arange(1, lags + 1), p_values, "o", color=BLUE, markersize=4)
    axes.axhline(_SIGNIFICANCE, **THRESHOLD)
    axes.set(title="Ljung-Box p-values", xlabel="lag", ylim=(-0.05, 1.05), xlim=(0, lags + 1))


def comparison(first: SeriesFit, second: SeriesFit, figure: Figure | None) -> Figure:
    figure, (left, right) = draw.canvas(figure, str(first.id), inches=(8, 3.8), columns=2)
    draw.scatter(left, first.residuals, second.residuals, title_of(first), title_of(second))
    left.set_title("Residuals")
    draw.scatter(right, first.fitted, second.fitted, title_of(first), title_of(second))
    right.set_title("Fitted")
    return figure


def inverse_roots(subject: Subject, figure: Figure | None) -> Figure:
    figure, (axes,) = draw.canvas(figure, f"{subject.series.id}: inverse roots", inches=(4.2, 4.4))
    circle = np.exp(2j * np.pi * np.linspace(0, 1, _POINTS_OF_A_CIRCLE))
    axes.plot(circle.real, circle.imag, **GUIDE)

    best = subject.best
    by_polynomial = np.split(best.arma.values, np.cumsum(best.orders.arma[0])[:-1])
    for polynomial, coefficients in enumerate(by_polynomial):
        if not len(coefficients):
            continue
        is_ar = polynomial in (AR, SEASONAL_AR)
        is_seasonal = polynomial in (SEASONAL_AR, SEASONAL_MA)
        points = roots.inverse_roots_of_rows(roots.SIGNS[polynomial] * coefficients[None])[0]
        if is_seasonal:
            points = roots.stretched_roots(points, subject.series.period)
        axes.plot(
            points.real,
            points.imag,
            "o" if is_ar else "s",
            label=POLYNOMIAL_NAMES[polynomial].upper(),
            color=BLUE if is_ar else ORANGE,
            fillstyle="none" if is_seasonal else "full",
        )
    axes.set(aspect="equal", xlabel="real", ylabel="imaginary")
    draw.legend(axes)
    return figure
