"""Prediction from a given autocovariance."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
from scipy.linalg import LinAlgError, cholesky, solve_triangular, toeplitz

from boxjax._analysis.given import equal_lengths
from boxjax._base import checks as check
from boxjax._base import limits
from boxjax._base.columnar import Array
from boxjax._base.errors import UsageError
from boxjax._data.inputs import reading_from, to_panel
from boxjax._engine import statistics
from boxjax._estimation.coefficients import step_up

_NOT_A_COVARIANCE = (
    "acvf is not positive definite, so no process has it. Check it, and that it starts at lag 0."
)


class Levinson(NamedTuple):
    """The best linear predictor of the next value from the last m."""

    coefficients: Array  #: (m,): of the latest value first
    pacf: Array  #: (m,): at lags 1 to m
    variances: Array  #: (m + 1,): of the error, from 0 to m values


class Innovations(NamedTuple):
    """Predictions as sums of earlier prediction errors."""

    weights: Array  #: (m + 1, m + 1): of error j in value t, with ones on the diagonal
    variances: Array  #: (m + 1,): of each error


class Prediction(NamedTuple):
    """Forecasts, with NaN and a reason for a series that has none."""

    mean: Array  #: (series, horizon)
    covariance: Array  #: (series, horizon, horizon): of their errors
    reason: Array


def _checked(acvf: Sequence[float]) -> Array:
    values = check.numbers("acvf", acvf)
    if not 0 < len(values) <= limits.LAGS + 1:
        raise UsageError(f"acvf must run from lag 0 to at most lag {limits.LAGS:,}.")
    return values


def durbin_levinson(acvf: Sequence[float]) -> Levinson:
    """The Durbin-Levinson recursion on autocovariances at lags 0 to m."""
    values = _checked(acvf)
    pacf = statistics.partial_autocorrelations(values[None])[0]
    if not (values[0] > 0 and (np.abs(pacf) < 1).all()):
        raise UsageError(_NOT_A_COVARIANCE)
    return Levinson(step_up(pacf), pacf, values[0] * np.cumprod(np.r_[1, 1 - pacf**2]))


def innovations(acvf: Sequence[float]) -> Innovations:
    """The innovations algorithm: the Cholesky factor of the covariance, with a unit diagonal."""
    try:
        factor = cholesky(toeplitz(_checked(acvf)), lower=True)
    except LinAlgError:
        raise UsageError(_NOT_A_COVARIANCE) from None
    return Innovations(factor / np.diag(factor), np.diag(factor) ** 2)


def predict(
    data: Any, acvf: Sequence[float], horizon: int, mean: float = 0, **table: Any
) -> Prediction:
    """The best linear forecasts of series without gaps that have this autocovariance.

    ``acvf`` must reach lag ``length + horizon - 1``.
    """
    horizon, mean = check.whole("horizon", horizon, 1, limits.HORIZON), check.number("mean", mean)
    weights, variances = innovations(acvf)
    panel = to_panel(data, None, reading_from(table))
    forecasts, covariance = (
        np.full((len(panel), horizon), np.nan),
        np.full((len(panel), horizon, horizon), np.nan),
    )
    for rows, matrix in equal_lengths(panel.values):
        n = matrix.shape[1]
        if n + horizon <= len(variances):
            errors = solve_triangular(
                weights[:n, :n], matrix.T - mean, lower=True, check_finite=False
            )
            ahead = slice(n, n + horizon)
            forecasts[rows] = (weights[ahead, :n] @ errors).T + mean
            covariance[rows] = weights[ahead, ahead] * variances[ahead] @ weights[ahead, ahead].T
    lacking, reason = np.isnan(forecasts).any(axis=1), panel.problems.copy()
    covariance[lacking] = np.nan
    reason[lacking & (reason == "")] = (
        "needs a series without gaps, and acvf up to its length plus the horizon"
    )
    return Prediction(forecasts, covariance, reason)
