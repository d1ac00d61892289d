"""Differences and the classical decomposition: columns that run beside a panel's flat values."""

from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np

from boxjax._base.columnar import Floats, Ints, Texts, groups, within
from boxjax._data.panel import Panel
from boxjax._estimation import differencing
from boxjax._model.status import add_reason


class Decomposition(NamedTuple):
    trend: Floats
    seasonal: Floats
    remainder: Floats
    reason: Texts  # for each series


def differences(panel: Panel, periods: Ints, d: int, seasonal_d: int) -> Floats:
    """With NaN for the observations that are lost."""

    def of_matrix(matrix: Floats, period: int) -> list[Floats]:
        lost = d + seasonal_d * period
        padded = np.pad(matrix, [(0, 0), (lost, 0)], constant_values=np.nan)
        return [differencing.difference(padded, d, seasonal_d, period)]

    return _beside_the_values(panel, periods, of_matrix, count=1)[0]


def classical(panel: Panel, periods: Ints, is_additive: bool) -> Decomposition:
    """A moving average for the trend, and a fixed seasonal pattern about it."""
    remove = np.subtract if is_additive else np.divide

    def of_matrix(matrix: Floats, period: int) -> list[Floats]:
        if not is_additive:
            reaches_zero = (matrix <= 0).any(axis=1, keepdims=True)
            matrix = np.where(reaches_zero, np.nan, matrix)
        trend = _centred_moving_average(matrix, period)
        detrended = remove(matrix, trend)
        means = _mean_of_each_season(detrended, period)
        pattern = remove(means, means.mean(axis=1, keepdims=True))
        seasonal = pattern[:, np.arange(matrix.shape[1]) % period]
        return [trend, seasonal, remove(detrended, seasonal)]

    trend, seasonal, remainder = _beside_the_values(panel, periods, of_matrix, count=3)

    lacks_pattern = panel.values.like(np.isnan(seasonal)).reduce(np.logical_or, False)
    requirement = "needs two seasons without gaps"
    if not is_additive:
        requirement += ", all above zero"
    reason = panel.problems.copy()
    add_reason(reason, lacks_pattern, requirement)
    return Decomposition(trend, seasonal, remainder, reason)


def _centred_moving_average(matrix: Floats, period: int) -> Floats:
    from scipy.ndimage import correlate1d  # slow to import, and needed nowhere else

    weights = np.ones(period)
    if period % 2 == 0:
        # An even window has no middle, so two that are a step apart are averaged.
        weights = np.convolve(weights, [0.5, 0.5])
    return correlate1d(matrix, weights / period, mode="constant", cval=np.nan)


def _mean_of_each_season(matrix: Floats, period: int) -> Floats:
    """An array (rows, period), with NaN for a season that is never observed."""
    padded = np.pad(matrix, [(0, 0), (0, -matrix.shape[1] % period)], constant_values=np.nan)
    cycles = padded.reshape(len(matrix), -1, period)
    return np.nansum(cycles, axis=1) / (~np.isnan(cycles)).sum(axis=1)


def _beside_the_values(
    panel: Panel, periods: Ints, function: Callable[[Floats, int], Sequence[Floats]], count: int
) -> Floats:
    """``count`` flat columns, from a function that turns a matrix of series into as many others.

    The series of a matrix share a period. Their lengths are within a factor of two, so that
    little of it is padding.
    """
    values = panel.values
    columns = np.full((count, len(values.values)), np.nan)
    for (period, _), rows in groups(periods, np.log2(values.lengths + 1)):
        series = values.take(rows)
        matrix = series.dense(fill=np.nan)
        matrix[np.isinf(matrix)] = np.nan
        with np.errstate(all="ignore"):
            results = function(matrix, period)
        inside = within(series.lengths, matrix.shape[1])
        columns[:, values.indices(rows)] = [result[inside] for result in results]
    return columns
