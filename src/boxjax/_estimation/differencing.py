"""Differencing along the last axis, with and without gaps."""

import numpy as np

from boxjax._base.columnar import Bools, Floats, Ints, groups

_RIDGE = 1e-13  # keeps the equations of a long gap solvable


def difference(values: Floats, d: int, seasonal_d: int, period: int) -> Floats:
    """``(1 - B)^d (1 - B^period)^D`` of the values, shorter by what that loses."""
    for lag in [1] * d + [period] * seasonal_d:
        values = values[..., lag:] - values[..., :-lag]
    return values


def undifference(differences: Floats, d: int, seasonal_d: int, period: int) -> Floats:
    """A series of the same length that starts from zeros and has these differences."""
    *leading, size = differences.shape
    values = differences
    for lag in [1] * d + [period] * seasonal_d:
        # With a row for each cycle, a sum down the columns undoes a difference at that lag.
        padded = np.pad(values, [(0, 0)] * len(leading) + [(lag, -size % lag)])
        sums = padded.reshape(*leading, -1, lag).cumsum(axis=-2)
        values = sums.reshape(padded.shape)[..., :size]
    return values


def polynomial(d: int, seasonal_d: int, period: int) -> Floats:
    """The coefficients of ``(1 - B)^d (1 - B^period)^D``."""
    lost = d + seasonal_d * period
    impulse = np.eye(1, 2 * lost + 1, lost)[0]
    return difference(impulse, d, seasonal_d, period)


def polynomials(d: Ints, seasonal_d: Ints, period: Ints, size: int) -> Floats:
    """`polynomial` for each row, padded to ``size``."""
    padded = np.zeros((len(d), size))
    for differencing, rows in groups(d, seasonal_d, period):
        coefficients = polynomial(*differencing)
        padded[rows, : len(coefficients)] = coefficients
    return padded


def identifiable(observed: Bools, d: Ints, seasonal_d: Ints, period: Ints) -> Bools:
    """Whether the observations fix the start of the differencing, so that forecasts are finite.

    They do if every season is seen D times and one of them d + D times.
    """
    is_identifiable = np.zeros(len(observed), bool)
    for (lag,), rows in groups(np.where(seasonal_d > 0, period, 1)):
        whole_cycles = np.pad(observed[rows], [(0, 0), (0, -observed.shape[1] % lag)])
        times_seen = whole_cycles.reshape(len(rows), -1, lag).sum(axis=1)
        one_often_enough = times_seen.max(axis=1) >= (d + seasonal_d)[rows]
        is_identifiable[rows] = one_often_enough & (times_seen.min(axis=1) >= seasonal_d[rows])
    return is_identifiable


def project_out_gaps(differences: Floats, gaps: Bools, size: Ints, delta: Floats) -> None:
    """Change ``differences`` (rows, c, n) in place, as if the gaps held the best-fitting values.

    No fit depends on those values. With them, though, least squares on the differences is exact,
    so collinear regressors and perfect fits show as they do without gaps.

    Args:
        differences: Of series with zeros in their gaps.
        gaps: Where those are, before differencing.
        size: The differences in use in each row.
        delta: The differencing's `polynomial`.
    """
    if len(delta) == 1:
        differences *= ~gaps[:, None]
        return
    from scipy.sparse import coo_array, eye_array
    from scipy.sparse.linalg import splu

    # One sparse column for each gap holds its differenced indicator, with all rows end to end.
    width = differences.shape[2]
    rows, times = np.nonzero(gaps)
    lags = np.flatnonzero(delta)
    places = times[:, None] + lags - (len(delta) - 1)
    gap, lag = np.nonzero((places >= 0) & (places < size[rows, None]))
    flat_places = rows[gap] * width + places[gap, lag]
    shape = len(gaps) * width, len(rows)
    indicators = coo_array((delta[lags[lag]], (flat_places, gap)), shape=shape).tocsc()

    normal = (indicators.T @ indicators + _RIDGE * eye_array(len(rows))).tocsc()
    # Without reordering or pivoting, a row's numbers do not depend on the other rows.
    factor = splu(normal, permc_spec="NATURAL", diag_pivot_thresh=0, relax=1, panel_size=1)
    for column in range(differences.shape[1]):
        flat = differences[:, column].ravel()
        for _ in range(2):  # the second pass removes what the ridge has left
            flat = flat - indicators @ factor.solve(indicators.T @ flat)
        differences[:, column] = flat.reshape(-1, width)
