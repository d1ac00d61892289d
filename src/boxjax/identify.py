"""Looking at series before choosing a model.

Every function takes ``data`` in any form that `boxjax.fit` does, with the same ``**table`` options
(``id_col`` and so on), and returns a long table. A series that a statistic cannot be computed for
gets NaN and a ``reason``.
"""

from collections.abc import Callable
from typing import Any

import numpy as np
from scipy.special import ndtri

from boxjax._analysis import batches, correlation, order_table
from boxjax._base import checks as check
from boxjax._base import limits
from boxjax._base.columnar import Array, groups
from boxjax._data.inputs import reading_from, to_panel
from boxjax._data.panel import Panel
from boxjax._engine import statistics
from boxjax._estimation import differencing
from boxjax._estimation.block import Block, Log
from boxjax._model.fitted import add_reason
from boxjax._model.requests import check_suits, periods_of
from boxjax._model.specs import ARIMA, CRITERIA

__all__ = ["acf", "ar_order", "criteria", "decompose", "difference", "pacf", "spectrum"]


def _varying(block: Block, log: Log) -> None:
    flat = np.fmin.reduce(block.values, axis=1) == np.fmax.reduce(block.values, axis=1)
    log.fail(flat, "the series is constant, so it has no autocorrelations")


def _by_lag(
    panel: Panel, lags: int, level: float, compute: Callable[[Block, Log, int], Array]
) -> tuple[dict[str, Array], Array, Array]:
    """The lags with the white-noise band, the correlations, and the reasons."""
    lags, z = (
        check.whole("lags", lags, 1, limits.LAGS),
        ndtri(0.5 + check.percentage("level", level) / 200),
    )

    def with_band(block: Block, log: Log) -> Array:
        _varying(block, log)
        log.note(block.span <= lags, "the series is too short for the longest lags")
        values = np.where(
            np.arange(1, lags + 1) < block.span[:, None], compute(block, log, lags), np.nan
        )
        return np.column_stack([z / np.sqrt(block.count), values])

    found = batches.over_series(panel, with_band, (lags + 1,))
    columns = {"lag": np.arange(1, lags + 1), "band": found.numbers[:, :1]}
    return columns, found.numbers[:, 1:], found.reason


def acf(data: Any, lags: int = 24, level: float = 95, **table: Any) -> Any:
    """Sample autocorrelations at lags 1 to ``lags``, over the pairs that are observed.

    ``band`` is the half-width for white noise, and ``bartlett_band`` that for an MA whose order is
    one less than the lag.
    """
    panel = to_panel(data, None, reading_from(table))
    columns, values, reason = _by_lag(
        panel, lags, level, lambda block, _, n: correlation.autocorrelations(block.values, n)[0]
    )
    bartlett = columns["band"] * np.sqrt(1 + 2 * (np.cumsum(values**2, axis=1) - values**2))
    columns = {"lag": columns["lag"], "acf": values} | columns | {"bartlett_band": bartlett}
    return batches.per_series(panel, columns, reason)


def pacf(
    data: Any, lags: int = 24, method: str = "yule_walker", level: float = 95, **table: Any
) -> Any:
    """Sample partial autocorrelations by ``"yule_walker"`` or ``"burg"``, with their ``band``."""
    burg = check.choice("method", method, ("yule_walker", "burg")) == "burg"

    def partials(block: Block, log: Log, count: int) -> Array:
        if burg:
            gaps = block.count < block.span
            log.fail(gaps, "Burg's method needs a series without gaps; use 'yule_walker'")
        return statistics.autoregressions(
            correlation.centred(block.values)[0], block.span, count, burg
        )

    panel = to_panel(data, None, reading_from(table))
    columns, values, reason = _by_lag(panel, lags, level, partials)
    return batches.per_series(panel, {"lag": columns["lag"], "pacf": values} | columns, reason)


def spectrum(data: Any, lags: int | None = None, points: int = 129, **table: Any) -> Any:
    """The spectral density, smoothed by Parzen's window, at ``points`` frequencies from 0 to 0.5.

    The window spans ``lags`` autocovariances, by default twice the square root of each length.
    The density integrates to the variance over -0.5 to 0.5.
    """
    lags = None if lags is None else check.whole("lags", lags, 1, limits.LAGS)
    frequency = np.linspace(0, 0.5, check.whole("points", points, 2, limits.LAGS))

    def density(block: Block, log: Log) -> Array:
        _varying(block, log)
        reach = np.full(len(block), lags) if lags else (2 * np.sqrt(block.span)).astype(np.int64)
        lag = np.arange(reach.max() + 1)
        u = np.minimum(lag / reach[:, None], 1)
        window = np.where(u <= 0.5, 1 - 6 * u**2 + 6 * u**3, 2 * (1 - u) ** 3) * np.where(lag, 2, 1)
        acvf = correlation.autocovariances(block.values, reach.max())[0]
        return (acvf * window) @ np.cos(2 * np.pi * lag[:, None] * frequency)

    panel = to_panel(data, None, reading_from(table))
    found = batches.over_series(panel, density, frequency.shape)
    return batches.per_series(
        panel, {"frequency": frequency, "density": found.numbers}, found.reason
    )


