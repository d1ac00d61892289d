"""Looking at series before choosing a model.

Every function takes ``data`` in any form that `boxjax.fit` does, with the same ``**table`` options
(``id_col`` and so on), and returns a long table. A series that a statistic cannot be computed for
gets NaN and a ``reason``.
"""

from typing import Any

import numpy as np

from boxjax._analysis import batches, correlograms, decomposition, long_tables, order_table
from boxjax._api import backends, prepare
from boxjax._base import checks as check
from boxjax._base import limits
from boxjax._data.panel import Panel
from boxjax._model.requests import periods_of
from boxjax._model.specs import ARIMA, CRITERIA

__all__ = ["acf", "ar_order", "criteria", "decompose", "difference", "pacf", "spectrum"]

_HIGHEST_FREQUENCY = 0.5  # in cycles per step; any higher one looks like a lower one


def acf(data: Any, lags: int = 24, level: float = 95, **table: Any) -> Any:
    """Sample autocorrelations, over the pairs that are observed.

    ``band`` is the half-width for white noise, and ``bartlett_band`` that for an MA whose order is
    one less than the lag.

    Args:
        data, **table: As in `boxjax.fit`.
        lags: The last lag. The first is 1.
        level: The percentage that the bands cover.

    Example:
        >>> from boxjax import identify
        >>> sales = {"tea": [12, 15, 14, 18, 17, 21, 20, 24]}
        >>> identify.acf(sales, lags=2)[["lag", "acf", "band"]].round(2)
           lag   acf  band
        0    1  0.40  0.69
        1    2  0.39  0.69
    """
    panel = prepare.read(data, None, table)
    lags = check.whole("lags", lags, 1, limits.LAGS)
    level = check.percentage("level", level)
    correlogram = correlograms.acf(backends.local().engine, panel, lags, level)
    columns = {
        "lag": correlogram.lags,
        "acf": correlogram.values,
        "band": correlogram.band,
        "bartlett_band": correlogram.bartlett_band,
    }
    return long_tables.per_series(panel, columns, correlogram.reason)


def pacf(
    data: Any, lags: int = 24, method: str = "yule_walker", level: float = 95, **table: Any
) -> Any:
    """Sample partial autocorrelations, with the half-width of their ``band`` for white noise.

    Args:
        data, lags, level, **table: As in `acf`.
        method: ``"yule_walker"``, or ``"burg"`` for series without gaps.

    Example:
        >>> from boxjax import identify
        >>> sales = {"tea": [12, 15, 14, 18, 17, 21, 20, 24]}
        >>> identify.pacf(sales, lags=2)[["lag", "pacf"]].round(2)
           lag  pacf
        0    1  0.40
        1    2  0.28
    """
    burg = check.choice("method", method, ("yule_walker", "burg")) == "burg"
    panel = prepare.read(data, None, table)
    lags = check.whole("lags", lags, 1, limits.LAGS)
    level = check.percentage("level", level)
    correlogram = correlograms.pacf(backends.local().engine, panel, lags, level, burg)
    columns = {"lag": correlogram.lags, "pacf": correlogram.values, "band": correlogram.band}
    return long_tables.per_series(panel, columns, correlogram.reason)


def spectrum(data: Any, lags: int | None = None, points: int = 129, **table: Any) -> Any:
    """The spectral ``density`` at each ``frequency``, smoothed by Parzen's window.

    The density integrates to the variance over -0.5 to 0.5.

    Args:
        data, **table: As in `boxjax.fit`.
        lags: How many autocovariances the window spans; by default twice the square root of each
            series' length.
        points: How many frequencies there are, from 0 to 0.5 cycles per step.

    Example:
        >>> from boxjax import identify
        >>> table = identify.spectrum([0, 1, 0, -1] * 10)
        >>> float(table.frequency[table.density.idxmax()])
        0.25
    """
    if lags is not None:
        lags = check.whole("lags", lags, 1, limits.LAGS)
    points = check.whole("points", points, 2, limits.LAGS)
    frequencies = np.linspace(0, _HIGHEST_FREQUENCY, points)
    panel = prepare.read(data, None, table)
    density = correlograms.spectrum(backends.local().engine, panel, lags, frequencies)
    columns = {"frequency": frequencies, "density": density.numbers}
    return long_tables.per_series(panel, columns, density.reason)


