"""How often to difference: seasonal strength for D, then a unit-root test for d."""

import numpy as np

from boxjax._base.columnar import Array, Ragged, groups, within
from boxjax._engine import statistics as engine
from boxjax._estimation import differencing

_STRONG_SEASON = 0.64  # Wang, Smith and Hyndman's measure, at the threshold of R's forecast
_KPSS_5_PERCENT = 0.463
_NOTHING = 1e-18  # a variance that is rounding, in a series of unit mean square


def seasonal_differences(values: Array, span: Array, period: Array, most: int) -> Array:
    """Difference while the season explains most of the variance about the trend."""
    count = np.zeros(len(values), np.int64)
    for (lag,), rows in groups(period):
        for done in range(most if lag > 1 else 0):
            rows = rows[span[rows] > (2 + done) * lag]
            if not len(rows):
                break
            series = differencing.difference(values[rows], 0, done, lag)
            series = np.pad(series, [(0, 0), (0, done * lag)], constant_values=np.nan)
            strength, variance = engine.seasonal_strength(series, span[rows] - done * lag, lag).T
            rows = rows[(strength > _STRONG_SEASON) & (variance > _NOTHING)]
            count[rows] += 1
    return count


def ordinary_differences(
    values: Array, seasonal_d: Array, period: Array, most: int, test: str
) -> Array:
    """Difference until the test, at 5%, finds the series stationary. Gaps are closed up."""
    series = np.full_like(values, np.nan)
    for key, rows in groups(seasonal_d, period):
        part = differencing.difference(values[rows], 0, *key)
        series[rows, : part.shape[1]] = part
    observed = Ragged.masked(series, ~np.isnan(series))
    series, n = observed.dense(values.shape[1]), observed.lengths
    count, going = np.zeros(len(values), np.int64), np.ones(len(values), bool)
    for _ in range(most):
        centred = _centred(series, n)
        going &= (n > 3) & ((centred**2).sum(axis=1) > _NOTHING * n)
        going &= kpss(centred, n) > _KPSS_5_PERCENT if test == "kpss" else _adf_accepts(centred, n)
        count += going
        series, n = np.diff(series, axis=1, append=0), n - 1
    return count


def _centred(x: Array, n: Array) -> Array:
    inside = within(n, x.shape[1])
    return (x - (x * inside).sum(axis=1, keepdims=True) / n[:, None]) * inside


def kpss(centred: Array, n: Array) -> Array:
    """The KPSS statistic for level stationarity, with ``3 sqrt(n) / 13`` Bartlett lags."""
    lags = (3 * np.sqrt(np.maximum(n, 0)) / 13).astype(np.int64)
    variance = (centred**2).sum(axis=1)
    for lag in range(1, lags.max() + 1):
        weight = np.maximum(1 - lag / (lags + 1), 0)
        variance += 2 * weight * (centred[:, lag:] * centred[:, :-lag]).sum(axis=1)
    return (centred.cumsum(axis=1) ** 2 * within(n, centred.shape[1])).sum(axis=1) / (n * variance)


def adf(x: Array, n: Array) -> Array:
    """The augmented Dickey-Fuller t statistic, with a constant and one lagged difference."""
    change = np.diff(x, axis=1)
    target, level, lagged = (
        _centred(v, n - 2) for v in (change[:, 1:], x[:, 1:-1], change[:, :-1])
    )

    def residual(y: Array, on: Array) -> tuple[Array, Array]:
        slope = np.nan_to_num((y * on).sum(axis=1) / (on * on).sum(axis=1))
        return y - slope[:, None] * on, slope

    level = residual(level, lagged)[0]
    errors, slope = residual(residual(target, lagged)[0], level)
    return slope / np.sqrt((errors**2).sum(axis=1) / (n - 5) / (level**2).sum(axis=1))


def _adf_accepts(x: Array, n: Array) -> Array:
    """MacKinnon's (2010) response surface gives the 5% point."""
    rows = n - 2.0
    return adf(x, n) > -2.86154 - 2.8903 / rows - 4.234 / rows**2 - 40.04 / rows**3
