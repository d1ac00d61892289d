"""Prediction from a given autocovariance."""

from collections.abc import Iterator, Sequence
from typing import Any, NamedTuple

import numpy as np
from scipy.linalg import LinAlgError, cholesky, solve_triangular, toeplitz

from boxjax._api import backends, prepare
from boxjax._base import checks as check
from boxjax._base import limits
from boxjax._base.columnar import Floats, Ints, Ragged, Texts, groups
from boxjax._base.errors import UsageError
from boxjax._engine import statistics
from boxjax._estimation.coefficients import step_up

_NOT_A_COVARIANCE = (
    "acvf is not positive definite, so no process has it. Check it, and that it starts at lag 0."
)
_CANNOT_PREDICT = "needs a series without gaps, and acvf up to its length plus the horizon"


class Levinson(NamedTuple):
    """The best linear predictor of the next value from the last m. Made by `durbin_levinson`.

    Args:
        coefficients: (m,), that of the latest value first.
        pacf: (m,), the partial autocorrelations at lags 1 to m.
        variances: (m + 1,), of the error when predicting from 0 to m values.
    """

    coefficients: Floats
    pacf: Floats
    variances: Floats


class Innovations(NamedTuple):
    """Predictions as sums of earlier prediction errors. Made by `innovations`.

    Args:
        weights: (m + 1, m + 1), of error j in value t at ``[t, j]``, with ones on the diagonal.
        variances: (m + 1,), of each error.
    """

    weights: Floats
    variances: Floats


class Prediction(NamedTuple):
    """Forecasts, with NaN for a series that has none. Made by `predict`.

    Args:
        mean: (series, horizon).
        covariance: (series, horizon, horizon), of the forecasts' errors.
        reason: Why a series has no forecasts; else empty.
    """

    mean: Floats
    covariance: Floats
    reason: Texts


def durbin_levinson(acvf: Sequence[float]) -> Levinson:
    """The Durbin-Levinson recursion.

    Args:
        acvf: Autocovariances at lags 0 to m.

    Example:
        >>> from boxjax.process import durbin_levinson
        >>> durbin_levinson([1.25, 0.5, 0]).coefficients.round(3)
        array([ 0.476, -0.19 ])
    """
    values = _checked(acvf)
    pacf = statistics.partial_autocorrelations(backends.local().engine, values[None])[0]
    variance = values[0]
    if not (variance > 0 and (np.abs(pacf) < 1).all()):
        raise UsageError(_NOT_A_COVARIANCE)
    unexplained = np.cumprod(np.r_[1, 1 - pacf**2])
    return Levinson(step_up(pacf), pacf, variance * unexplained)


def innovations(acvf: Sequence[float]) -> Innovations:
    """The innovations algorithm: the Cholesky factor of the covariance, with a unit diagonal.

    Args:
        acvf: Autocovariances at lags 0 to m.

    Example:
        >>> from boxjax.process import innovations
        >>> innovations([1.25, 0.5, 0]).variances.round(3)
        array([1.25 , 1.05 , 1.012])
    """
    covariance = toeplitz(_checked(acvf))
    try:
        factor = cholesky(covariance, lower=True)
    except LinAlgError:
        raise UsageError(_NOT_A_COVARIANCE) from None
    deviations = np.diag(factor)
    return Innovations(factor / deviations, deviations**2)


def predict(
    data: Any, acvf: Sequence[float], horizon: int, mean: float = 0, **table: Any
) -> Prediction:
    """The best linear forecasts of series without gaps that have this autocovariance.

    Args:
        data, **table: As in `boxjax.fit`.
        acvf: From lag 0. It must reach lag ``length + horizon - 1``.
        horizon: Steps ahead.
        mean: That of the process.

    Example:
        >>> from boxjax.process import predict
        >>> predict([11, 12], acvf=[1, 0.5, 0.25, 0.125], horizon=2, mean=10).mean.round(2)
        array([[11. , 10.5]])
    """
    horizon = check.whole("horizon", horizon, 1, limits.HORIZON)
    mean = check.number("mean", mean)
    weights, variances = innovations(acvf)
    panel = prepare.read(data, None, table)

    forecasts = np.full((len(panel), horizon), np.nan)
    covariance = np.full((len(panel), horizon, horizon), np.nan)
    for rows, matrix in complete_series(panel.values):
        length = matrix.shape[1]
        if length + horizon > len(variances):
            continue
        past = slice(length)
        future = slice(length, length + horizon)
        errors = solve_triangular(
            weights[past, past], matrix.T - mean, lower=True, check_finite=False
        )
        forecasts[rows] = (weights[future, past] @ errors).T + mean
        of_future_errors = weights[future, future]
        covariance[rows] = (of_future_errors * variances[future]) @ of_future_errors.T

    is_lacking = np.isnan(forecasts).any(axis=1)
    covariance[is_lacking] = np.nan
    reason = panel.problems.copy()
    reason[is_lacking & (reason == "")] = _CANNOT_PREDICT
    return Prediction(forecasts, covariance, reason)


def _checked(acvf: Sequence[float]) -> Floats:
    values = check.numbers("acvf", acvf)
    if not 0 < len(values) <= limits.LAGS + 1:
        raise UsageError(f"acvf must run from lag 0 to at most lag {limits.LAGS:,}.")
    return values


def complete_series(values: Ragged) -> Iterator[tuple[Ints, Floats]]:
    """The series that have values and no gaps: the rows of each length, and their matrix."""
    is_complete = values.like(np.isfinite(values.values)).reduce(np.logical_and, False)
    for (_, are_complete), rows in groups(values.lengths, is_complete):
        if are_complete:
            yield rows, values.take(rows).dense()