def _along_time(
    panel: Panel, period: Array, count: int, compute: Callable[[Array, int], list[Array]]
) -> Array:
    """``count`` columns beside the panel's values, from matrices of series of one period."""
    columns, values = np.full((count, len(panel.values.values)), np.nan), panel.values
    places = values.like(np.arange(len(values.values)))
    for (lag, _), rows in groups(period, np.log2(values.lengths + 1)):
        index = places.take(rows).dense(fill=-1)
        matrix = values.take(rows).dense(fill=np.nan)
        with np.errstate(all="ignore"):
            found = compute(np.where(np.isfinite(matrix), matrix, np.nan), lag)
        columns[:, index[index >= 0]] = [x[index >= 0] for x in found]
    return columns


def difference(data: Any, d: int = 1, D: int = 0, period: int | None = None, **table: Any) -> Any:
    """The differenced series as a long table, with NaN for the rows that are lost."""
    model, panel = ARIMA((0, d, 0), (0, D, 0), period), to_panel(data, None, reading_from(table))
    check_suits(model, panel)

    def differences(matrix: Array, lag: int) -> list[Array]:
        padded = np.pad(matrix, [(0, 0), (d + D * lag, 0)], constant_values=np.nan)
        return [differencing.difference(padded, d, D, lag)]

    (values,) = _along_time(panel, periods_of(model, panel.calendar), 1, differences)
    return batches.per_time(panel, {panel.style.value_col: values}, panel.problems)


def decompose(data: Any, period: int | None = None, kind: str = "additive", **table: Any) -> Any:
    """Classical decomposition into ``trend``, ``seasonal`` and ``remainder``.

    The trend is a centred moving average over one season, so it is NaN at both ends and beside
    gaps. ``kind`` is ``"additive"`` or ``"multiplicative"``.
    """
    additive = check.choice("kind", kind, ("additive", "multiplicative")) == "additive"
    model, panel = ARIMA((0, 0, 0), (0, 1, 0), period), to_panel(data, None, reading_from(table))
    check_suits(model, panel)
    remove = np.subtract if additive else np.divide

    def parts(matrix: Array, lag: int) -> list[Array]:
        from scipy.ndimage import correlate1d

        if not additive:
            matrix = np.where((matrix <= 0).any(axis=1, keepdims=True), np.nan, matrix)
        weights = np.ones(lag) if lag % 2 else np.convolve(np.ones(lag), [0.5, 0.5])
        trend = correlate1d(matrix, weights / lag, mode="constant", cval=np.nan)
        width = matrix.shape[1]
        cycles = np.pad(remove(matrix, trend), [(0, 0), (0, -width % lag)], constant_values=np.nan)
        cycles = cycles.reshape(len(matrix), -1, lag)
        figure = np.nansum(cycles, axis=1) / (~np.isnan(cycles)).sum(axis=1)
        seasonal = remove(figure, figure.mean(axis=1, keepdims=True))[:, np.arange(width) % lag]
        return [trend, seasonal, remove(remove(matrix, trend), seasonal)]

    trend, seasonal, remainder = _along_time(panel, periods_of(model, panel.calendar), 3, parts)
    reason, lacking = (
        panel.problems.copy(),
        panel.values.like(np.isnan(seasonal)).reduce(np.logical_or, False),
    )
    add_reason(
        reason, lacking, "needs two seasons without gaps" + ("" if additive else ", all above zero")
    )
    columns = {panel.style.value_col: panel.values.values, "trend": trend, "seasonal": seasonal}
    return batches.per_time(panel, columns | {"remainder": remainder}, reason)


def criteria(
    data: Any,
    max_p: int = 5,
    max_q: int = 5,
    d: int = 0,
    criterion: str = "aic",
    *,
    seasonal_order: tuple[int, int, int] = (0, 0, 0),
    period: int | None = None,
    constant: bool | None = None,
    exog: Any = None,
    **table: Any,
) -> Any:
    """AIC, AICc or BIC of every ARIMA(p,d,q) up to the limits, by exact maximum likelihood.

    For each series and order: the criterion, its ``delta`` above the series' best, and its ``rank``
    (1 to 5 are the best five). ``simplest`` marks the model with the fewest coefficients within 2
    of the best. Each model also starts from the best one nested in it, so it never fits worse.
    """
    largest = ARIMA((max_p, d, max_q), seasonal_order, period, constant)
    return _order_table(to_panel(data, exog, reading_from(table)), largest, criterion)


def ar_order(
    data: Any,
    max_p: int = 12,
    method: str = "burg",
    criterion: str = "aic",
    *,
    d: int = 0,
    **table: Any,
) -> Any:
    """`criteria` for pure AR models estimated by ``"burg"``, ``"yule_walker"`` or ``"ml"``.

    The criterion uses the exact likelihood at those estimates.
    """
    largest = ARIMA(
        (max_p, d, 0), method=check.choice("method", method, ("burg", "yule_walker", "ml"))
    )
    return _order_table(to_panel(data, None, reading_from(table)), largest, criterion)


def _order_table(panel: Panel, largest: ARIMA, criterion: str) -> Any:
    check.choice("criterion", criterion, CRITERIA)
    check_suits(largest, panel)
    shape = largest.order[0] + 1, largest.order[2] + 1
    found = batches.over_series(
        panel,
        lambda block, log: order_table.scores(block, largest, criterion, log),
        shape,
        largest,
        4,
    )
    p, q = (x.ravel() for x in np.indices(shape))
    columns = order_table.ranked(found.numbers.reshape(len(panel), -1), p + q)
    columns = {"p": p, "q": q, criterion: columns.pop("score")} | columns
    return batches.per_series(panel, columns, found.reason)