def difference(data: Any, d: int = 1, D: int = 0, period: int | None = None, **table: Any) -> Any:
    """The differenced series as a long table, with NaN for the rows that are lost.

    Args:
        data, **table: As in `boxjax.fit`.
        d, D: The numbers of plain and of seasonal differences.
        period: Observations per season. None takes it from the timestamps.

    Example:
        >>> from boxjax import identify
        >>> identify.difference([12, 15, 14, 18]).y.tolist()
        [nan, 3.0, -1.0, 4.0]
    """
    model = ARIMA((0, d, 0), (0, D, 0), period)
    panel = prepare.read(data, None, table)
    batches.require_suited(model, panel)
    values = decomposition.differences(panel, periods_of(model, panel.calendar), d, D)
    return long_tables.per_time(panel, {panel.style.options.value_col: values}, panel.problems)


def decompose(data: Any, period: int | None = None, kind: str = "additive", **table: Any) -> Any:
    """Classical decomposition into ``trend``, ``seasonal`` and ``remainder``.

    The trend is a centred moving average over one season, so it is NaN at both ends and beside
    gaps.

    Args:
        data, **table: As in `boxjax.fit`.
        period: Observations per season. None takes it from the timestamps.
        kind: ``"additive"`` or ``"multiplicative"``.

    Example:
        >>> from boxjax import identify
        >>> parts = identify.decompose([11, 10, 13, 12, 15], period=2)
        >>> parts[["y", "trend", "seasonal"]].round(1)
              y  trend  seasonal
        0  11.0    NaN       1.0
        1  10.0   11.0      -1.0
        2  13.0   12.0       1.0
        3  12.0   13.0      -1.0
        4  15.0    NaN       1.0
    """
    is_additive = check.choice("kind", kind, ("additive", "multiplicative")) == "additive"
    # The period is checked, and taken from the timestamps, as for any seasonal model.
    seasonal_model = ARIMA(seasonal_order=(0, 1, 0), period=period)
    panel = prepare.read(data, None, table)
    batches.require_suited(seasonal_model, panel)
    parts = decomposition.classical(panel, periods_of(seasonal_model, panel.calendar), is_additive)
    columns = {
        panel.style.options.value_col: panel.values.values,
        "trend": parts.trend,
        "seasonal": parts.seasonal,
        "remainder": parts.remainder,
    }
    return long_tables.per_time(panel, columns, parts.reason)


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

    Args:
        data, exog, **table: As in `boxjax.fit`.
        max_p, max_q: The highest AR and MA orders.
        d: The number of differences.
        criterion: ``"aic"``, ``"aicc"`` or ``"bic"``.
        seasonal_order, period, constant: As in `boxjax.ARIMA`, and the same for every model.

    Example:
        >>> from boxjax import identify, process
        >>> series = process.ARMA(ar=[0.9]).simulate(150, seed=1)
        >>> table = identify.criteria(series, max_p=1, max_q=1)
        >>> table.loc[table.simplest, ["p", "q"]]
           p  q
        2  1  0
    """
    largest = ARIMA((max_p, d, max_q), seasonal_order, period, constant)
    return _order_table(prepare.read(data, exog, table), largest, criterion)


def ar_order(
    data: Any,
    max_p: int = 12,
    method: str = "burg",
    criterion: str = "aic",
    *,
    d: int = 0,
    **table: Any,
) -> Any:
    """`criteria` for pure AR models.

    Args:
        data, max_p, criterion, d, **table: As in `criteria`.
        method: ``"burg"``, ``"yule_walker"`` or ``"ml"``. Whichever gives the estimates, the
            criterion uses the exact likelihood at them.
    """
    method = check.choice("method", method, ("burg", "yule_walker", "ml"))
    largest = ARIMA((max_p, d, 0), method=method)
    return _order_table(prepare.read(data, None, table), largest, criterion)


def _order_table(panel: Panel, largest: ARIMA, criterion: str) -> Any:
    check.choice("criterion", criterion, CRITERIA)
    batches.require_suited(largest, panel)
    return order_table.table(backends.local().engine, panel, largest, criterion)
