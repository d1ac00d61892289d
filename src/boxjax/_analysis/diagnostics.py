"""Checks of fitted models, from their residuals and the covariance of their estimates. No JAX."""

import numpy as np

from boxjax._analysis import correlation
from boxjax._base.columnar import Array, Ragged, groups
from boxjax._model.fitted import ARMA_ORDERS, Components, Fitted, Status, add_reason

STATISTICS = (
    *("n", "lags", "df", "ljung_box", "ljung_box_p", "box_pierce", "box_pierce_p"),
    *("jarque_bera", "normality_p", "runs_z", "runs_p"),
)
FLAGS = (
    *("near_unit_root", "near_cancelling", "correlated_estimates"),
    *("last_insignificant", "outliers"),
)
_NEAR_UNIT = 0.98  # an inverse root's modulus
_CANCELLING = 0.1  # the distance between inverse roots of the AR and the MA part
_CORRELATED = 0.9
_OUTLIER_CHANCE = 0.01  # that normal residuals of that number hold so large a one


def diagnose(fitted: Fitted, covariance: Ragged, lags: int | None) -> dict[str, Array]:
    """The columns `STATISTICS` and `FLAGS`, and a reason for each series that lacks some."""
    assert fitted.residuals is not None and fitted.variances is not None
    best, count = fitted.models.best(), len(fitted)
    columns = {name: np.full(count, np.nan) for name in STATISTICS}
    columns |= {name: np.zeros(count, bool) for name in FLAGS}
    estimated = np.bincount(best.arma.owners[~best.arma_held], minlength=count)
    with np.errstate(all="ignore"):
        residuals = fitted.residuals.like(
            fitted.residuals.values / np.sqrt(fitted.variances.values)
        )
        usable = (best.sigma2 > 0) & (best.nobs > 3)
        for (width, used), members in groups(np.ceil(np.log2(residuals.lengths + 1)), usable):
            for rows in np.array_split(members, 1 + (len(members) << width >> 20)) if used else ():
                if len(rows):
                    values = residuals.take(rows).dense(2**width, np.nan)
                    found = _residual_tests(values, lags, best.period[rows], estimated[rows])
                    for name, x in found.items():
                        columns[name][rows] = x
        for (p, q, sp, sq, k), rows in groups(*best.orders.T[ARMA_ORDERS], best.terms.lengths):
            size = p + q + sp + sq
            if size:
                matrices = covariance.take(rows).values.reshape(len(rows), size + k, size + k)
                flags = _coefficient_flags(
                    best.take(rows), (p, q, sp, sq), matrices[:, :size, :size]
                )
                for name, x in flags.items():
                    columns[name][rows] = x

    reason, alive = fitted.models.reason, fitted.models.fit_status != Status.FAILED
    add_reason(reason, alive & ~usable, "the residuals are too few to test, or all zero")
    add_reason(
        reason,
        usable & np.isnan(columns["ljung_box_p"]),
        "lags must exceed the number of ARMA coefficients, and be below n",
    )
    return columns | {"reason": reason}


def _residual_tests(
    values: Array, lags: int | None, period: Array, estimated: Array
) -> dict[str, Array]:
    from scipy.special import chdtrc, ndtr, ndtri

    x, n = correlation.centred(values)
    usual = np.maximum(np.minimum(np.maximum(2 * period, 10), n // 5), estimated + 3)
    chosen = np.minimum(usual, n - 1) if lags is None else np.full(len(n), lags)
    acf = correlation.autocorrelations(values, chosen.max())[0]
    at = np.arange(len(n)), chosen - 1
    ljung_box, box_pierce = correlation.ljung_box(acf, n)[at], n * np.cumsum(acf**2, axis=1)[at]
    df = np.where((chosen > estimated) & (chosen < n), chosen - estimated, np.nan)

    z = x / np.sqrt((x * x).sum(axis=1) / n)[:, None]
    squares = z * z
    skewness, kurtosis = (squares * z).sum(axis=1) / n, (squares * squares).sum(axis=1) / n
    jarque_bera = n * (skewness**2 / 6 + (kurtosis - 3) ** 2 / 24)

    signs = Ragged.masked(values > 0, ~np.isnan(values))
    changes = (np.diff(signs.values, prepend=False) & (signs.places > 0)).astype(np.int64)
    above = signs.like(signs.values.astype(np.int64)).reduce(np.add, 0)
    expected = 2 * above * (n - above) / n + 1
    runs = signs.like(changes).reduce(np.add, 0) + 1
    runs_z = (runs - expected) / np.sqrt((expected - 1) * (expected - 2) / (n - 1))
    return {
        "n": n,
        "lags": chosen,
        "df": df,
        "ljung_box": ljung_box,
        "ljung_box_p": chdtrc(df, ljung_box),
        "box_pierce": box_pierce,
        "box_pierce_p": chdtrc(df, box_pierce),
        "jarque_bera": jarque_bera,
        "normality_p": chdtrc(2, jarque_bera),
        "runs_z": runs_z,
        "runs_p": 2 * ndtr(-np.abs(runs_z)),
        "outliers": np.abs(z).max(axis=1) > -ndtri(_OUTLIER_CHANCE / (2 * n)),
    }


def inverse_roots(coefficients: Array) -> Array:
    """Of ``1 - c B - ...``, for each row of ``c``."""
    rows, order = coefficients.shape
    if order < 2:
        return coefficients.astype(complex)
    companion = np.tile(np.eye(order, k=-1), (rows, 1, 1))
    companion[:, 0] = coefficients
    return np.linalg.eigvals(companion).astype(complex)


def _coefficient_flags(
    parts: Components, orders: tuple[int, ...], covariance: Array
) -> dict[str, Array]:
    values, ends = parts.arma.dense(), np.cumsum(orders)
    polynomials = np.split(values, ends[:-1], axis=1)
    roots = [inverse_roots(sign * c) for sign, c in zip((1, -1, 1, -1), polynomials, strict=True)]
    distances = [np.abs(roots[i][:, :, None] - roots[i + 1][:, None]) for i in (0, 2)]
    se = np.sqrt(np.diagonal(covariance, axis1=1, axis2=2))
    last = ends[np.array(orders) > 0] - 1
    correlations = np.triu(covariance / se[:, :, None] / se[:, None], 1)
    return {
        "near_unit_root": (np.abs(np.hstack(roots)) > _NEAR_UNIT).any(axis=1),
        "near_cancelling": np.any([(x < _CANCELLING).any(axis=(1, 2)) for x in distances], axis=0),
        "correlated_estimates": (np.abs(correlations) > _CORRELATED).any(axis=(1, 2)),
        "last_insignificant": (np.abs(values[:, last]) < 1.96 * se[:, last]).any(axis=1),
    }
