"""Differencing along the last axis, with and without gaps."""

import numpy as np

from boxjax._base.columnar import Array, groups


def difference(x: Array, d: int, seasonal_d: int, period: int) -> Array:
    """``(1 - B)^d (1 - B^period)^D x``, shorter by what that loses."""
    for lag in [1] * d + [period] * seasonal_d:
        x = x[..., lag:] - x[..., :-lag]
    return x


def undifference(x: Array, d: int, seasonal_d: int, period: int) -> Array:
    """A series of the same length that starts from zeros and has the differences ``x``."""
    size = x.shape[-1]
    for lag in [1] * d + [period] * seasonal_d:
        padded = np.pad(x, [(0, 0)] * (x.ndim - 1) + [(lag, -size % lag)])
        x = padded.reshape(*x.shape[:-1], -1, lag).cumsum(axis=-2).reshape(padded.shape)[..., :size]
    return x


def polynomial(d: int, seasonal_d: int, period: int) -> Array:
    """The coefficients of ``(1 - B)^d (1 - B^period)^D``."""
    lost = d + seasonal_d * period
    return difference(np.eye(1, 2 * lost + 1, lost)[0], d, seasonal_d, period)


def polynomials(d: Array, seasonal_d: Array, period: Array, size: int) -> Array:
    """`polynomial` for each row, padded to ``size``."""
    result = np.zeros((len(d), size))
    for key, rows in groups(d, seasonal_d, period):
        coefficients = polynomial(*key)
        result[rows, : len(coefficients)] = coefficients
    return result


def identifiable(observed: Array, d: Array, seasonal_d: Array, period: Array) -> Array:
    """Whether the observations fix the start of the differencing, so that forecasts are finite.

    They do if every season is seen D times and one of them d + D times.
    """
    result = np.zeros(len(observed), bool)
    for (lag,), rows in groups(np.where(seasonal_d > 0, period, 1)):
        padded = np.pad(observed[rows], [(0, 0), (0, -observed.shape[1] % lag)])
        seen = padded.reshape(len(rows), -1, lag).sum(axis=1)
        enough = seen.max(axis=1) >= (d + seasonal_d)[rows]
        result[rows] = enough & (seen.min(axis=1) >= seasonal_d[rows])
    return result


def project_out_gaps(differences: Array, gaps: Array, size: Array, delta: Array) -> None:
    """Change ``differences`` (rows, c, n) in place, as if the gaps held the best-fitting values.

    No fit depends on those values. With them, though, least squares on the differences is exact,
    so collinear regressors and perfect fits show as they do without gaps.
    """
    if len(delta) == 1:
        differences *= ~gaps[:, None]
        return
    from scipy.sparse import coo_array, eye_array
    from scipy.sparse.linalg import splu

    rows, times = np.nonzero(gaps)
    lags, width = np.flatnonzero(delta), differences.shape[2]
    places = times[:, None] + lags - (len(delta) - 1)
    gap, lag = np.nonzero((places >= 0) & (places < size[rows, None]))
    indicators = coo_array(
        (delta[lags[lag]], (rows[gap] * width + places[gap, lag], gap)),
        shape=(len(gaps) * width, len(rows)),
    ).tocsc()
    # The ridge keeps a long gap's system solvable; a second pass removes what it leaves.
    normal = (indicators.T @ indicators + 1e-13 * eye_array(len(rows))).tocsc()
    factor = splu(normal, permc_spec="NATURAL", diag_pivot_thresh=0, relax=1, panel_size=1)
    for column in range(differences.shape[1]):
        flat = differences[:, column].ravel()
        for _ in range(2):
            flat = flat - indicators @ factor.solve(indicators.T @ flat)
        differences[:, column] = flat.reshape(-1, width)
