"""The longer computations behind `ARMA`, on polynomials ``1 + c B + ...`` in rising powers."""

from functools import reduce

import numpy as np
from scipy.linalg import toeplitz
from scipy.signal import lfilter

from boxjax._analysis.prediction import complete_series
from boxjax._analysis.roots import Side
from boxjax._base.columnar import Floats, Ragged
from boxjax._engine import statistics
from boxjax._engine.engine import Engine


def product(polynomials: list[Floats]) -> Floats:
    return reduce(np.convolve, polynomials, np.ones(1))


def impulse_response(numerator: Floats, denominator: Floats, lags: int) -> Floats:
    """The power series of the quotient, from lag 0 to ``lags``."""
    impulse = np.eye(1, lags + 1)[0]
    return lfilter(numerator, denominator, impulse)


def autocovariances(engine: Engine, ar: Floats, ma: Floats, lags: int) -> Floats:
    """At lags 0 to ``lags``, of a causal process whose innovations have variance one."""
    return statistics.autocovariances(engine, ar[None], ma[None], lags + 1)[0]


def autocovariances_of_sum(*moving_averages: Floats) -> Floats:
    """Of independent MA processes added up, each given by its weights on unit innovations."""
    acvf = np.zeros(max(map(len, moving_averages)))
    for weights in moving_averages:
        at_all_lags = np.correlate(weights, weights, "full")
        acvf[: len(weights)] += at_all_lags[len(weights) - 1 :]
    return acvf


def squared_gain(polynomial: Floats, frequencies: Floats) -> Floats:
    on_the_circle = np.exp(-2j * np.pi * frequencies)
    return np.abs(np.polyval(polynomial[::-1], on_the_circle)) ** 2


def information(engine: Engine, ar: Side, ma: Side) -> Floats:
    """Fisher's, of one observation, about the AR, MA, seasonal AR and seasonal MA coefficients.

    The score of a coefficient is the innovations, lagged and divided by the coefficient's own
    factor. So all the scores are finite filters of one AR process, the one with all four factors.
    """
    ordinary_ar, seasonal_ar = ar.factors
    ordinary_ma, seasonal_ma = ma.factors
    factors = [ordinary_ar, ordinary_ma, seasonal_ar, seasonal_ma]
    steps = 1, 1, ar.period, ma.period
    whole = product(factors)

    filters = []
    for place, (factor, step) in enumerate(zip(factors, steps, strict=True)):
        others = product(factors[:place] + factors[place + 1 :])
        degree = len(factor) - 1
        filters += [np.pad(others, (lag, degree - lag)) for lag in range(step, degree + 1, step)]
    scores = np.reshape(filters, (-1, len(whole)))

    acvf = autocovariances(engine, whole, np.ones(1), len(whole) - 1)
    return scores @ toeplitz(acvf) @ scores.T


def stationary_paths(
    ar: Floats, ma: Floats, predictable: Floats, start: Floats, innovations: Floats
) -> Floats:
    """Paths with mean zero that are in the stationary distribution from their first value.

    Args:
        ar, ma: The whole polynomials, the longer of r coefficients.
        predictable: The covariance (r, r) of the first r values' predictions from the past.
        start: Standard normal numbers (series, r), from which those predictions are made.
        innovations: (series, n).
    """
    state_size = max(len(ar), len(ma)) - 1
    if not state_size:
        return innovations
    # The covariance is singular as a rule, so it has no Cholesky factor.
    variances, directions = np.linalg.eigh(predictable)
    root = directions * np.sqrt(np.maximum(variances, 0))
    predictions = start @ root.T
    state = lfilter(ar, 1, predictions)[:, :state_size]
    paths, _ = lfilter(ma, ar, innovations, zi=state)
    return paths


def truncated_forecasts(
    ar: Floats, ma: Floats, mean: float, series: Ragged, horizon: int
) -> Floats:
    """Forecasts (series, horizon) by recursions that start from rest; NaN if there are gaps."""
    forecasts = np.full((len(series), horizon), np.nan)
    for rows, matrix in complete_series(series):
        errors = lfilter(ar, ma, matrix - mean)
        with_future = np.pad(errors, [(0, 0), (0, horizon)])
        forecasts[rows] = lfilter(ma, ar, with_future)[:, -horizon:] + mean
    return forecasts
